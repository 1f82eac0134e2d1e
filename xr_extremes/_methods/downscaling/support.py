"""Which points make up the mean of each coarse cell."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.cells import axis_edges, cell_areas, is_rectilinear, wrapped
from xr_extremes._cf.sites import Frame, Sites
from xr_extremes._cf.source import Source
from xr_extremes._methods.margins.covariates import covariate_like, find_covariate

_HIDDEN_SIDE = 8
_COVERED = 0.75
_LEAST_CELLS_AROUND = 36


class CoarseGrid:
    """Cells as boxes between their edges. A curvilinear cell is the parallelogram of its grid's steps."""

    def __init__(self, sites: Sites, frame: Frame) -> None:
        if len(sites.dims) != 2:
            raise ExtremesError(
                "Downscaling from cell means needs a grid, and the data are points along "
                f"{listing(sites.dims)}. For stations use fit_margins() with covariates and "
                "fit_dependence()."
            )
        self.sites = sites
        self.frame = frame
        self.centres = frame.positions(sites)
        self.edges = [axis_edges(sites, name) for name in sites.names] if is_rectilinear(sites) else None
        if self.edges is None and min(sites.shape) > 1:
            self.steps = np.stack(
                list(np.gradient(self.centres.reshape(*sites.shape, 3), axis=(0, 1))), axis=2
            ).reshape(-1, 2, 3)
        elif self.edges is None or np.isnan(self.edges[0]).any() or np.isnan(self.edges[1]).any():
            raise ExtremesError(
                "The coarse grid is one cell wide and has no bounds, so its cells have no size. Add CF "
                "bounds."
            )

    def locate(self, points: Sites, positions: Array) -> Array:
        """The flat number of the cell that holds each point, or -1."""
        if self.edges is None:
            cells = KDTree(np.nan_to_num(self.centres, nan=1e9)).query(np.nan_to_num(positions, nan=-1e9))[1]
            inside = np.einsum(
                "pk,pkj->pj",
                positions - self.centres[cells],
                np.linalg.pinv(np.nan_to_num(self.steps))[cells],
            )
            return np.where((np.abs(inside) <= 0.55).all(axis=1), cells, -1)
        x, y = points.located_in(self.sites.crs, self.sites.spherical)
        x = wrapped(x, (self.edges[0].min() + self.edges[0].max()) / 2) if self.sites.spherical else x
        found = []
        for values, edges in zip((x, y), self.edges, strict=True):
            order = np.argsort(edges[:, 0])
            slack = 1e-6 * np.ptp(edges, axis=1).min()
            index = order[np.maximum(np.searchsorted(edges[order, 0] - slack, values, side="right") - 1, 0)]
            found.append(
                np.where((values >= edges[index, 0] - slack) & (values <= edges[index, 1] + slack), index, -1)
            )
        return np.where((found[0] >= 0) & (found[1] >= 0), found[1] * len(self.edges[0]) + found[0], -1)

    def radii(self, cells: Array) -> Array:
        """From the centre of each of these cells to its farthest corner."""
        return np.linalg.norm(self.fill(cells) - self.centres[cells, None], axis=2).max(axis=1) / (
            1 - 1 / _HIDDEN_SIDE
        )

    def fill(self, cells: Array) -> Array:
        """(cell, point, 3): points that are spread evenly over each of these cells."""
        down, across = (np.indices((_HIDDEN_SIDE,) * 2).reshape(2, -1) + 0.5) / _HIDDEN_SIDE
        if self.edges is None:
            return self.centres[cells, None] + (np.stack([down, across], axis=1) - 0.5) @ self.steps[cells]
        rows, columns = np.unravel_index(cells, self.sites.shape)
        x, y = (
            e[:, :1] + share * np.ptp(e, axis=1)[:, None]
            for e, share in ((self.edges[0][columns], across), (self.edges[1][rows], down))
        )
        return self.frame.embed(*(self.sites.to_lonlat(x, y) if self.sites.spherical else (x, y)))  # type: ignore[misc]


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

    def with_stations(self, positions: Array, covariates: Array) -> "Support":
        cell = np.append(self.cell, self.cells.size + np.arange(len(positions)))
        weights = np.append(self.weights, np.ones(len(positions)))
        return Support(
            np.vstack([self.positions, positions]),
            cell,
            weights,
            np.vstack([self.covariates, covariates]),
            self.index,
            self.cells,
        )


def covariate_columns(source: Source, names: tuple[str, ...], like: Source | None = None) -> Array:
    """(site, covariate), in the units that they have in `like`."""
    columns = []
    for name in names:
        variable = (
            find_covariate(source, name)
            if like is None
            else covariate_like(source, name, find_covariate(like, name))
        )
        if extra := [
            dim for dim, size in variable.sizes.items() if dim not in source.sites.dims and size > 1
        ]:
            raise ExtremesError(
                f"The covariate {name!r} runs along {listing(extra)}. Pass one that varies in space only."
            )
        columns.append(source.sites.flatten(variable).ravel())
    return np.reshape(columns, (len(names), source.sites.size)).T


def _cell_covariates(coarse: Source, target: Source, names: tuple[str, ...]) -> Array:
    """Those of the coarse cells, where the coarse data have them."""
    columns = np.full((coarse.sites.size, len(names)), np.nan)
    for number, name in enumerate(names):
        try:
            columns[:, number] = covariate_columns(coarse, (name,), target)[:, 0]
        except ExtremesError:
            continue
    return columns


def _unmasked(target: Source, covariates: Array) -> Array:
    """Where no covariate is named, the NaNs of the target's only field still mask it."""
    fields = [v.variable for v in target.raw.data_vars.values() if set(v.dims) == set(target.sites.dims)]
    if covariates.shape[1] == 0 and len(fields) == 1 and fields[0].notnull().any():
        return target.sites.flatten(fields[0].notnull())
    return np.isfinite(covariates.sum(axis=1))


def find_support(
    coarse: Source, grid: CoarseGrid, has_data: Array, target: Source, names: tuple[str, ...], by_area: bool
) -> Support:
    positions = grid.frame.positions(target.sites)
    covariates = covariate_columns(target, names)
    located = grid.locate(target.sites, positions)
    size = grid.sites.size
    index = np.flatnonzero((located >= 0) & has_data[located] & _unmasked(target, covariates))
    if index.size == 0:
        cause = (
            "is masked wherever the coarse cells have data"
            if (has_data[located] & (located >= 0)).any()
            else "does not overlap the coarse cells that have data"
        )
        raise ExtremesError(f"The target {cause}. Check its coordinates, their units and its covariates.")
    held = np.bincount(located[index], minlength=size)
    seen = np.bincount(located[located >= 0], minlength=size)
    areas = np.ones(index.size)
    share = np.zeros(size)
    if len(target.sites.dims) == 2 and min(target.sites.shape) > 1:
        if held.max() < 2:
            raise ExtremesError(
                "The target is no finer than the data: no cell holds two of its points. Pass a finer grid."
            )
        every = cell_areas(target.sites)
        share = np.bincount(located[located >= 0], every[located >= 0], size) / cell_areas(grid.sites)
        # A cell with neighbours on all sides inside the target is covered, however the points fall.
        rim = np.ones(target.sites.shape, bool)
        rim[1:-1, 1:-1] = False
        share[(seen > 0) & ~np.isin(np.arange(size), located[rim.ravel()])] = 1.0
        areas = every[index] if by_area else areas
    own = _cell_covariates(coarse, target, names)
    means = (
        np.stack(
            [
                np.bincount(located[index], c, size) / np.where(held > 0, held, np.nan)
                for c in covariates[index].T
            ],
            axis=1,
        )
        if names
        else own
    )
    own = np.where(np.isfinite(own), own, means if share.any() else np.nan)
    if (unknown := ~np.isfinite(own[held > 0]).all(axis=0)).any():
        raise ExtremesError(
            f"Points do not give the mean of {listing(np.array(names)[unknown])} over a cell. Add it to the "
            "coarse Dataset under the same name, or downscale to a grid and use return_level(at=points)."
        )
    around = np.flatnonzero(
        has_data & (held == 0) & ((seen == 0) | ~share.any()) & np.isfinite(own).all(axis=1)
    )
    nearest = np.argsort(KDTree(grid.centres[held > 0]).query(grid.centres[around])[0], kind="stable")
    cells = np.sort(
        np.append(
            np.flatnonzero(held), around[nearest[: max(0, _LEAST_CELLS_AROUND - np.count_nonzero(held))]]
        )
    )
    open_cells = cells[share[cells] < _COVERED]
    share = np.where(share < _COVERED, share, 1.0)
    weights = areas * (share / np.maximum(np.bincount(located[index], areas, size), 1e-300))[located[index]]
    hidden = grid.fill(open_cells).reshape(-1, 3)
    owner = np.repeat(open_cells, _HIDDEN_SIDE**2)
    if share.any() and owner.size:
        # Keep those that are farthest from the target, in the share of the cell that it leaves open.
        gaps = KDTree(positions[np.isin(located, open_cells) | (np.arange(located.size) == index[0])]).query(
            hidden
        )[0]
        ranks = np.argsort(np.argsort(gaps.reshape(open_cells.size, -1), axis=1), axis=1).ravel()
        hidden, owner = (part[ranks >= share[owner] * _HIDDEN_SIDE**2] for part in (hidden, owner))
    hidden_weights = (1 - share[owner]) / np.bincount(owner, minlength=size)[owner]
    cell = np.searchsorted(cells, np.arange(size))[np.append(located[index], owner)]
    return Support(
        np.vstack([positions[index], hidden]),
        cell,
        np.append(weights, hidden_weights),
        np.vstack([covariates[index], own[owner]]),
        index,
        cells,
    )
