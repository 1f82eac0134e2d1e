"""A region as a plane, and fields on a grid with even steps in it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from xr_extremes._base.errors import ExtremesError, listing, warn
from xr_extremes._base.memory import require_memory
from xr_extremes._base.types import Array
from xr_extremes._cf.cells import wrapped
from xr_extremes._cf.output import attributes
from xr_extremes._cf.places import in_grid_order
from xr_extremes._cf.sites import EARTH_RADIUS, Sites
from xr_extremes._cf.source import Source
from xr_extremes._cf.units import kilometres_per
from xr_extremes._methods.margins.fitted import Margin
from xr_extremes._methods.margins.settings import has_margins

_UNEVEN = 0.25


def plane_positions(sites: Sites) -> Array:
    """East and north in km, on the plane that touches the middle of the sites."""
    positions = sites.frame.positions(sites)
    if np.nanmin(positions[:, 2]) < -0.1 * EARTH_RADIUS:
        raise ExtremesError(
            "Storms live on a plane, and this region is more than 5,500 km across. Select a part of it."
        )
    return positions[:, :2]


def native_positions(sites: Sites, points: Array) -> dict[str, tuple[Array, dict[str, Any]]]:
    """The inverse of `plane_positions`: longitude and latitude, or the projection's coordinates in their own
    unit.
    """
    if sites.frame.origin is not None and sites.lonlat is not None:
        lon, lat = sites.frame.to_lonlat(points)
        return {
            "lon": (
                wrapped(lon, float(np.nanmean(sites.lonlat[0]))),
                attributes("longitude of the centre", "degree"),
            ),
            "lat": (lat, attributes("latitude of the centre", "degree")),
        }
    units = [sites.dataset.variables[name].attrs.get("units") for name in sites.names]
    factors = [kilometres_per(unit) if sites.kind == "projected" else 1.0 for unit in units]
    return {
        name: (points[..., k] / factors[k], attributes(f"{name} of the centre", units[k]))
        for k, name in enumerate("xy")
    }


@dataclass(frozen=True)
class Fields:
    """(field, row, column) on the Frechet scale, with NaN where there is no positive value.

    `undo` puts results back in the order of the user's grid.
    """

    source: Source
    values: Array
    cases: dict[str, int]
    undo: dict[str, Array]

    @classmethod
    def of(cls, source: Source) -> "Fields":
        sites = source.sites
        if len(sites.dims) != 2 or min(sites.shape) < 5:
            raise ExtremesError(
                "Storms need a grid of at least 5 by 5 cells, and the data run along "
                f"{listing(sites.dims)}. Grid them first."
            )
        if "storm_height" in source.raw and not source.is_named:
            source = Source(source.raw.drop_vars("intensity").drop_dims("storm"), coords=source.named_coords)
        source, undo = in_grid_order(source)
        sites = source.sites
        require_memory(40.0 * source.in_given_order().data.size, "Finding storms", "Select fewer fields.")
        data: Any = (
            np.exp(Margin(source).to_gumbel(source.data.variable))
            if has_margins(source)
            else source.data.variable
        )
        values = sites.flatten(data).astype(float).reshape(-1, *sites.shape)
        if not (values > 0).any():
            raise ExtremesError(
                "The fields have no positive value. Put them on the unit Frechet scale, with fit_margins()."
            )
        return cls(
            source,
            np.where((values > 0) & (values < np.inf), values, np.nan),
            {str(d): size for d, size in data.sizes.items() if d not in sites.dims},
            undo,
        )

    @cached_property
    def positions(self) -> Array:
        return plane_positions(self.source.sites).reshape(*self.values.shape[1:], 2)

    @cached_property
    def steps(self) -> Array:
        """Between rows and between columns, in km."""
        lengths = [np.linalg.norm(np.diff(self.positions, axis=axis), axis=2) for axis in (0, 1)]
        if (uneven := max(np.nanmax(np.abs(one / np.nanmean(one) - 1)) for one in lengths)) > _UNEVEN:
            warn(
                f"The grid's steps differ from their mean by up to {uneven:.0%}, and storms are measured as "
                "if they were even. Interpolate to an even grid, or use a smaller region."
            )
        return np.array([np.nanmean(one) for one in lengths])

    @cached_property
    def window(self) -> Array:
        return (np.array([[0, 0], self.values.shape[1:]]) - 0.5) * self.steps

    def locate(self, cells: Array) -> Array:
        """East and north of fractional rows and columns."""
        return np.column_stack(
            [
                ndimage.map_coordinates(self.positions[..., k], cells.T, order=1, mode="nearest")
                for k in (0, 1)
            ]
        )
