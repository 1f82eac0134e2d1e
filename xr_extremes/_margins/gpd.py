"""A generalised Pareto tail above a threshold, with a kernel estimate below it."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
import xarray as xr

from xr_extremes._base.errors import warn
from xr_extremes._base.types import Array
from xr_extremes._cf.blocks import tail_level
from xr_extremes._cf.cellwise import elementwise, map_cells, ordered, spanning
from xr_extremes._cf.chunkwise import map_values
from xr_extremes._cf.sample import Sample
from xr_extremes._core.margins import law, threshold
from xr_extremes._core.peaks import cluster_peaks
from xr_extremes._margins import shifted
from xr_extremes._margins.base import IntervalMethod, Parameter, Selected, every_step, reciprocal
from xr_extremes._margins.estimator import Estimator
from xr_extremes._margins.excesses import KNOT, ExcessEstimator
from xr_extremes._margins.observations import Observations
from xr_extremes._margins.settings import MarginSettings, Selection, refuse_conflicts
from xr_extremes._margins.tail import TailMargin

# A day, with room for stamps that wander. Longer ones join the spells of a summer, and shorten the tail.
_AUTO_SEPARATION = 1.1
_TYPICAL_PERIOD = 30.0  # Years.


def _through_table(function: Callable[..., Array], values: Array, *parameters: Array) -> dict[str, Array]:
    *tail, knots, levels = parameters
    flat = [part.reshape(len(values), -1) for part in (values, *tail)]
    return {"result": function(*flat, knots, levels).reshape(values.shape)}


def _table_to_gumbel(*arguments: Array) -> Array:
    return law.gumbel_from_survival(threshold.survival(*arguments))


def _table_from_gumbel(y: Array, *parameters: Array) -> Array:
    return threshold.quantile(law.survival_from_gumbel(y), *parameters)


def _peaks(days: Array, separation: float, series: Array, thresholds: Array) -> dict[str, Array]:
    series = np.array(series, float, order="C")
    return {"peaks": cluster_peaks(series, np.array(thresholds, float), days, separation)}


def _steepened(rarity: xr.Variable, power: xr.Variable) -> xr.Variable:
    """`rarity` is 1 at the threshold, and the power applies above it."""
    return rarity.clip(max=1) * rarity.clip(min=1) ** power


class Gpd(TailMargin):
    """The threshold is the location. Return periods count clusters of exceedances.

    Covariates in the location shift the whole distribution. `threshold` and the bulk are then those at the
    mean of the covariates, and `location` is the threshold as it moves.
    """

    name = "gpd"
    of_maxima = False
    estimator: ClassVar[type[Estimator]] = ExcessEstimator
    default_quantile = 0.95
    described: ClassVar[Mapping[str, Parameter]] = {
        **TailMargin.described,
        "threshold": Parameter("threshold", "level"),
        "probability": Parameter("probability that a time step is beyond the threshold", needed=True),
        "rate": Parameter("independent exceedances a year", "year-1", needed=True),
        "extremal_index": Parameter("clusters per exceedance"),
        "steepness": Parameter("power that takes the tail of cluster peaks to that of single time steps"),
        "bulk_value": Parameter("knots of the distribution below the threshold", "level", (KNOT,), True),
        "bulk_probability": Parameter(
            "distribution function at the knots below the threshold", "1", (KNOT,), True
        ),
    }

    @classmethod
    def formula(cls) -> str:
        return Gpd.name

    # Fitting

    @classmethod
    def resolve(cls, settings: MarginSettings, selection: Selection) -> MarginSettings:
        refuse_conflicts(
            {
                "threshold and quantile both set the threshold. Pass one.": (
                    selection.threshold_given and settings.quantile is not None
                ),
                f"{cls.name!r} uses every time step. Leave block out.": selection.block not in ("auto", None),
            }
        )
        if settings.location:
            shifted.refuse_options(settings, selection)
        if not selection.threshold_given:
            level = tail_level(settings.quantile or cls.default_quantile, settings.sign)
            settings = replace(settings, quantile=level, above_atom=settings.quantile is None)
        if selection.auto_separation:
            settings = replace(settings, separation=_AUTO_SEPARATION, auto_clusters=True)
        return super().resolve(settings, selection)

    @classmethod
    def select(cls, sample: Sample, settings: MarginSettings, selection: Selection) -> Selected:
        return every_step(sample, settings)

    @classmethod
    def check(cls, observations: Observations, settings: MarginSettings) -> None:
        super().check(observations, settings)
        timeline = observations.timeline
        if settings.location:
            shifted.refuse_few_years(timeline, settings)
        if timeline.dated and np.ptp(timeline.own_days) < 364 and timeline.run is None:
            warn(
                "The record is shorter than a year, so return periods assume that the rest of the year has "
                "no extremes."
            )

    def observations(self, sample: Sample) -> Observations:
        given = self["threshold"] if self.settings.quantile is None else None
        return replace(super().observations(sample), threshold=given)

    def likelihood_values(self, observations: Observations) -> xr.Variable:
        values = super().likelihood_values(observations)
        return self._shifted(self._fitted_exceedances(self._steady(values), observations))

    def _fitted_exceedances(self, values: xr.Variable, observations: Observations) -> xr.Variable:
        exceedances = values.where(values > self.origin)
        if self.settings.separation is None:
            return exceedances
        rows = functools.partial(_peaks, observations.timeline.days, self.settings.separation)
        inputs = [(values, (observations.dim,)), (self.origin, ())]
        peaks = map_cells(rows, inputs, {"peaks": ([observations.dim], float)}, "declustering")["peaks"]
        if not self.settings.auto_clusters:
            return peaks
        return peaks.where(self["extremal_index"] < 1, exceedances)

    def misfits(self, observations: Observations) -> xr.Variable:
        """Values below the threshold count too, through the share of exceedances."""
        values = self._steady(self.sign * observations.values)
        probability = self["probability"]
        summed = [dim for dim in values.dims if dim not in probability.dims]
        exceedances = (values > self.origin).sum(summed)
        other_share = abs(exceedances - probability * values.count(summed)) > 0.5
        return super().misfits(observations) | other_share

    # The distribution

    @property
    def steepness(self) -> xr.Variable:
        """The reduced variate of a single step, over that of a peak at the same level."""
        return self["steepness"] if self.settings.auto_clusters else xr.Variable((), 1.0)

    def _needed(self) -> dict[str, xr.Variable]:
        needed = super()._needed()
        if self.settings.auto_clusters:
            needed["steepness"] = self.steepness
        if self.settings.location:
            needed["threshold"] = self["threshold"]
        return needed

    def _steady(self, values: xr.Variable) -> xr.Variable:
        """Values of the upper tail without their shift: in the climate of the stored threshold and bulk."""
        return values - (self.location - self.origin) if self.settings.location else values

    def _shifted(self, steady: xr.Variable) -> xr.Variable:
        return steady + (self.location - self.origin) if self.settings.location else steady

    def steady(self, time_dim: str) -> Self:
        if not self.settings.location:
            return super().steady(time_dim)
        shift = self["location"] - self["threshold"]
        moved = self.with_arrays(threshold=self["location"], bulk_value=self["bulk_value"] + shift)
        return super(Gpd, moved).steady(time_dim)

    def _transform(self, table: Callable[..., Array], values: xr.Variable) -> xr.Variable:
        """Between steady values and the Gumbel scale."""
        location = self.origin if self.settings.location else self.location
        knots = self.sign * self["bulk_value"]
        changing = {dim: size for dim, size in self.scale.sizes.items() if dim not in knots.dims}
        values = values.set_dims({**changing, **values.sizes})
        core = [str(dim) for dim in values.dims if dim not in knots.dims]

        inputs: list[tuple[xr.Variable, Sequence[str]]] = [(values, core)]
        of_steps = (self.scale / self.steepness, self.shape / self.steepness)
        for part in (location, *of_steps, self["probability"]):
            inputs.append((spanning(part, values, core), core) if set(part.dims) & set(core) else (part, ()))
        inputs += [(knots, [KNOT]), (self["bulk_probability"], [KNOT])]
        rows = functools.partial(_through_table, table)
        return ordered(map_values(rows, inputs, "transforming"), values.dims)

    def upper_to_gumbel(self, values: xr.Variable) -> xr.Variable:
        return self._transform(_table_to_gumbel, self._steady(values))

    def upper_from_gumbel(self, y: xr.Variable) -> xr.Variable:
        return self._shifted(self._transform(_table_from_gumbel, y))

    @property
    def events_per_year(self) -> xr.Variable:
        """Where clusters shrink with the level, it is their number at a typical return level."""
        shrinkage = (self["rate"] * _TYPICAL_PERIOD) ** (self.steepness - 1)
        return shrinkage * self["rate"] / self["probability"]

    @property
    def shortest_period(self) -> float:
        return 0.0

    @property
    def wet_share(self) -> xr.Variable:
        return 1 - self["bulk_probability"][{KNOT: 0}]

    def gumbel_of_period(self, years: xr.Variable) -> xr.Variable:
        """Clusters exceed it at the rate 1 / years."""
        rate = self["rate"].where(self["rate"] > 0)
        return elementwise(
            law.gumbel_from_survival, self["probability"] / _steepened(rate * years, self.steepness)
        )

    def period_of_gumbel(self, y: xr.Variable) -> xr.Variable:
        rarity = reciprocal(elementwise(law.survival_from_gumbel, y) / self["probability"])
        return _steepened(rarity, 1 / self.steepness) * reciprocal(self["rate"])

    def _logged(self, name: str) -> xr.Variable:
        return xr.ufuncs.log(self[name].where(self[name] > 0))

    def gumbel_of_annual(self, y: xr.Variable) -> xr.Variable:
        """A year stays below a level if no cluster exceeds it, so clusters do that at the rate exp(-y)."""
        rarity = y + self._logged("rate")
        return rarity.clip(max=0) + rarity.clip(min=0) * self.steepness - self._logged("probability")

    def annual_of_gumbel(self, y: xr.Variable) -> xr.Variable:
        rarity = y + self._logged("probability")
        return rarity.clip(max=0) + rarity.clip(min=0) / self.steepness - self._logged("rate")

    def variate_of_period(self, years: xr.Variable) -> xr.Variable:
        """NaN where the level lies below the threshold."""
        clusters = self["rate"] * years
        return xr.ufuncs.log(clusters.where(clusters >= 1))

    def variate_of_chance(self, chance: Array) -> Array:
        return -np.log(1 - chance)

    def period_of_chance(self, chance: Array) -> Array:
        return 1 / ((1 - chance) * self["rate"].values)

    @property
    def variate_variance(self) -> xr.Variable:
        """That of the logarithm of a binomial count."""
        return (1 - self["probability"]) / self["count"].where(self["count"] > 0)

    @property
    def origin(self) -> xr.Variable:
        return self.sign * self["threshold"]

    @property
    def interval_methods(self) -> tuple[IntervalMethod, ...]:
        """The slopes of a shift are not in the likelihood, so a profile would leave out their error."""
        return ("delta", "bootstrap") if self.settings.location else super().interval_methods
