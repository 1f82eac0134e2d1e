"""Running through lazy data in the order of time, so that no task needs whole series.

The cells are cut into tiles. Each tile has a state, which takes in one stretch of time after the other.
"""

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Generic, TypeAlias, TypeVar

import numpy as np
import xarray as xr

from xr_extremes._base.threads import as_worker
from xr_extremes._base.types import Array
from xr_extremes._core.steps import starts_of

State = TypeVar("State")
Key: TypeAlias = tuple[Hashable, ...]

_STRETCHES = 40  # So that the one in hand is a small part of the record.
_FAN = 16  # The chunks that one task joins, and the parts that they are cut into.
_LEAST_TILES = 4  # Work for every thread, or idle ones would read far ahead.
_MOST_TILES = 512
_TILE_BYTES = 2**27  # Of the input.
_RESULT_BYTES = 2**27


def _cut(axis: int, part: slice, chunks: Sequence[Array]) -> Array:
    """Time is the last axis."""
    return np.concatenate([chunk[(slice(None),) * axis + (part,)] for chunk in chunks], axis=-1)


def _even_edges(size: int, parts: int) -> list[int]:
    return np.unique(np.linspace(0, size, parts + 1).astype(int)).tolist()


def _stretches(lengths: Sequence[int]) -> list[tuple[int, range]]:
    """The first step of each, and its chunks."""
    starts = np.cumsum([0, *lengths])
    labels = starts[:-1] * _STRETCHES // starts[-1]
    edges = [*starts_of(labels).tolist(), len(lengths)]
    spans = itertools.pairwise(edges)
    return [(int(starts[first]), range(first, stop)) for first, stop in spans if starts[stop] > starts[first]]


def _added(
    add: Callable[[State | None, Array, int], State],
    axis: int,
    part: slice,
    start: int,
    state: State | None,
    chunks: list[Array],
) -> State:
    """No method of `Fold`: a worker keeps its own copy of what each task refers to, and `finish` is large."""
    values = _cut(axis, part, chunks)
    return add(state, np.ascontiguousarray(values.reshape(-1, values.shape[-1])), start)


def _finished(shape: tuple[int, ...], finish: Callable[[State], Array], state: State) -> Array:
    return as_worker(finish, state).reshape(*shape, -1)


def _itself(shared: State) -> State:
    return shared


class Fold(Generic[State]):
    """`add` takes a state or None, (cell, step) values and their first step. `finish` gives (cell, width)."""

    def __init__(
        self, add: Callable[[State | None, Array, int], State], finish: Callable[[State], Array], width: int
    ) -> None:
        self.add = add
        self.finish = finish
        self.width = width

    def __call__(self, values: xr.Variable, dim: str) -> xr.Variable:
        """The results of each cell lie along `dim`."""
        import dask.array
        from dask.base import tokenize
        from dask.highlevelgraph import HighLevelGraph

        values = values.transpose(..., dim)
        data = values.data
        *space, along = data.chunks
        columns = math.prod(map(len, space))
        wanted = min(max(data.nbytes / _TILE_BYTES, _LEAST_TILES), _MOST_TILES) / columns
        axis = int(np.argmax([min(max(sizes), wanted) for sizes in space]))
        edges = [_even_edges(size, math.ceil(wanted)) for size in space[axis]]
        first_tile = np.cumsum([0, *(len(one) - 1 for one in edges)]).tolist()
        chunks = [*space, (self.width,)]
        chunks[axis] = tuple(size for one in edges for size in np.diff(one).tolist())

        name = f"fold-{tokenize(data, self.add, self.finish)}"
        graph = _Graph(name, axis)
        finish = graph.task("finish", functools.partial(_itself, self.finish))
        stretches = _stretches(along)
        for column in np.ndindex(*map(len, space)):
            own = edges[column[axis]]
            states: list[Key | None] = [None] * (len(own) - 1)
            for start, stretch in stretches:
                sources = graph.tiled([(data.name, *column, chunk) for chunk in stretch], own)
                states = [
                    graph.task("add", functools.partial(_added, self.add, axis, part, start), state, keys)
                    for state, (keys, part) in zip(states, sources, strict=True)
                ]
            for tile, state in enumerate(states, first_tile[column[axis]]):
                place = (*column[:axis], tile, *column[axis + 1 :])
                shape = tuple(sizes[index] for sizes, index in zip(chunks, place, strict=False))
                graph.tasks[(name, *place, 0)] = (functools.partial(_finished, shape), finish, state)

        layers = HighLevelGraph.from_collections(name, graph.tasks, dependencies=[data])  # type: ignore[arg-type]
        result = dask.array.Array(layers, name, tuple(chunks), meta=np.empty((0,) * data.ndim))
        # Every later step has a task for each chunk, so the tiles are joined again.
        joined = math.ceil(result.nbytes / columns / _RESULT_BYTES)
        if joined < wanted:
            sizes = [np.diff(_even_edges(size, joined)).tolist() for size in space[axis]]
            result = result.rechunk({axis: tuple(itertools.chain(*sizes))})
        return xr.Variable(values.dims, result)


class _Graph:
    def __init__(self, name: str, axis: int) -> None:
        self.name = name
        self.axis = axis
        self.tasks: dict[Key, tuple[object, ...]] = {}

    def task(self, kind: str, *call: object) -> Key:
        key = (f"{kind}-{self.name}", len(self.tasks))
        self.tasks[key] = call
        return key

    def tiled(self, keys: list[Key], edges: list[int]) -> list[tuple[list[Key], slice]]:
        """For each tile, the chunks that hold it and its part of them.

        Many chunks reach many tiles in stages, each of which has about as many tasks as there are chunks.
        """
        if len(keys) <= _FAN or len(edges) - 1 <= _FAN:
            return [(keys, slice(*ends)) for ends in itertools.pairwise(edges)]
        sources = []
        for first, last in itertools.pairwise(_even_edges(len(edges) - 1, _FAN)):
            cut = functools.partial(_cut, self.axis, slice(edges[first], edges[last]))
            band = [self.task("cut", cut, keys[one : one + _FAN]) for one in range(0, len(keys), _FAN)]
            sources += self.tiled(band, [edge - edges[first] for edge in edges[first : last + 1]])
        return sources
