"""Which points make up the mean of each coarse cell."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.cells import cell_areas, spanned_areas
from xr_extremes._cf.covariates import covariate_like, find_covariate
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.sites import Sites
from xr_extremes._core.aggregation.kriging import CellKriging, Kriging, LocalKriging
from xr_extremes._core.aggregation.quadrature import Quadrature
from xr_extremes._methods.downscaling.grid import FILL_SIDE, CoarseGrid

_COVERED = 0.75  # A target with this share of a cell stands for all of it.
_LEAST_CELLS_AROUND = 36
_FEW_CELLS = 60
_FEW_POINTS = 20_000
_LARGE = 200  # Beyond so many cells all work is local, and so linear in their number.


@dataclass(frozen=True)
class Support:
    """Points with their cell, their weight in its mean and their covariates.

    The first are the places `index` of the target. The others are hidden: they fill what the target does not
    cover of a cell, and stand for stations. `cells` numbers the coarse cells, and stations follow them.
    """

    positions: Array
    cell: Array
    weights: Array
    covariates: Array
    index: Array
    cells: Array

    @property
    def shown(self) -> slice:
        return slice(self.index.size)

    @property
    def hidden(self) -> slice:
        return slice(self.index.size, None)

    @property
    def has_hidden(self) -> bool:
        return self.cell.size > self.index.size

    @property
    def is_large(self) -> bool:
        return bool(self.cell.max() >= _LARGE)

    @property
    def centres(self) -> Array:
        return np.column_stack([np.bincount(self.cell, self.weights * axis) for axis in self.positions.T])

    def with_stations(self, positions: Array, covariates: Array) -> "Support":
        return replace(
            self,
            positions=np.vstack([self.positions, positions]),
            cell=np.append(self.cell, self.cells.size + np.arange(len(positions))),
            weights=np.append(self.weights, np.ones(len(positions))),
            covariates=np.vstack([self.covariates, covariates]),
        )

    def fine_quadrature(self) -> Quadrature:
        """With as many clusters as the work allows."""
        is_small = self.cell.max() < _FEW_CELLS or self.cell.size < _FEW_POINTS
        return Quadrature.of(self.positions, self.cell, self.weights, 8 if is_small else 4)[0]

    def kriging(self, quadrature: Quadrature, exponent: float, grid: Array | None) -> Kriging:
        """`grid` holds the positions of the whole target, if that is a grid."""
        if self.is_large:
            return LocalKriging(quadrature, exponent, self.positions, self.cell, self.weights)
        return CellKriging(quadrature, exponent, self.positions, grid, self.index, self.cell, self.weights)


def as_grid(sites: Sites, positions: Array) -> Array | None:
    return positions.reshape(*sites.shape, 3) if len(sites.dims) == 2 else None


def shared_out(shares: Array, cell: Array, areas: Array) -> Array:
    """The share of each cell, divided among its points by their areas."""
    totals = np.maximum(np.bincount(cell, areas, shares.size), 1e-300)
    return areas * (shares / totals)[cell]


def covariate_columns(sample: Sample, names: tuple[str, ...], like: Sample | None = None) -> Array:
    """(site, covariate), in the units that they have in `like`."""
    sites = sample.sites
    columns = []
    for name in names:
        if like is None:
            variable = find_covariate(sample, name)
        else:
            variable = covariate_like(sample, name, find_covariate(like, name))
        if extra := [dim for dim, size in variable.sizes.items() if dim not in sites.dims and size > 1]:
            raise ExtremesError(
                f"The covariate {name!r} runs along {listing(extra)}. Pass one that varies in space only."
            )
        columns.append(sites.flatten(variable).ravel())
    return np.reshape(columns, (len(names), sites.size)).T


def stated_covariates(coarse: Sample, target: Sample, names: tuple[str, ...]) -> Array:
    """Those of the coarse cells, and NaN where the coarse data do not have them."""
    columns = np.full((coarse.sites.size, len(names)), np.nan)
    for number, name in enumerate(names):
        try:
            columns[:, number] = covariate_columns(coarse, (name,), target)[:, 0]
        except ExtremesError:
            continue
    return columns


def _unmasked(target: Sample, covariates: Array) -> Array:
    """Where no covariate is named, the NaNs of the target's only field still mask it."""
    sites = target.sites
    fields = [one.variable for one in target.raw.data_vars.values() if set(one.dims) == set(sites.dims)]
    if covariates.shape[1] == 0 and len(fields) == 1 and fields[0].notnull().any():
        return sites.flatten(fields[0].notnull())
    return np.isfinite(covariates.sum(axis=1))


class Overlap:
    """The points of a target in the cells of a grid, of which some are `usable`.

    `located` is the cell of every point, and `cell` that of the unmasked points `index` in usable cells.
    For each cell, `seen` counts the former and `held` the latter. `share` is the part that the target covers.
    """

    def __init__(self, grid: CoarseGrid, usable: Array, target: Sample, names: tuple[str, ...]) -> None:
        self.grid = grid
        self.usable = usable
        self.sites = target.sites
        self.names = names
        self.positions = grid.frame.positions(self.sites)
        self.covariates = covariate_columns(target, names)
        self.located = grid.locate(self.sites, self.positions)

        in_usable = (self.located >= 0) & usable[self.located]
        self.index = np.flatnonzero(in_usable & _unmasked(target, self.covariates))
        if self.index.size == 0:
            cause = (
                "is masked wherever the coarse cells have data"
                if in_usable.any()
                else "does not overlap the coarse cells that have data"
            )
            raise ExtremesError(f"The target {cause}. Check its coordinates, their units and its covariates.")

        self.cell = self.located[self.index]
        self.held = np.bincount(self.cell, minlength=usable.size)
        self.seen = np.bincount(self.located[self.located >= 0], minlength=usable.size)
        is_grid = len(self.sites.dims) == 2 and min(self.sites.shape) > 1
        self.areas = cell_areas(self.sites) if is_grid else None
        self.share = self._covered_shares()

    def _covered_shares(self) -> Array:
        count = self.usable.size
        if self.areas is None:
            return np.zeros(count)
        if self.held.max() < 2:
            raise ExtremesError(
                "The target is no finer than the data: no cell holds two of its points. Pass a finer grid."
            )
        inside = self.located >= 0
        # Stated areas may be those of the land alone, or stale after coarsen().
        covered = np.bincount(
            self.located[inside], spanned_areas(self.grid.frame.reading(self.sites))[inside], count
        )
        share = covered / spanned_areas(self.grid.sites)

        # A cell with neighbours on all sides inside the target is covered, however the points fall.
        rim = np.ones(self.sites.shape, bool)
        rim[1:-1, 1:-1] = False
        on_rim = np.isin(np.arange(count), self.located[rim.ravel()])
        share[(self.seen > 0) & ~on_rim] = 1.0
        return share

    def _cell_covariates(self, stated: Array) -> Array:
        """(cell, covariate): as the coarse data state them, else the means over a grid's points."""
        covariates = stated
        if self.names and self.share.any():
            counts = np.where(self.held > 0, self.held, np.nan)
            sums = [np.bincount(self.cell, column, counts.size) for column in self.covariates[self.index].T]
            covariates = np.where(np.isfinite(stated), stated, np.stack(sums, axis=1) / counts[:, None])
        unknown = ~np.isfinite(covariates[self.held > 0]).all(axis=0)
        if unknown.any():
            raise ExtremesError(
                f"Points do not give the mean of {listing(np.array(self.names)[unknown])} over a cell. Add "
                "it to the coarse Dataset under the same name, or downscale to a grid and use "
                "return_level(at=points)."
            )
        return covariates

    def _cells_to_fit(self, cell_covariates: Array, wanted: Array) -> Array:
        """Those that hold points. Where they are few, the nearest others too, and any `wanted`."""
        holding = np.flatnonzero(self.held)
        # A cell in which a grid has only masked points, such as one of sea, is not wanted.
        beyond = (self.held == 0) & ((self.seen == 0) | ~self.share.any())
        others = np.flatnonzero(self.usable & beyond & np.isfinite(cell_covariates).all(axis=1))
        distances = KDTree(self.grid.centres[holding]).query(self.grid.centres[others])[0]
        lacking = max(0, _LEAST_CELLS_AROUND - holding.size)
        nearest = others[np.argsort(distances, kind="stable")[:lacking]]
        return np.union1d(np.append(holding, nearest), np.intersect1d(others, wanted))

    def _hidden_points(self, open_cells: Array) -> tuple[Array, Array]:
        """The positions and the cells of points that fill what the target leaves of these cells."""
        positions = self.grid.fill(open_cells).reshape(-1, 3)
        owner = np.repeat(open_cells, FILL_SIDE**2)
        if not self.share.any() or owner.size == 0:
            return positions, owner

        # Keep those that are farthest from the target, in the share of the cell that it leaves open.
        nearby = np.isin(self.located, open_cells)
        nearby[self.index[0]] = True  # The tree must not be empty.
        gaps = KDTree(self.positions[nearby]).query(positions)[0].reshape(open_cells.size, -1)
        ranks = np.argsort(np.argsort(gaps, axis=1), axis=1).ravel()
        kept = ranks >= self.share[owner] * FILL_SIDE**2
        return positions[kept], owner[kept]

    def support(self, stated: Array, by_area: bool, wanted: Array) -> Support:
        """`stated` is from `stated_covariates`. Cells are `wanted` for the stations in them."""
        cell_covariates = self._cell_covariates(stated)
        cells = self._cells_to_fit(cell_covariates, wanted)
        is_open = self.share < _COVERED
        hidden, owner = self._hidden_points(cells[is_open[cells]])

        areas = self.areas[self.index] if by_area and self.areas is not None else np.ones(self.index.size)
        share = np.where(is_open, self.share, 1.0)
        hidden_weights = (1 - share[owner]) / np.bincount(owner, minlength=share.size)[owner]
        number_among_cells = np.searchsorted(cells, np.arange(share.size))
        return Support(
            positions=np.vstack([self.positions[self.index], hidden]),
            cell=number_among_cells[np.append(self.cell, owner)],
            weights=np.append(shared_out(share, self.cell, areas), hidden_weights),
            covariates=np.vstack([self.covariates[self.index], cell_covariates[owner]]),
            index=self.index,
            cells=cells,
        )
