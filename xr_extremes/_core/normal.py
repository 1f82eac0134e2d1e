"""Normal and Student probabilities in one and many dimensions (Genz 1992), and truncated normal draws.

With the Cholesky factor L, ``L e < limits`` bounds each standard normal e_i given those before it. Drawing
each below its bound, by inversion, makes the probability the mean over a unit cube of the product of the
bounds' chances. That integrand is smooth, so a lattice rule does well. A Student vector is a normal one over
a chi radius, which takes one more dimension and multiplies the limits (Genz and Bretz 2002).
"""

import functools
import math

import numpy as np
from scipy import special

from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_kernel, inline, kernel, summing_kernel
from xr_extremes._core.vector_math import (
    INV_SQRT_2PI,
    exp,
    normal_cdf,
    normal_cdf_given,
    normal_quantile_given,
    tail_log,
    tail_roots,
)

_BLOCK = 128  # Lattice points at a time, so that their draws stay in cache.
_LEAST_VARIANCE = 1e-12
LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


@inline
def log_cdf(t: float) -> float:
    if t > 7.0:
        return 0.0
    if t < 0.0:
        return math.log(normal_cdf_given(t, 1.0)) - 0.5 * t * t
    return math.log(normal_cdf(t))


@inline
def hazard(t: float) -> float:
    """The density over the distribution function."""
    bell = 1.0 if t < 0.0 else exp(-0.5 * t * t)  # Below 0 it cancels.
    return INV_SQRT_2PI * bell / normal_cdf_given(t, bell)


@kernel
def draw_below(t: float, generator: np.random.Generator) -> float:
    """A standard normal below `t`. Far out, by rejection from an exponential (Robert 1995)."""
    if t > -0.4:
        x = generator.standard_normal()
        while x >= t:
            x = generator.standard_normal()
        return x
    if not t > -1e8:
        return t

    # The best rate. The normal density over the proposal is then proportional to exp(-(x - rate)**2 / 2).
    rate = 0.5 * (math.sqrt(t * t + 4.0) - t)
    while True:
        x = generator.standard_exponential() / rate - t
        if 2.0 * generator.standard_exponential() > (x - rate) ** 2:
            return -x


def _largest_prime(most: int) -> int:
    return next(n for n in range(most, 1, -1) if all(n % d for d in range(2, math.isqrt(n) + 1)))


def _powers_of_primitive_root(prime: int) -> Array:
    """The numbers from 1 to ``prime - 1``, in an order in which multiplying them adds their places."""
    cycles = ([pow(root, k, prime) for k in range(prime - 1)] for root in range(2, prime))
    return np.array(next(cycle for cycle in cycles if len(set(cycle)) == prime - 1))


@functools.lru_cache(maxsize=32)
def lattice_points(dimensions: int, count: int) -> Array:
    """(dimension, point): a rank-1 lattice, built one component at a time (Nuyens and Cools 2006).

    Each component minimises the worst-case error, a sum over points of a product over dimensions. In the
    order of a primitive root's powers, the errors of all candidates are one circular correlation.
    """
    size = _largest_prime(count)
    powers = _powers_of_primitive_root(size)
    bernoulli = 2 * np.pi**2 * ((powers / size) ** 2 - powers / size + 1 / 6)
    spectrum = np.fft.fft(bernoulli)

    product = np.ones(size - 1)
    vector = []
    for dimension in range(dimensions):
        errors = np.fft.ifft(spectrum * np.fft.fft(product).conj()).real
        best = int(np.argmin(errors.round(9)))  # Rounded, so that ties fall alike on every machine.
        vector.append(powers[best])
        importance = 0.3 / (1 + dimension)
        product *= 1 + importance * np.roll(bernoulli, -best)
    return np.outer(vector, np.arange(size)) % size / size


@functools.lru_cache(maxsize=512)
def chi_radii(dof: float, count: int) -> Array:
    """A chi variable at each lattice point, from the lattice's first dimension."""
    points = lattice_points(1, count)[0]
    folded = np.abs(2 * (points + 0.25 / points.size) - 1)  # The quarter step keeps it off 0 and 1.
    return np.sqrt(2 * special.gammaincinv(dof / 2, folded))


@kernel
def _swap(matrix: Array, limits: Array, order: Array, i: int, j: int, size: int) -> None:
    limits[i], limits[j] = limits[j], limits[i]
    order[i], order[j] = order[j], order[i]
    for k in range(size):
        matrix[i, k], matrix[j, k] = matrix[j, k], matrix[i, k]
    for k in range(size):
        matrix[k, i], matrix[k, j] = matrix[k, j], matrix[k, i]


@kernel
def eliminate(matrix: Array, i: int, size: int) -> None:
    """One step of Cholesky's method on a full matrix. The rest becomes the covariance given variable `i`."""
    pivot = math.sqrt(max(matrix[i, i], _LEAST_VARIANCE))
    for j in range(i, size):
        matrix[i, j] = matrix[j, i] = matrix[j, i] / pivot
    matrix[i, i] = pivot
    for j in range(i + 1, size):
        row = matrix[j, i + 1 : size]
        above = matrix[i, i + 1 : size]
        weight = matrix[j, i]
        for k in range(row.size):
            row[k] -= weight * above[k]


@allocating_kernel
def factorise(
    matrix: Array, limits: Array, order: Array, first: int, size: int, reorder: bool, radius: float
) -> None:
    """Factorise from `first` on. With `reorder` the most binding limit goes first, which lowers the error.

    How much a limit binds is judged at a typical `radius`, with the earlier variables at their truncated
    means (Gibson, Glasbey and Elston 1994).
    """
    means = np.zeros(size)
    for i in range(first, size):
        best = i
        lowest = np.inf
        if reorder:
            for j in range(i, size):
                t = (radius * limits[j] - means[j]) / math.sqrt(max(matrix[j, j], _LEAST_VARIANCE))
                if t < lowest:
                    best = j
                    lowest = t
        if best != i:
            _swap(matrix, limits, order, i, best, size)
            means[i], means[best] = means[best], means[i]

        eliminate(matrix, i, size)
        truncated_mean = -hazard(min(lowest, 30.0))
        for j in range(i + 1, size):
            means[j] += matrix[j, i] * truncated_mean


@summing_kernel
def _total(values: Array) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total


@kernel
def _subtract_draws(bounds: Array, coefficients: Array, draws: Array, first: int, last: int) -> None:
    """Four rows of draws at a time, since storing the bounds costs more than the arithmetic."""
    grouped = last - (last - first) % 4
    for j in range(first, grouped, 4):
        a, b, c, d = coefficients[j], coefficients[j + 1], coefficients[j + 2], coefficients[j + 3]
        of_a, of_b, of_c, of_d = draws[j], draws[j + 1], draws[j + 2], draws[j + 3]
        for p in range(_BLOCK):
            bounds[p] = bounds[p] - a * of_a[p] - b * of_b[p] - c * of_c[p] - d * of_d[p]
    for j in range(grouped, last):
        a = coefficients[j]
        of_a = draws[j]
        for p in range(_BLOCK):
            bounds[p] -= a * of_a[p]


@kernel
def _to_chances(values: Array, bells: Array) -> None:
    """The normal distribution function, in place.

    Here and in `normal_quantiles` each step has its own loop. In one long loop the processor waits for each
    result, while in a short one it works on several points at once.
    """
    for p in range(values.size):
        bells[p] = exp(-0.5 * values[p] * values[p])
    for p in range(values.size):
        values[p] = normal_cdf_given(values[p], bells[p])


@kernel
def normal_quantiles(chances: Array, quantiles: Array, work: Array) -> None:
    """Fills `quantiles`. All three arrays have one size."""
    for p in range(chances.size):
        work[p] = tail_log(chances[p])
    for p in range(chances.size):
        quantiles[p], work[p] = tail_roots(work[p])
    for p in range(chances.size):
        quantiles[p] = normal_quantile_given(chances[p], quantiles[p], work[p])


@allocating_kernel
def log_probability(
    factor: Array, limits: Array, first: int, size: int, points: Array, shifts: Array, radii: Array
) -> float:
    """That the variables from `first` on are below their limits times the radius.

    Row 0 of `points` is the radius's. The others are moved by `shifts` and folded, which makes the
    integrand periodic. Every inner loop runs over a block of points, so that it vectorises.
    """
    count = radii.size
    total = 0.0
    draws = np.zeros((size, _BLOCK))
    weight = np.empty(_BLOCK)
    t = np.empty(_BLOCK)
    work = np.empty(_BLOCK)
    radius = np.ones(_BLOCK)
    for start in range(0, count, _BLOCK):
        used = min(_BLOCK, count - start)
        for p in range(used):
            radius[p] = radii[start + p]
        for p in range(_BLOCK):
            weight[p] = 1.0 if p < used else 0.0

        for i in range(first, size):
            inverse = 1.0 / factor[i, i]
            limit = limits[i]
            shift = shifts[i]

            # The bound on variable i, given the draws before it.
            for p in range(_BLOCK):
                t[p] = limit * radius[p]
            _subtract_draws(t, factor[i], draws, first, i)
            for p in range(_BLOCK):
                t[p] *= inverse

            _to_chances(t, work)
            for p in range(_BLOCK):
                weight[p] *= t[p]

            # A draw below the bound, for the later variables.
            if i + 1 < size:
                source = points[min(i - first + 1, points.shape[0] - 1), start : start + used]
                for p in range(used):
                    t[p] *= abs(2.0 * abs(source[p] - shift) - 1.0)
                normal_quantiles(t, draws[i], work)
        total += _total(weight)
    return math.log(max(total / count, 1e-300))


def probability(
    covariance: Array, upper: Array, dof: float | None = None, count: int = 16384, seed: int = 0
) -> float:
    """The multivariate normal distribution function, or Student's."""
    matrix = np.array(covariance, float)
    limits = np.array(upper, float)
    size = len(upper)
    points = lattice_points(size, count)
    radii = np.ones(points.shape[1]) if dof is None else chi_radii(dof, count) / math.sqrt(dof)
    factorise(matrix, limits, np.arange(size), 0, size, True, 1.0)
    shifts = np.random.default_rng(seed).random(size)
    return math.exp(log_probability(matrix, limits, 0, size, points, shifts, radii))
