"""The conditional extremes model, and its link to a fit."""
