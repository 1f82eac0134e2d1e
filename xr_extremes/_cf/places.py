"""Matching the sites of two inputs by where they are."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf.align import on_grid_of
from xr_extremes._cf.cells import axis_centres, is_rectilinear, on_sites
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.sites import Frame, Sites


def spacing(positions: Array, near: Array | None = None) -> float:
    """The usual distance from a site to the nearest other place, of all sites or those `near` some points."""
    places = positions[np.isfinite(positions).all(axis=1)]
    tree = KDTree(places)
    asked = places[:: 1 + len(places) // 2000] if near is None else places[tree.query(near)[1]]
    gaps = tree.query(asked, k=2)[0][:, 1]
    return float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else np.inf


def site_positions(wanted: Sites, among: Sites) -> Array:
    """The flat index in `among` of the site at each wanted place, or -1."""
    here = wanted.frame.positions(wanted)
    there = wanted.frame.positions(among)
    apart = min(spacing(here), spacing(there), 200)
    distances, nearest = KDTree(np.nan_to_num(there, nan=1e9)).query(np.nan_to_num(here, nan=-1e9))
    tolerance = min(0.15, 0.02 * apart)
    if wanted.shape == among.shape:
        # The same list, whose positions may be rounded or those of a model's nearest cells.
        gaps = np.nan_to_num(np.linalg.norm(here - there, axis=1))
        if (gaps <= distances + tolerance).all() and np.median(gaps) <= 0.25 * apart:
            return np.arange(wanted.size)
    return np.where(distances <= tolerance, nearest, -1)


def take_sites(values: xr.Variable, among: Sites, index: Array, wanted: Sites) -> xr.Variable:
    """From the sites with these flat numbers to the wanted ones, with NaN for -1."""
    if among.sizes == wanted.sizes and among.dims == wanted.dims and (index == np.arange(index.size)).all():
        return values
    places = zip(among.dims, np.unravel_index(np.maximum(index, 0), among.shape), strict=True)
    picked = values[{dim: on_sites(wanted, place) for dim, place in places}]
    return picked.where(on_sites(wanted, index >= 0))


def _is_counter(index: pd.Index) -> bool:
    return index.dtype.kind in "iu" and index.min() <= 1 and index.max() <= len(index)


def meet_by_labels(sample: Sample, other: Sample) -> bool:
    """False where only positions tell sites apart: a count from 0 or 1 is no name."""
    own = sample.horizontal
    theirs = other.horizontal
    if own is None or theirs is None or not (own.dims and theirs.dims):
        return True
    if set(own.dims) != set(theirs.dims):
        return False
    if own.kind != theirs.kind and None in (own.lonlat, theirs.lonlat):
        return True
    # The same places have other labels in another unit.
    if own.x in own.dims and not np.allclose(sample.sites.scales, other.sites.scales):
        return sample.raw.variables[own.x].equals(other.raw.variables[theirs.x])
    return all(
        dim in one.raw.indexes and (dim in (own.x, own.y) or not _is_counter(one.raw.indexes[dim]))
        for one in (sample, other)
        for dim in own.dims
    )


def beside(other: Sample, sample: Sample, dims: Iterable[str], like: xr.Dataset | None = None) -> xr.Variable:
    """As `on_grid_of` for the labels of `sample` or `like`. Sites without names meet by their positions."""
    like = sample.raw if like is None else like
    if meet_by_labels(sample, other):
        return on_grid_of(other, like, dims).variable
    index = site_positions(sample.sites, other.sites)
    if np.unique(index[index >= 0]).size < 0.5 * min(sample.sites.size, other.sites.size):
        raise ExtremesError(
            f"The sites in {other.role} are not at the positions of the data. "
            "Put both on the same grid or stations, with sel, reindex or interp."
        )
    values = on_grid_of(other, like, [dim for dim in dims if dim not in sample.sites.dims])
    return take_sites(values.variable, other.sites, index, sample.sites)


def as_stations(given: Sample, sample: Sample) -> Sample:
    """One station that was selected from the fit's, as a list of one."""
    if not (sample.horizontal and given.horizontal) or given.horizontal.dims or len(sample.sites.dims) != 1:
        return given
    (dim,) = sample.sites.dims
    dataset = given.raw
    positions = {name: dataset.variables[name].set_dims(dim) for name in given.sites.names}
    return given.with_data(dataset.expand_dims(dim).assign_coords(positions)).in_given_order()


def grid_order(sites: Sites) -> tuple[dict[str, Array], dict[str, Array]]:
    """The indexers that put neighbouring cells side by side, and those that undo it.

    A region across Greenwich is split in two when its longitudes run from 0 to 360.
    """
    order = {}
    for name in sites.names if is_rectilinear(sites) else ():
        centres = axis_centres(sites, name)
        if np.ptp(np.sign(np.diff(centres, prepend=2 * centres[0] - centres[:2][-1]))) == 2:
            order[str(sites.dataset.variables[name].dims[0])] = np.argsort(centres)
    return order, {dim: np.argsort(one) for dim, one in order.items()}


def cells_of(given: Sample, frame: Frame, centres: Array, radii: Array) -> Array:
    """The flat index in `given` of the coarse cells with these centres, or -1."""
    positions = np.nan_to_num(frame.positions(given.sites), nan=1e9)
    distances, nearest = KDTree(positions).query(centres)
    found = distances <= 0.02 * radii
    inside = KDTree(centres).query(positions)[0]
    if not found.any() or ((inside > 0.02 * radii.max()) & (inside < 0.5 * radii.min())).any():
        raise ExtremesError(
            "given is not on the coarse grid of the fit. Pass values for the same cells that were downscaled."
        )
    return np.where(found, nearest, -1)
