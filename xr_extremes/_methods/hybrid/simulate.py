"""Fine fields of maxima, given a coarse model's daily values."""

import json
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.align import cells_of, in_units_of, site_indexers
from xr_extremes._cf.cells import on_sites
from xr_extremes._cf.cellwise import deferred
from xr_extremes._cf.draws import as_rows
from xr_extremes._cf.sites import Frame
from xr_extremes._cf.source import Source
from xr_extremes._core import links
from xr_extremes._methods.dependence.stored import frame_of, resolve_maxstable
from xr_extremes._methods.hybrid.fit import HYBRID, predictor
from xr_extremes._methods.margins.blocks import reduce_to_blocks
from xr_extremes._methods.margins.events import without_extra_dims
from xr_extremes._methods.margins.fitted import Margin
from xr_extremes._methods.simulation.conditional import PointSampler, case_coordinates, labelled_draws
from xr_extremes._methods.simulation.target import Target

_PLAUSIBLE = (-3.5, 14.0)  # On the Gumbel scale.


def _linked(fit: xr.Dataset, settings: dict[str, Any], series: Array) -> Array:
    """From (time, cell) to (time, site)."""
    modelled = predictor(series.T.astype(float), fit["hybrid_cells"].values)
    if settings["link"] == "regression":
        intercept, slope = fit["hybrid_regression"].values.T
        return intercept + slope * modelled.T
    if settings["link"] == "raw":
        return modelled.T
    tables = fit["hybrid_quantiles"].values
    if settings["link"] == "gpd":
        return np.transpose(
            [
                links.quantile_map(row, table[0], table[1], tail)
                for row, table, tail in zip(modelled, tables, fit["hybrid_tail"].values, strict=True)
            ]
        )
    return np.transpose(
        [
            links.cdf_transform(row, table[0], table[1], settings["amounts"])
            for row, table in zip(modelled, tables, strict=True)
        ]
    )


def _in_season(given: Source, settings: dict[str, Any]) -> Source:
    if not given.timeline.dated or given.timeline.annual:
        return given
    steps = np.isin(given.timeline.months, settings["months"])
    if not steps.any() or abs(given.timeline.step / settings["step"] - 1) > 0.1:
        raise ExtremesError(
            f"given must have a step of {settings['step']:g} days, and values in the months "
            f"{[m + 1 for m in settings['months']]}, as the calibration had."
        )
    return given.with_data(given.dataset.isel({given.dim: steps}))


def site_maxima(source: Source, given: Source) -> xr.DataArray:
    """The maxima to condition on, along `hybrid_link`."""
    fit, settings, sites = source.raw, json.loads(source.attrs[HYBRID]), source.sites
    if list(sites.shape) != settings["shape"]:
        raise ExtremesError(
            "This fit was sliced, and its conditioning sites are lost. Use the whole fit, and pass the "
            "part as at=."
        )
    timed = given.optional_dim is not None
    given = _in_season(given, settings) if timed else given
    values = in_units_of(given, without_extra_dims(given, given.data.variable, "The link"), source)
    rows, cases = as_rows(values, given.sites)
    if site_indexers(source, given) == {} and given.sites.dims == sites.dims:
        linked = rows[:, fit["hybrid_site"].values]
    elif not timed or given.timeline.annual:
        raise ExtremesError(
            "The links are for daily values, and given has maxima on another grid. Pass the coarse model's "
            "daily values."
        )
    else:
        centres = fit["hybrid_cell_position"].values
        cells = cells_of(
            given, Frame.loads(settings["frame"]), centres, np.full(len(centres), settings["radius"])
        )
        tables = fit[[name for name in fit.data_vars if str(name).startswith("hybrid_")]].compute()
        linked = deferred(
            lambda series: _linked(tables, settings, series),
            (len(rows), fit.sizes["hybrid_link"]),
            float,
            np.where(cells >= 0, rows[:, cells], np.nan),
        )
    coords = case_coordinates(given)
    series = xr.DataArray(
        linked.reshape(*cases.values(), -1), coords.coords, (*cases, "hybrid_link"), name="value"
    )
    return (
        reduce_to_blocks(
            Source(series, dim=given.dim), "auto" if given.timeline.annual else settings["block"], 0.8, 1
        )["value"]
        if timed
        else series
    )


class _Redrawing:
    """Gives each realization one site from each coarse cell, the same in all years."""

    def __init__(self, sampler: PointSampler, cells: Array, streams: Streams) -> None:
        self.sampler, self.cells, self.streams = sampler, cells, streams

    def __call__(self, case: int, y: Array, draws: slice) -> Array:
        order = self.streams.generator(draws.start).permutation(y.size)
        order = order[np.isfinite(y[order])]
        chosen = order[np.unique(self.cells[order], return_index=True)[1]]
        return self.sampler(case, np.where(np.isin(np.arange(y.size), chosen), y, np.nan), draws)


def conditional_simulate(
    source: Source, given: Any, n: int, streams: Streams, *, at: Any, model: Any, exact: bool | None
) -> xr.DataArray:
    if given is None:
        raise ExtremesError("Pass the coarse model's daily values to downscale, as given=.")
    settings, fit = json.loads(source.attrs[HYBRID]), source.raw
    named = isinstance(given, xr.Dataset) and source.name not in given and settings["variable"] in given
    maxima = site_maxima(
        source,
        Source(given, settings["variable"], role="given") if named else source.companion(given, "given"),
    )
    index, frame = fit["hybrid_site"].values, frame_of(source)
    y = Margin(source).at_sites(xr.Variable("hybrid_link", index)).to_gumbel(maxima.variable)
    if y.chunks is None and (odd := int(((y < _PLAUSIBLE[0]) | (y > _PLAUSIBLE[1])).sum())):
        warn(
            f"{odd} of the {y.size} maxima to condition on are all but impossible under the fitted margins, "
            "and are moved to the edge of their range."
        )
    target = Target(source, at, maxima.coords.to_dataset())
    sampler = PointSampler(
        resolve_maxstable(source, model),
        frame.positions(source.sites)[index],
        target.points(frame),
        streams.branch(0),
        exact,
        lambda k: f"link {k}",
    )
    task: Any = (
        _Redrawing(sampler, fit["hybrid_cells"].values[:, 0], streams.branch(1))
        if settings["redrawn"]
        else sampler
    )
    cases = {str(dim): size for dim, size in y.sizes.items() if dim != "hybrid_link"}
    rows = y.clip(*_PLAUSIBLE).transpose(*cases, ...).data.reshape(-1, index.size)
    result = labelled_draws(task, n, 1 if settings["redrawn"] else n, rows, cases, target)
    if at is None and not settings["redrawn"]:
        flags = on_sites(source.sites, np.isin(np.arange(source.sites.size), index).astype(np.int8))
        result.coords["conditioning_site"] = (
            flags.dims,
            flags.data,
            {"long_name": "whether the draws are conditioned on the site"},
        )
    return result
