"""The fields and titles of maps."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.axes import has_dates
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.units import difference_units
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.plots.meaning import colour_label, colour_map, colour_scale, insignificant
from xr_extremes._plot.layout import Panels, axis_label, returned
from xr_extremes._plot.maps import MapAxes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_FACETS = 12
_MEMBERS_IN_A_ROW = 3


def _facet_title(data: xr.DataArray, dim: str) -> str:
    """For a selection of one value along `dim`."""
    label = data.coords.get("source_time" if dim == "event" and "source_time" in data.coords else dim)
    if label is None:
        return ""
    if has_dates(label.variable):
        return str(label.dt.strftime("%Y-%m-%d").item())
    value = f"{label.item():g}" if label.dtype.kind in "iuf" else label.item()
    return f"{value}-year level" if dim == "return_period" else f"{dim} {value}"


def _lone_title(data: xr.DataArray) -> str:
    for dim in ("return_period", "time"):
        if dim in data.coords and data[dim].size == 1:
            return _facet_title(data.squeeze(), dim)
    return ""


def _refuse_pooled(fit: Fit, shown: Sample) -> None:
    only_the_sample_has_sites = shown.horizontal is None and fit.sample.horizontal is not None
    if only_the_sample_has_sites and fit.has_margin and fit.recipe.margins.pooling == "all":
        raise ExtremesError(
            f"This fit was made with pooled=True, so {shown.name!r} is the same at all sites and has no "
            f"map. Map the data with plot.map({fit.sample.name!r}), or fit without pooled."
        )


def _facet_dim(shown: Sample, col: str | None) -> str | None:
    space = shown.sites.dims
    sizes = shown.data.sizes
    others = [str(dim) for dim, size in sizes.items() if dim not in space and (size > 1 or dim == col)]
    if len(others) > 1 or (col is not None and others != [col]):
        raise ExtremesError(
            f"A map has facets along one dimension, and {shown.name!r} runs along {listing(others)}. "
            "Select along the rest."
        )
    return others[0] if others else None


def draw_map(
    fit: Fit,
    name: str | None,
    col: str | None,
    col_wrap: int,
    ax: Panels | None,
    coastlines: bool | str,
    style: Mapping[str, object],
    *,
    scale: str = "auto",
    significant: xr.DataArray | bool = True,
) -> Axes | Array:
    if name is None and "probability_ratio" in fit.sample.raw.data_vars:
        name = "probability_ratio"
    shown = fit.shown(name).in_given_order()
    data = shown.data
    _refuse_pooled(fit, shown)
    dim = _facet_dim(shown, col)
    selections = [{}] if dim is None else [{dim: k} for k in range(min(data.sizes[dim], _MOST_FACETS))]
    titles = [
        _lone_title(data) if dim is None else _facet_title(data[one].squeeze(), dim) for one in selections
    ]

    def by_facet(array: xr.DataArray) -> Array:
        return np.array([shown.sites.flatten(array[one].variable).ravel() for one in selections], float)

    fields = by_facet(data)
    colours = colour_scale(shown, scale, fields)
    if colours in ("log", "ratio"):
        # Infinite data are gaps, but an infinite ratio or period is a result.
        fields = np.where(np.isposinf(by_facet(shown.raw[shown.name])), np.inf, fields)
    doubtful = insignificant(shown, colours, significant)

    maps = MapAxes(shown.sites, len(selections), col_wrap, ax, coastlines)
    label = colour_label(shown)
    maps.show(maps.axes, fields, titles, label, {"cmap": colour_map(data, colours), **style}, scale=colours)
    if doubtful is not None:
        maps.stipple((by_facet(doubtful) > 0) & ~np.isnan(fields), "not significant")
    maps.explain()
    return returned(maps.axes)


def draw_ensemble(
    sample: Sample, members: int, ax: Panels | None, coastlines: bool | str, style: Mapping[str, object]
) -> Axes | Array:
    data = sample.in_given_order().data.squeeze()
    sites = sample.sites
    others = [str(dim) for dim in data.dims if dim not in sites.dims]
    if len(others) != 1:
        raise ExtremesError(
            "An ensemble plot needs one dimension of members besides space, and there are "
            f"{listing(others)}. Select one time."
        )
    (dim,) = others
    fields = sites.flatten(data.variable).astype(float)
    first = fields[:members]
    titles = [_facet_title(data.isel({dim: index}), dim) for index in range(len(first))]

    maps = MapAxes(sites, len(first) + 2, _MEMBERS_IN_A_ROW, ax, coastlines)
    maps.show(
        maps.axes[:-1],
        np.vstack([first, fields.mean(axis=0)]),
        [*titles, f"mean of {len(fields)}"],
        axis_label(data.attrs, sample.name),
        {"cmap": colour_map(data), **style},
    )
    of_spread = axis_label({"units": difference_units(sample.units)}, "standard deviation")
    maps.show(maps.axes[-1:], fields.std(axis=0)[None], ["spread"], of_spread, {"cmap": "Purples"}, "bottom")
    return returned(maps.axes)
