"""The points that make up the cells of a fit, and Gaussian fields on them."""

from dataclasses import dataclass, replace

import numpy as np

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf.cells import cell_areas
from xr_extremes._core.aggregation.kriging import CellKriging
from xr_extremes._fit.downscaled import Downscaled
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.downscaling.points import own_places
from xr_extremes._methods.downscaling.support import Support, as_grid, covariate_columns, shared_out
from xr_extremes._models.maxstable import BrownResnick
from xr_extremes._models.protocol import Points
from xr_extremes._models.spectral.layout import Layout


@dataclass(frozen=True)
class CellPoints:
    """The points of a fit's `sites` and its hidden ones, in the cells that it still holds."""

    sites: Points
    grid: Array | None
    support: Support
    location: Array
    scale: Array


def _held_counts(part: Downscaled, cell: Array) -> Array:
    """How many of the points lie in each cell: all that were fitted there, or none."""
    held = np.bincount(cell, minlength=part.points.size)
    if cell.size == 0 or ((held > 0) & (held != part.points)).any():
        raise ExtremesError(
            "This fit was sliced through a coarse cell, or holds masked points, so its points no "
            "longer make up the cell's mean. Simulate from the whole fit and slice the result."
        )
    return held


def cell_points(fit: Fit, part: Downscaled) -> CellPoints:
    sites = fit.sample.sites
    positions = fit.frame.positions(sites)
    numbers = sites.flatten(part.index).astype(np.int64)
    index = np.flatnonzero(numbers >= 0)
    cell = numbers[index]

    # Cells around a grid only helped the fit. Around stations they tell of the event too.
    wanted = _held_counts(part, cell) > 0
    if len(sites.dims) != 2:
        wanted[: part.settings.cells] = True
    hidden = part.hidden_points(wanted)

    areas = cell_areas(sites)[index] if part.settings.by_area else np.ones(index.size)
    shares = np.maximum(1 - np.bincount(hidden.cell, hidden.weights, wanted.size), 0).round(12)
    number_among_wanted = np.cumsum(wanted) - 1
    covariates = covariate_columns(own_places(fit), part.covariates)
    support = Support(
        positions=np.vstack([positions[index], hidden.positions]),
        cell=number_among_wanted[np.append(cell, hidden.cell)],
        weights=np.append(shared_out(shares, cell, areas), hidden.weights),
        covariates=np.vstack([covariates[index], hidden.covariates]),
        index=index,
        cells=np.flatnonzero(wanted),
    )
    location = np.append(sites.flatten(fit.margin["location"])[index], hidden.location)
    scale = np.append(sites.flatten(fit.margin["scale"])[index], hidden.scale)
    own = Points(positions, sites.shape, numbers >= 0)
    return CellPoints(own, as_grid(sites, positions), support, location, scale)


class Process:
    """The Gaussian fields of a model at the points, and their kriging from means with these `weights`."""

    def __init__(self, model: BrownResnick, points: CellPoints, weights: Array, exact: bool | None) -> None:
        support = replace(points.support, weights=weights)
        if support.has_hidden:
            count = len(support.positions)
            self.layout = Layout(
                model, Points(support.positions, (count,), np.ones(count, bool)), exact=exact
            )
            self.place = self.layout.place
        else:
            # The sites keep their shape, so that a grid can be drawn as a lattice.
            self.layout = Layout(model, points.sites, exact=exact)
            self.place = self.layout.place[support.index]

        matrix = model._unit_range
        quadrature = support.fine_quadrature().transformed(matrix)
        grid = None if points.grid is None or support.is_large else points.grid @ matrix
        in_ranges = replace(support, positions=support.positions @ matrix)
        self.kriging = in_ranges.kriging(quadrature, model._exponent, grid)
        self.quadrature = quadrature
        self.exponent = model._exponent
        self.attrs = {"gaussian_fields": "approximate"} if support.is_large else self.layout.attrs

    @property
    def among(self) -> Array:
        """The mean semivariogram between all cells."""
        kriging = self.kriging
        return kriging.among if isinstance(kriging, CellKriging) else self.quadrature.between(self.exponent)

    def detail(self, field: Array, given: Array | bool = True) -> Array:
        """What is left of a field after kriging from its own means over the cells that are `given`."""
        kriging = self.kriging
        return field - kriging.basis(kriging.solve(np.where(given, kriging.means(field), np.nan)))

    def draw(self, count: int, generator: np.random.Generator) -> Array:
        """(draw, point)."""
        gaussian = self.layout.gaussian
        batches = [gaussian.draw(generator) for _ in range(0, count, gaussian.batch)]
        drawn = batches[0] if len(batches) == 1 else np.vstack(batches)
        return drawn[:count, self.place]
