"""The reduced scale on which the plots compare the sample of one cell with its margin."""

import numpy as np
import xarray as xr

from xr_extremes._base.types import Array
from xr_extremes._cf.sample import Sample
from xr_extremes._core.margins import law
from xr_extremes._margins.base import Margin
from xr_extremes._margins.tail import TailMargin


def plotting_positions(count: int) -> Array:
    """The expected share of a distribution below each of so many ascending values."""
    return np.arange(1, count + 1) / (count + 1)


def _as_variable(values: Array) -> xr.Variable:
    return xr.Variable([f"_axis_{axis}" for axis in range(values.ndim)], values)


class Variates:
    """The standard Gumbel scale, which any margin has."""

    def __init__(self, margin: Margin) -> None:
        self.margin = margin

    def _of_sample(self, sample: Sample) -> xr.Variable:
        return self.margin.to_gumbel(sample.data.variable)

    def ascending(self, sample: Sample) -> Array:
        """Those of the values that were fitted."""
        y = self._of_sample(sample).values
        return np.sort(y[~np.isnan(y)])

    def quantiles(self, chances: Array) -> Array:
        return -np.log(-np.log(chances))

    def periods(self, chances: Array) -> Array:
        """The return periods of those quantiles."""
        return self.margin.period_of_gumbel(_as_variable(self.quantiles(chances))).values

    def levels(self, y: Array) -> Array:
        """In the units and the sign of the data, for a margin that does not vary."""
        return self.margin.from_gumbel(_as_variable(y)).values


class _TailVariates(Variates):
    """Gumbel for maxima, and exponential for the excesses that were fitted."""

    margin: TailMargin

    def _of_sample(self, sample: Sample) -> xr.Variable:
        return self.margin.variates(self.margin.observations(sample))

    def quantiles(self, chances: Array) -> Array:
        return self.margin.variate_of_chance(chances)

    def periods(self, chances: Array) -> Array:
        return self.margin.period_of_chance(chances)

    def levels(self, y: Array) -> Array:
        margin = self.margin
        return margin.sign * law.level(y, margin.location.values, margin.scale.values, margin.shape.values)


def variates_of(margin: Margin) -> Variates:
    return _TailVariates(margin) if isinstance(margin, TailMargin) else Variates(margin)
