"""Fresh CF attributes for results."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xr_extremes._base.version import __version__

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)

_CREDITS = ("title", "source", "license", "references", "institution", "comment")


def attributes(long_name: str, units: str | None = None, **more: Any) -> dict[str, Any]:
    attrs = {"long_name": long_name, "units": units, **more}
    return {key: value for key, value in attrs.items() if value is not None}


def sample_attributes(data: xr.DataArray, long_name: str | None = None) -> dict[str, Any]:
    """For values of the same quantity as `data`."""
    kept = {key: data.attrs[key] for key in ("standard_name", "units", "cell_methods") if key in data.attrs}
    return {"long_name": long_name or str(data.attrs.get("long_name", data.name)), **kept}


def flag_attributes(long_name: str, meanings: Mapping[int, str]) -> dict[str, Any]:
    values = np.array(list(meanings), dtype=np.int8)
    return attributes(long_name, flag_values=values, flag_meanings=" ".join(meanings.values()))


def realizations(count: int) -> xr.Variable:
    attrs = attributes("realization", "1", standard_name="realization")
    return xr.Variable("realization", np.arange(count, dtype=np.int32), attrs)


def grid_mapping(dataset: xr.Dataset | xr.Coordinates) -> str | None:
    """The name of the variable that describes the projection."""
    found = [
        str(name)
        for name, variable in dataset.variables.items()
        if {"grid_mapping_name", "crs_wkt"} & set(variable.attrs)
    ]
    used = {
        str({**value.encoding, **value.attrs}.get("grid_mapping")) for value in dataset.variables.values()
    }
    return next((name for name in found if name in used), found[0] if found else None)


def coords_along(dataset: xr.Dataset, dims: Any) -> xr.Coordinates:
    """The coordinates that use no other dimension than `dims`."""
    unused = [name for name, value in dataset.coords.variables.items() if not set(value.dims) <= set(dims)]
    return dataset.coords.to_dataset().drop_vars(unused).coords


def labelled(variable: xr.Variable, like: xr.Dataset, name: str, attrs: Mapping[str, Any]) -> xr.DataArray:
    result = xr.DataArray(variable.data, coords_along(like, variable.dims), variable.dims, name=name)
    result.attrs = dict(attrs)
    return result


def finish(result: Labelled, origin: xr.Dataset, step: str) -> Labelled:
    """Add history and the grid mapping, and point to cell bounds only where they are present."""
    result = result.copy(deep=False)
    for name, coordinate in list(result.coords.variables.items()):
        if name in result.dims and coordinate.dtype.kind == "f":
            coordinate.encoding["_FillValue"] = None
        for holder in (coordinate.attrs, coordinate.encoding):
            for key in {"bounds", "climatology"} & set(holder):
                bounds = holder[key]
                if bounds in result.coords:
                    continue
                unchanged = name in origin.variables and origin.variables[name].equals(coordinate)
                if isinstance(result, xr.Dataset) and unchanged and bounds in origin.variables:
                    result.coords[bounds] = origin.variables[bounds]
                else:
                    del holder[key]
    mapping = grid_mapping(result.coords)
    names = result.data_vars if isinstance(result, xr.Dataset) else ()
    for variable in (
        [result.variables[name] for name in names] if names else [getattr(result, "variable", None)]
    ):
        if variable is not None:
            variable.attrs.pop("grid_mapping", None)
            variable.encoding.pop("grid_mapping", None)
            if mapping and set(variable.dims) - {"parameter", "margin_term", "margin_term_2"}:
                variable.attrs["grid_mapping"] = mapping
    line = f"xr_extremes {__version__}: {step}"
    result.attrs["history"] = "\n".join(filter(None, [str(origin.attrs.get("history", "")), line]))
    if isinstance(result, xr.Dataset):
        credits = {key: origin.attrs[key] for key in _CREDITS if isinstance(origin.attrs.get(key), str)}
        result.attrs = {"Conventions": "CF-1.10", **credits, **result.attrs}
    return result
