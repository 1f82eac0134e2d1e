"""Bivariate max-stable log-densities on the unit Frechet scale, for many pairs."""

import math

import numpy as np
from scipy import special

from xr_extremes._base.threads import batches, map_threads
from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_summing_kernel, inline, summing_kernel
from xr_extremes._core.vector_math import INV_SQRT_2PI, exp, fit_polynomial, log, normal_cdf_given, polynomial

_TERMS = 28
_KNEE = 2.5


def _student_table(n: float) -> Array:
    """Student's lower tail over ``(n / (n + q**2)) ** (n / 2)``, which is smooth in 1 / (1 + |q|)."""

    def ratio(u: Array) -> Array:
        q = _KNEE * (1 - u) / (1 + u)
        square = n / (n + q * q)
        series = special.hyp2f1(n / 2, 0.5, n / 2 + 1, np.minimum(square, 0.5)) / (
            n * special.beta(n / 2, 0.5)
        )
        return np.where(square < 0.5, series, special.stdtr(n, -q) / np.maximum(square, 0.5) ** (n / 2))

    return fit_polynomial(ratio, _TERMS)


@inline
def _student_cdf(q: float, power: float, table: Array) -> float:
    tail = power * polynomial(table, _TERMS, (_KNEE - abs(q)) / (_KNEE + abs(q)))
    return tail if q < 0.0 else 1.0 - tail


@allocating_summing_kernel
def _husler_reiss(
    sites: Array, first: Array, second: Array, g: Array, weights: Array, by_time: Array
) -> Array:
    """`sites` is (site, [present, log z, z, 1 / z], time)."""
    totals = np.empty(g.size)
    terms = np.empty(sites.shape[2])
    for pair in range(g.size):
        one = sites[first[pair]]
        two = sites[second[pair]]
        a = math.sqrt(2.0 * g[pair])
        inverse = 1.0 / a
        total = 0.0
        for t in range(terms.size):
            low = min(one[2, t], two[2, t])
            over_high = min(one[3, t], two[3, t])
            over_low = max(one[3, t], two[3, t])
            w = 0.5 * a - abs(two[1, t] - one[1, t]) * inverse
            bell = exp(-0.5 * w * w)
            other = normal_cdf_given(a - w, bell * low * over_high)
            # The bell is taken out of the logarithm where it could underflow.
            inner = 1.0 if w < 0.0 else bell
            scaled = normal_cdf_given(w, inner)
            density = log(scaled * other + inner * INV_SQRT_2PI * low * inverse) - (
                0.5 * w * w if w < 0.0 else 0.0
            )
            measure = (scaled * bell if w < 0.0 else scaled) * over_high + other * over_low
            terms[t] = one[0, t] * two[0, t] * (density - measure - 2.0 * (one[1, t] + two[1, t]))
            total += terms[t]
        totals[pair] = total
        _spread(terms, weights[pair], by_time)
    return totals


@summing_kernel
def _spread(terms: Array, weights: Array, by_time: Array) -> None:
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
    totals = np.empty(g.size)
    terms = np.empty(sites.shape[2])
    n = dof + 1.0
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
            square = n / (n + q * q)
            power = exp(0.5 * n * log(square))
            below_q = _student_cdf(q, power, table)
            below_r = _student_cdf(r, power * x * two[2, t] * one[3, t], table)
            density = log(below_q * below_r + peak * power * math.sqrt(square) * b * x * two[2, t] + 1e-300)
            measure = below_q * one[3, t] + below_r * two[3, t]
            terms[t] = one[0, t] * two[0, t] * (density - measure - 2.0 * (one[1, t] + two[1, t]))
            total += terms[t]
        totals[pair] = total
        _spread(terms, weights[pair], by_time)
    return totals


class PairDensity:
    """For (site, time) values on the Gumbel scale, with NaN for gaps."""

    def __init__(self, y: Array, first: Array, second: Array) -> None:
        self.steps = y.shape[1]
        y = np.pad(y, ((0, 0), (0, -self.steps % 8)), constant_values=np.nan)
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
            return (_extremal_t(*arguments, *student) if student else _husler_reiss(*arguments)), by_time

        parts = map_threads(run, batches(g.size, 2**20 // self.sites.shape[2]), "pair likelihood")
        return np.concatenate([part[0] for part in parts]), np.sum([part[1] for part in parts], axis=0)[
            :, : self.steps
        ]


def pair_coefficient(g: Array, dof: float) -> Array:
    """The extremal coefficient of two sites."""
    if dof > 0:
        return 2 * special.stdtr(dof + 1, np.sqrt((dof + 1) * g / (2 - g)))
    return 2 * special.ndtr(np.sqrt(g / 2))
