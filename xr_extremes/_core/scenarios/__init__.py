"""Lifting and resampling of fields."""
