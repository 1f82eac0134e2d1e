"""The time steps that where() has emptied, read from the graph of lazy data without computing them.

A season sets the blocks and their labels, so it must be known when the graph is built. A condition on the
dates is in memory, and lies in the graph as it was given. Whatever is not understood here masks nothing.
"""

from typing import TYPE_CHECKING

import numpy as np

from xr_extremes._base.types import Array

if TYPE_CHECKING:
    from dask.highlevelgraph import HighLevelGraph

# These leave each step in its place, and NaN as NaN.
_KEEPING = {
    "add",
    "sub",
    "mul",
    "truediv",
    "neg",
    "astype",
    "transpose",
    "rechunk-merge",
    "getitem",
    "where",
    "asarray",
}


def _operation(layer: str) -> str:
    return layer.rpartition("-")[0]


def _in_memory(graph: "HighLevelGraph", layer: str) -> Array | None:
    while _operation(layer) == "rechunk-merge" and len(graph.dependencies[layer]) == 1:
        (layer,) = graph.dependencies[layer]
    if _operation(layer) != "array" or len(graph.layers[layer]) != 1:
        return None
    (values,) = graph.layers[layer].values()
    return values if isinstance(values, np.ndarray) else None


def _slices_forward(task: object) -> bool:
    """A chunk that is taken whole has no arguments."""
    index = getattr(task, "args", [()])[-1]
    return isinstance(index, tuple) and all(
        one is None or isinstance(one, int) or (isinstance(one, slice) and one.step in (None, 1))
        for one in index
    )


def _emptied_by_where(graph: "HighLevelGraph", layer: str, length: int) -> Array:
    arguments = [name for name, _ in getattr(graph.layers[layer], "indices", ())]
    if len(arguments) != 3 or not isinstance(arguments[2], float | np.floating) or not np.isnan(arguments[2]):
        return np.zeros(length, bool)
    before = _emptied(graph, arguments[1], length)
    condition = _in_memory(graph, arguments[0])
    if condition is None or length not in condition.shape:
        return before
    return before | ~condition.any(axis=tuple(np.flatnonzero(np.array(condition.shape) != length)))


def _emptied(graph: "HighLevelGraph", layer: object, length: int) -> Array:
    emptied = np.zeros(length, bool)
    if not isinstance(layer, str) or layer not in graph.layers or _operation(layer) not in _KEEPING:
        return emptied
    # Time is known by its length.
    if tuple((graph.layers[layer].collection_annotations or {}).get("shape", ())).count(length) != 1:
        return emptied
    if _operation(layer) == "where":
        return _emptied_by_where(graph, layer, length)
    for source in graph.dependencies[layer]:
        emptied |= _emptied(graph, source, length)
    if emptied.any() and _operation(layer) == "getitem":
        emptied &= all(map(_slices_forward, graph.layers[layer].values()))
    return emptied


def emptied_steps(values: Array, length: int) -> Array:
    """For each of the `length` steps of a dask array, whether it is sure to be NaN in every cell."""
    graph = getattr(values, "dask", None)
    if graph is None or not any(_operation(str(layer)) == "where" for layer in getattr(graph, "layers", ())):
        return np.zeros(length, bool)
    return _emptied(graph, getattr(values, "name", None), length)
