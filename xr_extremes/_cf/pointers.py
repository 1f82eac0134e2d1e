"""The variables that data point to: their grid mapping (CF 5.6) and their cell areas (CF 7.2)."""

import re
from collections.abc import Iterable

import xarray as xr

_MAPPING_KEYS = frozenset({"grid_mapping_name", "crs_wkt", "spatial_ref"})
_AREA = re.compile(r"\barea\s*:\s*(\S+)")
_MAPPING_WITH_COORDINATES = re.compile(r"([^\s:]+)\s*:((?:\s*[^\s:]+(?=\s|$)(?!\s*:))*)")


def stated(variables: Iterable[xr.Variable], key: str) -> list[str]:
    """The values of an attribute, which decode_coords="all" moves to the encoding."""
    found = (variable.attrs.get(key, variable.encoding.get(key)) for variable in variables)
    return list(dict.fromkeys(text for text in found if isinstance(text, str)))


def is_mapping(variable: xr.Variable) -> bool:
    # GDAL also copies the WKT to the data themselves.
    keys = _MAPPING_KEYS - {"spatial_ref"} if variable.ndim else _MAPPING_KEYS
    return not keys.isdisjoint(variable.attrs)


def _is_geographic(mapping: xr.Variable) -> bool:
    if "grid_mapping_name" in mapping.attrs:
        return bool(mapping.attrs["grid_mapping_name"] == "latitude_longitude")
    return str(mapping.attrs.get("crs_wkt", mapping.attrs.get("spatial_ref"))).startswith("GEOG")


def grid_mapping(coords: xr.Dataset, data: Iterable[xr.Variable], axis: str | None = None) -> str | None:
    """The name of the variable that describes the coordinate `axis`, or else the grid.

    The extended form, "crsOSGB: x y crsWGS84: lat lon", has one mapping for each pair of coordinates.
    """
    present = [str(name) for name, variable in coords.variables.items() if is_mapping(variable)]
    if not present:
        return None
    named = []
    for text in stated([*data, *coords.variables.values()], "grid_mapping"):
        if ":" not in text:
            named.append(text.strip())
        pairs = _MAPPING_WITH_COORDINATES.findall(text)
        # That of the grid's own axes comes first.
        for name, listed in sorted(pairs, key=lambda pair: set(pair[1].split()).isdisjoint(coords.dims)):
            if axis in listed.split() or (axis is None and set(listed.split()) <= set(coords.variables)):
                named.append(name)
            elif axis is not None and name in present and name not in named:
                present.remove(name)
    candidates = [name for name in named if name in present] or present
    # Longitude and latitude need no mapping to be understood, so a projection says more.
    return min(candidates, key=lambda name: _is_geographic(coords.variables[name]), default=None)


def named_areas(data: Iterable[xr.Variable]) -> list[str]:
    """The names in `cell_measures`, whether or not such variables are present."""
    return [match[1] for text in stated(data, "cell_measures") if (match := _AREA.search(text))]


def area_names(dataset: xr.Dataset, first: Iterable[xr.Variable] = ()) -> list[str]:
    """The variables that hold cell areas, from those that `first` point to."""
    variables = dataset.variables
    named = named_areas([*first, *variables.values()])
    standard = [str(name) for name, one in variables.items() if one.attrs.get("standard_name") == "cell_area"]
    return [name for name in dict.fromkeys(named + standard) if name in variables]
