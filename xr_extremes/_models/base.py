"""The protocol of a dependence model: a name, bounded parameters, and what it can be asked."""

import copy
import dataclasses
import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal, NoReturn, Self

import numpy as np
from scipy import special

from xr_extremes._base.errors import ExtremesError, refuse_family
from xr_extremes._base.types import Array

# A model is built long before the numerics are needed, which are slow to load.
if TYPE_CHECKING:
    from xr_extremes._base.random import Streams
    from xr_extremes._cf.sample import Sample
    from xr_extremes._models.aggregates import Aggregates
    from xr_extremes._models.protocol import DependenceSettings, Estimate, Points, Sampler
    from xr_extremes._models.record import Record, SiteSample
    from xr_extremes._models.spectral.conditional import PointSampler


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
        inside = self.lower <= number <= self.upper and (self.infinite or math.isfinite(number))
        if not inside or (self.positive and number == 0):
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
    """A subclass that sets `name` can be asked for by that name.

    A family gives `bounds`, `estimate`, `sample`, `chi` and `exceedance_rate`. A step that needs a method
    which the family lacks is refused.
    """

    name: ClassVar[str]
    registry: ClassVar[dict[str, type["Model"]]] = {}
    # Whether a fit without margins goes through ranks, and so holds for any margins that are fitted later.
    _by_ranks: ClassVar[bool] = True
    # Whether members are fitted apart. Else every field is a replicate of one process.
    _one_for_each_member: ClassVar[bool] = True
    # Whether it can have a direction, and so needs other sites in the frame of its fit.
    _directed: ClassVar[bool] = True
    # Why an areal level can be NaN, and the remedy.
    _without_level: ClassVar[str] = (
        "The model all but never makes the whole region extreme at once, so some levels are NaN. "
        "Use a smaller region."
    )

    def __init_subclass__(cls) -> None:
        if not hasattr(cls, "name"):
            return
        if "name" not in vars(cls):
            # Under its parent's name it would be read back as its parent.
            cls.name = f"{cls.__module__}.{cls.__qualname__}"
        Model.registry[cls.name] = cls

    def __post_init__(self) -> None:
        for name, bounds in self.bounds.items():
            object.__setattr__(self, name, bounds.check(type(self).__name__, name, getattr(self, name)))

    @property
    def bounds(self) -> dict[str, Bounds]:
        """The numeric parameters, and the values that each may take.

        Returns
        -------
        A dict by name. Each entry has a ``lower`` and an ``upper`` limit.

        Examples
        --------
        >>> xe.BrownResnick(range=100, smoothness=1).bounds["smoothness"].upper
        2
        """
        raise NotImplementedError

    @property
    def parameters(self) -> dict[str, float]:
        """The values of the numeric parameters.

        Returns
        -------
        A dict by name.

        Examples
        --------
        >>> xe.Smith(range=100).parameters
        {'range': 100.0, 'angle': 0.0, 'ratio': 1.0}
        """
        return {name: getattr(self, name) for name in self.bounds}

    @property
    def _options(self) -> dict[str, object]:
        """The fields that are no numeric parameters."""
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.name not in self.bounds}

    @property
    def _storable(self) -> bool:
        """Whether its parameters and options say all about it."""
        return True

    def _unchecked(self, **values: float) -> Self:
        """For differences, which step just over the bounds."""
        model = copy.copy(self)
        vars(model).update(values)
        return model

    @classmethod
    def _typical(cls, distance: float) -> Self:
        """A place to start a search from, for sites that lie this far apart."""
        raise NotImplementedError

    @classmethod
    def _data_in(cls, sample: "Sample") -> "Sample":
        """The sample without what a simulation of this family holds beside its fields."""
        return sample

    def _lacks(self, capability: str) -> NoReturn:
        refuse_model(type(self), capability)

    @classmethod
    def estimate(
        cls, record: "Record", settings: "DependenceSettings", start: Self | None, streams: "Streams"
    ) -> "Estimate":
        """`start` is the instance that the user passed, if any."""
        refuse_model(cls, "an estimator")

    def sample(self, points: "Points", streams: "Streams", exact: bool | None) -> "Sampler":
        """Fields of maxima."""
        self._lacks("simulation")

    def chi(self, lag: Array, quantile: float) -> Array | None:
        """The chance that a site exceeds its `quantile` when one that is `lag` away does.

        Lags are (..., 3) in km, east, north and up. A quantile of 1 gives the limit. None if it is unknown.
        """
        return None

    def _pair_chi(self, sample: "SiteSample", first: Array, second: Array, quantile: float) -> Array | None:
        """`chi` for pairs of the sample's sites."""
        return self.chi(sample.positions[second] - sample.positions[first], quantile)

    def exceedance_rate(self, regions: "Aggregates", levels: Array, how: Literal["all", "any"]) -> Array:
        """For each row of (row, region) levels, the rate of events that pass all of them, or any.

        On that scale a single site passes the Gumbel value y at the rate exp(-y).
        """
        self._lacks("the law of an aggregate")

    def _yearly_rate(self, regions: "Aggregates", levels: Array, how: Literal["all", "any"]) -> Array:
        """`exceedance_rate`, in events a year."""
        return regions.events_per_year * self.exceedance_rate(regions, levels, how)

    def _return_levels(self, regions: "Aggregates", years: Array) -> Array:
        """(region, period), in the sign of the upper tail."""
        return self._aggregate_levels(regions, regions.heights(years))

    def _aggregate_levels(self, regions: "Aggregates", heights: Array) -> Array:
        """(region, height): the levels that are as rare as these Gumbel values are at a site."""

        def level(region: "Aggregates", height: float) -> float:
            return region.level_at(lambda x: self.exceedance_rate(region, np.array([[x]]), "all")[0], height)

        return np.array([[level(regions.only(risk), height) for height in heights] for risk in regions.risks])

    def _sample_given(
        self,
        known: Array,
        points: "Points",
        streams: "Streams",
        exact: bool | None,
        name: Callable[[int], str],
    ) -> "PointSampler":
        """Fields with given values at the `known` positions. `name` names one of those in a message."""
        self._lacks("conditional simulation")


def refuse_model(family: type[Model], capability: str) -> NoReturn:
    refuse_family(
        f"{family.name} model", capability, "Use 'brown-resnick', 'extremal-t', 'schlather' or 'smith'."
    )


def matern(u: Array, smoothness: float) -> Array:
    """With the argument ``sqrt(2 smoothness) u``, so that it tends to ``exp(-u**2 / 2)``."""
    if smoothness > 150:
        return np.exp(-(u**2) / 2)
    x = np.maximum(np.sqrt(2 * smoothness) * u, 1e-100)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        logged = (1 - smoothness) * np.log(2) - special.gammaln(smoothness) + smoothness * np.log(x) - x
        value = np.exp(logged + np.log(special.kve(smoothness, np.minimum(x, 1e6))))
    return np.where(np.isfinite(value) & (u > 0), np.minimum(value, 1), np.exp(-(u**2) / 2))
