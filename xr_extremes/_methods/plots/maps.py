"""The fields and titles of maps."""

from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._cf.axes import has_dates
from xr_extremes._cf.source import Source
from xr_extremes._cf.units import difference_units, pint_spelling
from xr_extremes._methods.margins.settings import has_margins
from xr_extremes._plot.layout import axis_label, returned
from xr_extremes._plot.maps import MapAxes

_MOST_FACETS = 12


def facet_title(data: xr.DataArray, dim: str) -> str:
    """For a selection of one value along `dim`."""
    label = data.coords.get("source_time" if dim == "event" and "source_time" in data.coords else dim)
    if label is None:
        return ""
    if has_dates(label.variable):
        return str(label.dt.strftime("%Y-%m-%d").item())
    value = f"{label.item():g}" if label.dtype.kind in "iuf" else label.item()
    return f"{value}-year level" if dim == "return_period" else f"{dim} {value}"


def _colours(data: xr.DataArray) -> dict[str, str]:
    units = pint_spelling(str(data.attrs.get("units", "")))
    return {
        "cmap": "YlOrRd"
        if units in ("degC", "K", "degF")
        else "YlGnBu"
        if units.startswith(("mm", "kg"))
        else "viridis"
    }


def draw_map(
    source: Source,
    name: str | None,
    col: str | None,
    col_wrap: int,
    ax: Any,
    coastlines: bool | str,
    style: dict[str, Any],
) -> Any:
    sampled = name is None and has_margins(source) and "lift_settings" not in source.attrs
    source = Source(
        source.raw.drop_attrs(deep=False),
        "margin_location" if sampled else name or source.name,
        None,
        source.named_coords,
    )
    data = source.in_given_order().data
    sites = source.sites
    others = [
        str(dim) for dim, size in data.sizes.items() if dim not in sites.dims and (size > 1 or dim == col)
    ]
    if len(others) > 1 or (col is not None and others != [col]):
        raise ExtremesError(
            f"A map has facets along one dimension, and {source.name!r} runs along {listing(others)}. "
            "Select along the rest."
        )
    facets = (
        [data.isel({others[0]: k}) for k in range(min(data.sizes[others[0]], _MOST_FACETS))]
        if others
        else [data]
    )
    single = [dim for dim in ("return_period", "time") if dim in data.coords and data[dim].size == 1]
    titles = [
        facet_title(facet.squeeze(), dim) if dim else ""
        for facet in facets
        for dim in (others + single + [""])[:1]
    ]
    fields = np.array([sites.flatten(facet.variable).ravel() for facet in facets], float)
    maps = MapAxes(sites, len(facets), col_wrap, ax, coastlines)
    maps.show(maps.axes, fields, titles, axis_label(data.attrs, source.name), {**_colours(data), **style})
    return returned(maps.axes)


def draw_ensemble(
    source: Source, members: int, ax: Any, coastlines: bool | str, style: dict[str, Any]
) -> Any:
    data = source.in_given_order().data.squeeze()
    sites = source.sites
    others = [str(dim) for dim in data.dims if dim not in sites.dims]
    if len(others) != 1:
        raise ExtremesError(
            "An ensemble plot needs one dimension of members besides space, and there are "
            f"{listing(others)}. Select one time."
        )
    fields = sites.flatten(data.variable).astype(float)
    shown = fields[:members]
    maps = MapAxes(sites, len(shown) + 2, 3, ax, coastlines)
    titles = [
        *(facet_title(data.isel({others[0]: k}), others[0]) for k in range(len(shown))),
        f"mean of {len(fields)}",
    ]
    maps.show(
        maps.axes[:-1],
        np.vstack([shown, fields.mean(axis=0)]),
        titles,
        axis_label(data.attrs, source.name),
        {**_colours(data), **style},
    )
    spread = axis_label({"units": difference_units(source.units)}, "standard deviation")
    maps.show(maps.axes[-1:], fields.std(axis=0)[None], ["spread"], spread, {"cmap": "Purples"}, "bottom")
    return returned(maps.axes)
