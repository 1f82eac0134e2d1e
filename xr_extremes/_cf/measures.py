"""The units of positions and of cell areas."""

import functools
import re

import numpy as np
import xarray as xr

from xr_extremes._cf.units import conversion, converts_to, kilometres_per

EARTH_RADIUS = 6371.0088
DEGREES_PER_RADIAN = 180 / np.pi

_MULTIPLE = re.compile(r"\s*(\d+\.?\d*(?:e[-+]?\d+)?)[\s*]*(\D.*)", flags=re.IGNORECASE)
# As GDAL, PROJ and ESRI spell them, which pint does not know.
_KILOMETRES = {
    r"(us)?survey(foot|feet|ft)|us(foot|feet|ft)|(foot|feet|ft)us": 1.2 / 3937,
    r"(international)?(foot|feet|ft)": 0.3048e-3,
    r"m|met(er|re)s?": 1e-3,
    r"kms?|kilomet(er|re)s?": 1.0,
}
_SOLID_ANGLE = r"sr|steradians?|rad(ians?)?(\^|\*\*)?2|square radians?"


def units_of(variable: xr.Variable) -> str:
    return str(variable.attrs.get("units", "")).strip()


@functools.cache
def length_in_km(units: str) -> float | None:
    """Of any unit of length, also a multiple such as "100 m". None if it is no length."""
    if multiple := _MULTIPLE.fullmatch(units):
        length = length_in_km(multiple[2])
        return length and float(multiple[1]) * length
    letters = re.sub(r"[\s_.()-]", "", units.lower())
    spelled = (length for pattern, length in _KILOMETRES.items() if re.fullmatch(pattern, letters))
    return kilometres_per(units) or next(spelled, None)


def area_in_km2(units: str) -> float | None:
    """Of any unit of area, or of a solid angle on the Earth. None if it is neither."""
    if re.fullmatch(_SOLID_ANGLE, units, flags=re.IGNORECASE):
        return EARTH_RADIUS**2
    return conversion(units, "km2")[0] if converts_to(units, "km2") else None


def says_radians(variable: xr.Variable) -> bool:
    return units_of(variable).lower() in ("rad", "radian", "radians")


def is_angle(variable: xr.Variable) -> bool:
    return says_radians(variable) or units_of(variable).lower().startswith("deg")


def degrees_per_unit(lon: xr.Variable | None, lat: xr.Variable | None) -> float:
    """Of the positions in either or both.

    `np.rad2deg` keeps the attributes, so values that no angle in radians can have are degrees.
    """
    limits = [(angle, limit) for angle, limit in ((lon, 2 * np.pi), (lat, np.pi / 2)) if angle is not None]
    if not all(says_radians(angle) for angle, _ in limits):
        return 1.0
    too_large = any((np.abs(angle.values) > 1.001 * limit).any() for angle, limit in limits)
    return 1.0 if too_large else DEGREES_PER_RADIAN
