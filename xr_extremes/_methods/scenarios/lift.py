"""lift: observed events, made as rare as a return period."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_fraction, choose, listing
from xr_extremes._base.memory import require_memory
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.blocks import tail_level
from xr_extremes._cf.cells import on_sites
from xr_extremes._cf.cellwise import take
from xr_extremes._cf.output import attributes
from xr_extremes._cf.regions import single_risk
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.series import without_extra_dims
from xr_extremes._cf.types import At, Functional, Quantities, Region
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.lifted import EVENT, STEP, Extrapolation, Lifted, LiftSettings, RiskKind, RiskScale
from xr_extremes._margins.base import Margin
from xr_extremes._methods.margins.levels import data_attributes, periods
from xr_extremes._methods.margins.placed import names_values, placed
from xr_extremes._methods.scenarios import doubts
from xr_extremes._methods.scenarios.extrapolation import ByCoefficient, ByRecord
from xr_extremes._methods.scenarios.measure import Measure
from xr_extremes._methods.scenarios.observed import EventChoice
from xr_extremes._methods.scenarios.record import SizedRecord

_SCALES: tuple[RiskScale, ...] = ("data", "pareto")
_EXTRAPOLATIONS: tuple[Extrapolation, ...] = ("record", "paper")


@dataclass(frozen=True)
class LiftOptions:
    """The arguments of `lift` that say how events are measured and raised."""

    risk: Functional | Region
    region: Region | None
    risk_scale: str | None
    extrapolation: str
    contrast: bool | None
    quantile: float
    bulk_quantile: float
    min_coverage: float | None

    @property
    def by_paper(self) -> bool:
        by_paper = choose("extrapolation", self.extrapolation, _EXTRAPOLATIONS) == "paper"
        if by_paper and (self.contrast or self.risk_scale == "data"):
            raise ExtremesError(
                "extrapolation='paper' lifts by one factor on the Pareto scale. Leave out contrast and "
                "risk_scale."
            )
        return by_paper

    @property
    def scale(self) -> RiskScale:
        return choose("risk_scale", self.risk_scale or ("pareto" if self.by_paper else "data"), _SCALES)


def _margin_of_climate(fit: Fit, at: At | None) -> Margin:
    sample = fit.sample
    margin = fit.margin
    in_time = margin.sizes.get(sample.dim, 1) > 1
    if at is None and in_time:
        raise ExtremesError(
            "These margins have a trend, so an event needs a climate to be lifted in. Pass one value of each "
            f"covariate, as in at={{{margin.settings.covariates[-1]!r}: ...}}."
        )
    if at is not None:
        if not (in_time and names_values(at)):
            raise ExtremesError(
                "at chooses the climate of margins with a trend in time, as in at={'gmst': 2}. Fit those "
                "with location=['gmst'], or leave it out."
            )
        margin = placed(fit, at).margin
    margin.refuse_trends(sample.sites, "Lifting")
    margin = margin.isel({dim: 0 for dim in margin.sizes if dim not in sample.sites.dims})
    return margin.steady(sample.dim) if in_time else margin


def _sized_record(fit: Fit, at: At | None, choice: EventChoice, options: LiftOptions) -> SizedRecord:
    """Refuses a fit whose events cannot be lifted."""
    sample = fit.sample
    fitted = fit.margin
    sites = sample.sites
    if fit.kind in ("lifted", "downscaled"):
        raise ExtremesError(
            "Lifting needs the observed fields. Call it on the result of fit_margins('semiparametric')."
        )
    margin = _margin_of_climate(fit, at)
    values = without_extra_dims(sample, sample.data.variable, "The events")
    length = choice.length(sample.timeline)
    doubts.refuse_short_record(values.sizes[sample.dim], length)
    doubts.refuse_thinned_sample(sample, fitted)
    return SizedRecord(
        sample,
        values,
        None if at is None else fitted,
        Measure(single_risk(sample, options.risk, options.region), options.scale, margin, sites.sizes),
        length,
        choice.days_apart(sample.timeline),
        tail_level(check_fraction("quantile", options.quantile), margin.sign),
        options.min_coverage,
    )


def _period_range(period: Quantities) -> Array:
    years = periods(period, 0.0).values
    if years.size > 2:
        raise ExtremesError(
            f"return_period={period!r} has {years.size} values. Pass one period, or a pair for a range."
        )
    return years


def _target_periods(years: Array, count: int, streams: Streams) -> Array:
    if years.size == 1:
        return np.full(count, years.item())
    # Uniform in the chance of the event, as it is in nature.
    return 1 / streams.generator().uniform(1 / years.max(), 1 / years.min(), count)


def _observed_events(record: SizedRecord, starts: Array) -> xr.Variable:
    """Over event, step and the sites."""
    sites = record.sample.sites
    steps = (starts[:, None] + np.arange(record.length)).reshape(-1)
    fields = record.fields(steps).transpose(record.sample.dim, *sites.dims)
    return xr.Variable(
        (EVENT, STEP, *sites.dims), fields.data.reshape(starts.size, record.length, *sites.shape)
    )


def _at_starts(by_step: Array, starts: Array) -> Array:
    return take(xr.Variable(EVENT, by_step), EVENT, starts).data


def _event_coords(
    record: SizedRecord, starts: Array, own_years: Array, years: Array
) -> dict[str, xr.Variable]:
    dates = _at_starts(np.asarray(record.sample.timeline.index), starts)
    coords = {
        EVENT: xr.Variable(EVENT, np.arange(starts.size, dtype=np.int32), attributes("event")),
        "source_time": xr.Variable(EVENT, dates, attributes("start of the observed event")),
        "source_return_period": xr.Variable(
            EVENT, own_years, attributes("return period of the observed event", "year")
        ),
        "return_period": xr.Variable(EVENT, years, attributes("return period", "year")),
    }
    for run in record.sample.runs:
        labels = _at_starts(record.sample.dataset.variables[run].values, starts)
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


def _as_part(record: SizedRecord, way: ByRecord | ByCoefficient) -> Lifted:
    risk = record.measure.risk
    settings = LiftSettings(
        risk=cast(RiskKind, risk.kind),
        level=None if np.isnan(risk.level) else risk.level,
        bulk=way.bulk,
        per_year=record.sample.timeline.steps_per_year,
        total_weight=float(risk.weights.sum()),
        scale=record.measure.scale,
        extrapolation=way.name,
    )
    weight = on_sites(record.sample.sites, risk.weights)
    return Lifted(settings, xr.Variable((), record.coefficient), weight, **way.stored())


def lift(
    fit: Fit,
    return_period: Quantities | None,
    at: At | None,
    choice: EventChoice,
    options: LiftOptions,
    streams: Streams,
) -> xr.Dataset:
    if return_period is None and at is None:
        raise ExtremesError("Pass a return_period, or at= for the same events in another climate.")
    fit = fit.pooled()
    record = _sized_record(fit, at, choice, options)
    sample = record.sample
    margin = record.measure.margin
    bulk = check_fraction("bulk_quantile", options.bulk_quantile)
    way = (
        ByCoefficient(record, bulk)
        if options.by_paper
        else ByRecord(record, bulk, options.contrast is not False)
    )
    asked = None if return_period is None else _period_range(return_period)
    fields_needed = 32.0 * choice.most * record.length * sample.sites.size
    require_memory(fields_needed, f"Lifting {choice.most:,} events", "Ask for fewer.")

    ceiling = np.array(np.inf) if asked is None else way.largest_liftable(asked.max())
    starts = choice.starts(sample, way.sizes, record.coverage, margin.sign, ceiling)
    fields = _observed_events(record, starts)
    years = own_years = way.periods(_at_starts(way.sizes, starts))
    if asked is not None:
        years = _target_periods(asked, starts.size, streams)
        fields = way.lifted(fields, years)
    if record.values.chunks is None:
        way.warn_of_doubts()
        doubts.warn_of_wild_values(record.values, fields, margin.sign)

    events = _as_sample(sample, fields, _event_coords(record, starts, own_years, years) | way.targets(years))
    lifted = fit.without_dependence().with_sample(events)
    if at is not None:
        lifted = Fit(events).with_margin(margin)
    step = f"lift({return_period})" if at is None else f"lift({return_period}, at={at})"
    return lifted.with_part(_as_part(record, way)).write(step, sample)
