"""simulate, for max-stable and r-Pareto processes."""

from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, choose
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.draws import as_fields, draw_fields
from xr_extremes._cf.source import Source
from xr_extremes._core.maxstable import link
from xr_extremes._core.maxstable.exact import ExtremalFunctions
from xr_extremes._core.maxstable.pareto import SpectralFunctions, pareto_events
from xr_extremes._core.risk import Risk
from xr_extremes._methods.dependence.stored import frame_of, has_dependence, resolve_maxstable
from xr_extremes._methods.margins.levels import periods
from xr_extremes._methods.regions import single_risk
from xr_extremes._methods.simulation.target import Layout, Target


def sites_with_data(source: Source) -> Array:
    """All of them, if the source is a bare grid."""
    if not source.is_named or not source.has_data or source.data.chunks is not None:
        return np.ones(source.sites.size, bool)
    present = (
        source.sites.flatten(source.data.variable.notnull())
        .reshape(-1, source.sites.size)
        .max(axis=0, initial=False)
    )
    return present if present.any() else ~present


def place_weights(layout: Layout, weights: Array) -> Array:
    return np.bincount(layout.place[layout.place >= 0], weights[layout.place >= 0], layout.structure.size)


def max_stable_task(layout: Layout, streams: Streams) -> tuple[Any, int]:
    sampler = ExtremalFunctions(layout.structure, layout.gaussian)

    def task(_: int, __: Array, draws: slice) -> Array:
        maxima = sampler.draw(draws.stop - draws.start, streams.generator(draws.start))
        return layout.scatter(link.to_gumbel(maxima, layout.structure.dof))

    return task, sampler.group


def _pareto(layout: Layout, risk: Risk, streams: Streams) -> tuple[Any, int]:
    risk = risk.over(place_weights(layout, risk.weights))
    functions = SpectralFunctions(layout.structure, layout.gaussian, risk.weights)

    def task(_: int, __: Array, draws: slice) -> Array:
        return layout.scatter(
            pareto_events(functions, risk, draws.stop - draws.start, streams.generator(draws.start))
        )

    return task, layout.gaussian.batch


def event_level(target: Target, return_period: Any, weights: Array | None = None) -> float:
    """On the Gumbel scale, the point level that is exceeded once in the period."""
    years = periods(1.0 if return_period is None else return_period, 0.0)
    if years.ndim:
        raise ExtremesError("return_period must be one number here. Loop over the periods.")
    return float(np.log(years * (target.margin.events_per_year(weights) if target.margin else 1.0)))


def simulate(
    source: Source,
    n: int,
    streams: Streams,
    *,
    at: Any,
    model: Any,
    process: str | None,
    risk: Any,
    region: Any,
    return_period: Any,
    exact: bool | None,
) -> xr.DataArray:
    process = choose("process", process or "max-stable", ["max-stable", "pareto"])
    if process == "max-stable" and any(option is not None for option in (risk, region, return_period)):
        raise ExtremesError(
            "risk, region and return_period describe single events. Pass process='pareto' too."
        )
    model = resolve_maxstable(source, model)
    target = Target(source, at)
    if target.places is source and has_dependence(source):
        target.mask(sites_with_data(source))
    layout = target.layout(model, frame_of(source) if source.horizontal else target.sites.frame, exact=exact)
    if process == "max-stable":
        task, group = max_stable_task(layout, streams)
    else:
        risk = single_risk(target.places, "mean" if risk is None else risk, region, layout.place >= 0)
        task, group = _pareto(layout, risk, streams)
    y = as_fields(draw_fields(task, n, group, target.sites.size, lazy=target.lazy), {}, target.sites)
    y = y if process == "max-stable" else y + event_level(target, return_period, risk.weights)
    return target.label(target.from_gumbel(y), f"simulate(process={process!r})", layout.attrs)
