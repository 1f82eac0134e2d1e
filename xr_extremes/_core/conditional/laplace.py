"""A record on the standard Laplace scale, without gaps. Both tails of that scale are exponential."""

import numpy as np
from scipy.spatial import KDTree

from xr_extremes._base.threads import batches, map_threads, stop_if_cancelled
from xr_extremes._base.types import Array
from xr_extremes._core.margins import law
from xr_extremes._core.maxstable.empirical import uniform_ranks

# A record is held as 16-bit multiples of this unit, so that decades of a large grid fit in memory.
UNIT = 1 / 1024
_GAP = np.iinfo(np.int16).min
_BATCH_VALUES = 2**20
_LEAST_PRESENT = 0.1  # Of the sites of the fullest step. From fewer, a field cannot be made whole.
_SEARCHED_NEIGHBOURS = 24
_USED_NEIGHBOURS = 3
_DONORS = 3  # To either side of the best match.


def from_survival(survival: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.sign(0.5 - survival) * -np.log(2 * np.minimum(survival, 1 - survival))


def from_gumbel(y: Array) -> Array:
    return from_survival(law.survival_from_gumbel(y))


def to_gumbel(laplace: Array) -> Array:
    tail = np.exp(-np.abs(laplace)) / 2
    return law.gumbel_from_survival(np.where(laplace > 0, tail, 1 - tail))


def ranked(values: Array, columns: Array, sign: int, positions: Array) -> Array:
    """These `columns` of (step, site) values, by their ranks and in units of `UNIT`.

    Ties, such as dry days, share their mean rank. `positions` are those of the columns.
    """
    record = np.empty((len(values), columns.size), np.int16)

    def rank(batch: slice) -> Array:
        uniform = uniform_ranks(sign * values[:, columns[batch]].T)
        record[:, batch] = np.nan_to_num(np.rint(from_survival(1 - uniform) / UNIT), nan=_GAP).T
        return np.isfinite(uniform).sum(axis=0)

    parts = batches(columns.size, _BATCH_VALUES // len(values))
    present = np.sum(map_threads(rank, parts, "ranking"), axis=0)
    usable = present >= max(1, _LEAST_PRESENT * present.max())
    if (present[usable] < columns.size).any():
        _fill_gaps(record, usable, present, positions)
    # The other steps stay so low that no event is made from them.
    record[~usable] = _GAP
    return record


def _surroundings(neighbours: Array, elsewhere: Array) -> Array:
    """For each step, the mean of the first few neighbours that have a value. Without any, `elsewhere`."""
    present = neighbours != _GAP
    used = present & (present.cumsum(axis=1, dtype=np.int8) <= _USED_NEIGHBOURS)
    count = used.sum(axis=1)
    return np.where(count > 0, (neighbours * used).sum(axis=1) / np.maximum(count, 1), elsewhere)


def _fill_gaps(record: Array, usable: Array, present: Array, positions: Array) -> None:
    """A gap takes the site's own value from a step on which its neighbours were about as high.

    Unlike an interpolation, that keeps the spread of the site and its joint tail with the neighbours.
    """
    size = record.shape[1]
    steps = np.flatnonzero(usable)
    total = record.sum(axis=1, dtype=np.int64) - np.int64(_GAP) * (size - present)
    field_mean = total[steps] / present[steps]
    gappy = np.flatnonzero(record.min(axis=0, where=usable[:, None], initial=0) == _GAP)
    nearest = KDTree(positions).query(positions[gappy], min(size, _SEARCHED_NEIGHBOURS + 1))[1]

    fills = []
    for site, near in zip(gappy, nearest, strict=True):
        stop_if_cancelled()
        own = record[steps, site]
        around = _surroundings(record[np.ix_(steps, near[near != site])], field_mean)
        missing = own == _GAP
        donors = np.flatnonzero(~missing)
        if donors.size == 0:
            fills.append((steps, site, around))
            continue
        donors = donors[np.argsort(around[donors], kind="stable")]
        first = np.searchsorted(around[donors], around[missing], "left") - _DONORS
        stop = np.searchsorted(around[donors], around[missing], "right") + _DONORS
        # The filled record is part of the fit, so its random numbers are always the same.
        chosen = np.random.default_rng(site).integers(np.maximum(first, 0), np.minimum(stop, donors.size))
        fills.append((steps[missing], site, own[donors[chosen]]))
    for where, site, filled in fills:
        record[where, site] = filled
