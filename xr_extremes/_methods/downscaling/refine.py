"""A downscaled fit on other sites."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf.types import At
from xr_extremes._core.aggregation.kriging import Basis
from xr_extremes._core.aggregation.local import LocalBasis
from xr_extremes._core.aggregation.quadrature import Quadrature
from xr_extremes._fit.downscaled import Downscaled
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.inputs import read_places
from xr_extremes._methods.downscaling.climates import cells_in, in_climate
from xr_extremes._methods.downscaling.gauge_gap import as_gauges
from xr_extremes._methods.downscaling.grid import FAR
from xr_extremes._methods.downscaling.points import PointMargins, own_places, without_values
from xr_extremes._methods.downscaling.support import as_grid, covariate_columns
from xr_extremes._methods.downscaling.surfaces import Surfaces


def _nearest_cells(part: Downscaled, positions: Array) -> Array:
    """For each position, or -1 where it lies beyond the corners of that cell."""
    tree = KDTree(part.position[: part.settings.cells])
    distances, cell = tree.query(np.nan_to_num(positions, nan=FAR))
    return np.where(distances <= part.radius[cell], cell, -1)


def refined(fit: Fit, at: At) -> Fit:
    """The same fit on other sites. Those beyond the fitted cells are masked."""
    target = read_places(at, "at", fit.sample)
    part = fit.part(Downscaled)
    fit.refuse_converted_covariates()
    covariates = covariate_columns(target, part.covariates, own_places(fit))
    positions = fit.frame.positions(target.sites)
    cell = _nearest_cells(part, positions)
    index = np.flatnonzero((cell >= 0) & np.isfinite(covariates).all(axis=1))
    if index.size == 0:
        raise ExtremesError(
            "at does not overlap the cells of the fit. Check its coordinates and its covariates."
        )

    surfaces = Surfaces.of(part)
    quadrature = Quadrature(part.nodes)
    basis: Callable[[Array], Array] | None = None
    if surfaces.residual is not None and surfaces.departures is not None:
        basis = LocalBasis(quadrature, surfaces.residual.exponent, positions[index], cell[index])
    elif surfaces.residual is not None:
        grid = as_grid(target.sites, positions)
        basis = Basis(quadrature, surfaces.residual.exponent, positions[index], grid, index)
    trends = surfaces.trends(covariates[index], positions[index], quadrature.centres)
    location, scale = surfaces.at(trends, basis)
    location, scale = as_gauges(part, positions[index], covariates[index], location, scale)
    points = PointMargins(target.sites, index, positions[index], cell[index], location, scale).where_valid()

    # The attributes carry the history.
    climate = target.raw.drop_vars(part.settings.in_time, errors="ignore")
    target = read_places(climate, "at", fit.sample) if part.settings.in_time else target
    sample = without_values(target, fit.sample.known, fit.sample.raw.attrs)
    margin = points.margin(part)
    moved = replace(part, index=points.cell_numbers)
    if part.climate is None:
        return Fit(sample).with_margin(margin).with_dependence_of(fit).with_part(moved)

    # The surfaces are those of the mean climate.
    steady = cells_in(moved, part.climate[0])
    return in_climate(
        Fit(sample).with_margin(margin).with_dependence_of(fit).with_part(steady), part.own_climate
    )
