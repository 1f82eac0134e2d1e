"""What every dependence model has: bounded parameters and a name."""

import copy
import dataclasses
import math
import numbers
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from xr_extremes._base.errors import ExtremesError, choose
from xr_extremes._base.types import Array


@dataclass(frozen=True)
class Bounds:
    """A `positive` parameter excludes 0 and is searched on the log scale.

    `search` narrows the bounds for a fit.
    """

    lower: float = 0.0
    upper: float = math.inf
    positive: bool = True
    search: tuple[float, float] | None = None
    length: bool = False
    infinite: bool = False

    def check(self, model: str, name: str, value: object) -> float:
        if isinstance(value, np.ndarray) or hasattr(value, "dims"):
            value = np.asarray(value).item() if np.size(value) == 1 else value  # type: ignore[arg-type]
        number = float(value) if isinstance(value, numbers.Real) else math.nan
        if not (self.lower <= number <= self.upper and (self.infinite or math.isfinite(number))) or (
            self.positive and number == 0
        ):
            low = f"above {self.lower:g}" if self.positive else f"from {self.lower:g}"
            high = f" and up to {self.upper:g}" if self.upper < math.inf else ""
            raise ExtremesError(
                f"{model} cannot have {name}={value!r}. Pass a number {low}{high}{', in km' * self.length}."
            )
        return number


LENGTH = Bounds(length=True)
ANISOTROPY = {"angle": Bounds(-360, 360, positive=False), "ratio": Bounds(1, positive=False, search=(1, 50))}


@dataclass(frozen=True)
class Model:
    """A subclass that sets `name` can be asked for by that name."""

    name: ClassVar[str]
    registry: ClassVar[dict[str, type["Model"]]] = {}

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            Model.registry[cls.name] = cls

    def __post_init__(self) -> None:
        for name, bounds in self.bounds.items():
            object.__setattr__(self, name, bounds.check(type(self).__name__, name, getattr(self, name)))

    @property
    def bounds(self) -> dict[str, Bounds]:
        """The numeric parameters, and the values that each may take."""
        raise NotImplementedError

    @property
    def parameters(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in self.bounds}

    @property
    def _options(self) -> dict[str, Any]:
        """The fields that are no numeric parameters."""
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.name not in self.bounds}

    def _unchecked(self, **values: float) -> Self:
        """For differences, which step just over the bounds."""
        model = copy.copy(self)
        vars(model).update(values)
        return model

    @classmethod
    def _typical(cls, distance: float) -> Self:
        """A place to start a search from, for sites that lie this far apart."""
        raise NotImplementedError


def model_class(name: object) -> type[Model]:
    return Model.registry[choose("model", name, Model.registry)]


def matern(u: Array, smoothness: float) -> Array:
    """With the argument ``sqrt(2 smoothness) u``, so that it tends to ``exp(-u**2 / 2)``."""
    if smoothness > 150:
        return np.exp(-(u**2) / 2)
    x = np.maximum(np.sqrt(2 * smoothness) * u, 1e-100)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        logged = (1 - smoothness) * np.log(2) - special.gammaln(smoothness) + smoothness * np.log(x) - x
        value = np.exp(logged + np.log(special.kve(smoothness, np.minimum(x, 1e6))))
    return np.where(np.isfinite(value) & (u > 0), np.minimum(value, 1), np.exp(-(u**2) / 2))
