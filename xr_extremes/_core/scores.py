"""Verification scores.

Ensembles are (case, member, site), with NaN in `observed` where a site is left out.
"""

import numpy as np
from scipy import special

from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_summing_kernel, kernel
from xr_extremes._core.margins import law
from xr_extremes._core.vector_math import exp, log


def crps_and_quantile_score(members: Array, observed: Array, fair: bool, level: float) -> tuple[Array, Array]:
    """Both (case, site).

    The CRPS is ``E|X - y| - E|X - X'| / 2``. In the sum over pairs the k-th smallest of m members, counted
    from 0, is added k times and subtracted ``m - 1 - k`` times. A `fair` score leaves out a member's pair
    with itself (Ferro 2014).
    """
    ascending = np.sort(np.swapaxes(members, 1, 2), axis=2)
    m = members.shape[1]
    errors = ascending - observed[..., None]
    spread = errors @ (2 * np.arange(m) - m + 1.0) / (m * max(m - fair, 1))
    crps = np.abs(errors).mean(axis=2) - spread

    place, share = divmod(level * (m - 1), 1)
    below = errors[..., int(place)]
    above = errors[..., min(int(place) + 1, m - 1)]
    miss = -((1 - share) * below + share * above)
    return crps, miss * (level - (miss < 0))


def crps_gev(observed: Array, location: Array, scale: Array, shape: Array) -> Array:
    """Friederichs and Thorarinsdottir (2012). Infinite for a shape of 1 or more."""
    z = (observed - location) / scale
    with np.errstate(all="ignore"):
        t = np.exp(-law.variate(observed, location, scale, shape))
        gumbel = np.where(z > 30, z - np.euler_gamma, np.euler_gamma - z + 2 * special.exp1(t)) - np.log(2)
        gamma_term = special.gamma(1 - shape) * (2**shape - 2 * special.gammainc(1 - shape, t)) / shape
        general = (z + 1 / shape) * (2 * np.exp(-t) - 1) - gamma_term
    general = np.where(shape >= 1, np.inf + 0 * z, general)  # A NaN stays one.
    return scale * np.where(np.abs(shape) < 1e-8, gumbel, general)


def energy_score(members: Array, observed: Array, fair: bool) -> Array:
    """``E|X - y| - E|X - X'| / 2`` with the Euclidean norm over sites (Gneiting and Raftery 2007)."""
    errors = members - observed[:, None]
    m = members.shape[1]
    errors[np.broadcast_to(np.isnan(observed)[:, None], errors.shape)] = 0.0
    to_observed = np.sqrt(np.einsum("cms,cms->cm", errors, errors)).mean(axis=1)

    # The distances between members come from their inner products. Centring keeps those from cancelling.
    errors -= errors.mean(axis=1, keepdims=True)
    gram = errors @ np.swapaxes(errors, 1, 2)
    norms = np.einsum("cmm->cm", gram)
    apart = np.sqrt(np.maximum(norms[:, :, None] + norms[:, None] - 2 * gram, 0)).sum(axis=(1, 2))
    return np.where(np.isnan(observed).all(axis=1), np.nan, to_observed - apart / (2 * m * max(m - fair, 1)))


@allocating_summing_kernel
def _mean_powers(values: Array, first: Array, second: Array, order: float) -> Array:
    """For (site, member) values: the mean over members of each pair's difference to a power."""
    result = np.empty(first.size)
    for pair in range(first.size):
        one = values[first[pair]]
        two = values[second[pair]]
        total = 0.0
        if order == 0.5:
            for k in range(one.size):
                total += np.sqrt(abs(one[k] - two[k]))
        elif order == 2.0:
            for k in range(one.size):
                total += (one[k] - two[k]) ** 2
        else:
            for k in range(one.size):
                total += exp(order * log(abs(one[k] - two[k]) + 1e-300))
        result[pair] = total / one.size
    return result


def variogram_score(
    members: Array, observed: Array, pairs: tuple[Array, Array], order: float, weights: Array | float
) -> float:
    """Of one case (Scheuerer and Hamill 2015). Each pair counts in both orders."""
    seen = np.abs(observed[pairs[0]] - observed[pairs[1]]) ** order
    gaps = seen - _mean_powers(np.ascontiguousarray(members.T), *pairs, order)
    return 2 * float(np.nansum(weights * gaps**2)) if np.isfinite(gaps).any() else np.nan


def variogram_error(members: Array, observed: Array, pairs: tuple[Array, Array], classes: Array) -> float:
    """Of one case: the RMSE, over classes of distance, of the members' mean semivariogram."""
    seen = (observed[pairs[0]] - observed[pairs[1]]) ** 2
    gaps = _mean_powers(np.ascontiguousarray(members.T), *pairs, 2.0) - seen
    known = np.isfinite(gaps)
    if not known.any():
        return np.nan
    sums = np.bincount(classes[known], gaps[known] / 2)
    counts = np.bincount(classes[known])
    by_class = sums[counts > 0] / counts[counts > 0]
    return float(np.sqrt(np.mean(by_class**2)))


@kernel
def _compare(one: Array, two: Array) -> tuple[float, float]:
    """Walk along two sorted samples. The gap of their distribution functions is constant between values."""
    i = 0
    j = 0
    largest = 0.0
    integral = 0.0
    x = min(one[0], two[0])
    while i < one.size or j < two.size:
        next_one = one[i] if i < one.size else np.inf
        next_two = two[j] if j < two.size else np.inf
        following = min(next_one, next_two)
        gap = i / one.size - j / two.size
        largest = max(largest, abs(gap))
        integral += gap * gap * (following - x)

        x = following
        while i < one.size and one[i] == x:
            i += 1
        while j < two.size and two[j] == x:
            j += 1
    return largest, integral


def distribution_distances(members: Array, observed: Array) -> tuple[float, float]:
    """Kolmogorov-Smirnov, and the integral of the squared gap, between the pooled values of both."""
    known = np.isfinite(observed)
    if not known.any():
        return np.nan, np.nan
    drawn = members.ravel() if known.all() else np.swapaxes(members, 1, 2)[known].ravel()
    return _compare(np.sort(drawn), np.sort(observed[known]))
