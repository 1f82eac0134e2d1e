"""Marginal distributions: fitting them and using them."""
