"""Choosing the cells that a diagnostic plot shows."""

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_count
from xr_extremes._base.types import Array
from xr_extremes._cf.sample import Sample
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.plots.titles import cell_title
from xr_extremes._models.base import Model
from xr_extremes._plot.layout import axis_label

_FAMILIES = {"gev": "GEV", "gpd": "GPD", "d-gev": "d-GEV", "gumbel": "Gumbel"}
_NOT_PEOPLE = ("conditional", "extremal-t")


def margin_name(fit: Fit) -> str:
    name = fit.margin.name
    return f"{_FAMILIES.get(name, name)} fit"


def model_name(model: Model) -> str:
    return f"{model.name if model.name in _NOT_PEOPLE else model.name.title()} model"


def data_label(sample: Sample) -> str:
    return axis_label({"units": sample.units}, sample.name)


def spread_over(usable: Array, count: int) -> Array:
    """Up to `count` of them, evenly spaced."""
    if usable.size == 0:
        raise ExtremesError("No cell has values to plot. Check the selection, and margin_status.")
    middles = (np.arange(check_count("cells", count)) + 0.5) / count
    return usable[np.unique((middles * usable.size).astype(int))]


def _some_cells(fit: Fit, usable: xr.Variable, count: int) -> list[tuple[Fit, str]]:
    dims = list(map(str, usable.dims))
    cells = []
    for flat in spread_over(np.flatnonzero(usable.values), count):
        index = dict(zip(dims, map(int, np.unravel_index(flat, usable.shape)), strict=True))
        cell = fit.isel(index)
        numbered = ", ".join(f"{dim} {number}" for dim, number in index.items() if usable.sizes[dim] > 1)
        cells.append((cell, cell_title(cell.sample, fit.sample, dims) or numbered))
    return cells


def _has_values(sample: Sample) -> xr.Variable:
    return sample.data.variable.notnull().any(sample.dim)


def cells_with_values(fit: Fit, count: int) -> list[tuple[Fit, str]]:
    """Up to `count` of them, each with its title."""
    fit = fit.pooled()
    return _some_cells(fit, _has_values(fit.sample), count)


def cells_with_margins(fit: Fit, count: int) -> list[tuple[Fit, str]]:
    """Up to `count` of them, each with its title. They have values too, if the fit has any."""
    fit = fit.pooled()
    usable = fit.margin.valid
    if (time := fit.sample.known.dim) in usable.dims:
        usable = usable.any(time)
    if fit.sample.has_data:
        usable = _has_values(fit.sample) & usable
    return _some_cells(fit, usable, count)
