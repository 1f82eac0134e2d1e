"""How far the true margins of the sites lie from a fitted surface.

Under the surface a site's variates are standard Gumbel. In truth they are ``shift + (1 + stretch) * Gumbel``,
so its level lies at ``y + shift + stretch * y``. The mean squares of shift and stretch over the sites, less
their sampling noise, give the error of any level: the method of moments of DerSimonian and Laird (1986).
"""

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.margins.lmoments import NORMAL_SCALE
from xr_extremes._core.steps import starts_of

_LEAST_VALUES = 5


def _mean_distances(variates: Array, counts: Array) -> Array:
    """From each value to the others of its row. Their mean is twice the second L-moment."""
    order = np.argsort(variates, axis=1)
    ascending = np.take_along_axis(variates, order, axis=1)
    up_to = np.nancumsum(ascending, axis=1)
    rank = np.arange(1, variates.shape[1] + 1)
    summed = (2 * rank - counts) * ascending + up_to[:, -1:] - 2 * up_to
    distances = np.empty_like(summed)
    np.put_along_axis(distances, order, summed / (counts - 1), axis=1)
    return distances


def _departures(variates: Array, counts: Array, normal: bool) -> tuple[Array, Array]:
    """Shift and stretch of each row by L-moments, and each value's part in their errors, by the jackknife."""
    standard_mean, standard_spread = (0.0, 1 / NORMAL_SCALE) if normal else (np.euler_gamma, np.log(2))
    distances = _mean_distances(variates, counts)
    mean = np.nanmean(variates, axis=1, keepdims=True)
    mean_distance = np.nanmean(distances, axis=1, keepdims=True)
    scale = mean_distance / (2 * standard_spread)
    in_mean = (variates - mean) / (counts - 1)
    in_scale = (distances - mean_distance) / ((counts - 2) * standard_spread)

    departures = np.stack([mean - standard_mean * scale, scale - 1])[..., 0]
    errors = np.stack([in_mean - standard_mean * in_scale, in_scale]) * np.sqrt((counts - 1) / counts)
    return departures, np.nan_to_num(errors)


def _basis(covariates: Array, weights: Array) -> Array:
    """Orthonormal columns for the patterns over the weighted sites that a parameter can follow."""
    centred = covariates - covariates.mean(axis=0)
    varying = centred.std(axis=0) > 1e-9 * np.abs(covariates).max(axis=0)
    standardised = centred[:, varying] / centred[:, varying].std(axis=0)
    design = np.column_stack([np.ones(len(weights)), standardised]) * weights[:, None]
    vectors, lengths, _ = np.linalg.svd(design, full_matrices=False)
    return vectors[:, lengths > 1e-9 * lengths[0]]


def site_scatter(
    variates: Array, covariates: Array, location_slopes: int, years: Array, normal: bool = False
) -> Array:
    """The mean products of shift and stretch at a new site, as a matrix. NaN if the sites are too few.

    `variates` are (site, step), `covariates` are (site, slope), and `years` numbers the steps. Those of
    a `normal` surface are standard normal.
    """
    counts = np.isfinite(variates).sum(axis=1)
    used = (counts >= _LEAST_VALUES) & np.isfinite(covariates).all(axis=1)
    sites = int(used.sum())
    if sites < 2:
        return np.full((2, 2), np.nan)
    weights = np.sqrt(counts[used] / counts[used].mean())
    bases = [_basis(part, weights) for part in np.split(covariates[used], [location_slopes], axis=1)]
    fitted = bases[0].shape[1]
    if sites <= fitted:
        return np.full((2, 2), np.nan)

    departures, errors = _departures(variates[used], counts[used, None], normal)
    departures = departures * weights
    first_steps = starts_of(np.sort(years))
    yearly = np.add.reduceat(errors[..., np.argsort(years)], first_steps, axis=-1) * weights[:, None]
    # The noise that the sites share has moved the surface, and so is no part of their scatter about it.
    noise = np.stack(
        [(one - basis @ (basis.T @ one)).ravel() for one, basis in zip(yearly, bases, strict=True)]
    )
    scatter = (departures @ departures.T - noise @ noise.T) / (sites - fitted)
    # The scatter also blurs the coefficients, by the mean leverage of a site.
    return scatter * (1 + fitted / sites)
