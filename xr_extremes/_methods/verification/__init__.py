"""Scores of ensembles and of fitted margins."""
