"""The maximum of storms with a random intensity (Dirrler, Schlather and Strokorb, proposition 8).

The plane is cut into tiles. Each tile sends out its storms from the largest down, and stops when none can
raise the field anywhere in its reach. A storm touches only the tiles whose lowest value it can raise.

The heights have the intensity ``mass du / u**2``, where the mass is the tile's integral of the intensity of
centres. So in falling order they are the mass over the arrival times of a unit Poisson process.
"""

from typing import NamedTuple

import numpy as np

from xr_extremes._base.memory import require_memory
from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_kernel, inline, kernel

_TILES_IN_REACH = 4
_PADDING = 2  # Zeros after the last knot of a shape.


class Tiling(NamedTuple):
    """Sites sorted by tile, in units of a tile's side from the corner of the padded domain.

    `shapes` and `envelope` are tables over the squared distance, which `knots_per_square` turns into a place.
    The envelope is the most that any shape reaches at that distance or beyond.
    """

    x: Array
    y: Array
    starts: Array
    rows: int
    columns: int
    shapes: Array
    envelope: Array
    knots_per_square: float


def tile(points: Array, reach: float, shapes: Array) -> tuple[Tiling, Array, Array, float]:
    """Also the order of the sites, the corner, and the side of a tile."""
    side = reach / _TILES_IN_REACH
    corner = points.min(axis=0) - reach
    x, y = ((points - corner) / side).T
    rows = int(y.max()) + _TILES_IN_REACH + 2
    columns = int(x.max()) + _TILES_IN_REACH + 2
    require_memory(
        200.0 * rows * columns, "A domain of this many storm sizes", "Use larger storms, or a smaller domain."
    )

    tiles = y.astype(int) * columns + x.astype(int)
    order = np.argsort(tiles, kind="stable")
    starts = np.searchsorted(tiles[order], np.arange(rows * columns + 1))

    padded = np.pad(shapes, ((0, 0), (0, _PADDING)))
    envelope = np.maximum.accumulate(padded.max(axis=0)[::-1])[::-1].copy()
    knots_per_square = (shapes.shape[1] - 1) / _TILES_IN_REACH**2
    tiling = Tiling(x[order], y[order], starts, rows, columns, padded, envelope, knots_per_square)
    return tiling, order, corner, side


@inline
def _in_reach(index: int, count: int) -> range:
    return range(max(index - _TILES_IN_REACH, 0), min(index + _TILES_IN_REACH + 1, count))


@inline
def _highest(tiling: Tiling, square: float) -> float:
    return tiling.envelope[min(int(square * tiling.knots_per_square), tiling.envelope.size - 1)]


@kernel
def _can_raise(tiling: Tiling, lowest: Array, row: int, column: int, height: float) -> bool:
    """Whether a storm of this height anywhere in the tile could pass the `lowest` value of some tile."""
    for i in _in_reach(row, tiling.rows):
        for j in _in_reach(column, tiling.columns):
            square = max(abs(i - row) - 1, 0) ** 2 + max(abs(j - column) - 1, 0) ** 2
            if height * _highest(tiling, square) > lowest[i * tiling.columns + j]:
                return True
    return False


@kernel
def _add_storm(
    tiling: Tiling,
    x: float,
    y: float,
    height: float,
    shape: Array,
    number: int,
    field: Array,
    owner: Array,
    lowest: Array,
) -> bool:
    """Raise `field` to the storm, and keep `owner` and `lowest` in step. True if it shows anywhere."""
    raised = 0
    last = shape.size - _PADDING - 1.0
    for i in _in_reach(int(y), tiling.rows):
        for j in _in_reach(int(x), tiling.columns):
            t = i * tiling.columns + j
            square = max(i - y, y - i - 1, 0.0) ** 2 + max(j - x, x - j - 1, 0.0) ** 2
            if height * _highest(tiling, square) <= lowest[t]:
                continue

            # Without branches or signed indices, so that the loop can vectorise.
            least = np.inf
            for s in range(np.uint64(tiling.starts[t]), np.uint64(tiling.starts[t + 1])):
                place = ((tiling.x[s] - x) ** 2 + (tiling.y[s] - y) ** 2) * tiling.knots_per_square
                knot = np.uint64(min(place, last))
                value = height * (shape[knot] + (place - knot) * (shape[knot + np.uint64(1)] - shape[knot]))
                higher = (value > field[s]) & (place <= last)
                field[s] = value if higher else field[s]
                owner[s] = number if higher else owner[s]
                raised += higher
                least = min(least, field[s])
            lowest[t] = least
    return raised > 0


@kernel
def _draw_centre(
    cumulative: Array, per_side: int, row: int, column: int, generator: np.random.Generator
) -> tuple[float, float]:
    """x and y in a tile: a pixel by its intensity, and a uniform place within that."""
    chance = generator.random() * cumulative[-1]
    pixel = 0
    while cumulative[pixel] < chance:
        pixel += 1
    x = column + (pixel % per_side + generator.random()) / per_side
    y = row + (pixel // per_side + generator.random()) / per_side
    return x, y


@allocating_kernel
def draw_storms(
    tiling: Tiling, cumulative: Array, generator: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The field, the storm that gives each value, and each storm's x, y and factor.

    `cumulative` is (tile, pixel): the running sum of the intensity times the area over a tile's square of
    pixels.
    """
    field = np.zeros(tiling.x.size)
    owner = np.zeros(tiling.x.size, np.int64)
    storms = np.empty((256, 3))
    count = 0

    tiles = tiling.rows * tiling.columns
    per_side = int(np.sqrt(cumulative.shape[1]) + 0.5)
    lowest = np.empty(tiles)
    heights = np.empty(tiles)  # Of each tile's next storm, or 0 once it is done.
    for t in range(tiles):
        lowest[t] = 0.0 if tiling.starts[t] < tiling.starts[t + 1] else np.inf
        heights[t] = cumulative[t, -1] / generator.standard_exponential()

    level = heights.max()
    while level > 0.0:
        # The largest storms of all tiles go first, since they spare the others most work.
        floor = level / 2
        level = 0.0
        for t in range(tiles):
            row, column = divmod(t, tiling.columns)
            if heights[t] > floor and not _can_raise(tiling, lowest, row, column, heights[t]):
                heights[t] = 0.0
            while heights[t] > floor:
                x, y = _draw_centre(cumulative[t], per_side, row, column, generator)
                shape = tiling.shapes[int(generator.random() * tiling.shapes.shape[0])]
                if _add_storm(tiling, x, y, heights[t], shape, count, field, owner, lowest):
                    storms[count, 0] = x
                    storms[count, 1] = y
                    storms[count, 2] = heights[t]
                    count += 1
                    if count == storms.shape[0]:
                        storms = np.concatenate((storms, storms))
                heights[t] = 1.0 / (1.0 / heights[t] + generator.standard_exponential() / cumulative[t, -1])
            level = max(level, heights[t])
    return field, owner, storms[:count]
