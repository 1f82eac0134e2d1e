"""Making realizations for many cases: on threads, or lazily with dask."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.memory import require_memory
from xr_extremes._base.threads import as_worker, batches, map_threads
from xr_extremes._base.types import Array
from xr_extremes._cf.sites import Sites

# From the number of a case, its given values and a run of draws: (draw, site).
Task = Callable[[int, Array, slice], Array]
_CHUNK_VALUES = 2**22
_BYTES_A_TASK = 2000


def _block(task: Task, draws: Array, cases: Array, given: Array, group: int, width: int) -> Array:
    result = np.empty((draws.size, cases.size, width))
    first = int(draws[0])
    work = [(row, part) for row in range(cases.size) for part in batches(draws.size, group)]

    def run(item: tuple[int, slice]) -> None:
        row, part = item
        result[part, row] = task(int(cases[row]), given[row], slice(first + part.start, first + part.stop))

    map_threads(run, work, "simulating")
    return result


def _lazy_block(task: Task, draws: Array, cases: Array, given: Array, group: int, width: int) -> Array:
    return as_worker(_block, task, draws, cases, given, group, width)


def draw_fields(task: Task, n: int, group: int, width: int, given: Any = None, lazy: bool = False) -> Any:
    """(draw, case, site), where `given` is (case, value). Runs of draws start at multiples of `group`."""
    given = np.empty((1, 0)) if given is None else given
    if not lazy and isinstance(given, np.ndarray):
        remedy = "Ask for fewer realizations or times, or chunk the input so that the result is lazy."
        require_memory(
            24.0 * n * len(given) * width, f"{n * len(given):,} fields of {width:,} points", remedy
        )
        return _block(task, np.arange(n), np.arange(len(given)), given, group, width)
    import dask
    import dask.array as da

    per_chunk = group * max(1, min(_CHUNK_VALUES // (group * width), math.ceil(n / group / 8)))
    chunks = n * len(given) * width / max(_CHUNK_VALUES, width)
    require_memory(_BYTES_A_TASK * chunks, f"The graph of {n * len(given):,} fields", "Ask for fewer.")
    given = da.asarray(given).rechunk(
        (max(1, min(_CHUNK_VALUES // (per_chunk * width), math.ceil(len(given) / 4))), -1)
    )
    indices = (
        da.arange(n, chunks=per_chunk),
        "r",
        da.arange(len(given), chunks=given.chunks[:1]),
        "c",
        given,
        "cv",
    )
    # One copy of the task in the graph serves all chunks.
    shared = dask.delayed(task, traverse=False)
    return da.blockwise(
        _lazy_block,
        "rcs",
        shared,
        None,
        *indices,
        new_axes={"s": width},
        concatenate=True,
        meta=np.empty((0, 0, 0)),
        group=group,
        width=width,
    )


def as_rows(values: xr.Variable, sites: Sites) -> tuple[Any, dict[str, int]]:
    """(case, site) data, lazy or not, and the dimensions that make up the cases."""
    cases = {str(dim): size for dim, size in values.sizes.items() if dim not in sites.dims}
    data = values.to_base_variable().set_dims({**cases, **sites.sizes}).data
    if not isinstance(data, np.ndarray):
        data = data.rechunk(dict.fromkeys(range(1 if cases else 0, data.ndim), -1))
    return data.reshape(math.prod(cases.values()), sites.size), cases


def as_fields(draws: Any, cases: dict[str, int], sites: Sites) -> xr.Variable:
    """The inverse of `as_rows`, for the result of `draw_fields`."""
    shape = (len(draws), *cases.values(), *sites.shape)
    return xr.Variable(("realization", *cases, *sites.dims), draws.reshape(shape))
