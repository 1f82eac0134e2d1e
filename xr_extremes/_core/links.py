"""Maps from a coarse model's daily values to those of a site.

Distributions are kept as tables of quantiles.
"""

import numpy as np
from scipy import stats

from xr_extremes._base.types import Array
from xr_extremes._core.margins import law
from xr_extremes._core.margins.estimate import fit_likelihood
from xr_extremes._core.margins.sample import Family, Sample

LEVELS = np.concatenate([np.linspace(0, 0.9, 91), 1 - np.geomspace(0.1, 1e-4, 109)[1:], [1.0]])
_TAIL_KNOT = int(np.searchsorted(LEVELS, 0.95))


def quantile_tables(series: Array) -> Array:
    """(row, knot)."""
    ascending = np.sort(series, axis=1)
    counts = np.isfinite(series).sum(axis=1)
    tables = []
    for row, count in zip(ascending, counts, strict=True):
        values = row[: max(count, 1)]  # An empty row gives NaN.
        tables.append(np.interp(LEVELS * (count - 1), np.arange(values.size), values))
    return np.array(tables)


def _through(values: Array, start: Array, end: Array) -> Array:
    """From one table to another. Tied knots, such as dry days, go to the middle of theirs."""
    knots, group = np.unique(start, return_inverse=True)
    return np.interp(values, knots, np.bincount(group, end) / np.bincount(group))


def cdf_transform(future: Array, observed: Array, past: Array, amounts: bool) -> Array:
    """CDF-t (Michelangeli et al. 2009), as a composition of maps that never fall.

    Each value goes to the observed quantile of its rank, and then changes as the model's quantiles did. The
    model is first brought to the level of the observations: by a factor for `amounts`, and else by a shift.
    """
    ranks = (stats.rankdata(future, nan_policy="omit") - 0.5) / max(np.isfinite(future).sum(), 1)
    local = np.interp(ranks, LEVELS, observed)
    coming = quantile_tables(future[None])[0]
    if amounts:
        factor = observed[_TAIL_KNOT:].mean() / max(past[_TAIL_KNOT:].mean(), 1e-300)
        past = np.maximum(factor * past, 0)
        coming = np.maximum(factor * coming, 0)
        beyond_table = local * coming[-1] / max(past[-1], 1e-300)
        changed = np.where(local > past[-1], beyond_table, _through(local, past, coming))
        return np.where(local <= 0, 0.0, changed)
    shift = np.trapezoid(observed - past, LEVELS)
    inside = np.clip(local - shift, past[0], past[-1])
    return _through(inside, past, coming) + local - inside


def fit_tails(series: Array, tables: Array, amounts: bool) -> Array:
    """(row, [scale, shape]) of a GPD above one knot. No tail ends, so that any future value has a place."""
    excesses = series - tables[:, _TAIL_KNOT, None]
    excesses = np.where(excesses > 0, excesses, np.nan)
    shape_bounds = (0.0, 0.25 if amounts else 0.0)
    fitted = fit_likelihood(Sample(excesses, Family(True, shape_bounds)))["coefficient"][:, 1:]
    # Where the fit fails, the tail is exponential with the mean excess.
    exponential = np.nansum(excesses, axis=1) / np.maximum(np.isfinite(excesses).sum(axis=1), 1) + 1e-300
    return np.where(np.isfinite(fitted), fitted, np.stack([exponential, 0 * exponential], axis=1))


def quantile_map(future: Array, observed: Array, past: Array, tails: Array) -> Array:
    """To the observed quantile of the same past probability.

    `tails` holds the observed GPD and the past one.
    """
    y = law.variate(np.maximum(future, past[_TAIL_KNOT]), past[_TAIL_KNOT], *tails[1])
    body = _through(future, past[: _TAIL_KNOT + 1], observed[: _TAIL_KNOT + 1])
    return np.where(future > past[_TAIL_KNOT], law.level(y, observed[_TAIL_KNOT], *tails[0]), body)


def regression(predictor: Array, response: Array, intercept: bool) -> Array:
    """(row, [intercept, slope]) by least squares over the steps that both have."""
    both = np.isfinite(predictor + response)
    x = np.where(both, predictor, 0.0)
    y = np.where(both, response, 0.0)
    with np.errstate(invalid="ignore", divide="ignore"):
        x_centre = intercept * x.sum(axis=1) / both.sum(axis=1)
        y_centre = intercept * y.sum(axis=1) / both.sum(axis=1)
        x = both * (x - x_centre[:, None])
        y = both * (y - y_centre[:, None])
        slope = (x * y).sum(axis=1) / (x * x).sum(axis=1)
    return np.stack([y_centre - slope * x_centre, slope], axis=1)
