"""The public models. Importing them registers their names."""

from xr_extremes._base.errors import choose
from xr_extremes._models.base import Model
from xr_extremes._models.bivariate import BivariateBrownResnick
from xr_extremes._models.conditional.model import ConditionalExtremes
from xr_extremes._models.cox import CoxExtremal
from xr_extremes._models.maxstable import BrownResnick, ExtremalT, Schlather, Smith

__all__ = [
    "BivariateBrownResnick",
    "BrownResnick",
    "ConditionalExtremes",
    "CoxExtremal",
    "ExtremalT",
    "Schlather",
    "Smith",
]


def model_family(name: object) -> type[Model]:
    return Model.registry[choose("model", name, Model.registry)]
