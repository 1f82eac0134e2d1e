"""significant: a map of p-values, read with the false discovery rate held."""

import functools
from collections.abc import Sequence

import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_fraction, choose
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import map_cells, ordered
from xr_extremes._cf.output import attributes, finish
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.types import Coords, Data, Names
from xr_extremes._core.margins.significance import discoveries
from xr_extremes._fit.margins import TERMS


def _p_values(data: Data, variable: str | None) -> xr.DataArray:
    if isinstance(data, xr.DataArray):
        return data
    names = [str(name) for name in data.data_vars]
    named = [name for name in names if name.endswith("p_value") and data[name].ndim] or names
    return data[named[0] if variable is None and len(named) == 1 else choose("variable", variable, names)]


def _map_dims(p_values: xr.DataArray, over: Names | None, coords: Coords) -> Sequence[str]:
    """Without positions, all that is known is that each term has its own map."""
    dims = [str(dim) for dim in p_values.dims]
    if over is not None:
        return [choose("over", dim, dims) for dim in ([over] if isinstance(over, str) else over)]
    sample = Sample(p_values, coords=coords)
    return [dim for dim in dims if dim != TERMS] if sample.horizontal is None else sample.sites.dims


def _rows(rate: float, p_values: Array) -> dict[str, Array]:
    if (outside := p_values[(p_values < 0) | (p_values > 1)]).size:
        raise ExtremesError(
            f"significant reads p-values, which lie between 0 and 1, and these hold {outside[0]:g}. Call it "
            "on a variable such as margin_coefficient_p_value."
        )
    return {"significant": discoveries(p_values.reshape(len(p_values), -1), rate).reshape(p_values.shape)}


def significant(
    data: Data, rate: float, over: Names | None, variable: str | None, coords: Coords
) -> xr.DataArray:
    p_values = _p_values(data, variable)
    rate = check_fraction("false_discovery_rate", rate)
    dims = _map_dims(p_values, over, coords)
    rows = functools.partial(_rows, rate)
    found = map_cells(rows, [(p_values.variable, dims)], {"significant": (dims, bool)}, "testing")[
        "significant"
    ]
    attrs = attributes(f"significant at a false discovery rate of {rate:g}")
    result = xr.DataArray(ordered(found, p_values.dims), p_values.coords, name="significant", attrs=attrs)
    return finish(result, data if isinstance(data, xr.Dataset) else data.coords.to_dataset(), "significant")
