"""The scatter of the sites about a surface, as arrays of its margin."""

import functools
from collections.abc import Mapping

import numpy as np
import xarray as xr

from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import map_cells, spanning
from xr_extremes._core.margins.sample import Family
from xr_extremes._core.margins.scatter import site_scatter
from xr_extremes._core.resampling import Resampler
from xr_extremes._margins.base import Parameter
from xr_extremes._margins.observations import Observations

SCATTER = {
    "scatter_shift": Parameter("mean square of the shift of a site's Gumbel variates from the surface"),
    "scatter_product": Parameter("mean product of the shift and the stretch of a site's Gumbel variates"),
    "scatter_stretch": Parameter("mean square of the stretch of a site's Gumbel variates from the surface"),
}


def _fields(family: Family, years: Array, variates: Array, *covariates: Array) -> dict[str, Array]:
    """Each row is a whole field of series."""
    by_site = np.stack(covariates, axis=-1).reshape(len(variates), -1, len(covariates))
    matrices = [
        site_scatter(
            field.reshape(-1, years.size), columns.astype(float), family.location_slopes, years, family.normal
        )
        for field, columns in zip(variates, by_site, strict=True)
    ]
    rows, columns = np.triu_indices(2)
    return dict(zip(SCATTER, np.array(matrices)[:, rows, columns].T, strict=True))


def estimate_scatter(
    variates: xr.Variable, observations: Observations, family: Family
) -> dict[str, xr.Variable]:
    space, dim = observations.space_dims, observations.dim
    means = [one.mean(dim) if dim in one.dims else one for one in observations.covariates]
    inputs = [(variates, (*space, dim)), *((spanning(one, variates, space), space) for one in means)]
    years = Resampler.of(observations.timeline.season_years).block
    fields = functools.partial(_fields, family, years)
    return map_cells(fields, inputs, dict.fromkeys(SCATTER, ((), float)), "comparing sites")


def variate_scatter(arrays: Mapping[str, xr.Variable], y: xr.Variable) -> xr.Variable:
    """The standard deviation of the variate at which a site truly has the level of `y`."""
    shift, product, stretch = (arrays[name] for name in SCATTER)
    # With the noise taken off, the estimate of a small variance may be negative.
    return (shift + 2 * product * y + stretch * y**2).clip(min=0) ** 0.5
