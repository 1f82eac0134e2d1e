"""The extreme and the number of values in each stretch of equal labels, such as the months of a record."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xr_extremes._base.types import Array
from xr_extremes._core.steps import starts_of

if TYPE_CHECKING:
    import dask.array
    from dask.typing import Key

_CHUNKS_MERGED = 16


def _reduced(function: np.ufunc, values: Array, starts: Array, dtype: np.dtype) -> Array:
    """Along the last axis. Faster than reduceat on a view."""
    stretches = np.split(values, starts, axis=-1)[1:]
    reduced = [function.reduce(stretch, axis=-1, dtype=dtype) for stretch in stretches]
    return np.stack(reduced, axis=-1) if reduced else values.astype(dtype)


def _of_values(extreme: np.ufunc, starts: Array, chunks: list[Array]) -> Array:
    """The extremes and the counts, along a new first axis."""
    (values,) = chunks
    counts = _reduced(np.add, np.isfinite(values), starts, np.dtype(np.int32))
    return np.stack([_reduced(extreme, values, starts, values.dtype), counts.astype(values.dtype)])


def _of_parts(extreme: np.ufunc, starts: Array, chunks: list[Array]) -> Array:
    extremes, counts = np.concatenate(chunks, axis=-1)
    return np.stack(
        [_reduced(extreme, extremes, starts, extremes.dtype), _reduced(np.add, counts, starts, counts.dtype)]
    )


def _in_groups(
    function: Callable[..., Array], values: "dask.array.Array", labels: Array, size: int, stacked: bool
) -> tuple["dask.array.Array", Array]:
    """One task for each `size` chunks along time, and the labels that are left."""
    import dask.array
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    *space, along = values.chunks[stacked:]
    name = f"stretches-{tokenize(function, values, labels, size)}"
    edges = np.cumsum([0, *along])
    columns = list(itertools.product(*(range(len(sizes)) for sizes in space)))
    source = (values.name, 0) if stacked else (values.name,)
    tasks: dict[Key, object] = {}
    left = []
    for group, first in enumerate(range(0, len(along), size)):
        chunks = range(first, min(first + size, len(along)))
        own = labels[edges[first] : edges[chunks.stop]]
        starts = starts_of(own)
        left.append(own[starts])
        reduce = functools.partial(function, starts)
        for column in columns:
            tasks[(name, 0, *column, group)] = (reduce, [(*source, *column, chunk) for chunk in chunks])
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=[values])  # type: ignore[list-item]
    sizes = ((2,), *space, tuple(one.size for one in left))
    meta = np.empty((0,) * len(sizes), values.dtype)
    return dask.array.Array(graph, name, sizes, meta=meta), np.concatenate(left)


@dataclass(frozen=True)
class Stretches:
    """With time last. Lazy values are reduced in their chunks, so a label may come twice."""

    extremes: xr.Variable
    counts: xr.Variable
    labels: Array

    @classmethod
    def of(cls, data: xr.Variable, dim: str, labels: Array, sign: int) -> "Stretches":
        data = data.transpose(..., dim)
        extreme = np.fmax if sign > 0 else np.fmin
        starts = starts_of(labels)
        if data.chunks is None:
            extremes, counts = _of_values(extreme, starts, [data.data])
            labels = labels[starts]
        else:
            both, labels = _in_groups(functools.partial(_of_values, extreme), data.data, labels, 1, False)
            merge = functools.partial(_of_parts, extreme)
            while labels.size > 2 * starts.size:
                both, labels = _in_groups(merge, both, labels, _CHUNKS_MERGED, True)
            extremes, counts = both[0], both[1]
        return cls(xr.Variable(data.dims, extremes), xr.Variable(data.dims, counts.astype(np.int32)), labels)
