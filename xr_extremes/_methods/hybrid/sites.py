"""select_sites: the sites to condition on."""

from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_count, choose
from xr_extremes._base.memory import require_memory
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.output import attributes, finish
from xr_extremes._cf.source import Source
from xr_extremes._core import medoids
from xr_extremes._core.maxstable.empirical import mean_gap
from xr_extremes._methods.dependence.sample import SiteSample, site_sample
from xr_extremes._methods.downscaling.support import CoarseGrid
from xr_extremes._methods.margins.blocks import timeless
from xr_extremes._methods.margins.events import without_extra_dims

_MOST_CLUSTERS = 60


def madogram_matrix(uniform: Array) -> Array:
    """Sites that never have values together count as independent."""
    require_memory(
        64.0 * len(uniform) ** 2, "Clustering", "Thin the grid, or pass per= to choose within coarse cells."
    )
    first, second = np.triu_indices(len(uniform), 1)
    matrix = np.zeros((len(uniform),) * 2)
    if first.size:
        matrix[first, second] = matrix[second, first] = np.nan_to_num(
            mean_gap(uniform, first, second)[0] / 2, nan=1 / 6
        )
    return matrix


def clustered(sample: SiteSample, n: int | None) -> tuple[Array, float]:
    """The medoids among the sample's sites, and their mean silhouette, which chooses their number without
    `n`.
    """
    distances = madogram_matrix(sample.uniform)
    if n is not None and check_count("n", n) > len(distances):
        raise ExtremesError(f"n={n} is more than the {len(distances)} sites with data. Ask for fewer.")
    found = []
    for count in [n] if n else range(2, max(3, min(_MOST_CLUSTERS, len(distances) // 3) + 1)):
        chosen = medoids.partition(distances, count)
        found.append(
            (
                chosen,
                float(medoids.silhouettes(distances, distances[chosen].argmin(axis=0)).mean())
                if count > 1
                else 0.0,
            )
        )
    return max(found, key=lambda candidate: candidate[1])


def coarse_cells(sample: SiteSample, source: Source, coarse: Source) -> tuple[Array, CoarseGrid]:
    """The coarse cell of each of the sample's sites, or -1."""
    grid = CoarseGrid(coarse.sites, coarse.sites.frame)
    cells = grid.locate(source.sites, grid.frame.positions(source.sites))[sample.index]
    if (cells < 0).all():
        raise ExtremesError(
            "The coarse grid does not overlap the observations. Check the coordinates of both."
        )
    return cells, grid


def one_per_cell(
    sample: SiteSample, source: Source, cells: Array, grid: CoarseGrid, method: str, streams: Streams
) -> Array:
    offsets = np.linalg.norm(grid.frame.positions(source.sites)[sample.index] - grid.centres[cells], axis=1)
    chosen = []
    for cell in np.unique(cells[cells >= 0]):
        inside = np.flatnonzero(cells == cell)
        if method == "pam":
            costs = madogram_matrix(sample.uniform[inside]).sum(axis=1)
        else:
            costs = (
                offsets[inside].round(6)
                if method == "center"
                else streams.generator(int(cell)).random(inside.size)
            )
        chosen.append(inside[np.argmin(costs)])
    return np.array(chosen)


def select_sites(
    source: Source, n: int | None, per: Any, method: str | None, streams: Streams
) -> xr.DataArray | xr.Dataset:
    method = choose("method", method or ("pam" if per is None else "center"), ["center", "pam", "random"])
    if (per is None and method != "pam") or (per is not None and n is not None):
        raise ExtremesError(
            "Pass either per=, a coarse grid, for one site in each cell, or n= with method='pam'."
        )
    without_extra_dims(source, source.data.variable, "The choice of sites")
    sample = site_sample(source, "auto", by_ranks=True)
    sites = source.sites
    attrs = {}
    if per is None:
        chosen, attrs["silhouette"] = clustered(sample, n)
    else:
        chosen = one_per_cell(
            sample, source, *coarse_cells(sample, source, Source.of_sites(per, "per")), method, streams
        )
    index = sample.index[chosen]
    dim = sites.dims[0] if len(sites.dims) == 1 else "site"
    places = {
        name: xr.Variable(dim, place)
        for name, place in zip(sites.dims, np.unravel_index(index, sites.shape), strict=True)
    }
    result = timeless(source).isel(places).drop_attrs(deep=False)
    result.coords["site_index"] = (dim, index.astype(np.int32), attributes("flat index of the site") | attrs)
    return source.as_given(finish(result, source.raw, f"select_sites(method={method!r})"))
