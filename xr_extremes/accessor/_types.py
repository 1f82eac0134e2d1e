"""The types of arguments that only the signatures need."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias

from xr_extremes._base.types import Array
from xr_extremes._cf.types import Quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from xr_extremes._models.base import Model
else:
    # Stand-ins, so that the annotations can be evaluated without loading matplotlib and scipy.

    class Axes:
        pass

    class Model:
        pass


__all__ = ["Axes", "Model"]

ModelName: TypeAlias = Literal["brown-resnick", "extremal-t", "schlather", "smith", "cox", "conditional"]
DependenceMethod: TypeAlias = Literal["pairwise", "madogram", "censored", "gradient"]
Fixed: TypeAlias = str | Sequence[str] | Mapping[str, Quantity]
Pairs: TypeAlias = int | Literal["auto", "all"]
Link: TypeAlias = Literal["identity", "log", "log-scale", "proportional"]
StandardScale: TypeAlias = Literal["frechet", "gumbel", "uniform", "pareto"]
Panels: TypeAlias = Axes | Sequence[Axes] | Array
