"""select_sites: the sites to condition on."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_count, choose
from xr_extremes._base.memory import require_memory
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.blocks import timeless
from xr_extremes._cf.output import attributes, finish
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.series import without_extra_dims
from xr_extremes._cf.sites import Sites
from xr_extremes._cf.types import Data
from xr_extremes._core import medoids
from xr_extremes._core.maxstable.empirical import mean_gap
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.inputs import read_sample
from xr_extremes._methods.hybrid.points import Cells, model_cells
from xr_extremes._models.record import SiteSample

_MOST_CLUSTERS = 60
_LEAST_SITES_A_CLUSTER = 3
_INDEPENDENT = 1 / 6  # The F-madogram of independent sites.


def madogram_matrix(uniform: Array) -> Array:
    """Sites that never have values together count as independent."""
    count = len(uniform)
    require_memory(
        64.0 * count**2, "Clustering", "Thin the grid, or pass per= to choose within coarse cells."
    )
    first, second = np.triu_indices(count, 1)
    matrix = np.zeros((count, count))
    if first.size:
        madogram = np.nan_to_num(mean_gap(uniform, first, second)[0] / 2, nan=_INDEPENDENT)
        matrix[first, second] = madogram
        matrix[second, first] = madogram
    return matrix


def _partition(distances: Array, count: int) -> tuple[Array, float]:
    chosen = medoids.partition(distances, count)
    if count == 1:
        return chosen, 0.0
    cluster = distances[chosen].argmin(axis=0)
    return chosen, float(medoids.silhouettes(distances, cluster).mean())


def clustered(maxima: SiteSample, n: int | None) -> tuple[Array, float]:
    """The medoids among the sites, and their mean silhouette, which chooses their number without `n`."""
    distances = madogram_matrix(maxima.uniform)
    if n is not None:
        if check_count("n", n) > len(distances):
            raise ExtremesError(f"n={n} is more than the {len(distances)} sites with data. Ask for fewer.")
        return _partition(distances, n)
    most = max(2, min(_MOST_CLUSTERS, len(distances) // _LEAST_SITES_A_CLUSTER))
    partitions = [_partition(distances, count) for count in range(2, most + 1)]
    return max(partitions, key=lambda partition: partition[1])


@dataclass(frozen=True)
class SitesInCells:
    """For each site of the `maxima`: its coarse `cell` or -1, and its `offset` from the centre."""

    maxima: SiteSample
    cell: Array
    offset: Array

    @classmethod
    def find(cls, maxima: SiteSample, sites: Sites, grid: Cells) -> "SitesInCells":
        positions = grid.frame.positions(sites)
        cell = grid.locate(sites, positions)[maxima.index]
        if (cell < 0).all():
            raise ExtremesError(
                "The coarse grid does not overlap the observations. Check the coordinates of both."
            )
        return cls(maxima, cell, np.linalg.norm(positions[maxima.index] - grid.centres[cell], axis=1))

    def one_per_cell(self, method: str, streams: Streams) -> Array:
        chosen = []
        for cell in np.unique(self.cell[self.cell >= 0]):
            inside = np.flatnonzero(self.cell == cell)
            if method == "pam":
                costs = madogram_matrix(self.maxima.uniform[inside]).sum(axis=1)
            elif method == "center":
                # Rounded, so that the first of equally near sites wins on any machine.
                costs = self.offset[inside].round(6)
            else:
                costs = streams.generator(int(cell)).random(inside.size)
            chosen.append(inside[np.argmin(costs)])
        return np.array(chosen)


def _at_sites(sample: Sample, index: Array, attrs: dict[str, float]) -> xr.Dataset:
    sites = sample.sites
    dim = sites.dims[0] if len(sites.dims) == 1 else "site"
    places = np.unravel_index(index, sites.shape)
    picked = {name: xr.Variable(dim, place) for name, place in zip(sites.dims, places, strict=True)}
    result = timeless(sample).isel(picked).drop_attrs(deep=False)
    result.coords["site_index"] = (dim, index.astype(np.int32), attributes("flat index of the site") | attrs)
    return result


def select_sites(fit: Fit, n: int | None, per: Data | None, method: str | None, streams: Streams) -> Data:
    default = "pam" if per is None else "center"
    method = choose("method", method or default, ["center", "pam", "random"])
    if (per is None and method != "pam") or (per is not None and n is not None):
        raise ExtremesError(
            "Pass either per=, a coarse grid, for one site in each cell, or n= with method='pam'."
        )
    sample = fit.sample
    without_extra_dims(sample, sample.data.variable, "The choice of sites")
    maxima = fit.record.by_site("auto")

    attrs = {}
    if per is None:
        chosen, silhouette = clustered(maxima, n)
        attrs["silhouette"] = silhouette
    else:
        grid = model_cells(read_sample(per, "per").as_places().sites)
        chosen = SitesInCells.find(maxima, sample.sites, grid).one_per_cell(method, streams)
    result = _at_sites(sample, maxima.index[chosen], attrs)
    return sample.as_given(finish(result, sample.raw, f"select_sites(method={method!r})"))
