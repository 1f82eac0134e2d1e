"""Conditional extremes (Heffernan and Tawn 2004): whole fields, given that one site is extreme."""
