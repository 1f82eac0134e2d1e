"""lift: observed events, made as rare as a return period."""

import datetime
import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xr_extremes._base.errors import ExtremesError, check_count, check_fraction, listing, warn
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf import stored
from xr_extremes._cf.cells import on_sites
from xr_extremes._cf.cellwise import deferred, elementwise, take
from xr_extremes._cf.output import attributes, finish
from xr_extremes._cf.source import Source
from xr_extremes._cf.timeline import duration_days
from xr_extremes._core.margins import law
from xr_extremes._core.maxstable.empirical import extremogram, uniform_ranks
from xr_extremes._core.scenarios.lifting import Lifter, pareto_sizes, risk_coefficient
from xr_extremes._methods.margins.blocks import tail_level
from xr_extremes._methods.margins.estimator import KNOT
from xr_extremes._methods.margins.events import field_sizes, largest_steps, without_extra_dims
from xr_extremes._methods.margins.fitted import Margin
from xr_extremes._methods.margins.levels import data_attributes, periods
from xr_extremes._methods.regions import single_risk

LIFT = "lift_settings"
STEP = "step"
_LEAST_FIELDS = 30
_DEFAULT_EVENTS = 10
_TOP_SIZES = 15


@dataclass(frozen=True)
class LiftSettings:
    """What resampling needs to measure and correct a return period."""

    risk: str
    level: float | None
    bulk: float
    per_year: float
    total_weight: float


def wet_share(margin: Margin) -> xr.Variable:
    """The chance of a value above the atom, such as a day that is not dry."""
    return (
        1 - margin.stored("bulk_probability")[{KNOT: 0}]
        if margin.settings.has_threshold
        else xr.Variable((), 1.0)
    )


def _warn_of_independence(source: Source, values: xr.Variable, sign: int) -> None:
    """Under asymptotic dependence, neighbours exceed together about as often at any level."""
    steps = values.sizes[source.dim]
    fields = source.sites.flatten(values)
    positions = source.sites.frame.positions(source.sites)
    index = np.flatnonzero(
        np.isfinite(fields[:: max(1, steps // 50)]).any(axis=0) & np.isfinite(positions).all(axis=1)
    )
    if index.size < 2 or steps < 200:
        return
    some = index[:: -(-index.size // 150)]
    nearest = index[KDTree(positions[index]).query(positions[some], k=2)[1][:, 1]]
    uniform = uniform_ranks(sign * fields[:, np.append(some, nearest)].T)
    pair = np.arange(some.size)
    rare = max(0.01, 10 / steps)
    low, high = (
        np.nan_to_num(extremogram(uniform, 1 - p, pair, pair + some.size)[0]).mean()
        for p in (10 * rare, rare)
    )
    if high < min(0.5, 0.77 * low):
        warn(
            f"The data look asymptotically independent: neighbours exceed together {low:.0%} of the time at "
            f"the {1 - 10 * rare:.2g} quantile, and {high:.0%} at {1 - rare:.2g}. Lifting then overstates "
            "an event's extent."
        )


def _warn_of_wild_values(observed: Array, lifted: Array, sign: int) -> None:
    usual = np.nanmean(observed)
    record = np.nanmax(observed)
    highest = np.nanmax(lifted)
    if highest - usual > 4 * (record - usual):
        warn(
            f"The lifted fields reach {sign * highest:.4g}, and the record is {sign * record:.4g}. Some "
            "fitted tail is very heavy: bound the shape in fit_margins(), as with shape=(0, 0.25), or use "
            "risk='max'."
        )


def _warn_of_falling_coefficient(sizes: Array, theta: float, quantile: float) -> None:
    """The coefficient is the same at any threshold, if events keep their pattern."""
    top = 1 - _TOP_SIZES / np.isfinite(sizes).sum()
    if top > quantile and (highest := risk_coefficient(sizes, top)) < 0.5 * theta:
        warn(
            f"The risk coefficient falls from {theta:.2g} at the {quantile:g} quantile to {highest:.2g} at "
            f"{top:.4g}, so the lifted events are probably rarer than their return period says. Pass a "
            "higher quantile, or a smaller region."
        )


def _episode_sizes(sizes: Any, source: Source, length: int) -> Any:
    """The mean size over `length` steps from each start; NaN where a gap interrupts them."""
    days = source.timeline.days
    count = sizes.size - length + 1
    if length == 1:
        return sizes
    unbroken = days[length - 1 :] - days[:count] < (length - 0.5) * source.timeline.step
    return sum(sizes[lag : lag + count] for lag in range(length)) / np.where(unbroken, length, np.nan)


def _dated_steps(source: Source, dates: Any, sizes: Any) -> Array:
    numbers = xr.DataArray(
        np.arange(len(source.timeline.index)), {"date": source.timeline.index.rename("date")}
    )
    if isinstance(dates, xr.Dataset) or (isinstance(dates, xr.DataArray) and dates.dtype.kind == "f"):
        chosen = source.companion(dates, "events")
        dates = chosen.raw[chosen.dates or chosen.dim]
    steps = []
    for date in [dates] if isinstance(dates, str) else np.ravel(np.asarray(dates)):
        spelled = isinstance(date, str) or type(date) is datetime.date
        try:
            found = np.ravel(numbers.sel(date=str(date) if spelled else date).values)
        except (KeyError, ValueError, TypeError):
            found = np.empty(0, int)
        if (
            found.size != 1
            or found[0] >= sizes.size
            or (isinstance(sizes, np.ndarray) and np.isnan(sizes[found[0]]))
        ):
            raise ExtremesError(
                f"events names {date}, which is not the start of one whole event in the data. Pass dates of "
                "the record."
            )
        steps.append(found[0])
    return np.array(steps, dtype=int)


def _choose(source: Source, events: Any, sizes: Any, separation: float) -> Any:
    days = source.timeline.days[: sizes.size]
    if events is None:
        events = min(_DEFAULT_EVENTS, sizes.size // 15)
    if isinstance(events, int | np.integer):
        if events > sizes.size // 2:
            raise ExtremesError(
                f"events={events} is too many: there are too few fields, {sizes.size}. Lift only the "
                "largest few."
            )
        return largest_steps(sizes, days, int(events), None, separation)
    return (
        largest_steps(sizes, days, None, events, separation)
        if isinstance(events, float)
        else _dated_steps(source, events, sizes)
    )


def _target_periods(period: Any, count: int, streams: Streams) -> Array:
    years = periods(period, 0.0).values
    if years.size > 2:
        raise ExtremesError(
            f"return_period={period!r} has {years.size} values. Pass one period, or a pair for a range."
        )
    if years.size == 1:
        return np.full(count, years.item())
    # Uniform in the chance of the event, as it is in nature.
    return 1 / streams.generator().uniform(1 / years.max(), 1 / years.min(), count)


def lift(
    source: Source,
    return_period: Any,
    *,
    risk: Any,
    region: Any,
    events: Any,
    separation: Any,
    duration: Any,
    n: int | None,
    quantile: float,
    bulk_quantile: float,
    streams: Streams,
) -> xr.Dataset:
    margin = Margin(source)
    sites = source.sites
    if LIFT in source.attrs or margin.settings.pooling == "downscaled":
        raise ExtremesError(
            "Lifting needs the observed fields. Call it on the result of fit_margins('semiparametric')."
        )
    margin.refuse_trends("Lifting")
    dim = source.dim
    values = without_extra_dims(source, source.data.variable, "The events")
    counted = duration is None or isinstance(duration, int | np.integer)
    length = check_count(
        "duration",
        (duration or 1) if counted else round(duration_days("duration", duration) / source.timeline.step),
    )
    if values.sizes[dim] < _LEAST_FIELDS * length:
        raise ExtremesError(
            f"There are too few fields to lift: {values.sizes[dim]}, and {_LEAST_FIELDS * length} are "
            "needed, better hundreds. Fit the margins to daily data with fit_margins('semiparametric')."
        )
    weighted = single_risk(source, risk, region)
    bulk = check_fraction("bulk_quantile", bulk_quantile)
    survival = without_extra_dims(
        source, elementwise(law.survival_from_gumbel, margin.to_gumbel(values)), "The events"
    )
    sizes = _episode_sizes(
        field_sizes(source, survival, lambda fields: pareto_sizes(fields, weighted)), source, length
    )
    starts = _choose(
        source,
        tail_level(events, margin.sign) if isinstance(events, float) else events,
        sizes,
        max(duration_days("separation", separation), (length - 1) * source.timeline.step),
    )
    starts = starts[np.arange(starts.size if n is None else check_count("n", n)) % starts.size]
    level = tail_level(check_fraction("quantile", quantile), margin.sign)
    count = starts.size
    per_year = source.timeline.steps_per_year
    theta = deferred(lambda sizes: np.array(risk_coefficient(sizes, level)), (), float, sizes)
    years = _target_periods(return_period, count, streams)
    steps = (starts[:, None] + np.arange(length)).reshape(-1)
    observed = take(survival, dim, steps).transpose(dim, *sites.dims).data
    wet = (
        wet_share(margin)
        .set_dims({**wet_share(margin).sizes, **sites.sizes})
        .transpose(..., *sites.dims)
        .data
    )

    def lifted(observed: Array, wet: Array, theta: Array) -> Array:
        lifter = Lifter(weighted, wet.ravel(), bulk)
        episodes = zip(observed.reshape(count, length, -1), theta * per_year * years, strict=True)
        return np.reshape(
            [lifter.apply(one, lifter.factor(one, size)) for one, size in episodes],
            (count, length, *sites.shape),
        )

    raised = xr.Variable(
        ("event", STEP, *sites.dims),
        deferred(lifted, (count, length, *sites.shape), float, observed, wet, theta),
    )
    fields = margin.from_gumbel(elementwise(law.gumbel_from_survival, raised)).transpose("event", STEP, ...)
    if values.chunks is None:
        _warn_of_independence(source, values, margin.sign)
        _warn_of_falling_coefficient(sizes, float(theta), level)
        _warn_of_wild_values(margin.sign * values.values, margin.sign * fields.values, margin.sign)
    result = stored.without_fit(source.dataset, ("dependence",)).drop_dims(dim)
    if clash := {"event", STEP} & set(result.dims):
        raise ExtremesError(
            f"The result needs the dimension {listing(clash)}, which the data have. Rename it."
        )
    result[source.name] = (fields if length > 1 else fields[{STEP: 0}]).copy(deep=False)
    result[source.name].attrs = data_attributes(source)
    result["risk_coefficient"] = ((), theta, attributes("extremal coefficient of the risk functional", "1"))
    result["lift_weight"] = on_sites(sites, weighted.weights)
    result["lift_weight"].attrs = attributes("weight of the site in the risk functional", "1")
    own = take(xr.Variable("event", sizes), "event", starts) / (theta * per_year)
    result = result.assign_coords(
        event=("event", np.arange(count, dtype=np.int32), attributes("event")),
        source_time=(
            "event",
            take(xr.Variable("event", np.asarray(source.timeline.index)), "event", starts).data,
            attributes("start of the observed event"),
        ),
        source_return_period=("event", own.data, attributes("return period of the observed event", "year")),
        return_period=("event", years, attributes("return period", "year")),
    )
    if length > 1:
        result.coords[STEP] = (STEP, np.arange(length, dtype=np.int32), attributes("time step of the event"))
    settings = LiftSettings(
        weighted.kind,
        None if np.isnan(weighted.level) else weighted.level,
        bulk,
        per_year,
        float(weighted.weights.sum()),
    )
    result.attrs = {**result.attrs, stored.DIM: "event", LIFT: json.dumps(asdict(settings))}
    return finish(result, source.raw, f"lift({return_period})")
