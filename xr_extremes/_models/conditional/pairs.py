"""The extremogram of the conditional model."""

import numpy as np

from xr_extremes._base.threads import map_threads
from xr_extremes._base.types import Array
from xr_extremes._core.conditional import laplace
from xr_extremes._core.conditional.events import Conditioned, have_extremes
from xr_extremes._core.conditional.regression import rescaled
from xr_extremes._core.maxstable.empirical import extremogram
from xr_extremes._models.record import SiteSample

_DRAWS = 2048


def _given_site(record: Array, site: int, others: Array, threshold: float, level: float) -> Array:
    """For each of the others, the chance that it passes the level when the site does."""
    model = Conditioned.fit(record.take(np.append(site, others), axis=1), np.zeros(1, int), threshold)
    steps = np.resize(model.exceedances(0), _DRAWS)
    wanted = level - np.log((np.arange(_DRAWS) + 0.5) / _DRAWS)
    observed = model.record[steps, 0] * laplace.UNIT
    fields = rescaled(model.record, model.regressions, np.zeros(_DRAWS, np.intp), steps, observed, wanted)
    return (fields[:, 1:] > level).mean(axis=0)


def pair_chi(sample: SiteSample, first: Array, second: Array, quantile: float, extreme_from: float) -> Array:
    """The mean over both directions. Up to the quantile `extreme_from`, the model is the record itself."""
    if quantile <= extreme_from:
        return extremogram(sample.uniform, quantile, first, second)[0]
    threshold, level = laplace.from_survival(1 - np.array([extreme_from, quantile]))
    record = laplace.ranked(sample.y.T, np.arange(len(sample.y)), 1, sample.positions)

    given = np.concatenate([first, second])
    other = np.concatenate([second, first])
    order = np.argsort(given, kind="stable")
    of_site = np.split(order, np.cumsum(np.bincount(given, minlength=len(sample.y)))[:-1])
    chances = np.full(given.size, np.nan)

    def fill(site: int) -> None:
        chances[of_site[site]] = _given_site(record, site, other[of_site[site]], threshold, level)

    map_threads(fill, np.flatnonzero(have_extremes(record, threshold)).tolist(), "comparing pairs")
    return chances.reshape(2, -1).mean(axis=0)
