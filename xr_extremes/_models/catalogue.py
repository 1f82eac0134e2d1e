"""The public models. Importing them registers their names."""

from xr_extremes._models.maxstable import BrownResnick, ExtremalT, Schlather, Smith

__all__ = ["BrownResnick", "ExtremalT", "Schlather", "Smith"]
