"""Estimation and simulation for the models whose spectral functions are Gaussian."""
