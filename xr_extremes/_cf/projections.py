"""Grid mappings as coordinate reference systems."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xr_extremes._cf.measures import EARTH_RADIUS

if TYPE_CHECKING:
    from pyproj import CRS

_FALSE_ORIGIN = ("false_easting", "false_northing")
_WKT = ("crs_wkt", "spatial_ref")


@functools.lru_cache(maxsize=64)
def _from_cf(attrs: tuple[tuple[str, object], ...]) -> CRS | None:
    import pyproj

    try:
        return pyproj.CRS.from_cf(dict(attrs))
    except (pyproj.exceptions.CRSError, KeyError, ValueError):
        return None


def read_crs(mapping: xr.Variable, false_origin_metres: float = 1.0) -> CRS | None:
    """None if the mapping is not understood. Its false origin is in units of so many metres."""
    attrs: dict[str, object] = {}
    for key, value in mapping.attrs.items():
        values = np.ravel(value).tolist()
        if key in _FALSE_ORIGIN and false_origin_metres != 1:
            values = [float(values[0]) * false_origin_metres]
        attrs[key] = values[0] if len(values) == 1 else tuple(values)
    return _from_cf(tuple(attrs.items()))


def false_origin_unit(mapping: xr.Variable, x: xr.Variable, y: xr.Variable, kilometres: float) -> float:
    """In metres. `x` and `y` are in km, and were given in a unit of so many `kilometres`.

    It is the unit of the coordinates (CF Appendix F), unless that puts the grid off the Earth, as when only
    the coordinates were converted from metres. WKT states its own units.
    """
    origin = [float(np.ravel(mapping.attrs.get(key, 0))[0]) for key in _FALSE_ORIGIN]
    if not any(origin) or any(key in mapping.attrs for key in _WKT):
        return 1.0
    distance = np.hypot(float(x.mean()) - origin[0] * kilometres, float(y.mean()) - origin[1] * kilometres)
    return 1.0 if distance > np.pi * EARTH_RADIUS else 1000 * kilometres


def kind_of(crs: CRS) -> str:
    """What x and y are in it, as `Horizontal.kind`."""
    if crs.is_projected:
        return "projected"
    if not crs.is_geographic:
        return "bare"
    return "rotated" if crs.is_derived else "geographic"


def own_unit(crs: CRS) -> float:
    """The unit of its axes, in km or in degrees."""
    factor = crs.axis_info[0].unit_conversion_factor
    return factor / 1000 if crs.is_projected else round(float(np.degrees(factor)), 12)


def scan_angle_in_km(crs: CRS) -> float | None:
    """The length of a radian for a geostationary satellite, whose x and y are angles (CF Appendix F)."""
    height = crs.to_cf().get("perspective_point_height")
    return height and height / 1000
