"""The cells on which fields are resampled, and the values that are given on them."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.cells import on_sites
from xr_extremes._cf.places import beside
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.sites import Sites
from xr_extremes._methods.simulation.target import Target

_LEAST_CELLS = 3  # Along a side.
# In diagonals of a cell, from its centre. Its corners are at 0.5, and the rest allows for uneven grids.
_WITHIN_CELL = 0.55
_NEAR_CELL = 0.75


def require_grid(sites: Sites) -> None:
    if len(sites.dims) != 2 or min(sites.shape) < _LEAST_CELLS:
        raise ExtremesError(
            f"Direct Sampling needs a grid of at least {_LEAST_CELLS} by {_LEAST_CELLS} cells, and "
            f"{sites.role} has stations or a line along {listing(sites.dims)}. Use method='naive', or "
            "simulate() from a fitted dependence model."
        )


def _cell_sides(sites: Sites, positions: Array) -> Array:
    """The mean vectors from one row to the next, and from one column to the next."""
    grid = positions.reshape(*sites.shape, 3)
    return np.stack([np.nanmean(np.diff(grid, axis=axis), axis=(0, 1)) for axis in (0, 1)])


def _unmasked(target: Target) -> Array:
    """If the target holds just one field, its gaps are a mask."""
    sites = target.sites
    fields = [one for one in target.like.data_vars.values() if set(one.dims) == set(sites.dims)]
    if len(fields) == 1 and fields[0].notnull().any():
        return sites.flatten(fields[0].variable.notnull())
    return np.ones(sites.size, bool)


@dataclass(frozen=True)
class Domain:
    """How the cells of the target lie among the training cells.

    For each cell of the target, `lender` is the nearest training cell, which lends it a margin; `wanted` says
    whether it gets a value, and `inside` whether it lies in its lender. `covered` marks the training cells
    that the target reaches. `steps` turns rows and columns of the target into those of the training grid.
    """

    target: Target
    lender: Array
    wanted: Array
    inside: Array
    covered: Array
    steps: Array

    @classmethod
    def of(cls, target: Target) -> "Domain":
        if target.moved:
            return cls._on_other_grid(target)
        everywhere = np.ones(target.sites.size, bool)
        return cls(target, np.arange(everywhere.size), everywhere, everywhere, everywhere, np.eye(2))

    @classmethod
    def _on_other_grid(cls, target: Target) -> "Domain":
        require_grid(target.sites)
        training = target.fit.sample.sites
        old_positions = training.frame.positions(training)
        new_positions = training.frame.positions(target.sites)
        old_sides = _cell_sides(training, old_positions)
        new_sides = _cell_sides(target.sites, new_positions)
        old_diagonal = np.linalg.norm(old_sides)
        larger_diagonal = max(old_diagonal, np.linalg.norm(new_sides))

        wanted = _unmasked(target)
        to_lender, lender = KDTree(old_positions).query(new_positions)
        inside = wanted & (to_lender <= _WITHIN_CELL * old_diagonal)
        to_target, _ = KDTree(new_positions[wanted]).query(old_positions)
        covered = to_target <= _WITHIN_CELL * larger_diagonal

        # Only a margin that all cells share holds beyond them.
        margin = target.fit.optional_margin
        if margin is not None and margin.settings.pooling != "all":
            wanted = wanted & (to_lender <= old_diagonal)
            if not wanted.any():
                raise ExtremesError(
                    "at does not overlap the fitted cells, so it has no margins. Fit them with pooled=True."
                )
        return cls(target, lender, wanted, inside, covered, new_sides @ np.linalg.pinv(old_sides))


def _rows(values: xr.Variable, sites: Sites, steps: dict[str, int]) -> Array:
    """(step, site). A single field stands for every step."""
    return sites.flatten(values.set_dims({**values.sizes, **steps})).reshape(-1, sites.size)


def _in_cells(points: Sample, sites: Sites, steps: dict[str, int]) -> Array:
    """(step, cell), with the values of each point in the cell that holds it."""
    values = _rows(points.data.variable, points.sites, steps)
    present = np.isfinite(values).any(axis=0)
    centres = sites.frame.positions(sites)
    distances, cells = KDTree(centres).query(sites.frame.positions(points.sites)[present])

    outside = distances > _NEAR_CELL * np.linalg.norm(_cell_sides(sites, centres))
    if outside.any() or np.unique(cells).size < cells.size:
        raise ExtremesError(
            "given has points outside the grid, or several in one cell. Keep one for each cell."
        )
    rows = np.full((len(values), sites.size), np.nan)
    rows[:, cells] = values[:, present]
    return rows


def hard_data(given: Sample, target: Target, steps: dict[str, int]) -> xr.Variable:
    """The given values over the steps of an episode and the target's cells, with NaN elsewhere."""
    sites = target.sites
    expected = (*given.sites.dims, *steps)
    if extra := [dim for dim, size in given.data.sizes.items() if dim not in expected and size > 1]:
        raise ExtremesError(f"given must be one field, and it runs along {listing(extra)}. Select one.")

    if given.sites.dims == sites.dims:
        rows = _rows(beside(given, target.places, sites.dims), sites, steps)
    else:
        rows = _in_cells(given, sites, steps)
    missing = np.isnan(rows)
    if (missing.any(axis=0) & ~missing.all(axis=0)).any():
        raise ExtremesError(
            "given has cells with values at only some steps, and an episode is copied whole. Give a cell "
            "at all steps or at none."
        )
    return on_sites(sites, rows.reshape(*steps.values(), -1).astype(float), tuple(steps))
