"""Normal and Student probabilities in one and many dimensions (Genz 1992), and truncated normal draws."""

import functools
import math

import numpy as np
from scipy import special

from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_kernel, inline, kernel, summing_kernel
from xr_extremes._core.vector_math import INV_SQRT_2PI, exp, normal_cdf, normal_cdf_given, normal_quantile

_BLOCK = 64  # Lattice points at a time, so that their draws stay in cache.
LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


@inline
def log_cdf(t: float) -> float:
    if t > 7.0:
        return 0.0
    return math.log(normal_cdf_given(t, 1.0)) - 0.5 * t * t if t < 0.0 else math.log(normal_cdf(t))


@inline
def hazard(t: float) -> float:
    """The density over the distribution function."""
    bell = 1.0 if t < 0.0 else exp(-0.5 * t * t)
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
    rate = 0.5 * (math.sqrt(t * t + 4.0) - t)
    while True:
        x = generator.standard_exponential() / rate - t
        if 2.0 * generator.standard_exponential() > (x - rate) ** 2:
            return -x


@functools.lru_cache(maxsize=32)
def lattice_points(dimensions: int, count: int) -> Array:
    """(dimension, point): a rank-1 lattice, built one component at a time (Nuyens and Cools 2006)."""
    size = next(n for n in range(count, 1, -1) if all(n % d for d in range(2, math.isqrt(n) + 1)))
    cycles = ([pow(root, k, size) for k in range(size - 1)] for root in range(2, size))
    powers = np.array(next(cycle for cycle in cycles if len(set(cycle)) == size - 1))
    bernoulli = 2 * np.pi**2 * ((powers / size) ** 2 - powers / size + 1 / 6)
    product = np.ones(size - 1)
    spectrum = np.fft.fft(bernoulli)
    vector = []
    for dimension in range(dimensions):
        best = int(np.argmin(np.fft.ifft(spectrum * np.fft.fft(product).conj()).real.round(9)))
        vector.append(powers[best])
        product *= 1 + 0.3 / (1 + dimension) * np.roll(bernoulli, -best)
    return np.outer(vector, np.arange(size)) % size / size


@functools.lru_cache(maxsize=512)
def chi_radii(dof: float, count: int) -> Array:
    """A chi variable at each lattice point, from the lattice's first dimension."""
    points = lattice_points(1, count)[0]
    return np.sqrt(2 * special.gammaincinv(dof / 2, np.abs(2 * (points + 0.25 / points.size) - 1)))


@kernel
def _swap(matrix: Array, limits: Array, order: Array, i: int, j: int, size: int) -> None:
    limits[i], limits[j], order[i], order[j] = limits[j], limits[i], order[j], order[i]
    for k in range(size):
        matrix[i, k], matrix[j, k] = matrix[j, k], matrix[i, k]
    for k in range(size):
        matrix[k, i], matrix[k, j] = matrix[k, j], matrix[k, i]


@kernel
def eliminate(matrix: Array, i: int, size: int) -> None:
    """One step of Cholesky's method on a full matrix. The rest becomes the covariance given variable `i`."""
    pivot = math.sqrt(max(matrix[i, i], 1e-12))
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
    """Factorise from `first` on. With `reorder` the most binding limit goes first, which lowers the error."""
    means = np.zeros(size)
    for i in range(first, size):
        best = i
        lowest = np.inf
        for j in range(i, size if reorder else i):
            t = (radius * limits[j] - means[j]) / math.sqrt(max(matrix[j, j], 1e-12))
            if t < lowest:
                best = j
                lowest = t
        if best != i:
            _swap(matrix, limits, order, i, best, size)
            means[i], means[best] = means[best], means[i]
        eliminate(matrix, i, size)
        expected = hazard(min(lowest, 30.0))
        for j in range(i + 1, size):
            means[j] -= matrix[j, i] * expected


@summing_kernel
def _total(values: Array) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total


@allocating_kernel
def log_probability(
    factor: Array, limits: Array, first: int, size: int, points: Array, shifts: Array, radii: Array
) -> float:
    """That the variables from `first` on are below their limits times the radius.

    Row 0 of `points` is the radius's. The others are moved by `shifts` and folded.
    """
    count = radii.size
    total = 0.0
    draws = np.zeros((size, _BLOCK))
    weight = np.empty(_BLOCK)
    t = np.empty(_BLOCK)
    uniform = np.full(_BLOCK, 0.5)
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
            row = draws[i]
            shift = shifts[i]
            for p in range(_BLOCK):
                t[p] = limit * radius[p]
            for j in range(first, i):
                coefficient = factor[i, j]
                earlier = draws[j]
                for p in range(_BLOCK):
                    t[p] -= coefficient * earlier[p]
            source = points[min(i - first + 1, points.shape[0] - 1), start : start + used]
            for p in range(used):
                uniform[p] = abs(2.0 * abs(source[p] - shift) - 1.0)
            for p in range(_BLOCK):
                t[p] = normal_cdf(t[p] * inverse)
                weight[p] *= t[p]
            for p in range(_BLOCK if i + 1 < size else 0):
                row[p] = normal_quantile(t[p] * uniform[p])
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
    return math.exp(
        log_probability(matrix, limits, 0, size, points, np.random.default_rng(seed).random(size), radii)
    )
