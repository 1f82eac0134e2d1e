"""The fields and titles of maps."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_count, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.units import difference_units
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.plots.meaning import (
    class_names,
    colour_label,
    colour_map,
    colour_scale,
    insignificant,
)
from xr_extremes._methods.plots.titles import map_title
from xr_extremes._plot.layout import Panels, axis_label, returned
from xr_extremes._plot.maps import MapAxes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_FACETS = 12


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
    col_wrap: int | None,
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
    titles = [map_title(data, dim, index) for index in range(len(selections))]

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
    if (names := class_names(shown)) and scale == "auto" and not style and np.isfinite(fields).any():
        maps.show_classes(fields, titles, label, names)
    else:
        style = {"cmap": colour_map(data, colours), **style}
        maps.show(maps.axes, fields, titles, label, style, scale=colours)
    if doubtful is not None:
        maps.stipple((by_facet(doubtful) > 0) & ~np.isnan(fields), "not significant")
    maps.finish()
    return returned(maps.axes)


def _mean_and_spread(data: xr.DataArray, dim: str, fields: Array) -> tuple[Array, Array, str]:
    """Also how they are weighted: an event set holds rare events far more often than they happen."""
    rates = data.coords.get("frequency")
    weights = (
        rates.values if rates is not None and rates.dims == (dim,) and np.ptp(rates.values) > 0 else None
    )
    mean = np.average(fields, axis=0, weights=weights)
    spread = np.sqrt(np.average((fields - mean) ** 2, axis=0, weights=weights))
    return mean, spread, "" if weights is None else ", by frequency"


def draw_ensemble(
    sample: Sample, members: int, ax: Panels | None, coastlines: bool | str, style: Mapping[str, object]
) -> Axes | Array:
    data = sample.in_given_order().data.squeeze()
    sites = sample.sites
    others = [str(dim) for dim in data.dims if dim not in sites.dims]
    if len(others) != 1:
        raise ExtremesError(
            "An ensemble plot needs one dimension of members besides space, and there are "
            f"{listing(others)}. Keep that of the members, and select one value of each other with isel()."
        )
    (dim,) = others
    fields = sites.flatten(data.variable).astype(float)
    first = fields[: check_count("members", members, least=0)]
    titles = [map_title(data, dim, index) for index in range(len(first))]
    mean, spread, weighted = _mean_and_spread(data, dim, fields)

    maps = MapAxes(sites, len(first) + 2, None, ax, coastlines, bars_below=True)
    maps.show(
        maps.axes[:-1],
        np.vstack([first, mean]),
        [*titles, f"mean of {len(fields):,}{weighted}"],
        axis_label(data.attrs, sample.name),
        {"cmap": colour_map(data), **style},
    )
    of_spread = axis_label({"units": difference_units(sample.units)}, "standard deviation")
    maps.show(maps.axes[-1:], spread[None], [f"spread{weighted}"], of_spread, {"cmap": "Purples"})
    maps.finish()
    return returned(maps.axes)
