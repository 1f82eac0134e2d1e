"""Means over cells and regions."""
