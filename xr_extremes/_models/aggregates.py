"""Aggregates of a field over regions, as a dependence model is asked about them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import optimize

from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._core.risk import Risk
from xr_extremes._margins.base import Margin
from xr_extremes._models.protocol import Points
from xr_extremes._models.record import Record

_LOWEST = -500.0  # On the Gumbel scale. Lower values overflow on their way to data units.
_SEARCHED = 30.0  # On the Gumbel scale, to either side of a point's level.


@dataclass(frozen=True)
class Aggregates:
    """Each risk is over the valid `points`, and `margin` has those along the dimension `site`.

    Without a margin the fields are unit Frechet. `n` and `streams` are for Monte Carlo. `record` gives the
    sample of all sites, for a model that draws on it. `tamed` gives `margin` without its wild cells.
    """

    risks: list[Risk]
    points: Points
    margin: Margin | None
    never_negative: bool
    n: int | None
    streams: Streams
    record: Callable[[], Record]
    tamed: Callable[[], Margin] | None = None

    @property
    def size(self) -> int:
        return int(self.points.valid.sum())

    @property
    def events_per_year(self) -> float:
        """The independent values of the standard scale that a year has, as a mean over the sites."""
        return float(self.margin.events_per_year.mean()) if self.margin else 1.0

    def heights(self, years: Array) -> Array:
        """The Gumbel value of each return period, as a mean over the sites."""
        assert self.margin is not None
        by_site = self.margin.gumbel_of_period(xr.Variable("period", years))
        return by_site.transpose("period", ...).values.reshape(years.size, -1).mean(axis=1)

    def only(self, risk: Risk) -> "Aggregates":
        return replace(self, risks=[risk])

    def of(self, y: Array) -> Array:
        """From (field, site) on the Gumbel scale to (region, field), in the sign of the upper tail."""
        y = np.maximum(y, _LOWEST)
        if self.margin is None:
            fields = np.exp(y)
            return np.array([risk(fields) for risk in self.risks])
        fields = self.margin.from_gumbel(xr.Variable(("field", "site"), y)).values.reshape(y.shape)
        # The square of a far negative value would count as an extreme energy.
        if self.never_negative or self.risks[0].kind == "energy":
            fields = np.maximum(fields, 0.0)
        return self.margin.sign * np.array([risk(fields) for risk in self.risks])

    def level_at(self, rate: Callable[[float], float], height: float) -> float:
        """Of one region: where `rate` of the level is that of a point's Gumbel `height`. Else NaN."""

        def level(y: float) -> float:
            return float(self.of(np.full((1, self.size), y))[0, 0])

        def excess(y: float) -> float:
            return rate(level(y)) - np.exp(-height)

        low = height - _SEARCHED
        high = height + _SEARCHED
        return level(optimize.brentq(excess, low, high)) if excess(low) > 0 > excess(high) else np.nan
