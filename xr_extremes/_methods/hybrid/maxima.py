"""The maxima at the conditioning sites, from the coarse model or from observations."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.types import Array
from xr_extremes._cf.align import in_units_of
from xr_extremes._cf.blocks import block_days, reduce_to_blocks
from xr_extremes._cf.cellwise import deferred
from xr_extremes._cf.draws import as_rows
from xr_extremes._cf.places import cells_of, site_positions, spacing
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.series import without_extra_dims
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.hybrid import Hybrid, HybridSettings
from xr_extremes._methods.downscaling.grid import FAR
from xr_extremes._methods.hybrid.calibration import TASK, linked, steps_differ
from xr_extremes._methods.simulation.conditional import case_coordinates

LINK = "linked_site"
_FEW_YEARS = 3
_GAPS = 0.2  # In years: what a record of that length may lack.
_LEAST_COVERAGE = 0.8
_LONGER_STEP = 1.1
_COARSER = 1.5
_SAME_POINT = 0.15  # In km.


def link_sites(fit: Fit) -> Array:
    """The flat index of each link's site."""
    hybrid = fit.part(Hybrid)
    numbers = fit.sample.sites.flatten(hybrid.site).ravel()
    index = np.flatnonzero(numbers >= 0)
    if index.size != len(hybrid.cells):
        raise ExtremesError(
            "This fit was sliced, and some of its conditioning sites are lost. Use the whole fit, and pass "
            "the part as at=."
        )
    return index[np.argsort(numbers[index])]


def _is_daily(given: Sample, step: float) -> bool:
    """Whether these are values of single steps, and not maxima."""
    if given.optional_dim is None or given.timeline.annual or len(given.timeline.index) <= 1:
        return False
    _, of_blocks = block_days(given) or (0, False)
    return not (of_blocks and given.timeline.step > _LONGER_STEP * step)


def _in_season(given: Sample, settings: HybridSettings) -> Sample:
    season = settings.season_days
    steps = given.timeline.within(season)
    if not steps.any() or steps_differ(given.timeline.step, settings.step):
        months = np.flatnonzero(season.any(axis=1)) + 1
        raise ExtremesError(
            f"given must have a step of {settings.step:g} days, and values in the months "
            f"{months.tolist()}, as the calibration had."
        )
    return given.with_data(given.dataset.isel({given.dim: steps}))


def _model_cells(hybrid: Hybrid, given: Sample) -> Array | None:
    """Where the coarse cells stand in `given`, if it is on the model's grid."""
    settings = hybrid.settings
    centres = hybrid.cell_position
    frame = settings.coarse_frame
    if (len(given.sites.dims) != 2) != bool(settings.at_points):
        return None
    try:
        if settings.at_points:
            distances, nearest = KDTree(np.nan_to_num(frame.positions(given.sites), nan=FAR)).query(centres)
            found = distances <= min(_SAME_POINT, 0.02 * settings.radius)
            return np.where(found, nearest, -1) if found.any() else None
        if not np.isclose(spacing(frame.positions(given.sites), centres), settings.spacing, rtol=0.1):
            return None
        return cells_of(given, frame, centres, np.full(len(centres), settings.radius))
    except ExtremesError:
        return None


def _observed_sites(fit: Fit, given: Sample) -> Array | None:
    """Where the conditioning sites stand in `given`, if it is on the observations' grid or stations."""
    own = fit.sample.sites
    index = link_sites(fit)
    found = site_positions(own, given.sites)[index]
    if len(given.sites.dims) == 2 == len(own.dims):
        # The centres of a coarser grid may be observed places too.
        here = own.frame.positions(own)
        theirs = own.frame.positions(given.sites)
        if spacing(theirs, here[index]) > _COARSER * spacing(here, here[index]):
            return None
    return found if (found >= 0).any() else None


def _columns(rows: Array, index: Array) -> Array:
    """NaN for -1."""
    return np.where(index >= 0, rows[:, np.maximum(index, 0)], np.nan)


def _through_links(hybrid: Hybrid, days: Array) -> Array:
    """From (time, cell) to (time, site). Lazy values stay so."""
    settings = hybrid.settings
    least_days = (_FEW_YEARS - _GAPS) * settings.season_days.sum()
    if settings.link == "cdft" and len(days) * settings.step < least_days:
        warn(
            f"given is shorter than {_FEW_YEARS} years, and CDF-t takes its weather for a change of "
            "climate. Pass a longer period and select from the result, or use link='gpd'."
        )
    return deferred(functools.partial(linked, hybrid), (len(days), len(hybrid.cells)), float, days)


def _at_link_sites(fit: Fit, given: Sample, rows: Array, daily: bool) -> Array:
    """From the (case, site) `rows` of `given` to (case, link)."""
    hybrid = fit.part(Hybrid)
    cells = _model_cells(hybrid, given)
    if daily and cells is not None:
        return _through_links(hybrid, _columns(rows, cells))

    if (observed := _observed_sites(fit, given)) is not None:
        if cells is not None:
            warn(
                "The model and the observations share a grid, and these maxima are taken as observed ones, "
                "without a link. For the model, pass its daily values."
            )
        return _columns(rows, observed)

    if cells is not None:
        raise ExtremesError(
            "The links are for daily values, and given has maxima on the model's grid. Pass the coarse "
            "model's daily values."
        )
    raise ExtremesError(
        "given is neither on the coarse grid of the fit nor at the sites of its observations. Pass "
        "values for the same cells or stations."
    )


def model_days(hybrid: Hybrid, given: Sample) -> tuple[Sample, Array] | None:
    """The days of the season, and where the coarse cells stand in them. None if these are not the model's."""
    if not _is_daily(given, hybrid.settings.step) or (cells := _model_cells(hybrid, given)) is None:
        return None
    return _in_season(given, hybrid.settings), cells


def block_dates(starts: pd.Index) -> Array:
    """As the numbers yyyymmdd, which meet on any calendar."""
    year, month, day = (np.asarray(getattr(starts, part), np.int32) for part in ("year", "month", "day"))
    return 10_000 * year + 100 * month + day


def _block_maxima(days: Sample, settings: HybridSettings) -> xr.DataArray:
    # A part of the season is no complete block, though it may come every year.
    days.timeline = replace(days.timeline, stated_season=settings.season_days)
    return reduce_to_blocks(days, settings.block, _LEAST_COVERAGE, 1)[days.name]


def model_maxima(
    days: Sample, cells: Array, settings: HybridSettings, observed: Sample
) -> tuple[Array, xr.DataArray]:
    """(case, cell) in the units of the observations, and the labels of the cases, of which time is last."""
    maxima = _block_maxima(days, settings).transpose(..., days.dim, *days.sites.dims)
    rows, cases = as_rows(in_units_of(days, maxima.variable.astype(float), observed), days.sites)
    of_days = case_coordinates(days).variables
    coords = {name: one for name, one in maxima.coords.variables.items() if name in of_days or name in cases}
    labels = xr.DataArray(np.zeros(tuple(cases.values()), bool), coords, tuple(cases))
    return _columns(rows, cells), labels


def site_maxima(fit: Fit, given: Sample) -> xr.DataArray:
    """The maxima to condition on, along `LINK`."""
    settings = fit.part(Hybrid).settings
    daily = _is_daily(given, settings.step)
    if daily:
        given = _in_season(given, settings)
    values = in_units_of(given, without_extra_dims(given, given.data.variable, TASK), fit.sample)
    rows, cases = as_rows(values, given.sites)
    at_sites = _at_link_sites(fit, given, rows, daily).reshape(*cases.values(), -1)
    series = xr.DataArray(at_sites, case_coordinates(given).coords, (*cases, LINK), "value")
    return _block_maxima(Sample(series, dim=given.dim), settings) if daily else series
