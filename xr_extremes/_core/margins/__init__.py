"""Estimation of marginal distributions, with one series a row."""
