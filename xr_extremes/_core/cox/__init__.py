"""Storms and their centres in the plane."""
