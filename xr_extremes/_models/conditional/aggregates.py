"""Return levels and joint rates of aggregates, from conditional events."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.threads import map_threads
from xr_extremes._base.types import Array
from xr_extremes._core.conditional.events import RAREST_PERIOD
from xr_extremes._core.conditional.rates import Anchor, RateCurve
from xr_extremes._models.aggregates import Aggregates
from xr_extremes._models.conditional.event_set import checked_event_count
from xr_extremes._models.conditional.observed import Observed, refuse_short_record
from xr_extremes._models.conditional.source import FOR_MEANS, FOR_SITES, Source, measured

_LONGEST_PERIOD = RAREST_PERIOD / 10
_EVENT_VALUES = 2e7
_EVENT_COUNTS = (20_000, 50_000)
_FOR_JOINT = 4  # Times as many events, of which few pass several levels.
_LEAST_EVENTS = 10  # That a rate must rest on.


def _source(regions: Aggregates, settle: Callable[[Observed], Source]) -> Source:
    margin = regions.tamed() if regions.tamed else regions.margin
    return settle(Observed.of(regions.record(), np.flatnonzero(regions.points.valid), margin))


def _event_count(regions: Aggregates, sites: int, factor: int = 1) -> int:
    if regions.n is not None:
        return checked_event_count(regions.n)
    return factor * int(np.clip(_EVENT_VALUES / sites, *_EVENT_COUNTS))


def _check_periods(years: Array) -> None:
    if (wrong := years[(years <= 1) | (years > _LONGEST_PERIOD)]).size:
        raise ExtremesError(
            f"period={wrong[0]:g} is outside the conditional model, whose level is passed in one year out of "
            f"so many. Pass more than 1 and at most {_LONGEST_PERIOD:,.0f} years. For more frequent levels, "
            "sum the frequency of simulate(process='events')."
        )


def return_levels(regions: Aggregates, years: Array, settle: Callable[[Observed], Source]) -> Array:
    """Each region has events of its own, so that its levels do not depend on the others."""
    _check_periods(years)
    whole = _source(regions, settle)
    rates = -np.log1p(-1 / years)
    maxima = whole.observed.annual_maxima(regions.risks)

    def of_region(region: int) -> Array | None:
        risk = regions.risks[region]
        inside = np.flatnonzero(risk.weights > 0)
        risk = risk.over(risk.weights[inside])
        source = replace(whole, observed=whole.observed.only(inside))
        aim = FOR_MEANS if risk.linear else FOR_SITES
        sites = source.spread(aim.sites)
        if sites.size == 0:
            return None
        model = source.conditioned(sites)
        draws = source.draw(model, _event_count(regions, inside.size), regions.streams.generator())
        sizes, frequencies = measured(source.observed, model, draws, [risk], aim)
        curve = RateCurve.of(sizes[0], frequencies)
        return curve.level(Anchor.fit(curve, maxima[region]).to_model(rates))

    found = map_threads(of_region, range(len(regions.risks)), "regions")
    if all(levels is None for levels in found):
        refuse_short_record(whole.quantile)
    return np.array([rates * np.nan if levels is None else levels for levels in found])


def yearly_rate(
    regions: Aggregates, levels: Array, how: Literal["all", "any"], settle: Callable[[Observed], Source]
) -> Array:
    source = _source(regions, settle)
    observed = source.observed
    aim = FOR_MEANS if regions.risks[0].linear else FOR_SITES
    each = max(1, aim.sites // len(regions.risks))
    sites = np.unique(np.concatenate([source.spread(each, risk.weights > 0) for risk in regions.risks]))
    if sites.size == 0:
        refuse_short_record(source.quantile)
    model = source.conditioned(sites)
    draws = source.draw(model, _event_count(regions, observed.size, _FOR_JOINT), regions.streams.generator())
    sizes, frequencies = measured(observed, model, draws, regions.risks, aim)

    # Each level moves to where the events are as frequent as the record has that region pass it.
    moved = np.empty(levels.shape)
    for region, maxima in enumerate(observed.annual_maxima(regions.risks)):
        curve = RateCurve.of(sizes[region], frequencies)
        rates = curve.above(levels[:, region])
        level = np.nan_to_num(curve.level(Anchor.fit(curve, maxima).to_record(rates)), nan=-np.inf)
        moved[:, region] = np.where(rates > 0, level, np.inf)

    combine = np.all if how == "all" else np.any
    passing = [combine(sizes >= row[:, None], axis=0) for row in moved]
    if unresolved := sum(int(events.sum() < _LEAST_EVENTS) for events in passing):
        warn(
            f"Fewer than {_LEAST_EVENTS} of {frequencies.size:,} events pass the levels in {unresolved} of "
            f"{len(levels)} cases, so that chance is too small to measure, and may read 0. Lower the levels, "
            "or raise n."
        )
    return np.array([frequencies[events].sum() for events in passing])
