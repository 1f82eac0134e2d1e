"""Running code for labelled arrays in memory on each chunk of lazy ones, as one task a chunk."""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from xr_extremes._base.threads import as_worker
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import Dims, RowFunction, map_cells


def _of_chunk(
    function: Callable[..., xr.Variable],
    input_dims: Sequence[Sequence[Hashable]],
    output_dims: Sequence[Hashable],
    *chunks: Array,
) -> Array:
    variables = [xr.Variable(dims, chunk) for dims, chunk in zip(input_dims, chunks, strict=True)]
    return np.asarray(as_worker(function, *variables).transpose(*output_dims).values, float)


def map_chunks(
    function: Callable[..., xr.Variable],
    variables: Sequence[xr.Variable],
    apart: Sequence[Hashable],
    sizes: Mapping[Hashable, int],
) -> xr.Variable:
    """`function` of the variables, whose result has these `sizes`. It must hold no lazy array itself.

    It treats positions along the dimensions `apart` independently. Those are cut as in the first lazy
    variable that has them, and all others reach it whole.
    """
    lazy = [one for one in variables if one.chunks is not None]
    if not lazy:
        return function(*variables)
    import dask.array

    cuts = {dim: cut for one in reversed(lazy) for dim, cut in one.chunksizes.items() if dim in apart}
    indexed: list[object] = []
    for number, variable in enumerate(variables):
        chunked = variable.to_base_variable().chunk({dim: cuts.get(dim, -1) for dim in variable.dims})
        # A whole dimension may differ in size between the variables, so each has its own index.
        indexed += [chunked.data, [f"{dim}" if dim in cuts else f"{dim} {number}" for dim in variable.dims]]
    data = dask.array.blockwise(
        functools.partial(_of_chunk, function, [one.dims for one in variables], tuple(sizes)),
        [f"{dim}" for dim in sizes],
        *indexed,
        new_axes={f"{dim}": size for dim, size in sizes.items() if dim not in cuts},
        concatenate=True,
        align_arrays=False,
        meta=np.empty((0,) * len(sizes)),
    )
    return xr.Variable(tuple(sizes), data)


def _of_rows(function: RowFunction, cores: Sequence[Dims], label: str, *chunks: xr.Variable) -> xr.Variable:
    inputs = list(zip(chunks, cores, strict=True))
    return map_cells(function, inputs, {"result": (cores[0], float)}, label)["result"]


def map_values(function: RowFunction, inputs: Sequence[tuple[xr.Variable, Dims]], label: str) -> xr.Variable:
    """As `map_cells`, for a function that gives a "result" for each value of its first input, one by one.

    So that input stays in its chunks, and a table of the cell still serves a whole row of values.
    """
    variables = [variable for variable, _ in inputs]
    cores = [dims for _, dims in inputs]
    tables = {dim for dims in cores for dim in dims} - set(cores[0])
    sizes = {dim: size for one in variables for dim, size in one.sizes.items() if dim not in tables}
    return map_chunks(functools.partial(_of_rows, function, cores, label), variables, list(sizes), sizes)
