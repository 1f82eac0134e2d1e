"""The record of a fit at some of its sites, in the forms that conditional extremes need."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NoReturn

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.memory import require_memory
from xr_extremes._base.threads import batches, map_threads
from xr_extremes._base.types import Array
from xr_extremes._cf.blocks import BlockMaxima
from xr_extremes._cf.coverage import covers_enough, present_weight
from xr_extremes._cf.output import coords_along
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.series import without_extra_dims
from xr_extremes._core.conditional import laplace
from xr_extremes._core.conditional.events import LEAST_EXCEEDANCES, RAREST_PERIOD
from xr_extremes._core.conditional.tables import KNOTS
from xr_extremes._core.risk import Risk
from xr_extremes._margins.base import Margin
from xr_extremes._margins.wild import tempered
from xr_extremes._models.record import Record

BATCH_VALUES = 2**20
_COMPLETE_YEAR = 0.8
_RISK = "_risk"


def threshold_margin(margin: Margin | None) -> Margin:
    if margin is None or margin.of_maxima:
        has = "no margins" if margin is None else "margins of block maxima only"
        raise ExtremesError(
            f"The conditional model needs margins of every time step, and this fit has {has}. Call "
            "fit_margins('semiparametric') on the daily or hourly data first."
        )
    return margin


def refuse_short_record(quantile: float) -> NoReturn:
    raise ExtremesError(
        f"No site has {LEAST_EXCEEDANCES} values above its {quantile:.4g} quantile, which the conditional "
        "model needs. Use a longer record, or pass a lower quantile= to fit_dependence()."
    )


def _loaded(margin: Margin) -> Margin:
    arrays = xr.Dataset(margin.arrays).compute()
    return margin.with_arrays(**{name: arrays.variables[name] for name in margin.arrays})


def _columns(record: Record, index: Array, margin: Margin) -> tuple[Array, Array]:
    """(step, site) values, and the columns of the wanted sites. Data in memory are not copied."""
    sample = record.sample
    sites = sample.sites
    values = without_extra_dims(sample, sample.data.variable, "The conditional model")
    fitted = threshold_margin(record.margin)
    has_trend = fitted.sizes.get(sample.dim, 1) > 1
    if values.chunks is None and not has_trend:
        return sites.flatten(values), index

    needed = (32.0 if has_trend else 2.0 * values.dtype.itemsize) * index.size * values.sizes[sample.dim]
    require_memory(needed, "The conditional model", "Select a region or a season of the fit.")
    places = zip(sites.dims, np.unravel_index(index, sites.shape), strict=True)
    values = values.isel({dim: xr.Variable("site", place) for dim, place in places})
    if has_trend:
        # Every step is brought to the climate of the margin that is asked for.
        values = margin.from_gumbel(fitted.at_sites(sites, xr.Variable("site", index)).to_gumbel(values))
    return values.transpose(sample.dim, "site", ...).values.reshape(-1, index.size), np.arange(index.size)


@dataclass(frozen=True)
class Observed:
    """The sites are the `columns` of the (step, site) `values`. `margin` has them along `site`."""

    sample: Sample
    values: Array
    columns: Array
    positions: Array
    margin: Margin

    @classmethod
    def of(cls, record: Record, index: Array, margin: Margin | None) -> "Observed":
        """For the sites with these flat numbers, which `margin` has along `site`."""
        margin = _loaded(threshold_margin(margin))
        sample = record.sample.read_now()
        if not sample.timeline.dated:
            raise ExtremesError(
                f"The conditional model counts events a year, and {sample.dim!r} has no dates. Assign them."
            )
        positions = np.nan_to_num(record.frame.positions(sample.sites)[index])
        return cls(sample, *_columns(record, index, margin), positions, margin)

    def only(self, sites: Array | slice) -> "Observed":
        margin = self.margin.isel({"site": sites})
        return replace(self, columns=self.columns[sites], positions=self.positions[sites], margin=margin)

    @property
    def size(self) -> int:
        return self.columns.size

    @property
    def years(self) -> float:
        return len(self.values) / self.sample.timeline.steps_per_year

    @cached_property
    def on_laplace(self) -> Array:
        require_memory(2.0 * len(self.values) * self.size, "The conditional model", "Select a region.")
        return laplace.ranked(self.values, self.columns, self.margin.sign, self.positions)

    def _by_site(self, variable: xr.Variable) -> Array:
        rows = variable.set_dims({"site": self.size, **variable.sizes}).values
        return rows.reshape(self.size, -1)

    @cached_property
    def tables(self) -> Array:
        """(site, knot): the value in data units at each knot of the Laplace scale."""
        knots = xr.Variable("laplace", laplace.to_gumbel(KNOTS))
        tables = np.empty((self.size, KNOTS.size), np.float32)
        # Each part takes sites from all over, so that they have the same typical shape.
        parts = len(batches(self.size, BATCH_VALUES // KNOTS.size))
        for first in range(parts):
            part = self.only(slice(first, None, parts))
            margin = part.margin
            rarest = margin.gumbel_of_period(xr.Variable((), RAREST_PERIOD))
            upper = tempered(margin, ["site"], margin.upper_from_gumbel, xr.ufuncs.fmin(knots, rarest))
            tables[first::parts] = margin.sign * part._by_site(upper)
        return tables

    @property
    def log_rates(self) -> Array:
        """(site, knot): the logarithm of the clusters a year that pass each knot of the Laplace scale."""
        periods = self.margin.period_of_gumbel(xr.Variable("laplace", laplace.to_gumbel(KNOTS)))
        return -np.log(self._by_site(periods))

    def sizes(self, risk: Risk, fields: Array) -> Array:
        """Of (field, site) in data units, in the sign of the upper tail."""
        if risk.kind == "energy":
            fields = np.maximum(fields, 0.0)
        if risk.linear and not np.isnan(total := fields @ risk.weights.astype(fields.dtype)).any():
            return self.margin.sign * total.astype(float) / (risk.weights.sum() if risk.kind == "mean" else 1)
        return self.margin.sign * risk(fields)

    def _series(self, risk: Risk) -> Array:
        """NaN where too few of the sites report to stand for the region."""
        inside = np.flatnonzero(risk.weights > 0)
        risk = risk.over(risk.weights[inside])
        parts = []
        for steps in batches(len(self.values), BATCH_VALUES // inside.size):
            fields = self.values[steps, self.columns[inside]].astype(float)
            present = present_weight(fields, risk.weights)
            parts.append([self.sizes(risk, fields), present["weight"], present["count"]])
        sizes, weight, count = np.hstack(parts)
        return np.where(covers_enough(weight, count), sizes, np.nan)

    def annual_maxima(self, risks: list[Risk]) -> Array:
        """(risk, year) of the record's own aggregates, in the sign of the upper tail. NaN if incomplete."""
        if self.years < 2:
            return np.empty((len(risks), 0))
        sample = self.sample
        series = xr.Variable((_RISK, sample.dim), map_threads(self._series, risks, "aggregating"))
        own = xr.Dataset({sample.name: series}, coords_along(sample.dataset, [sample.dim]))
        aggregated = sample.with_data(own).in_given_order()
        aggregated.timeline = sample.timeline
        return BlockMaxima(aggregated, "auto", _COMPLETE_YEAR, 1).dataset()[sample.name].values


def probe(record: Record, count: int) -> Observed:
    """At a few sites that have margins, with the first climate of a trend."""
    sample = record.sample
    margin = threshold_margin(record.margin)
    valid = np.flatnonzero(sample.sites.anywhere(margin.valid))
    if valid.size == 0:
        raise ExtremesError("No site has fitted margins. See margin_status for the cause.")
    index = valid[:: -(-valid.size // count)]
    margin = margin.at_sites(sample.sites, xr.Variable("site", index))
    return Observed.of(record, index, margin.isel({sample.dim: 0}))
