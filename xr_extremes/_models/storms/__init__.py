"""Estimation and simulation for the Cox extremal model."""
