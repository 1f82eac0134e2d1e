"""Running a function of rows over labelled arrays: in batches on threads, or lazily with dask."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.threads import as_worker, batches, map_threads
from xr_extremes._base.types import Array

Dims = Sequence[str]
RowFunction = Callable[..., Mapping[str, Array]]

# Small enough that a batch stays in cache, and an interrupt is soon heard.
_BATCH_VALUES = 2**17
_MOST_BYTES_WAITING = 2**31


def _row_reader(array: Array, lead: tuple[int, ...], core: int) -> Callable[[slice], Array]:
    tail = array.shape[array.ndim - core :]
    array = np.broadcast_to(array, lead + tail)
    try:
        return np.reshape(array, (math.prod(lead), *tail), copy=False).__getitem__
    except ValueError:
        return lambda rows: array[np.unravel_index(np.arange(rows.start, rows.stop), lead)]


def _over_rows(
    function: RowFunction,
    cores: Sequence[int],
    outputs: Mapping[str, tuple[tuple[int, ...], Any]],
    label: str,
    cost: float,
    *arrays: Array,
) -> Any:
    arrays = tuple(map(np.asarray, arrays))
    lead = np.broadcast_shapes(*(a.shape[: a.ndim - core] for a, core in zip(arrays, cores, strict=True)))
    readers = [_row_reader(array, lead, core) for array, core in zip(arrays, cores, strict=True)]
    width = max(math.prod(a.shape[a.ndim - core :]) for a, core in zip(arrays, cores, strict=True))
    count = math.prod(lead)
    results = {name: np.empty((count, *shape), dtype) for name, (shape, dtype) in outputs.items()}

    def run(rows: slice) -> None:
        found = function(*(read(rows) for read in readers))
        for name, result in results.items():
            result[rows] = found[name]

    map_threads(run, batches(count, int(_BATCH_VALUES / (max(width, 1) * cost))), label)
    shaped = tuple(result.reshape(lead + result.shape[1:]) for result in results.values())
    return shaped if len(shaped) > 1 else shaped[0]


def whole_along(variable: xr.Variable, dims: Dims) -> xr.Variable:
    """One chunk along `dims`. The other chunks shrink to make up for it."""
    if variable.chunks is None or all(len(variable.chunksizes[dim]) == 1 for dim in dims):
        return variable
    chunks = {dim: -1 if dim in dims else "auto" for dim in variable.dims}
    small = variable.nbytes < 2**27
    return variable.chunk(dict.fromkeys(dims, -1) if small else chunks)


def map_cells(
    function: RowFunction,
    inputs: Sequence[tuple[xr.Variable, Dims]],
    outputs: Mapping[str, tuple[Dims, Any]],
    label: str,
    *,
    sizes: Mapping[str, int] | None = None,
    cost: float = 1.0,
) -> dict[str, xr.Variable]:
    """Apply `function` to every cell, that is every position along the dimensions that it does not use.

    Each input comes with the dimensions that the function uses, and reaches it with one row a cell.
    Each output comes with its own dimensions and its type. `cost` is the work per value, and sets the batch.
    """
    variables = [whole_along(variable.to_base_variable(), dims) for variable, dims in inputs]
    lazy = [variable for variable in variables if variable.chunks is not None]
    if lazy:
        chunks = {dim: size for variable in reversed(lazy) for dim, size in variable.chunksizes.items()}
        variables = [
            variable.chunk({dim: -1 if dim in dims else chunks.get(dim, -1) for dim in variable.dims})
            for variable, (_, dims) in zip(variables, inputs, strict=True)
        ]
    known = {dim: size for variable in variables for dim, size in variable.sizes.items()} | dict(sizes or {})
    shapes = {name: (tuple(known[dim] for dim in dims), dtype) for name, (dims, dtype) in outputs.items()}
    run = functools.partial(_over_rows, function, [len(dims) for _, dims in inputs], shapes, label, cost)
    used = {dim for dims, _ in outputs.values() for dim in dims} - {dim for _, dims in inputs for dim in dims}
    results = xr.apply_ufunc(
        functools.partial(as_worker, run) if lazy else run,
        *variables,
        input_core_dims=[list(dims) for _, dims in inputs],
        output_core_dims=[list(dims) for dims, _ in outputs.values()],
        dask="parallelized",
        output_dtypes=[dtype for _, dtype in outputs.values()],
        dask_gufunc_kwargs={"output_sizes": {dim: known[dim] for dim in used}},
        keep_attrs=False,
    )
    return dict(zip(outputs, results if len(outputs) > 1 else [results], strict=True))


def elementwise(function: Callable[..., Array], *variables: Any) -> xr.Variable:
    return xr.apply_ufunc(function, *variables, dask="parallelized", output_dtypes=[float], keep_attrs=False)


def spanning(variable: xr.Variable, values: xr.Variable, dims: Dims) -> xr.Variable:
    """Broadcast so that `dims` are present, with the sizes that they have in `values`."""
    return variable.set_dims({**{dim: values.sizes[dim] for dim in dims}, **variable.sizes})


def _refuse_if_any(message: str, values: Array, faults: Array) -> Array:
    if faults.any():
        raise ExtremesError(message)
    return values


def unless(faults: xr.Variable, message: str, values: xr.Variable) -> xr.Variable:
    """The values, or an error if there is a fault: now, or when lazy faults are computed."""
    if faults.chunks is None:
        _refuse_if_any(message, np.empty(0), faults.values)
        return values
    own = faults.any([dim for dim in faults.dims if dim not in values.dims])
    return elementwise(functools.partial(_refuse_if_any, message), values, own).transpose(*values.dims)


def ordered(variable: xr.Variable, like: Sequence[Any]) -> xr.Variable:
    """New dimensions first, then the others in the order of `like`."""
    return variable.transpose(..., *(dim for dim in like if dim in variable.dims))


def deferred(function: Callable[..., Array], shape: tuple[int, ...], dtype: Any, *arrays: Any) -> Any:
    """`function` of whole arrays: now if they are in memory, else when the result is computed."""
    if all(isinstance(array, np.ndarray | np.generic) for array in arrays):
        return function(*arrays)
    import dask
    import dask.array

    # Given an array, `delayed` optimises its graph into a copy, which would read the data once more.
    wholes = [
        one.rechunk(-1).to_delayed(optimize_graph=False).item() if dask.is_dask_collection(one) else one
        for one in arrays
    ]
    result = dask.delayed(functools.partial(as_worker, function))(*wholes)
    return dask.array.from_delayed(result, shape, dtype)


def _waiting_for(positions: Array, variable: xr.Variable) -> xr.Variable:
    """Positions that come from the data leave every chunk waiting in memory. Large data are read anew."""
    if variable.nbytes <= _MOST_BYTES_WAITING:
        return variable
    from dask.graph_manipulation import bind

    return variable.copy(data=bind(variable.data, positions))


def take(variable: xr.Variable, dim: str, positions: Any) -> xr.Variable:
    """Like isel, for positions that may be lazy."""
    if isinstance(positions, np.ndarray):
        return variable.to_base_variable()[{dim: positions}]
    axis = variable.get_axis_num(dim)
    shape = tuple({**variable.sizes, dim: positions.size}.values())
    if variable.chunks is None:
        data = deferred(
            functools.partial(np.take, variable.values, axis=axis), shape, variable.dtype, positions
        )
    else:
        data = _waiting_for(positions, variable).data[(slice(None),) * axis + (positions,)]
    return xr.Variable(variable.dims, data, variable.attrs)
