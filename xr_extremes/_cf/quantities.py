"""Taking pint quantities off on the way in, and putting them back on the way out."""

import operator
from typing import Any

import xarray as xr

from xr_extremes._cf.units import DIFFERENCE, is_quantity, pint_spelling


def _quantity(variable: xr.Variable) -> Any:
    """The quantity around or inside the data, without loading a file."""
    data = variable._data
    return next((item for item in (data, getattr(data, "_meta", None)) if is_quantity(item)), None)


def _plain(variable: xr.Variable, quantity: Any) -> xr.Variable:
    data = variable.data
    if data is quantity:
        data = quantity.magnitude
    else:
        data = data.map_blocks(operator.attrgetter("magnitude"), meta=quantity.magnitude)
    units = "1" if quantity.unitless else f"{quantity.units:D}"
    return xr.Variable(variable.dims, data, {**variable.attrs, "units": units})


def strip(value: Any) -> tuple[Any, Any]:
    """An xarray object with units in attributes, and the registry that its quantities came from."""
    if not isinstance(value, xr.DataArray | xr.Dataset):
        return value, None
    registry = None
    coords = {}
    for name, variable in value.coords.variables.items():
        if (quantity := _quantity(variable)) is not None:
            coords[name] = _plain(variable, quantity)
    if coords:
        value = value.drop_vars(list(coords)).assign_coords(coords)
    if isinstance(value, xr.DataArray):
        if (quantity := _quantity(value.variable)) is None:
            return value, None
        return xr.DataArray(
            _plain(value.variable, quantity), value.coords, name=value.name
        ), quantity._REGISTRY
    for name in list(value.data_vars):
        if (quantity := _quantity(value.variables[name])) is not None:
            value = value.assign({name: _plain(value.variables[name], quantity)})
            registry = quantity._REGISTRY
    return value, registry


def restore(result: Any, registry: Any) -> Any:
    """Quantify the data variables. Coordinates stay plain, so that they still align."""
    if registry is None or not isinstance(result, xr.DataArray | xr.Dataset):
        return result
    if isinstance(result, xr.Dataset):
        return result.assign({name: restore(array, registry) for name, array in result.data_vars.items()})
    if not isinstance(units := result.attrs.get("units"), str) or result.dtype.kind != "f":
        return result
    import pint
    import pint_xarray  # noqa: F401  (registers the accessor)

    try:
        unit = registry.Unit(pint_spelling(units))
        if result.attrs.get("units_metadata") == DIFFERENCE:
            unit = (registry.Quantity(1.0, unit) - registry.Quantity(0.0, unit)).units
    except pint.PintError:
        return result
    attrs = {key: value for key, value in result.attrs.items() if key != "units"}
    quantified = xr.DataArray(result.data, dims=result.dims, attrs=attrs).pint.quantify(unit)
    return xr.DataArray(quantified.variable, result.coords, name=result.name)
