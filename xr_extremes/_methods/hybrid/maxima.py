"""The maxima at the conditioning sites, from the coarse model or from observations."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.types import Array
from xr_extremes._cf.align import in_units_of
from xr_extremes._cf.cellwise import deferred
from xr_extremes._cf.draws import as_rows
from xr_extremes._cf.places import cells_of, site_positions, spacing
from xr_extremes._cf.sites import Frame
from xr_extremes._cf.source import Source
from xr_extremes._core import links
from xr_extremes._methods.hybrid.fit import HYBRID, predictor
from xr_extremes._methods.margins.blocks import block_days, reduce_to_blocks
from xr_extremes._methods.margins.events import without_extra_dims
from xr_extremes._methods.simulation.conditional import case_coordinates

_FEW_YEARS = 3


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


def _in_season(given: Source, season: Array, step: float) -> Source:
    steps = given.timeline.within(season)
    if not steps.any() or abs(given.timeline.step / step - 1) > 0.1:
        raise ExtremesError(
            f"given must have a step of {step:g} days, and values in the months "
            f"{(np.flatnonzero(season.any(axis=1)) + 1).tolist()}, as the calibration had."
        )
    return given.with_data(given.dataset.isel({given.dim: steps}))


def link_sites(source: Source) -> Array:
    """The flat index of each link's site."""
    numbers = source.sites.flatten(source.raw.variables["hybrid_site"]).ravel()
    index = np.flatnonzero(numbers >= 0)
    if index.size != source.raw.sizes["hybrid_link"]:
        raise ExtremesError(
            "This fit was sliced, and some of its conditioning sites are lost. Use the whole fit, and pass "
            "the part as at=."
        )
    return index[np.argsort(numbers[index])]


def _model_cells(fit: xr.Dataset, settings: dict[str, Any], given: Source) -> Array | None:
    """Where the coarse cells stand in `given`, if it is on the model's grid."""
    centres = fit["hybrid_cell_position"].values
    frame = Frame.loads(settings["frame"])
    if len(given.sites.dims) != 2:
        return None
    try:
        if not np.isclose(spacing(frame.positions(given.sites), centres), settings["spacing"], rtol=0.1):
            return None
        return cells_of(given, frame, centres, np.full(len(centres), settings["radius"]))
    except ExtremesError:
        return None


def _observed_sites(source: Source, given: Source) -> Array | None:
    """Where the conditioning sites stand in `given`, if it is on the observations' grid or stations."""
    own = source.sites
    index = link_sites(source)
    found = site_positions(own, given.sites)[index]
    if len(given.sites.dims) == 2 == len(own.dims):
        # The centres of a coarser grid may be observed places too.
        here = own.frame.positions(own)
        if spacing(own.frame.positions(given.sites), here[index]) > 1.5 * spacing(here, here[index]):
            return None
    return found if (found >= 0).any() else None


def _columns(rows: Any, index: Array) -> Any:
    return np.where(index >= 0, rows[:, np.maximum(index, 0)], np.nan)


def site_maxima(source: Source, given: Source) -> xr.DataArray:
    """The maxima to condition on, along `hybrid_link`."""
    fit = source.raw
    settings = json.loads(source.attrs[HYBRID])
    season = np.array([flag == "1" for flag in settings["season"]]).reshape(12, 31)
    daily = given.optional_dim is not None and not given.timeline.annual and len(given.timeline.index) > 1
    if daily and (block_days(given) or (0, False))[1] and given.timeline.step > 1.1 * settings["step"]:
        daily = False
    given = _in_season(given, season, settings["step"]) if daily else given
    values = in_units_of(given, without_extra_dims(given, given.data.variable, "The link"), source)
    rows, cases = as_rows(values, given.sites)
    cells = _model_cells(fit, settings, given)
    if daily and cells is not None:
        if settings["link"] == "cdft" and len(rows) * settings["step"] < (_FEW_YEARS - 0.2) * season.sum():
            warn(
                f"given is shorter than {_FEW_YEARS} years, and CDF-t takes its weather for a change of "
                "climate. Pass a longer period and select from the result, or use link='gpd'."
            )
        tables = fit[[name for name in fit.data_vars if str(name).startswith("hybrid_")]].compute()
        linked = deferred(
            lambda series: _linked(tables, settings, series),
            (len(rows), fit.sizes["hybrid_link"]),
            float,
            _columns(rows, cells),
        )
    elif (observed := _observed_sites(source, given)) is not None:
        if cells is not None:
            warn(
                "The model and the observations share a grid, and these maxima are taken as observed ones, "
                "without a link. For the model, pass its daily values."
            )
        linked = _columns(rows, observed)
    elif cells is not None:
        raise ExtremesError(
            "The links are for daily values, and given has maxima on the model's grid. Pass the coarse "
            "model's daily values."
        )
    else:
        raise ExtremesError(
            "given is neither on the coarse grid of the fit nor at the sites of its observations. Pass "
            "values for the same cells or stations."
        )
    series = xr.DataArray(
        linked.reshape(*cases.values(), -1), case_coordinates(given).coords, (*cases, "hybrid_link"), "value"
    )
    if not daily:
        return series
    days = Source(series, dim=given.dim)
    # A part of the season is no complete block, though it may come every year.
    days.timeline = replace(days.timeline, stated_season=season)
    return reduce_to_blocks(days, settings["block"], 0.8, 1)["value"]
