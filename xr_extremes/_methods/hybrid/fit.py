"""downscale(method="hybrid"): links from the coarse model to sites, and a max-stable model between sites."""

import json
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, choose, listing
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.align import in_units_of, step_positions
from xr_extremes._cf.cells import on_sites
from xr_extremes._cf.output import attributes, finish
from xr_extremes._cf.places import site_positions, spacing
from xr_extremes._cf.source import Source
from xr_extremes._core import links
from xr_extremes._methods.dependence.fit import fit_dependence
from xr_extremes._methods.dependence.sample import SiteSample, site_sample
from xr_extremes._methods.downscaling.stored import METHOD
from xr_extremes._methods.downscaling.support import CoarseGrid
from xr_extremes._methods.hybrid.sites import clustered, coarse_cells, one_per_cell
from xr_extremes._methods.margins.covariates import height_name
from xr_extremes._methods.margins.events import site_series
from xr_extremes._methods.margins.fit import fit_margins
from xr_extremes._methods.simulation.target import never_negative

HYBRID = "hybrid_settings"
_LEAST_CORRELATION = 0.2
_LEAST_STEPS = 100
_LEAST_COVERED = 0.9


def coarse_series(coarse: Source, like: Source) -> Array:
    """(cell, time) in the units of `like`."""
    return in_units_of(coarse, xr.Variable(("cell", "time"), site_series(coarse, "The link")), like).values


def predictor(series: Array, neighbours: Array) -> Array:
    """For each row of `neighbours`, the mean of those cells. -1 is no cell."""
    values = np.where(neighbours[..., None] >= 0, series[neighbours], np.nan)
    counts = np.isfinite(values).sum(axis=1)
    return np.nansum(values, axis=1) / np.where(counts > 0, counts, np.nan)


def _around(cells: Array, grid: CoarseGrid) -> Array:
    """(cell, 9): the cell itself, then those around it, also where longitudes start again."""
    numbers = np.arange(grid.sites.size).reshape(grid.sites.shape)
    if grid.edges is not None:
        numbers = numbers[:, np.argsort(grid.edges[0][:, 0])]
    padded = np.pad(numbers, 1, constant_values=-1)
    if grid.edges is not None and grid.sites.spherical and np.ptp(grid.edges[0]) > 359.9:
        padded[:, [0, -1]] = padded[:, [-2, 1]]
    rows, columns = np.unravel_index(np.argsort(numbers, axis=None)[cells], numbers.shape)
    return np.stack([padded[rows + 1 + i, columns + 1 + j] for i in (0, -1, 1) for j in (0, -1, 1)], axis=1)


def _calibration_steps(coarse: Source, observed: Source) -> tuple[Array, Array]:
    """Of both: the season of the observations, and the years that they share if there are three."""
    own = coarse.read_now().timeline
    theirs = observed.read_now().timeline
    if not (own.dated and theirs.dated) or theirs.annual or abs(own.step / theirs.step - 1) > 0.1:
        raise ExtremesError(
            "The links need dated values with the same time step, such as daily ones. The model's is "
            f"{own.step:g} days and that of the observations {theirs.step:g}. Resample one of them."
        )
    years = [np.asarray(timeline.index.year) for timeline in (own, theirs)]
    common = np.intersect1d(years[0], years[1])
    shared = [np.isin(year, common) | (common.size < 3) for year in years]
    season = shared[0] & own.within(theirs.season)
    if (covered := own.season[theirs.season].mean()) < _LEAST_COVERED:
        raise ExtremesError(
            f"The model covers only {covered:.0%} of the season of the observations, so the links would "
            "compare different seasons. Select the same months of both."
        )
    if min(season.sum(), shared[1].sum()) < _LEAST_STEPS:
        raise ExtremesError(
            f"The record is too short: the model has {season.sum()} steps in the season of the "
            f"observations, and {_LEAST_STEPS} are needed."
        )
    return season, shared[1]


def _regression(coarse: Source, observed: Source, modelled: Array, records: Array, amounts: bool) -> Array:
    places = step_positions(observed.timeline, coarse.timeline)
    months = observed.timeline.months
    pair = np.array([np.where(places >= 0, modelled[:, places], np.nan), records])
    pair[:, np.isnan(pair).any(axis=0)] = np.nan
    anomalies = pair.copy()
    for month in np.unique(months):
        part = anomalies[..., months == month]
        anomalies[..., months == month] -= np.nansum(part, axis=2, keepdims=True) / np.maximum(
            np.isfinite(part).sum(axis=2, keepdims=True), 1
        )
    x, y = np.nan_to_num(anomalies)
    correlation = float(
        np.median((x * y).sum(axis=1) / np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1) + 1e-300))
    )
    if (places >= 0).sum() < _LEAST_STEPS or correlation < _LEAST_CORRELATION:
        raise ExtremesError(
            f"A regression cannot link days that do not match: the model shares {(places >= 0).sum()} dates "
            f"with the observations, with a correlation of {correlation:.2f}. For a free-running model use "
            "link='cdft'."
        )
    return links.regression(pair[0], pair[1], intercept=not amounts)


def _candidates(
    sites: Any, sample: SiteSample, observed: Source, cells: Array, grid: CoarseGrid
) -> tuple[Array, bool]:
    """Among the sample's sites, and whether each realization draws its own from them."""
    if isinstance(sites, xr.DataArray | xr.Dataset):
        places = site_positions(Source.of_sites(sites, "sites", observed.named_coords).sites, observed.sites)
        if (places < 0).any():
            raise ExtremesError(
                f"{(places < 0).sum()} of the {places.size} sites are not among those of the observations. "
                "Choose them with observations.extremes.select_sites()."
            )
        chosen = np.flatnonzero(np.isin(sample.index, places))
    elif (sites := choose("sites", sites, ["center", "medoid", "pam", "random"])) in ("center", "medoid"):
        chosen = one_per_cell(
            sample, observed, cells, grid, "pam" if sites == "medoid" else sites, Streams(0)
        )
    else:
        chosen = clustered(sample, None)[0] if sites == "pam" else np.arange(cells.size)
    if not (cells[chosen] >= 0).any():
        raise ExtremesError(
            "No conditioning site lies in a coarse cell with data. Check the coordinates of both."
        )
    return chosen[cells[chosen] >= 0], isinstance(sites, str) and sites == "random"


def _surface_covariates(observed: Source) -> list[str]:
    plane = ["lon", "lat"] if observed.sites.spherical else list(observed.sites.names)
    return plane + [name for name in [height_name(observed)] if name]


def downscale(
    source: Source,
    to: Any,
    *,
    link: str = "cdft",
    sites: Any = "center",
    location: Any = None,
    scale: Any = None,
    margin_link: str | None = None,
    model: Any = "extremal-t",
    dependence: str = "pairwise",
    fixed: Any = None,
    anisotropy: bool = False,
    block: str = "auto",
    observed_variable: str | None = None,
) -> xr.Dataset:
    link = choose("link", link, ["cdft", "gpd", "regression", "raw"])
    observed = (
        Source(to, observed_variable)
        if observed_variable
        else Source(
            to, source.name if source.name in getattr(to, "data_vars", ()) else None, role="the observations"
        )
    )
    if observed.optional_dim is None:
        raise ExtremesError(
            "method='hybrid' needs past observations in the target, which has only "
            f"{listing(observed.data.dims)}. For covariates alone use method='aggregate'."
        )
    season, shared = _calibration_steps(source, observed)
    amounts = bool(never_negative(observed))
    series = coarse_series(source, observed)
    records = site_series(observed, "The link")
    location, scale = (
        _surface_covariates(observed) if names is None else names for names in (location, scale)
    )
    margin_link = margin_link or (
        "identity" if not (location or scale) else "log" if amounts else "log-scale"
    )
    margins = fit_margins(
        observed, "gev", block=block, shape="shared", location=location, scale=scale, link=margin_link
    )
    if trends := [name for name in ("location", "scale") if observed.dim in margins[f"margin_{name}"].dims]:
        raise ExtremesError(
            f"A covariate of the {trends[0]} varies in time, and the hybrid method takes all change from the "
            "coarse model. Pass covariates of the place only."
        )
    fixed = ({"smoothness": 1.0} if model == "extremal-t" else ()) if fixed is None else fixed
    fit = fit_dependence(Source(margins), model, method=dependence, fixed=fixed, anisotropy=anisotropy)
    sample = site_sample(Source(fit), "auto")
    cells, grid = coarse_cells(sample, observed, source)
    has_data = np.isfinite(series[:, season]).sum(axis=1) >= _LEAST_STEPS
    cells = np.where(
        (cells >= 0)
        & has_data[cells]
        & (np.isfinite(records[sample.index][:, shared]).sum(axis=1) >= _LEAST_STEPS),
        cells,
        -1,
    )
    chosen, redrawn = _candidates(sites, sample, observed, cells, grid)
    neighbours = _around(cells[chosen], grid)[:, : 9 if link == "regression" else 1]
    neighbours = np.where(has_data[neighbours], neighbours, -1)
    modelled = predictor(series, neighbours)
    records = records[sample.index[chosen]]
    used = np.unique(neighbours[neighbours >= 0])
    numbers = np.full(observed.sites.size, -1, np.int32)
    numbers[sample.index[chosen]] = np.arange(chosen.size)
    variables: dict[str, Any] = {
        "hybrid_site": (
            observed.sites.dims,
            on_sites(observed.sites, numbers).data,
            attributes("number of the site's link, or -1"),
        ),
        "hybrid_cells": (
            ("hybrid_link", "hybrid_neighbour"),
            np.where(neighbours >= 0, np.searchsorted(used, neighbours), -1).astype(np.int32),
            attributes("coarse cells that drive the site, or -1"),
        ),
        "hybrid_cell_position": (
            ("hybrid_cell", "hybrid_axis"),
            grid.centres[used],
            attributes("east, north and up of the coarse cell"),
        ),
    }
    if link == "regression":
        variables["hybrid_regression"] = (
            ("hybrid_link", "hybrid_term"),
            _regression(source, observed, modelled, records, amounts),
            attributes("intercept and slope"),
        )
    elif link != "raw":
        pair = records[:, shared], modelled[:, season]
        tables = [links.quantile_tables(part) for part in pair]
        variables["hybrid_quantiles"] = (
            ("hybrid_link", "hybrid_source", "hybrid_knot"),
            np.stack(tables, axis=1),
            attributes("observed and modelled quantiles", observed.units),
        )
        if link == "gpd":
            tails = np.stack(
                [links.fit_tails(*both, amounts) for both in zip(pair, tables, strict=True)], axis=1
            )
            variables["hybrid_tail"] = (
                ("hybrid_link", "hybrid_source", "hybrid_term"),
                tails,
                attributes("scale and shape of the observed and the modelled tail"),
            )
    settings = {
        "link": link,
        "redrawn": redrawn,
        "amounts": amounts,
        "block": block,
        "frame": grid.frame.dumps(),
        "spacing": spacing(grid.centres, grid.centres[used]),
        "season": "".join(map(str, observed.timeline.season.astype(int).ravel())),
        "step": observed.timeline.step,
        "radius": float(np.median(grid.radii(used))),
        "variable": source.name,
    }
    fit = fit.assign(variables).assign_attrs({METHOD: "hybrid", HYBRID: json.dumps(settings)})
    return finish(fit, fit, f"downscale(method='hybrid', link={link!r})")
