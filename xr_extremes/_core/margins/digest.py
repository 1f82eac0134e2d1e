"""What a threshold fit needs of a long record, gathered in one pass through time.

The largest values are kept with their steps, and so are the gaps and the size of an atom. The tail is then
that of the whole record. Of the values below it only evenly spaced ranks are kept, which give the bulk.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xr_extremes._base.types import Array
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


def _to_front(chosen: Array, values: Array, steps: Array) -> tuple[Array, Array]:
    counts = np.count_nonzero(chosen, axis=1)
    front = np.arange(counts.max()) < counts[:, None]
    places = np.flatnonzero(chosen)
    kept = np.full(front.shape, -np.inf, values.dtype)
    kept[front] = values.ravel()[places]
    kept_steps = np.zeros(front.shape, steps.dtype)
    kept_steps[front] = steps[places % steps.size] if steps.ndim == 1 else steps.ravel()[places]
    return kept, kept_steps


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
        largest, steps = _to_front(values > cutoff[:, None], values, steps)
        largest = np.concatenate([digest.largest, largest], axis=1)
        steps = np.concatenate([digest.steps, steps], axis=1)
        if self.threshold is None and largest.shape[1] > self.kept:
            cutoff = np.maximum(cutoff, np.sort(largest, axis=1)[:, -self.kept])
        return *_to_front(largest > cutoff[:, None], largest, steps), cutoff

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
        places = np.arange(self.length, dtype=float)

        for row in np.flatnonzero(np.isfinite(digest.low)):
            free = series[row] == 0
            count = np.count_nonzero(free)
            in_tail = np.count_nonzero(digest.largest[row] > -np.inf)
            steps = digest.steps[row, :in_tail]
            series[row, steps] = digest.largest[row, :in_tail]
            if in_tail == count:
                continue
            known = ranks[row][np.isfinite(ranks[row])]
            at = np.r_[0, (np.arange(known.size) + 0.5) * (count - 1) / max(known.size, 1), count - 1]
            bulk = np.interp(places[: count - in_tail], at, np.r_[digest.low[row], known, digest.high[row]])
            # What was counted exactly overrules what the ranks suggest.
            bulk[: tied[row]] = np.minimum(bulk[: tied[row]], atom[row])
            bulk[tied[row] :] = np.maximum(bulk[tied[row] :], np.nextafter(atom[row], np.inf))
            np.minimum(bulk, digest.cutoff[row], out=bulk)
            if self.threshold is None:
                bulk[max(count - self.kept, 0) :] = digest.cutoff[row]
            free[steps] = False
            series[row, free] = bulk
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
