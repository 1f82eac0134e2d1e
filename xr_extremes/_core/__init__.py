"""Numerics on plain arrays, one algorithm a module."""
