"""Bivariate max-stable log-densities on the unit Frechet scale, for many pairs.

With the exponent measure V the density is ``(V_1 V_2 - V_12) exp(-V)``. Both families have
``V = P(q) / z_1 + P(r) / z_2`` for a distribution function P with the density p, and that gives

    density = (P(q) P(r) + p(q) z_2 dq / dlog z_2) exp(-V) / (z_1 z_2) ** 2.

Husler and Reiss (1989): P is normal, ``a = sqrt(2 g)``, ``q = a / 2 + log(z_2 / z_1) / a`` and ``r = a - q``.

Extremal-t (Demarta and McNeil 2005): P is Student's with ``n = dof + 1``, ``x = (z_2 / z_1) ** (1 / dof)``,
``b = sqrt(n / (1 - rho**2))``, ``q = b (x - rho)`` and ``r = b (1 / x - rho)``.
"""

import math

import numpy as np
from scipy import special

from xr_extremes._base.threads import batches, map_threads
from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_summing_kernel, inline, summing_kernel
from xr_extremes._core.vector_math import INV_SQRT_2PI, exp, fit_polynomial, log, normal_cdf_given, polynomial

_TERMS = 28
_KNEE = 2.5  # The |q| in the middle of the table of Student's tail.
_LANES = 8  # Times are padded to a multiple of this, so that vector loops leave no remainder.
_PRESENT, _LOG_Z, _Z, _OVER_Z = range(4)  # The rows of each site.


def _student_table(n: float) -> Array:
    """Student's lower tail over ``(n / (n + q**2)) ** (n / 2)``, which is smooth in 1 / (1 + |q|)."""

    def ratio(u: Array) -> Array:
        q = _KNEE * (1 - u) / (1 + u)
        square = n / (n + q * q)
        # Far out the tail underflows, so there the ratio comes from the series of the incomplete beta.
        series = special.hyp2f1(n / 2, 0.5, n / 2 + 1, np.minimum(square, 0.5))
        far = series / (n * special.beta(n / 2, 0.5))
        near = special.stdtr(n, -q) / np.maximum(square, 0.5) ** (n / 2)
        return np.where(square < 0.5, far, near)

    return fit_polynomial(ratio, _TERMS)


@inline
def _student_cdf(q: float, power: float, table: Array) -> float:
    """`power` is ``(n / (n + q**2)) ** (n / 2)``."""
    tail = power * polynomial(table, _TERMS, (_KNEE - abs(q)) / (_KNEE + abs(q)))
    return tail if q < 0.0 else 1.0 - tail


@allocating_summing_kernel
def _husler_reiss(
    sites: Array, first: Array, second: Array, g: Array, weights: Array, by_time: Array
) -> Array:
    """`sites` is (site, row, time). The higher value of a pair is taken as z_1, so that r is positive."""
    totals = np.empty(g.size)
    terms = np.empty(sites.shape[2])
    for pair in range(g.size):
        one = sites[first[pair]]
        two = sites[second[pair]]
        a = math.sqrt(2.0 * g[pair])
        inverse = 1.0 / a
        total = 0.0
        for t in range(terms.size):
            low = min(one[_Z, t], two[_Z, t])
            over_high = min(one[_OVER_Z, t], two[_OVER_Z, t])
            over_low = max(one[_OVER_Z, t], two[_OVER_Z, t])
            q = 0.5 * a - abs(two[_LOG_Z, t] - one[_LOG_Z, t]) * inverse

            # One exponential serves both, since p(r) = p(q) z_2 / z_1.
            bell = exp(-0.5 * q * q)
            below_r = normal_cdf_given(a - q, bell * low * over_high)

            # For a negative q the bell could underflow, so it is taken out of the logarithm.
            bell_inside = 1.0 if q < 0.0 else bell
            log_bell_outside = -0.5 * q * q if q < 0.0 else 0.0
            scaled_below_q = normal_cdf_given(q, bell_inside)
            below_q = scaled_below_q * bell if q < 0.0 else scaled_below_q
            bracket = scaled_below_q * below_r + bell_inside * INV_SQRT_2PI * low * inverse
            log_bracket = log(bracket) + log_bell_outside

            measure = below_q * over_high + below_r * over_low
            present = one[_PRESENT, t] * two[_PRESENT, t]
            terms[t] = present * (log_bracket - measure - 2.0 * (one[_LOG_Z, t] + two[_LOG_Z, t]))
            total += terms[t]
        totals[pair] = total
        _add_by_time(terms, weights[pair], by_time)
    return totals


@summing_kernel
def _add_by_time(terms: Array, weights: Array, by_time: Array) -> None:
    for k in range(weights.size):
        for t in range(terms.size):
            by_time[k, t] += weights[k] * terms[t]


@allocating_summing_kernel
def _extremal_t(
    sites: Array,
    first: Array,
    second: Array,
    g: Array,
    weights: Array,
    by_time: Array,
    roots: Array,
    dof: float,
    table: Array,
) -> Array:
    """`roots` is ``z ** (1 / dof)`` by site and time."""
    totals = np.empty(g.size)
    terms = np.empty(sites.shape[2])
    n = dof + 1.0
    # p(0), with the 1 / dof of dq / dlog z_2 = b x / dof.
    peak = math.exp(math.lgamma((n + 1) / 2) - math.lgamma(n / 2)) / math.sqrt(n * math.pi) / dof
    for pair in range(g.size):
        one = sites[first[pair]]
        two = sites[second[pair]]
        root_one = roots[first[pair]]
        root_two = roots[second[pair]]
        rho = 1.0 - g[pair]
        b = math.sqrt(n / (g[pair] * (2.0 - g[pair])))
        total = 0.0
        for t in range(terms.size):
            x = root_two[t] / root_one[t]
            q = b * (x - rho)
            r = b * (1.0 / x - rho)

            # One power serves both, since n + r**2 = (n + q**2) / x**2.
            square = n / (n + q * q)
            power = exp(0.5 * n * log(square))
            below_q = _student_cdf(q, power, table)
            below_r = _student_cdf(r, power * x * two[_Z, t] * one[_OVER_Z, t], table)
            bracket = below_q * below_r + peak * power * math.sqrt(square) * b * x * two[_Z, t]
            log_bracket = log(bracket + 1e-300)

            measure = below_q * one[_OVER_Z, t] + below_r * two[_OVER_Z, t]
            present = one[_PRESENT, t] * two[_PRESENT, t]
            terms[t] = present * (log_bracket - measure - 2.0 * (one[_LOG_Z, t] + two[_LOG_Z, t]))
            total += terms[t]
        totals[pair] = total
        _add_by_time(terms, weights[pair], by_time)
    return totals


class PairDensity:
    """For (site, time) values on the Gumbel scale, with NaN for gaps."""

    def __init__(self, y: Array, first: Array, second: Array) -> None:
        self.steps = y.shape[1]
        y = np.pad(y, ((0, 0), (0, -self.steps % _LANES)), constant_values=np.nan)
        filled = np.nan_to_num(y)
        self.sites = np.ascontiguousarray(
            np.stack([np.isfinite(y), filled, np.exp(filled), np.exp(-filled)], axis=1)
        )
        self.first = first
        self.second = second

    def __call__(self, g: Array, dof: float, weights: Array | None = None) -> tuple[Array, Array]:
        """The sum over time for each pair, and for each column of `weights` the weighted sum over pairs."""
        weights = np.empty((g.size, 0)) if weights is None else np.ascontiguousarray(weights)
        student = (np.exp(self.sites[:, 1] / dof), dof, _student_table(dof + 1)) if dof > 0 else ()

        def run(part: slice) -> tuple[Array, Array]:
            by_time = np.zeros((weights.shape[1], self.sites.shape[2]))
            arguments = self.sites, self.first[part], self.second[part], g[part], weights[part], by_time
            by_pair = _extremal_t(*arguments, *student) if student else _husler_reiss(*arguments)
            return by_pair, by_time

        parts = map_threads(run, batches(g.size, 2**20 // self.sites.shape[2]), "pair likelihood")
        by_pair = np.concatenate([part[0] for part in parts])
        by_time = np.sum([part[1] for part in parts], axis=0)
        return by_pair, by_time[:, : self.steps]


def pair_coefficient(g: Array, dof: float) -> Array:
    """The extremal coefficient of two sites."""
    if dof > 0:
        return 2 * special.stdtr(dof + 1, np.sqrt((dof + 1) * g / (2 - g)))
    return 2 * special.ndtr(np.sqrt(g / 2))
