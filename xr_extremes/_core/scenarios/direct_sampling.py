"""Direct Sampling (Mariethoz, Renard and Straubhaar 2010).

The cells are visited in random order. A cell's pattern is its nearest neighbours that have values. The
training fields are scanned from a random start, and the cell copies the first place whose surroundings match
well enough, or else the best one. The distance is the weighted mean absolute difference over the pattern,
mixed with how far apart the two places are in their domains (Opitz et al. 2021).

Candidates are compared a run of neighbouring cells at a time, which vectorises. The training fields are
continued past their edges and coasts by their nearest value, so that no pattern falls outside them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from xr_extremes._base.memory import require_memory
from xr_extremes._base.threads import batches, stop_if_cancelled
from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_kernel, kernel

_NEAR = 0.1  # A candidate within this share of the domain counts as being in place.
_RUN = 64
_FIRST_LOOK = 5  # So many neighbours are compared first, and rule out most runs.
_LONGEST_REACH = 128  # Of a pattern, in cells.


class Training(NamedTuple):
    """Padded fields as (step, flat place).

    Each run has a start, and for each cell a relative position and a cost, infinite where it has no data.
    """

    values: Array
    starts: Array
    places: Array
    barred: Array


class Search(NamedTuple):
    """`offsets` lists lags by length: the row and column in the target, and the flat lag in training."""

    offsets: Array
    weights: Array
    neighbours: int
    threshold: float
    runs: int
    coordinate_weight: float


@kernel
def _pattern(
    search: Search,
    filled: Array,
    grid: Array,
    row: int,
    column: int,
    lags: Array,
    weights: Array,
    values: Array,
) -> int:
    """Fill `lags`, `weights` and `values` from the nearest filled cells. Returns their number."""
    count = 0
    total = 0.0
    for k in range(search.weights.size):
        i = row + search.offsets[k, 0]
        j = column + search.offsets[k, 1]
        if 0 <= i < filled.shape[0] and 0 <= j < filled.shape[1] and filled[i, j]:
            lags[count] = search.offsets[k, 2]
            weights[count] = search.weights[k]
            total += search.weights[k]
            for step in range(grid.shape[0]):
                values[count, step] = grid[step, i, j]
            count += 1
            if count == search.neighbours:
                break
    for k in range(count):
        weights[k] *= (1.0 - search.coordinate_weight) / (total * grid.shape[0])
    return count


@kernel
def _add_mismatch(
    distances: Array,
    fields: Array,
    start: int,
    lags: Array,
    weights: Array,
    values: Array,
    first: int,
    stop: int,
    limit: np.float32,
) -> np.int32:
    """Add the neighbours from `first` to `stop`. Returns how many of the run are still within the limit."""
    for k in range(first, stop):
        for step in range(fields.shape[0]):
            at = np.uint64(start + lags[k])
            weight = weights[k]
            value = values[k, step]
            for c in range(np.uint64(distances.size)):
                distances[c] += weight * abs(fields[step, at + c] - value)
    within = np.int32(0)
    for c in range(distances.size):
        within += np.int32(distances[c] < limit)
    return within


@allocating_kernel
def _visit(
    training: Training,
    search: Search,
    path: Array,
    chances: Array,
    places: Array,
    filled: Array,
    grid: Array,
    sources: Array,
) -> None:
    """Fill the cells of `path` in `grid`, and note in `sources` where each was copied from."""
    lags = np.empty(search.neighbours, np.int64)
    weights = np.empty(search.neighbours, np.float32)
    values = np.empty((search.neighbours, grid.shape[0]), np.float32)
    distances = np.empty(training.barred.shape[1], np.float32)
    fields = training.values
    total = training.starts.size
    pull = np.float32(search.coordinate_weight / np.sqrt(2.0))  # Opposite corners are sqrt(2) apart.

    for visit in range(path.size):
        row, column = divmod(path[visit], filled.shape[1])
        count = _pattern(search, filled, grid, row, column, lags, weights, values)
        look = min(count, _FIRST_LOOK)
        down = places[0, path[visit]]
        across = places[1, path[visit]]

        run = int(chances[visit, 0] * total)
        turn = int(chances[visit, 1] * distances.size)  # A random start within runs breaks ties.
        best = np.float32(np.inf)
        chosen = -1
        for _ in range(search.runs):
            run = run + 1 if run + 1 < total else 0
            start = training.starts[run]

            # Every term of the distance is positive, so a run is left as soon as it cannot beat the best.
            columns = training.places[run, 1]
            beside = max(columns[0] - across, across - columns[columns.size - 1], np.float32(0))
            if pull * np.sqrt((training.places[run, 0, 0] - down) ** 2 + beside**2) >= best:
                continue
            for c in range(distances.size):
                rise = training.places[run, 0, c] - down
                aside = training.places[run, 1, c] - across
                distances[c] = training.barred[run, c] + pull * np.sqrt(rise**2 + aside**2)
            if _add_mismatch(distances, fields, start, lags, weights, values, 0, look, best) == 0:
                continue
            if _add_mismatch(distances, fields, start, lags, weights, values, look, count, best) == 0:
                continue

            for k in range(turn, turn + distances.size):
                c = k if k < distances.size else k - distances.size
                if distances[c] < best:
                    best = distances[c]
                    chosen = start + c
            if best <= search.threshold + _NEAR * pull:
                break

        sources[path[visit]] = chosen
        filled[row, column] = True
        for step in range(grid.shape[0]):
            grid[step, row, column] = fields[step, chosen]


@dataclass(frozen=True)
class Settings:
    neighbours: int
    threshold: float
    fraction: float
    coordinate_weight: float
    cleanup: int


def _relative(places: Array) -> Array:
    """Each row scaled to run from 0 to 1."""
    low = places.min(axis=1, keepdims=True)
    span = np.maximum(np.ptp(places, axis=1, keepdims=True), 1e-9)
    return ((places - low) / span).astype(np.float32)


def _nearest_valid(valid: Array) -> Array:
    """For a (field, row, column) mask: the flat place of the nearest valid cell of the same field."""
    places = []
    for number, mask in enumerate(valid):
        cells = ndimage.distance_transform_edt(~mask, return_distances=False, return_indices=True)
        places.append(number * mask.size + np.ravel_multi_index(tuple(cells), mask.shape))
    return np.stack(places)


class DirectSampler:
    """`fields` is (field, step, row, column).

    `steps` maps a lag in the `wanted` mask to one in the fields.
    """

    def __init__(self, fields: Array, wanted: Array, steps: Array, settings: Settings) -> None:
        self.wanted = wanted
        self.cleanup = settings.cleanup
        self.fields = fields
        self.low = np.nanmin(fields)
        self.span = (np.nanmax(fields) - np.nanmin(fields)) or 1.0
        require_memory(100.0 * fields.size, "Direct Sampling", "Use fewer training fields.")

        valid = np.asarray(np.isfinite(fields).all(axis=1))
        reach = np.clip(np.array(fields.shape[2:]) // 2, 1, _LONGEST_REACH)
        width = min(_RUN, -(-fields.shape[3] // 32) * 32)
        pads = (0, 0), (reach[0], reach[0]), (reach[1], reach[1] + width)
        self.flat = np.moveaxis(fields, 1, 0).reshape(fields.shape[1], -1)
        self.origin = np.pad(_nearest_valid(valid), pads, "edge")  # Each padded cell's place in `flat`.

        self.training = self._training(np.pad(valid, pads), reach, width)
        self.places = _relative(steps.T @ np.indices(wanted.shape).reshape(2, -1))
        self.search = self._search(steps, reach, settings)

    def _search(self, steps: Array, reach: Array, settings: Settings) -> Search:
        sides = 2 * np.minimum(self.wanted.shape, 2 * _LONGEST_REACH) - 1
        lags = np.indices(sides).reshape(2, -1).T - sides // 2
        mapped = np.round(lags @ steps).astype(int)
        lengths = np.linalg.norm(lags, axis=1)

        kept = np.flatnonzero((np.abs(mapped) <= reach).all(axis=1) & (lengths > 0))
        kept = kept[np.argsort(lengths[kept], kind="stable")]
        flat_lags = mapped[kept] @ [self.origin.shape[2], 1]
        return Search(
            offsets=np.ascontiguousarray(np.column_stack([lags[kept], flat_lags])),
            weights=1 / lengths[kept],
            neighbours=settings.neighbours,
            threshold=settings.threshold,
            runs=max(1, round(settings.fraction * self.training.starts.size)),
            coordinate_weight=settings.coordinate_weight,
        )

    def _scaled(self, values: Array) -> Array:
        return np.ascontiguousarray((values - self.low) / self.span, np.float32)

    def _training(self, valid: Array, reach: Array, width: int) -> Training:
        """The runs of `width` cells that hold any data, in a fixed random order."""
        flat_places = np.arange(valid.size).reshape(valid.shape)
        starts = flat_places[:, :, reach[1] : -reach[1] - width : width].ravel()
        has_data = valid.ravel()[starts[:, None] + np.arange(width)].any(axis=1)
        starts = np.random.default_rng(0).permutation(starts[has_data])

        cells = starts[:, None] + np.arange(width)
        _, rows, columns = np.unravel_index(cells, valid.shape)
        extent = np.maximum(np.array(self.fields.shape[2:]) - 1, 1)
        places = (np.stack([rows, columns], axis=1) - reach[:, None]) / extent[:, None]
        return Training(
            values=self._scaled(self.flat[:, self.origin.ravel()]),
            starts=starts,
            places=np.ascontiguousarray(places, np.float32),
            barred=np.where(valid.ravel()[cells], 0, np.inf).astype(np.float32),
        )

    def draw(self, given: Array, generator: np.random.Generator) -> Array:
        """(step, flat cell). `given` has that shape too, with NaN where it gives nothing."""
        known = np.asarray(np.isfinite(given).all(axis=0))
        grid = self._scaled(np.nan_to_num(given)).reshape(-1, *self.wanted.shape)
        filled = known.reshape(self.wanted.shape).copy()
        free = np.flatnonzero(self.wanted.ravel() & ~known)
        sources = np.zeros(known.size, np.int64)

        # Later passes draw each cell again, now with neighbours on all sides.
        for _ in range(1 + self.cleanup):
            path = generator.permutation(free)
            chances = generator.random((free.size, 2))
            for part in batches(free.size, 2**22 // self.search.runs):
                stop_if_cancelled()
                _visit(
                    self.training, self.search, path[part], chances[part], self.places, filled, grid, sources
                )

        result = given.copy()
        result[:, free] = self.flat[:, self.origin.ravel()[sources[free]]]
        return np.where(np.isnan(given), result, given)
