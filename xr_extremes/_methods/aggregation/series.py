"""The aggregate of each region at each time step, from one reading of the record."""

import functools
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import sparse

from xr_extremes._base.threads import as_worker
from xr_extremes._base.types import Array
from xr_extremes._cf.cells import on_sites
from xr_extremes._cf.cellwise import map_cells, whole_along
from xr_extremes._cf.sample import Sample
from xr_extremes._core.risk import Risk
from xr_extremes._methods.aggregation.regions import RegionSet

REGION = "aggregated_region"
_TOTAL = "aggregated_total"
_LONE_SITE = "lone_site"
_COST = 0.25  # Sparse products want more rows at once than the kernels do.


@dataclass(frozen=True)
class Series:
    """Over the dimensions of the data but space, and then `REGION`, which has one entry a risk.

    `weight` and `count` are those of the sites that have a value. `has_data` is for each site that is used.
    """

    values: xr.Variable
    weight: xr.Variable
    count: xr.Variable
    has_data: Array


class _Totals:
    """Sums over sites, which add up from chunk to chunk. Other functionals need all sites at once."""

    def __init__(self, risks: list[Risk], site_dims: tuple[str, ...]) -> None:
        self.site_dims = site_dims
        self.kind = risks[0].kind
        self.additive = self.kind in ("mean", "sum", "energy")
        self.weights = sparse.csc_array(np.array([risk.weights for risk in risks]))
        self.own_sites = [np.flatnonzero(risk.weights) for risk in risks]
        self.risks = [risk.over(risk.weights[own]) for risk, own in zip(risks, self.own_sites, strict=True)]

    def _of_rows(self, kept: Array, weights: sparse.csc_array, fields: Array) -> dict[str, Array]:
        by_site = np.array(fields.reshape(len(fields), -1)[:, kept].T, float, order="C")
        absent = np.isnan(by_site)
        if self.additive:
            by_site[absent] = 0.0
            # As in the models, negative values have no energy.
            total = weights @ (np.maximum(by_site, 0.0) ** 2 if self.kind == "energy" else by_site)
        else:
            total = [risk(by_site[own].T) for risk, own in zip(self.risks, self.own_sites, strict=True)]
        present = (~absent).astype(float)
        totals = np.array([total, weights @ present, weights.sign() @ present])
        return {"totals": np.moveaxis(totals, -1, 0)}

    def of_block(self, block: Array, numbers: Array) -> Array:
        """`numbers` count the used sites, and are -1 elsewhere. The site dimensions keep the length 1."""
        lead = block.shape[: -numbers.ndim]
        values = xr.Variable([*(f"lead_{axis}" for axis in range(len(lead))), *self.site_dims], block)
        kept = np.flatnonzero(numbers >= 0)
        rows = functools.partial(self._of_rows, kept, self.weights[:, numbers.ravel()[kept]])
        outputs = {"totals": ((_TOTAL, REGION), float)}
        sizes = {_TOTAL: 3, REGION: len(self.risks)}
        found = map_cells(rows, [(values, self.site_dims)], outputs, "aggregating", sizes=sizes, cost=_COST)
        return found["totals"].values.reshape(*lead, *(1,) * numbers.ndim, *sizes.values())

    def __call__(self, values: xr.Variable, numbers: Array) -> Array:
        """(..., total, region), from values that have the sites last. Lazy if they are."""
        site_axes = tuple(range(values.ndim - numbers.ndim, values.ndim))
        if values.chunks is None:
            return self.of_block(values.values, numbers).sum(axis=site_axes)
        import dask.array

        data = (values if self.additive else whole_along(values, self.site_dims)).data
        axes = tuple(range(data.ndim))
        new_axes = {data.ndim: 3, data.ndim + 1: len(self.risks)}
        parts = dask.array.blockwise(
            functools.partial(as_worker, self.of_block),
            (*axes, *new_axes),
            data,
            axes,
            dask.array.from_array(numbers, data.chunks[-numbers.ndim :]),
            site_axes,
            new_axes=new_axes,
            adjust_chunks=dict.fromkeys(site_axes, 1),
            meta=np.empty((0,) * (data.ndim + 2)),
        )
        return parts.sum(axis=site_axes)


def _cropped(sample: Sample, used: Array) -> tuple[xr.Variable, Array]:
    """The box round the used sites, so that no other chunk is read: its values and its sites' numbers."""
    sites = sample.sites
    values = sample.data.variable
    if not sites.dims:
        return values.set_dims((*values.dims, _LONE_SITE)), np.zeros(1, int)
    numbers = on_sites(sites, np.where(used, np.cumsum(used) - 1, -1))
    places = np.nonzero(numbers.values >= 0)
    box = {dim: slice(at.min(), at.max() + 1) for dim, at in zip(sites.dims, places, strict=True)}
    return values[box].transpose(..., *sites.dims), numbers[box].values


def _ever_present(values: xr.Variable, leading: int) -> Array:
    axes = tuple(range(leading))
    if values.chunks is None:
        # Without a mask as large as the record.
        return ~np.isnan(np.fmax.reduce(values.values, axis=axes))
    return values.notnull().data.any(axis=axes)


def aggregate_series(regions: RegionSet) -> Series:
    """Gaps are left out of each step, and a sum is scaled up to the sites that ever have data."""
    values, numbers = _cropped(regions.fit.sample, regions.used)
    dims = (*values.dims[: -numbers.ndim], REGION)
    site_dims = tuple(map(str, values.dims[-numbers.ndim :]))
    totals = _Totals(regions.risks, site_dims)
    # In one Dataset, so that lazy data are read once for both.
    both = xr.Dataset(
        {
            "totals": ((*dims[:-1], _TOTAL, REGION), totals(values, numbers)),
            "has_data": (site_dims, _ever_present(values, len(dims) - 1)),
        }
    ).compute()
    has_data = both["has_data"].values[numbers >= 0]

    total, weight, count = np.moveaxis(both["totals"].values, -2, 0)
    if totals.additive:
        total = total / np.where(count > 0, weight, np.nan)
    if totals.kind == "energy":
        total = np.sqrt(total)
    if totals.kind == "sum":
        total = total * (totals.weights @ has_data)
    return Series(xr.Variable(dims, total), xr.Variable(dims, weight), xr.Variable(dims, count), has_data)
