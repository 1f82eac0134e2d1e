"""What a threshold fit needs of a long record, gathered in one pass through time.

The largest values are kept with their steps, and so are the gaps and the size of an atom. The tail is then
that of the whole record. Of the values below it only evenly spaced ranks are kept, which give the bulk.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_kernel, kernel
from xr_extremes._core.margins.bulk import ENOUGH, NOISE

_LEAST_STRIDE = 16
_MOST_RANKS = 4096
_FAINT = 1e3  # Times the noise. The largest value is not expected to grow by more.
_GOLDEN = 0.6180339887  # Its multiples spread evenly, so that the stretches keep different ranks.


class Digest(NamedTuple):
    """Of (row, step) values up to some step. The tuples have an entry for each stretch of time."""

    largest: Array  # Those above the cutoff, with minus infinity behind them.
    steps: Array
    cutoff: Array
    low: Array
    high: Array
    at_low: Array  # How many values equal `low`.
    ranks: tuple[Array, ...]
    quiet: tuple[Array, ...]  # How many values were within the noise of zero, by the largest value so far.
    faint: tuple[Array, ...]  # The next ones, which a larger value may yet turn into noise.
    gaps: tuple[tuple[int, Array], ...]  # The first step and packed flags, of the stretches that have gaps.


@allocating_kernel
def _above(values: Array, steps: Array, cutoff: Array) -> tuple[Array, Array]:
    """Each row's values above its cutoff, and their steps, moved to the front. `steps` may be one row."""
    rows, length = values.shape
    most = 0
    for row in range(rows):
        count = 0
        for k in range(length):
            count += values[row, k] > cutoff[row]
        most = max(most, count)

    kept = np.full((rows, most), -np.inf, values.dtype)
    kept_steps = np.zeros((rows, most), steps.dtype)
    for row in range(rows):
        own = steps[min(row, len(steps) - 1)]
        count = 0
        for k in range(length):
            if values[row, k] > cutoff[row]:
                kept[row, count] = values[row, k]
                kept_steps[row, count] = own[k]
                count += 1
    return kept, kept_steps


@kernel
def _fill_bulk(
    series: Array,
    free: Array,
    count: int,
    knots: Array,
    tied: int,
    atom: float,
    cutoff: float,
    first_kept: int,
) -> None:
    """Ascending values for the `free` steps of one series, of whose `count` values they are the lowest.

    The `knots` are its minimum, its evenly spaced ranks and its maximum.
    """
    inner = knots.size - 2
    per_place = max(inner, 1) / max(count - 1, 1)
    above_atom = np.nextafter(atom, np.inf)
    place = 0
    for step in range(series.size):
        if not free[step]:
            continue
        # The ranks stand in the middle of their classes, so the first and last stretch are half as long.
        position = place * per_place + 0.5
        below = min(int(position), inner)
        start = max(float(below), 0.5)
        stop = min(below + 1.0, inner + 0.5) if inner else 1.5
        value = knots[below] + (knots[below + 1] - knots[below]) * (position - start) / (stop - start)
        # What was counted exactly overrules what the ranks suggest.
        value = min(value, atom) if place < tied else max(value, above_atom)
        series[step] = cutoff if place >= first_kept else min(value, cutoff)
        place += 1


def _noise(high: Array) -> Array:
    return NOISE * np.fmax(high.astype(float), 0.0)


@dataclass(frozen=True)
class Digester:
    """For records of `length` steps, whose threshold is given, or has at most `share` of them above it."""

    length: int
    share: float
    threshold: float | None = None

    @property
    def kept(self) -> int:
        """With the values on either side of the quantile."""
        return max(math.ceil(self.share * self.length), ENOUGH) + 3

    @property
    def stride(self) -> int:
        return max(_LEAST_STRIDE, self.length // _MOST_RANKS)

    def _empty(self, rows: int, dtype: np.dtype) -> Digest:
        cutoff = np.full(rows, -np.inf if self.threshold is None else self.threshold)
        steps = np.empty((rows, 0), np.min_scalar_type(self.length))
        unknown = np.full(rows, np.nan, dtype)
        largest = np.empty((rows, 0), dtype)
        return Digest(largest, steps, cutoff, unknown, unknown, np.zeros(rows, int), (), (), (), ())

    def _tail(self, digest: Digest, values: Array, start: int) -> tuple[Array, Array, Array]:
        cutoff = digest.cutoff
        steps = np.arange(start, start + values.shape[1], dtype=digest.steps.dtype)
        largest, steps = _above(values, steps[None], cutoff)
        largest = np.concatenate([digest.largest, largest], axis=1)
        steps = np.concatenate([digest.steps, steps], axis=1)
        if self.threshold is None and largest.shape[1] > self.kept:
            cutoff = np.maximum(cutoff, np.partition(largest, -self.kept, axis=1)[:, -self.kept])
        return *_above(largest, steps, cutoff), cutoff

    def _near_zero(self, ascending: Array, low: Array, high: Array, stretch: int) -> tuple[Array, Array]:
        """`quiet` and `faint`. The largest value settles as the record goes on, so ever fewer are kept."""
        noise = _noise(high)[:, None]
        length = ascending.shape[1]
        if not (np.abs(low[:, None]) <= _FAINT * noise).any():
            return np.zeros(len(low), np.int32), ascending[:, :0].copy()
        quiet = (ascending <= noise).sum(axis=1, dtype=np.int32)
        places = quiet[:, None] + np.arange(8 + length // (2 * stretch + 1))
        faint = np.take_along_axis(ascending, np.minimum(places, length - 1), axis=1)
        faint[places >= length] = np.nan
        return quiet, faint

    def add(self, digest: Digest | None, values: Array, start: int) -> Digest:
        """With the next stretch of (row, step) values, which begins at the step `start`."""
        digest = digest or self._empty(len(values), values.dtype)
        stretch = len(digest.ranks)
        ascending = np.sort(values, axis=1)
        gaps = digest.gaps
        high = ascending[:, -1]
        if np.isnan(high).any():
            gaps = (*gaps, (start, np.packbits(np.isnan(values), axis=1)))
            high = np.fmax.reduce(ascending, axis=1)
        high = np.fmax(digest.high, high)
        low = np.fmin(digest.low, ascending[:, 0])
        at_low = np.where(low == digest.low, digest.at_low, 0)
        at_low += np.count_nonzero(ascending == low[:, None], axis=1)

        quiet, faint = self._near_zero(ascending, low, high, stretch)
        first = int((0.5 + stretch * _GOLDEN) % 1 * self.stride)
        ranks = (*digest.ranks, ascending[:, first :: self.stride].copy())
        tail = self._tail(digest, values, start)
        return Digest(*tail, low, high, at_low, ranks, (*digest.quiet, quiet), (*digest.faint, faint), gaps)

    def _atoms(self, digest: Digest) -> tuple[Array, Array]:
        """How many values are tied at the minimum, as the bulk counts them, and the level up to which."""
        noise = _noise(digest.high)
        within = np.zeros(noise.size, int)
        for quiet, faint, ranks in zip(digest.quiet, digest.faint, digest.ranks, strict=True):
            counted = quiet + (faint <= noise[:, None]).sum(axis=1)
            # Should the faint values run out, the ranks still give a least number.
            within += np.maximum(counted, ((ranks <= noise[:, None]).sum(axis=1) - 1) * self.stride + 1)
        at_zero = np.abs(digest.low) <= noise
        return np.where(at_zero, within, digest.at_low), np.where(at_zero, noise, digest.low)

    def stand_in(self, digest: Digest, rows: slice) -> Array:
        """Series with the tail and the gaps of the record. Their other steps hold its bulk, in order."""
        digest = _of_rows(digest, rows)
        series = np.zeros((digest.low.size, self.length))
        for start, flags in digest.gaps:
            absent = np.unpackbits(flags, axis=1).view(bool)[:, : self.length - start]
            series[:, start : start + absent.shape[1]][absent] = np.nan
        ranks = np.sort(np.concatenate(digest.ranks, axis=1), axis=1)
        tied, atom = self._atoms(digest)

        for row in np.flatnonzero(np.isfinite(digest.low)):
            free = series[row] == 0
            count = int(np.count_nonzero(free))
            in_tail = np.count_nonzero(digest.largest[row] > -np.inf)
            steps = digest.steps[row, :in_tail]
            series[row, steps] = digest.largest[row, :in_tail]
            if in_tail == count:
                continue
            known = ranks[row][np.isfinite(ranks[row])]
            knots = np.concatenate([digest.low[row, None], known, digest.high[row, None]], dtype=float)
            first_kept = count - self.kept if self.threshold is None else count
            free[steps] = False
            cutoff = digest.cutoff[row]
            _fill_bulk(series[row], free, count, knots, tied[row], float(atom[row]), cutoff, first_kept)
        return series


def _of_rows(digest: Digest, rows: slice) -> Digest:
    return Digest(
        digest.largest[rows],
        digest.steps[rows],
        digest.cutoff[rows],
        digest.low[rows],
        digest.high[rows],
        digest.at_low[rows],
        tuple(one[rows] for one in digest.ranks),
        tuple(one[rows] for one in digest.quiet),
        tuple(one[rows] for one in digest.faint),
        tuple((start, flags[rows]) for start, flags in digest.gaps),
    )
