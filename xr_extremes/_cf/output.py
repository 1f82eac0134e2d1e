"""Fresh CF attributes for results."""

import re
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xr_extremes._base.version import __version__
from xr_extremes._cf.pointers import area_names, grid_mapping, named_areas
from xr_extremes._cf.units import stated_units, unit_attributes

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)

_STORAGE = {
    "compressor",
    "compressors",
    "filters",
    "serializer",
    "codecs",
    "shards",
    "chunks",
    "preferred_chunks",
}
_CREDITS = ("title", "source", "license", "references", "institution", "comment")


def attributes(long_name: str, units: str | None = None, **more: Any) -> dict[str, Any]:
    attrs = {"long_name": long_name, **unit_attributes(units), **more}
    return {key: value for key, value in attrs.items() if value is not None}


def sample_attributes(data: xr.DataArray, long_name: str | None = None) -> dict[str, Any]:
    """For values of the same quantity as `data`."""
    kept = {key: data.attrs[key] for key in ("standard_name", "units", "cell_methods") if key in data.attrs}
    kept |= unit_attributes(stated_units(data))
    if areas := [name for name in named_areas([data.variable]) if name in data.coords]:
        kept["cell_measures"] = f"area: {areas[0]}"
    return {"long_name": long_name or str(data.attrs.get("long_name", data.name)), **kept}


def of_single_steps(values: xr.DataArray) -> xr.DataArray:
    """Described as the quantity itself, if they were described as its block maxima."""
    attrs = dict(values.attrs)
    attrs["long_name"], of_blocks = re.subn(r"^block (maximum|minimum) of ", "", attrs["long_name"])
    if of_blocks and (methods := re.sub(r"\s*\w+: (maximum|minimum)$", "", attrs.pop("cell_methods", ""))):
        attrs["cell_methods"] = methods
    return values.drop_attrs(deep=False).assign_attrs(attrs)


def flag_attributes(long_name: str, meanings: Mapping[int, str]) -> dict[str, Any]:
    values = np.array(list(meanings), dtype=np.int8)
    return attributes(long_name, flag_values=values, flag_meanings=" ".join(meanings.values()))


def realizations(count: int) -> xr.Variable:
    attrs = attributes("realization", "1", standard_name="realization")
    return xr.Variable("realization", np.arange(count, dtype=np.int32), attrs)


def coords_along(dataset: xr.Dataset, dims: Any) -> xr.Coordinates:
    """The coordinates that use no other dimension than `dims`."""
    unused = [name for name, value in dataset.coords.variables.items() if not set(value.dims) <= set(dims)]
    return dataset.coords.to_dataset().drop_vars(unused).coords


def labelled(variable: xr.Variable, like: xr.Dataset, name: str, attrs: Mapping[str, Any]) -> xr.DataArray:
    result = xr.DataArray(variable.data, coords_along(like, variable.dims), variable.dims, name=name)
    result.attrs = dict(attrs)
    return result


def _point_to_areas(variable: xr.Variable, coords: xr.Dataset, origin: xr.Dataset) -> None:
    """Through `cell_measures`, where the result still has the cells."""
    known = area_names(origin, [variable])
    for holder in (variable.attrs, variable.encoding):
        holder.pop("cell_measures", None)
    for name in known:
        if name in coords and coords[name].dims and set(coords[name].dims) <= set(variable.dims):
            variable.attrs["cell_measures"] = f"area: {name}"
            return


def _variables(result: xr.DataArray | xr.Dataset) -> list[xr.Variable]:
    """With those of the coordinates."""
    if isinstance(result, xr.Dataset):
        return list(result.variables.values())
    return [result.variable, *result.coords.variables.values()]


def _forget_storage(result: xr.DataArray | xr.Dataset) -> None:
    """The codecs and chunks of the input's store need not suit that of the result."""
    for variable in _variables(result):
        if variable.encoding:
            variable.encoding = {key: one for key, one in variable.encoding.items() if key not in _STORAGE}


def _keep_from_fusion(result: xr.DataArray | xr.Dataset) -> None:
    """Give a last step of its own to each lazy variable that just one elementwise step builds on.

    dask would fuse such a variable away in ``client.compute(result)``, which then loses its dependencies.
    """
    lazy = [one for one in _variables(result) if one.chunks is not None]
    if len(lazy) < 2:
        return
    from dask.blockwise import Blockwise

    users: dict[str, dict[str, bool]] = {variable.data.name: {} for variable in lazy}
    for graph in (variable.data.dask for variable in lazy):
        for layer, sources in graph.dependencies.items():
            for source in users.keys() & sources:
                users[source][layer] = isinstance(graph.layers[layer], Blockwise)
    for variable in lazy:
        if list(users[variable.data.name].values()) == [True]:
            variable.data = variable.data.map_blocks(np.asarray, meta=variable.data._meta)


def finish(result: Labelled, origin: xr.Dataset, step: str) -> Labelled:
    """Add history, grid mapping and cell areas, and point to cell bounds only where they are present."""
    result = result.copy(deep=False)
    _forget_storage(result)
    _keep_from_fusion(result)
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
    coords = result.coords.to_dataset()
    mapping = grid_mapping(coords, origin.variables.values())
    if isinstance(result, xr.Dataset):
        variables = [result.variables[name] for name in result.data_vars]
    else:
        variables = [result.variable]
    has_areas = bool(area_names(origin, variables))
    for variable in variables:
        if has_areas:
            _point_to_areas(variable, coords, origin)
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
