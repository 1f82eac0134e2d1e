"""lift: observed events, made as rare as a return period.

The size of an event is its risk on the Pareto scale. A time step exceeds the size x with the chance
``coefficient / x``, so that a return period belongs to the size ``coefficient * steps a year * period``.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_fraction, listing
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.blocks import tail_level
from xr_extremes._cf.cells import on_sites
from xr_extremes._cf.cellwise import deferred, elementwise, take
from xr_extremes._cf.coverage import Coverage
from xr_extremes._cf.output import attributes
from xr_extremes._cf.regions import single_risk
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.series import without_extra_dims
from xr_extremes._cf.types import Functional, Quantities, Region
from xr_extremes._core.margins import law
from xr_extremes._core.risk import Risk
from xr_extremes._core.scenarios.lifting import Lifter, pareto_sizes, risk_coefficient
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.lifted import EVENT, STEP, Lifted, LiftSettings, RiskKind
from xr_extremes._margins.base import Margin
from xr_extremes._methods.margins.events import field_sizes
from xr_extremes._methods.margins.levels import data_attributes, periods
from xr_extremes._methods.scenarios import doubts
from xr_extremes._methods.scenarios.observed import EventChoice, episode_coverage, episode_sizes


@dataclass(frozen=True)
class _SizedRecord:
    """The observed `values`, with the size of the event of `length` steps that starts at each step.

    `quantile` is the threshold for the coefficient. All its arrays are lazy if the values are.
    """

    sample: Sample
    margin: Margin
    values: xr.Variable
    risk: Risk
    length: int
    quantile: float
    min_coverage: float | None

    @cached_property
    def survival(self) -> xr.Variable:
        survival = elementwise(law.survival_from_gumbel, self.margin.to_gumbel(self.values))
        return without_extra_dims(self.sample, survival, "The events")

    @cached_property
    def sizes(self) -> Array:
        risk = self.risk
        by_step = field_sizes(self.sample, self.survival, lambda fields: pareto_sizes(fields, risk))
        return episode_sizes(by_step, self.sample.timeline, self.length)

    @cached_property
    def coverage(self) -> Coverage:
        by_maximum = self.risk.level == 1
        by_step = Coverage.of(self.sample, self.survival, self.risk.weights, self.min_coverage, by_maximum)
        return episode_coverage(by_step, self.length)

    @cached_property
    def counted_sizes(self) -> Array:
        """Thin steps are gaps: the chance for each step comes from the others, and a year keeps its steps."""
        return np.where(self.coverage.counted, self.sizes, np.nan)

    @cached_property
    def coefficient(self) -> Array:
        quantile = self.quantile

        def estimate(sizes: Array) -> Array:
            if np.isnan(sizes).all():
                raise ExtremesError(
                    "Gaps leave no whole event that covers the region. Pass min_coverage=0, a shorter "
                    "duration, or a region with data."
                )
            return np.array(risk_coefficient(sizes, quantile))

        return deferred(estimate, (), float, self.counted_sizes)

    @property
    def yearly_size(self) -> Array:
        """The size that is exceeded once a year."""
        return self.coefficient * self.sample.timeline.steps_per_year


def _observed_values(fit: Fit, choice: EventChoice) -> xr.Variable:
    """Refuses a fit whose events cannot be lifted."""
    sample = fit.sample
    margin = fit.margin
    sites = sample.sites
    if fit.kind in ("lifted", "downscaled"):
        raise ExtremesError(
            "Lifting needs the observed fields. Call it on the result of fit_margins('semiparametric')."
        )
    margin.refuse_trends(sites, "Lifting")
    values = without_extra_dims(sample, sample.data.variable, "The events")
    doubts.refuse_short_record(values.sizes[sample.dim], choice.length(sample.timeline))
    doubts.refuse_thinned_sample(sample, margin)
    return values


def _target_periods(period: Quantities, count: int, streams: Streams) -> Array:
    years = periods(period, 0.0).values
    if years.size > 2:
        raise ExtremesError(
            f"return_period={period!r} has {years.size} values. Pass one period, or a pair for a range."
        )
    if years.size == 1:
        return np.full(count, years.item())
    # Uniform in the chance of the event, as it is in nature.
    return 1 / streams.generator().uniform(1 / years.max(), 1 / years.min(), count)


def _lifted_fields(record: _SizedRecord, starts: Array, years: Array, bulk: float) -> xr.Variable:
    """Over event, step and the sites, in the units of the data."""
    dim = record.sample.dim
    sites = record.sample.sites
    risk = record.risk
    shape = (starts.size, record.length, *sites.shape)

    steps = (starts[:, None] + np.arange(record.length)).reshape(-1)
    observed = take(record.survival, dim, steps).transpose(dim, *sites.dims)
    wet = record.margin.wet_share
    wet = wet.set_dims({**wet.sizes, **sites.sizes}).transpose(..., *sites.dims)

    def lifted(observed: Array, wet: Array, sizes: Array) -> Array:
        lifter = Lifter(risk, wet.ravel(), bulk)
        events = zip(observed.reshape(*shape[:2], -1), sizes, strict=True)
        return np.reshape([lifter.apply(event, lifter.factor(event, size)) for event, size in events], shape)

    survival = deferred(lifted, shape, float, observed.data, wet.data, record.yearly_size * years)
    y = elementwise(law.gumbel_from_survival, xr.Variable((EVENT, STEP, *sites.dims), survival))
    return record.margin.from_gumbel(y).transpose(EVENT, STEP, ...)


def _event_coords(record: _SizedRecord, starts: Array, years: Array) -> dict[str, xr.Variable]:
    def at_starts(by_step: Array) -> Array:
        return take(xr.Variable(EVENT, by_step), EVENT, starts).data

    dates = at_starts(np.asarray(record.sample.timeline.index))
    own_years = at_starts(record.sizes) / record.yearly_size
    coords = {
        EVENT: xr.Variable(EVENT, np.arange(starts.size, dtype=np.int32), attributes("event")),
        "source_time": xr.Variable(EVENT, dates, attributes("start of the observed event")),
        "source_return_period": xr.Variable(
            EVENT, own_years, attributes("return period of the observed event", "year")
        ),
        "return_period": xr.Variable(EVENT, years, attributes("return period", "year")),
    }
    for run in record.sample.runs:
        labels = at_starts(record.sample.dataset.variables[run].values)
        coords[f"source_{run}"] = xr.Variable(EVENT, labels, attributes(f"{run} of the observed event"))
    if record.length > 1:
        steps = np.arange(record.length, dtype=np.int32)
        coords[STEP] = xr.Variable(STEP, steps, attributes("time step of the event"))
    return coords


def _as_sample(observed: Sample, fields: xr.Variable, coords: dict[str, xr.Variable]) -> Sample:
    """The events in place of the record, beside all that does not change in time."""
    events = observed.dataset.drop_dims(observed.dim)
    if clash := {EVENT, STEP} & set(events.dims):
        raise ExtremesError(
            f"The result needs the dimension {listing(clash)}, which the data have. Rename it."
        )
    if STEP not in coords:
        fields = fields[{STEP: 0}]
    events[observed.name] = xr.Variable(fields.dims, fields.data, data_attributes(observed))
    events = events.assign_coords(coords)
    return Sample(
        events,
        observed.name,
        EVENT,
        observed.named_coords,
        known=replace(observed.known, runs=(), missing=None),
    )


def _as_part(record: _SizedRecord, bulk: float) -> Lifted:
    risk = record.risk
    settings = LiftSettings(
        risk=cast(RiskKind, risk.kind),
        level=None if np.isnan(risk.level) else risk.level,
        bulk=bulk,
        per_year=record.sample.timeline.steps_per_year,
        total_weight=float(risk.weights.sum()),
    )
    return Lifted(settings, xr.Variable((), record.coefficient), on_sites(record.sample.sites, risk.weights))


def lift(
    fit: Fit,
    return_period: Quantities,
    choice: EventChoice,
    streams: Streams,
    *,
    risk: Functional | Region,
    region: Region | None,
    quantile: float,
    bulk_quantile: float,
    min_coverage: float | None,
) -> xr.Dataset:
    fit = fit.pooled()
    sample = fit.sample
    margin = fit.margin
    values = _observed_values(fit, choice)
    bulk = check_fraction("bulk_quantile", bulk_quantile)
    level = tail_level(check_fraction("quantile", quantile), margin.sign)
    length = choice.length(sample.timeline)
    record = _SizedRecord(
        sample, margin, values, single_risk(sample, risk, region), length, level, min_coverage
    )

    starts = choice.starts(sample, record.sizes, record.coverage, margin.sign)
    years = _target_periods(return_period, starts.size, streams)
    fields = _lifted_fields(record, starts, years, bulk)
    if values.chunks is None:
        doubts.warn_of_independence(sample, values, margin.sign)
        doubts.warn_of_falling_coefficient(record.counted_sizes, float(record.coefficient), level)
        doubts.warn_of_wild_values(values, fields, margin.sign)

    events = _as_sample(sample, fields, _event_coords(record, starts, years))
    lifted = fit.without_dependence().with_sample(events).with_part(_as_part(record, bulk))
    return lifted.write(f"lift({return_period})", sample)
