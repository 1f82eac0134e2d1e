"""Return levels and joint exceedances of aggregates, in data units."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, choose, listing, warn
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.output import attributes, finish
from xr_extremes._cf.source import Source
from xr_extremes._cf.units import magnitude
from xr_extremes._core.aggregation import coefficient
from xr_extremes._core.margins import law
from xr_extremes._core.risk import Functional, Risk
from xr_extremes._methods.aggregation.coefficient import modelled_coefficient
from xr_extremes._methods.aggregation.process import SAMPLED_VALUES, Process, Regions
from xr_extremes._methods.dependence.stored import resolve_maxstable
from xr_extremes._methods.margins.fitted import Margin
from xr_extremes._methods.margins.levels import level_attributes, margin_periods
from xr_extremes._methods.simulation.target import never_negative

_GRID_STEP = 0.5


def _curves(
    regions: Regions, process: Process, risks: list[Risk], grid: Array, n: int | None, streams: Streams
) -> Array:
    """(function, region, grid): the aggregate of each spectral function at each height, in the upper tail's
    sign.
    """
    if regions.margin is not None:
        regions.margin.refuse_trends("An aggregate")
    margin = regions.margin and regions.margin.at_sites(xr.Variable("site", regions.index))
    # The square of a far negative value would count as an extreme energy.
    floor = 0.0 if margin and (bool(never_negative(regions.source)) or risks[0].kind == "energy") else -np.inf

    def reduce(y: Array) -> Array:
        heights = xr.Variable(
            ("height", "site"), np.maximum(y[:, None] + grid[:, None], -500).reshape(-1, y.shape[1])
        )
        fields = (
            np.maximum(margin.from_gumbel(heights).values.reshape(heights.shape), floor)
            if margin
            else np.exp(heights.values)
        )
        return (margin.sign if margin else 1) * np.stack(
            [risk(fields).reshape(len(y), -1) for risk in risks], axis=1
        )

    return process.sample(
        np.sum([risk.weights / risk.weights.sum() for risk in risks], axis=0),
        n,
        streams,
        reduce,
        SAMPLED_VALUES // 16,
    )


def _height_grid(heights: Array, sites: int) -> Array:
    return np.concatenate(
        [
            np.arange(heights.min() - np.log(sites) - 8, heights.max() + 8, _GRID_STEP),
            heights.max() + np.geomspace(8, 60, 8),
        ]
    )


def aggregate_return_level(
    source: Source,
    period: Any,
    functional: Functional,
    *,
    region: Any,
    model: Any,
    n: int | None,
    streams: Streams,
) -> xr.DataArray:
    margin = Margin(source)
    model = resolve_maxstable(source, model)
    regions = Regions(source, functional, region)
    margin.refuse_trends("An aggregate")
    years = margin_periods(margin, period)
    process = Process(regions, model, np.zeros(1))
    shapes = regions.parameter("shape")
    heights = (
        source.sites.flatten(margin.gumbel_of_period(years))
        .reshape(years.size, -1)[:, regions.index]
        .mean(axis=1)
    )
    levels = []
    for risk in regions.risks:
        if (
            risk.linear
            and np.ptp(shapes) == 0
            and not margin.settings.has_threshold
            and not (shapes[0] > 0 and never_negative(source))
        ):
            theta = modelled_coefficient(
                process, risk, regions.parameter("scale"), shapes[0], "auto", n, streams
            )[0]
            levels.append(
                law.level(
                    heights + np.log(theta),
                    risk(regions.parameter("location")[None]),
                    risk(regions.parameter("scale")[None]),
                    shapes[0],
                )
            )
        else:
            grid = _height_grid(heights, regions.index.size)
            curves = _curves(regions, process, [risk], grid, n, streams)[:, 0]
            levels.append(
                np.array([coefficient.level_at_rate(curves, grid, np.exp(-height)) for height in heights])
            )
    if np.isnan(levels).any():
        warn(
            "The model all but never makes the whole region extreme at once, so some levels are NaN. Use a "
            "smaller region."
        )
    attrs = level_attributes(
        source, f"return level of the regional {getattr(functional, '__name__', functional)}"
    )
    return regions.label(
        margin.sign * np.array(levels), "return_level", attrs, "aggregate_return_level", return_period=years
    )


def joint_exceedance(
    source: Source,
    levels: Any,
    *,
    region: Any,
    functional: Functional,
    how: str,
    model: Any,
    n: int | None,
    streams: Streams,
) -> xr.DataArray:
    how = choose("how", how, ["all", "any"])
    model = resolve_maxstable(source, model)
    regions = Regions(source, functional, region)
    margin = regions.margin
    like = regions.like
    units = source.units if margin else None, source.accumulation_days
    if isinstance(levels, Mapping):
        named = {name: float(magnitude("levels", level, *units)) for name, level in levels.items()}
        levels = xr.DataArray(list(named.values()), {"region": list(named)})
    levels = magnitude("levels", levels, *units)
    try:
        levels = (
            xr.align(like, levels, join="left")[1]
            if isinstance(levels, xr.DataArray)
            else like.copy(data=np.broadcast_to(levels, like.shape))
        )
    except ValueError as error:
        raise ExtremesError(
            f"levels does not match the {like.size} regions. Pass one level for each, or one for all."
        ) from error
    levels = levels.broadcast_like(like).transpose(..., *like.dims)
    if levels.isnull().any():
        raise ExtremesError(
            f"levels lacks a value for some regions along {listing(like.dims)}. Pass one for each."
        )
    rows = (margin.sign if margin else 1) * levels.values.reshape(-1, like.size)
    grid = _height_grid(
        np.array([0.0, 10 + (np.log(margin.settings.per_year) if margin else 0)]), regions.index.size
    )
    curves = _curves(regions, Process(regions, model, np.zeros(1)), regions.risks, grid, n, streams)
    rates = []
    for row in rows:
        reached = np.array(
            [coefficient.variates_reaching(curves[:, k], grid, level) for k, level in enumerate(row)]
        )
        rates.append(np.exp(-(reached.max(axis=0) if how == "all" else reached.min(axis=0))).mean())
    yearly = margin.events_per_year(np.isin(np.arange(source.sites.size), regions.index)) if margin else 1.0
    like = levels.isel(dict.fromkeys(like.dims, 0), drop=True)
    result = like.copy(data=-np.expm1(-yearly * np.reshape(rates, like.shape))).rename("joint_exceedance")
    result.attrs = attributes(
        f"chance in a year of an event that exceeds the level in {how} of the regions", "1"
    )
    return finish(result, source.raw, "joint_exceedance")
