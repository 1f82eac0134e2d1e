"""Direct Sampling (Mariethoz, Renard and Straubhaar 2010).

The cells are visited in random order. A cell's pattern is its nearest neighbours that have values. The
training fields are scanned from a random start, and the cell copies the first place whose surroundings match
well enough, or else the best one. The distance is the weighted mean absolute difference over the pattern,
mixed with how far apart the two places are in their domains (Opitz et al. 2021).

Without a share to scan, a cell costs the same on any grid. It first tries to continue the pieces that its
neighbours came from, and then scans a fixed number of runs, near its own place if position has a weight.

A realization may lean on one training field, its lead. A place then also has to match the large scale that
the lead has at the cell. The lead itself is not copied in place, so the detail is new.

The training fields are continued past their edges and coasts by their nearest value, so that no pattern falls
outside them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from xr_extremes._base.memory import require_memory
from xr_extremes._base.threads import batches, stop_if_cancelled
from xr_extremes._base.types import Array
from xr_extremes._core.scenarios.large_scale import bent_to, large_scale
from xr_extremes._core.scenarios.matching import visit
from xr_extremes._core.scenarios.search_state import Canvas, Search, Training

_RUN = 64
_SHORT_RUN = 32  # The least that vectorises. A capped scan sees more places with short runs.
_LONGEST_REACH = 128  # Of a pattern, in cells.
_CAPPED_RUNS = 32
# Pieces are continued across gaps of a sixth of the grid, within these bounds in cells. Across any gap, the
# first piece would grow into a copy of a whole field.
_GAP_SHARE = 1 / 6
_GAP_BOUNDS = (3, 16)
# The coordinate weight times the reach of a capped scan. Further off, position alone outweighs a good match.
_WINDOW_COST = 0.02


@dataclass(frozen=True)
class Settings:
    """`fraction` is the share of the training fields to scan, or None for the capped search."""

    neighbours: int
    threshold: float
    fraction: float | None
    coordinate_weight: float
    event_weight: float
    cleanup: int


def _relative(places: Array) -> Array:
    """Each row scaled to run from 0 to 1."""
    low = places.min(axis=1, keepdims=True)
    span = np.maximum(np.ptp(places, axis=1, keepdims=True), 1e-9)
    return ((places - low) / span).astype(np.float32)


def _by_step(fields: Array) -> Array:
    """From (field, step, row, column) to (step, flat place)."""
    return np.moveaxis(fields, 1, 0).reshape(fields.shape[1], -1)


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
        require_memory(150.0 * fields.size, "Direct Sampling", "Use fewer training fields.")

        valid = np.asarray(np.isfinite(fields).all(axis=1))
        reach = np.clip(np.array(fields.shape[2:]) // 2, 1, _LONGEST_REACH)
        width = _SHORT_RUN if settings.fraction is None or fields.shape[3] <= _SHORT_RUN else _RUN
        pads = (0, 0), (reach[0], reach[0]), (reach[1], reach[1] + width)
        self.flat = _by_step(fields)
        self.origin = np.pad(_nearest_valid(valid), pads, "edge")  # Each padded cell's place in `flat`.

        self.large_scales: Array | None = None
        if settings.event_weight > 0 and len(fields) > 1:
            self.large_scales = self._scaled(large_scale(fields, valid))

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

        if settings.fraction is None:
            runs = _CAPPED_RUNS
            gap = np.clip(_GAP_SHARE * min(self.wanted.shape), *_GAP_BOUNDS)
            close = int((lengths[kept] <= gap).sum())
            window = _WINDOW_COST / max(settings.coordinate_weight, _WINDOW_COST)
        else:
            runs = max(1, round(settings.fraction * self.training.starts.size))
            close = 0
            window = 1.0
        return Search(
            offsets=np.ascontiguousarray(np.column_stack([lags[kept], flat_lags])),
            weights=1 / lengths[kept],
            neighbours=settings.neighbours,
            threshold=settings.threshold,
            runs=runs,
            coordinate_weight=settings.coordinate_weight,
            event_weight=settings.event_weight,
            close=close,
            window=window,
        )

    def _scaled(self, values: Array) -> Array:
        return np.ascontiguousarray((values - self.low) / self.span, np.float32)

    def _training(self, valid: Array, reach: Array, width: int) -> Training:
        """The runs of `width` cells that hold any data, in a fixed random order."""
        flat_places = np.arange(valid.size).reshape(valid.shape)
        every_start = flat_places[:, reach[0] : -reach[0], reach[1] : -reach[1] - width : width]
        has_data = valid.ravel()[every_start[..., None] + np.arange(width)].any(axis=-1)
        order = np.random.default_rng(0).permutation(np.flatnonzero(has_data))
        starts = every_start.ravel()[order]
        run_at = np.full(every_start.shape, -1)
        run_at.flat[order] = np.arange(order.size)

        cells = starts[:, None] + np.arange(width)
        _, rows, columns = np.unravel_index(cells, valid.shape)
        extent = np.maximum(np.array(self.fields.shape[2:]) - 1, 1)
        places = (np.stack([rows, columns], axis=1) - reach[:, None]) / extent[:, None]

        layers = [self._scaled(self.flat)]
        if self.large_scales is not None:
            layers.append(_by_step(self.large_scales))
        return Training(
            values=np.concatenate([layer.take(self.origin.ravel(), axis=1) for layer in layers], axis=1),
            has_data=valid,
            corner=reach,
            extent=extent,
            starts=starts,
            places=np.ascontiguousarray(places, np.float32),
            barred=np.where(valid.ravel()[cells], 0, np.inf).astype(np.float32),
            run_at=run_at,
        )

    def _guide(self, large: Array, given: Array) -> Array:
        """One field's large scale on the cells of the target, as (step, flat cell)."""
        rows, columns = np.round(self.places * self.training.extent[:, None]).astype(int)
        shape = (-1, *self.wanted.shape)
        guide = bent_to(large[:, rows, columns].reshape(shape), self._scaled(given).reshape(shape))
        return np.ascontiguousarray(guide.reshape(given.shape), np.float32)

    def _canvas(self, given: Array, known: Array, number: int) -> Canvas:
        lead = -1
        guide = np.empty((0, 0), np.float32)
        if self.large_scales is not None:
            lead = number % len(self.large_scales)
            guide = self._guide(self.large_scales[lead], given)
        return Canvas(
            grid=self._scaled(np.nan_to_num(given)).reshape(-1, *self.wanted.shape),
            filled=known.reshape(self.wanted.shape).copy(),
            sources=np.full(known.size, -1),
            places=self.places,
            guide=guide,
            lead=lead,
        )

    def draw(self, number: int, given: Array, generator: np.random.Generator) -> Array:
        """Realization `number` as (step, flat cell). So is `given`, with NaN where it gives nothing."""
        known = np.asarray(np.isfinite(given).all(axis=0))
        canvas = self._canvas(given, known, number)
        free = np.flatnonzero(self.wanted.ravel() & ~known)

        # Later passes draw each cell again, now with neighbours on all sides.
        for _ in range(1 + self.cleanup):
            path = generator.permutation(free)
            chances = generator.random((free.size, 2))
            for part in batches(free.size, 2**22 // self.search.runs):
                stop_if_cancelled()
                visit(self.training, self.search, canvas, path[part], chances[part])

        result = given.copy()
        result[:, free] = self.flat[:, self.origin.ravel()[canvas.sources[free]]]
        return np.where(np.isnan(given), result, given)
