"""Hybrid downscaling (Bechler, Vrac and Bel 2015)."""
