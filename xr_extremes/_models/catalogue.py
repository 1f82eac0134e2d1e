"""The public models. Importing them registers their names."""

from xr_extremes._models.bivariate import BivariateBrownResnick
from xr_extremes._models.cox import CoxExtremal
from xr_extremes._models.maxstable import BrownResnick, ExtremalT, Schlather, Smith

__all__ = ["BivariateBrownResnick", "BrownResnick", "CoxExtremal", "ExtremalT", "Schlather", "Smith"]
