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
from xr_extremes._cf.units import difference_units, pint_spelling
from xr_extremes._fit.fit import Fit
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


def _colour_map(data: xr.DataArray) -> str:
    units = pint_spelling(str(data.attrs.get("units", "")))
    if units in ("degC", "K", "degF"):
        return "YlOrRd"
    return "YlGnBu" if units.startswith(("mm", "kg")) else "viridis"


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
) -> Axes | Array:
    shown = fit.shown(name).in_given_order()
    data = shown.data
    _refuse_pooled(fit, shown)
    if (dim := _facet_dim(shown, col)) is None:
        facets = [data]
        titles = [_lone_title(data)]
    else:
        facets = [data.isel({dim: index}) for index in range(min(data.sizes[dim], _MOST_FACETS))]
        titles = [_facet_title(facet.squeeze(), dim) for facet in facets]

    fields = np.array([shown.sites.flatten(facet.variable).ravel() for facet in facets], float)
    maps = MapAxes(shown.sites, len(facets), col_wrap, ax, coastlines)
    label = axis_label(data.attrs, shown.name)
    maps.show(maps.axes, fields, titles, label, {"cmap": _colour_map(data), **style})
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
        {"cmap": _colour_map(data), **style},
    )
    of_spread = axis_label({"units": difference_units(sample.units)}, "standard deviation")
    maps.show(maps.axes[-1:], fields.std(axis=0)[None], ["spread"], of_spread, {"cmap": "Purples"}, "bottom")
    return returned(maps.axes)
