"""Finding time and space: through cf-xarray first, then by common names."""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

import cf_xarray  # noqa: F401  (registers the accessor)
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._cf.measures import is_angle, length_in_km, says_radians, units_of
from xr_extremes._cf.pointers import grid_mapping
from xr_extremes._cf.projections import kind_of, own_unit, read_crs, scan_angle_in_km
from xr_extremes._cf.units import kilometres_per

# For each role: the keys that cf-xarray knows it by, and its common names.
_RULES = {
    "time": (("time", "T"), r"(valid_|x)?times?|t|dates?|years?|season|block|samples?|obs|case"),
    "longitude": (("longitude",), r"(nav_|x|station_)?(lon|long|longitude)s?(_?2d)?"),
    "latitude": (("latitude",), r"(nav_|x|station_)?(lat|latitude)s?(_?2d)?"),
    "x": (("projection_x_coordinate", "X"), r"x|xc|easting|projection_x_coordinate"),
    "y": (("projection_y_coordinate", "Y"), r"y|yc|northing|projection_y_coordinate"),
    "rotated x": (("grid_longitude",), r"rlon|grid_longitude"),
    "rotated y": (("grid_latitude",), r"rlat|grid_latitude"),
}
MEMBER_NAMES = ("realization", "member", "number", "ensemble", "ensemble_member", "member_id", "ens")
_BOUNDS = re.compile(r".*(bnds|bounds|vertices).*", flags=re.IGNORECASE)


def has_dates(variable: xr.Variable) -> bool:
    if variable.dtype.kind == "O" and variable.size and variable.chunks is None:
        return hasattr(variable.values.flat[0], "calendar")
    return variable.dtype.kind == "M"


def is_named(role: str, name: Hashable) -> bool:
    return re.fullmatch(_RULES[role][1], str(name), flags=re.IGNORECASE) is not None


def member_dim(values: xr.DataArray | xr.Variable) -> str | None:
    """The dimension of an ensemble's members."""
    return next((dim for dim in MEMBER_NAMES if dim in values.dims), None)


def is_bounds(name: Hashable, dataset: xr.Dataset) -> bool:
    named = (
        {**variable.encoding, **variable.attrs}.get(key)
        for variable in dataset.variables.values()
        for key in ("bounds", "climatology")
    )
    return _BOUNDS.fullmatch(str(name)) is not None or any(str(name) == str(other) for other in named)


class Roles:
    """The coordinates of an object that can play each role."""

    def __init__(self, coords: xr.Dataset) -> None:
        # cf-xarray warns of attributes that point to variables which a DataArray cannot hold.
        kept = ("axis", "standard_name", "units", "_CoordinateAxisType", "cartesian_axis")
        self._variables = {str(name): value for name, value in coords.variables.items()}
        self._variables = {k: v for k, v in self._variables.items() if not _BOUNDS.fullmatch(k)}
        described = xr.Dataset(
            coords={
                name: ((), 0, {k: v for k, v in variable.attrs.items() if k in kept and isinstance(v, str)})
                for name, variable in self._variables.items()
            }
        )
        self._known = {**described.cf.standard_names, **described.cf.axes, **described.cf.coordinates}

    def candidates(self, role: str) -> list[str]:
        named = [name for name in self._variables if is_named(role, name)]
        for key in _RULES[role][0]:
            if found := sorted(map(str, self._known.get(key, ()))):
                return [name for name in found if name in named] or found
        return named

    def pair(self, first: str, second: str) -> tuple[str, str] | None:
        found = [
            [name for name in self.candidates(role) if self._variables[name].dtype.kind in "iuf"]
            for role in (first, second)
        ]
        if first == "longitude":
            found = [[name for name in names if not self._is_rotated(name)] for names in found]
        if not all(found):
            return None
        found = [[name for name in names if self._variables[name].ndim] or names for names in found]
        if len(found[0]) > 1 or len(found[1]) > 1:
            raise ExtremesError(
                f"Several coordinates could give the position: {listing(found[0] + found[1])}. "
                "Name two with coords=(x, y)."
            )
        return found[0][0], found[1][0]

    def _is_rotated(self, name: str) -> bool:
        return str(self._variables[name].attrs.get("standard_name")).startswith("grid_l")


def sample_dims(data: xr.DataArray) -> list[str]:
    """The dimensions that could be time, from the strongest evidence that finds any."""
    along = {name: value for name, value in data.coords.variables.items() if value.ndim == 1}
    dated = {str(value.dims[0]) for value in along.values() if has_dates(value)}
    if len(dated) > 1:
        dated = {dim for dim in dated if data.sizes[dim] > 1} or dated
    if dated:
        return sorted(dated)
    if named := [str(dim) for dim in data.dims if is_named("time", dim)]:
        return [dim for dim in named if "time" in dim.lower()] or named
    known = Roles(data.coords.to_dataset()).candidates("time")
    return sorted({str(along[name].dims[0]) for name in known if name in along})


@dataclass(frozen=True)
class Horizontal:
    """The names of the coordinates that give the position."""

    kind: str  # "projected", "geographic", "rotated" or "bare"
    x: str
    y: str
    dims: tuple[str, ...]
    lonlat: tuple[str, str] | None
    mapping: str | None = None  # The name of the grid mapping of x and y.
    # In km or degrees, where x and y do not state it as a plain unit. Such axes also meet bare ones.
    unit: float | None = None


def find_horizontal(
    coords: xr.Dataset, named: Sequence[str] | None = None, data: Iterable[xr.Variable] = ()
) -> Horizontal | None:
    """`data` are the variables whose `grid_mapping` counts."""
    roles = Roles(coords)
    found = _found_horizontal(coords, roles) if named is None else _named_horizontal(coords, roles, named)
    if found is None:
        return None
    found = replace(found, mapping=grid_mapping(coords, data, found.x))
    x, y = (coords.variables[name] for name in (found.x, found.y))
    if found.kind == "projected" and not (kilometres_per(units_of(x)) and kilometres_per(units_of(y))):
        return replace(found, unit=length_in_km(units_of(x)))
    if found.kind == "bare" and found.mapping is not None:
        return _by_crs(found, x, y, coords.variables[found.mapping])
    return found


def _by_crs(bare: Horizontal, x: xr.Variable, y: xr.Variable, mapping: xr.Variable) -> Horizontal:
    """A raster's x and y are in the unit of its CRS, unless they contradict it."""
    crs = read_crs(mapping)
    if crs is None or (kind := kind_of(crs)) == "bare":
        return bare
    if kind == "projected":
        unit = own_unit(crs)
        if is_angle(x):
            unit = (says_radians(x) and scan_angle_in_km(crs)) or 0.0
        return replace(bare, kind=kind, unit=unit) if unit else bare
    unit = own_unit(crs)
    if y.chunks is None and (abs(y) * unit > 90.001).any():
        return bare
    return replace(bare, kind=kind, unit=unit, lonlat=(bare.x, bare.y) if kind == "geographic" else None)


def _found_horizontal(coords: xr.Dataset, roles: Roles) -> Horizontal | None:
    plane = roles.pair("x", "y")
    lonlat = roles.pair("longitude", "latitude")

    def are_lengths(pair: tuple[str, str] | None) -> bool:
        return pair is not None and all(length_in_km(units_of(coords.variables[name])) for name in pair)

    projected = plane if are_lengths(plane) else None
    if are_lengths(lonlat):
        # Some files call the axes of a projection lon and lat. Their unit has the last word.
        projected = projected or lonlat
        lonlat = None
    for kind, pair in (
        ("projected", projected),
        ("geographic", lonlat),
        ("rotated", roles.pair("rotated x", "rotated y")),
        ("bare", plane),
    ):
        if pair:
            return _horizontal(coords, kind, pair, lonlat)
    return None


def _horizontal(
    coords: xr.Dataset, kind: str, pair: tuple[str, str], lonlat: tuple[str, str] | None
) -> Horizontal:
    dims = dict.fromkeys(coords.variables[pair[1]].dims + coords.variables[pair[0]].dims)
    return Horizontal(kind, *pair, tuple(map(str, dims)), lonlat)


def _named_horizontal(coords: xr.Dataset, roles: Roles, named: Sequence[str]) -> Horizontal:
    if isinstance(named, str) or len(named) != 2 or any(name not in coords.variables for name in named):
        raise ExtremesError(
            f"coords={named!r} must name two coordinates, as coords=(x, y). "
            f"There are {listing(coords.variables)}."
        )
    x, y = named
    if x in roles.candidates("latitude") and y in roles.candidates("longitude"):
        x, y = y, x
    units = [str(coords[name].attrs.get("units", "")) for name in (x, y)]
    if all(map(length_in_km, units)):
        return _horizontal(coords, "projected", (x, y), None)
    if x in roles.candidates("rotated x"):
        return _horizontal(coords, "rotated", (x, y), None)
    # The x and y of a satellite are radians too, but no longitude and latitude.
    radians = all(says_radians(coords.variables[name]) for name in (x, y)) and x not in roles.candidates("x")
    if x in roles.candidates("longitude") or radians or all(unit.startswith("deg") for unit in units):
        return _horizontal(coords, "geographic", (x, y), (x, y))
    return _horizontal(coords, "bare", (x, y), None)
