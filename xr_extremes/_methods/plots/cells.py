"""Choosing the cells that a diagnostic plot shows."""

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf.sample import Sample
from xr_extremes._fit.fit import Fit
from xr_extremes._plot.layout import axis_label

PANELS_IN_A_ROW = 3


def data_label(sample: Sample) -> str:
    return axis_label({"units": sample.units}, sample.name)


def spread_over(usable: Array, count: int) -> Array:
    """Up to `count` of them, evenly spaced."""
    if usable.size == 0:
        raise ExtremesError("No cell has values to plot. Check the selection, and margin_status.")
    middles = (np.arange(count) + 0.5) / count
    return usable[np.unique((middles * usable.size).astype(int))]


def spelled(hours: float) -> str:
    if hours < 1:
        return f"{60 * hours:.3g} min"
    return f"{hours:.3g} h" if hours < 48 else f"{hours / 24:.3g} d"


def _label(coordinate: xr.DataArray) -> object:
    if coordinate.dtype.kind == "m":
        return spelled(float(coordinate / np.timedelta64(1, "h")))
    return coordinate.item()


def cell_title(cell: Sample, names: list[str]) -> str:
    labels = {name: _label(cell.raw[name]) for name in names if name in cell.raw.coords}
    return ", ".join(
        f"{name} {label:.4g}" if isinstance(label, float) else f"{name} {label}"
        for name, label in labels.items()
    )


def _some_cells(fit: Fit, usable: xr.Variable, count: int) -> list[tuple[Fit, str]]:
    dims = list(map(str, usable.dims))
    # A cell that was selected already is named by its position.
    names = list(fit.sample.sites.names) if not dims and fit.sample.horizontal else dims
    cells = []
    for flat in spread_over(np.flatnonzero(usable.values), count):
        index = map(int, np.unravel_index(flat, usable.shape))
        cell = fit.isel(dict(zip(dims, index, strict=True)))
        cells.append((cell, cell_title(cell.sample, names)))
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
