"""The GEV, GPD and normal log-likelihoods with their first two derivatives.

With ``y = log(1 + shape * z) / shape``, the log-density is ``-log(scale) - (1 + shape) y - k exp(-y)``,
where ``k`` is 1 for the GEV and 0 for the GPD.
"""

import math
from typing import NamedTuple

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_kernel, allocating_summing_kernel, inline, kernel
from xr_extremes._core.vector_math import exp, log

LANES = 8  # Rows are padded to whole vectors, so that no loop has a scalar remainder.
_OUTSIDE = -1e300  # The log-density beyond the support. Unlike infinity, it may be weighted with 0.
_SERIES_BELOW = 1e-3  # Of shape * z. There the closed forms cancel, and the logarithm's series is used.
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# The predictors are location, scale, shape, and the logarithm of a factor on both location and scale.
FACTOR = 3
# Where the derivative in each predictor, and in each pair of them, stands among the terms.
FIRST = np.array([1, 2, 3, 10])
_SECOND = np.array([[4, 5, 6, 11], [5, 7, 8, 12], [6, 8, 9, 13], [11, 12, 13, 14]])


class Form(NamedTuple):
    """The law of the values, and how the predictors give its location and scale."""

    k: float
    normal: bool
    log_location: bool
    log_link: bool
    proportional: bool


@inline
def _variate(z: float, shape: float) -> float:
    """y, or 0 beyond the support."""
    w = shape * z
    y = log(1.0 + w if w > -1.0 else 1.0) * (1.0 / (shape if shape != 0.0 else 1.0))
    if abs(w) < _SERIES_BELOW:
        y = z * (1.0 - w * (1 / 2 - w * (1 / 3 - w * (1 / 4 - w * (1 / 5)))))
    return y


@inline
def _tail(y: float, k: float) -> float:
    return k * exp(-y if y > -300.0 else 300.0)


@inline
def _terms_given(z: float, shape: float, y: float, tail: float) -> tuple[float, ...]:
    """For a unit scale: the log-density, 3 first and 6 second derivatives in location, scale and shape.

    The second ones run: location with location, scale and shape; scale with scale and shape; shape twice.
    All but those in the shape alone follow from the derivatives in ``z = (x - location) / scale``, which
    falls by 1 with the location and by z with the scale.
    """
    w = shape * z
    inside = w > -1.0
    t = 1.0 + w if inside else 1.0
    r = 1.0 / t  # The derivative of y in z.

    # The first two derivatives of y in the shape, from differentiating shape * y = log(t).
    inverse = 1.0 / (shape if shape != 0.0 else 1.0)
    y1 = (z * r - y) * inverse
    y2 = -(z * z * r * r + 2.0 * y1) * inverse
    if abs(w) < _SERIES_BELOW:
        y1 = z * z * (w * (2 / 3 - w * (3 / 4 - w * (4 / 5))) - 1 / 2)
        y2 = z * z * z * (2 / 3 - w * (3 / 2 - w * (12 / 5)))

    # The derivatives of the log-density: in y, in z, twice in z, and in z and the shape.
    dy = tail - 1.0 - shape
    dz = dy * r
    dzz = -(tail + dy * shape) * r * r
    dzs = -(tail * y1 + 1.0) * r - dz * z * r
    return (
        -(1.0 + shape) * y - tail if inside else _OUTSIDE,
        -dz,
        -1.0 - z * dz,
        dy * y1 - y,
        dzz,
        dz + z * dzz,
        -dzs,
        1.0 + z * (2.0 * dz + z * dzz),
        -z * dzs,
        (dy * y2 - 2.0 * y1) - tail * y1 * y1,
    )


@inline
def _terms(z: float, shape: float, k: float) -> tuple[float, ...]:
    y = _variate(z, shape)
    return _terms_given(z, shape, y, _tail(y, k))


@inline
def _normal_terms(z: float) -> tuple[float, ...]:
    """As `_terms`. The normal law has no shape."""
    square = z * z
    return (
        -0.5 * square - _LOG_ROOT_TWO_PI,
        z,
        square - 1.0,
        0.0,
        -1.0,
        -2 * z,
        0.0,
        1 - 3 * square,
        0.0,
        0.0,
    )


@allocating_summing_kernel
def stationary(
    values: Array, counts: Array, k: float, rows: Array, points: Array
) -> tuple[Array, Array, Array]:
    """For rows with one location, scale and shape each."""
    value = np.empty(rows.size)
    gradient = np.empty((rows.size, 3))
    hessian = np.empty((rows.size, 3, 3))
    z = np.empty(values.shape[1])
    y = np.empty(values.shape[1])
    tail = np.empty(values.shape[1])
    for n in range(rows.size):
        row = rows[n]
        count = counts[row]
        location = points[n, 0]
        r = 1.0 / points[n, 1]
        shape = points[n, 2]

        # Short loops let the processor work on several values at once, where one long loop makes it wait.
        padded = (count + LANES - 1) // LANES * LANES
        for i in range(padded):
            z[i] = (values[row, i] - location) * r * (1.0 if i < count else 0.0)
            y[i] = _variate(z[i], shape)
        for i in range(padded):
            tail[i] = _tail(y[i], k)

        # The ten sums are scalars, and the padding has the weight 0, so that the loop vectorises.
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = s8 = s9 = 0.0
        for i in range(padded):
            weight = 1.0 if i < count else 0.0
            t = _terms_given(z[i], shape, y[i], tail[i])
            s0 = s0 + weight * t[0]
            s1 = s1 + weight * t[1]
            s2 = s2 + weight * t[2]
            s3 = s3 + weight * t[3]
            s4 = s4 + weight * t[4]
            s5 = s5 + weight * t[5]
            s6 = s6 + weight * t[6]
            s7 = s7 + weight * t[7]
            s8 = s8 + weight * t[8]
            s9 = s9 + weight * t[9]

        # Each derivative in the location or the scale is divided by the scale.
        value[n] = s0 + count * math.log(r) if r > 0.0 and s0 > 0.5 * _OUTSIDE else -np.inf
        gradient[n, 0] = s1 * r
        gradient[n, 1] = s2 * r
        gradient[n, 2] = s3
        hessian[n, 0, 0] = s4 * r * r
        hessian[n, 1, 1] = s7 * r * r
        hessian[n, 2, 2] = s9
        hessian[n, 0, 1] = hessian[n, 1, 0] = s5 * r * r
        hessian[n, 0, 2] = hessian[n, 2, 0] = s6 * r
        hessian[n, 1, 2] = hessian[n, 2, 1] = s8 * r
    return value, gradient, hessian


@kernel
def _add_factor(steady: Array, log_factor: Array, terms: Array) -> None:
    """Complete the terms of the `steady` values, which are the given ones over the factor.

    Such a value falls by itself with the logarithm of the factor, and that acts as a rise of the location.
    """
    for i in range(steady.size):
        value = steady[i]
        terms[0, i] -= log_factor[i]
        terms[10, i] = value * terms[1, i] - 1.0
        terms[11, i] = value * terms[4, i]
        terms[12, i] = value * terms[5, i]
        terms[13, i] = value * terms[6, i]
        terms[14, i] = value * (value * terms[4, i] - terms[1, i])


@allocating_kernel
def observation_terms(
    values: Array, design: Array, owner: Array, form: Form, point: Array, count: int
) -> Array:
    """The log-density of each value, and its derivatives in the linear predictors.

    `design` has a row for each coefficient, and `owner` says which predictor that coefficient is in.
    """
    k, normal, log_location, log_link, proportional = form
    predictor = np.zeros((4, count))
    terms = np.empty((15 if proportional else 10, count))
    for j in range(point.size):
        for i in range(count):
            predictor[owner[j], i] += point[j] * design[j, i]
    steady = values[:count].copy()
    if proportional:
        for i in range(count):
            steady[i] *= exp(-min(max(predictor[FACTOR, i], -300.0), 300.0))
    for i in range(count):
        scale = exp(predictor[1, i]) if log_link else predictor[1, i]
        r = 1.0 / scale if scale > 0.0 else 1.0
        location = exp(predictor[0, i]) if log_location else predictor[0, i]
        z = (steady[i] - location) * r
        t = _normal_terms(z) if normal else _terms(z, predictor[2, i], k)

        # The derivatives of location and scale in their predictors, over the scale. With a logarithm the
        # second derivative gains the first one too.
        shift = location * r if log_location else r
        chain = 1.0 if log_link else r
        terms[0, i] = t[0] + log(r) if scale > 0.0 else _OUTSIDE
        terms[1, i] = t[1] * shift
        terms[2, i] = t[2] * chain
        terms[3, i] = t[3]
        terms[4, i] = (t[4] * shift + (t[1] if log_location else 0.0)) * shift
        terms[5, i] = t[5] * shift * chain
        terms[6, i] = t[6] * shift
        terms[7, i] = t[7] + t[2] if log_link else t[7] * r * r
        terms[8, i] = t[8] * chain
        terms[9, i] = t[9]
    if proportional:
        _add_factor(steady, predictor[FACTOR], terms)
    return terms


@allocating_summing_kernel
def regression(
    values: Array,
    counts: Array,
    design: Array,
    owner: Array,
    form: Form,
    rows: Array,
    points: Array,
) -> tuple[Array, Array, Array]:
    """For rows whose location and scale depend on covariates.

    A derivative in a coefficient is that in its predictor, times its row of the design.
    """
    size = owner.size
    value = np.empty(rows.size)
    gradient = np.empty((rows.size, size))
    hessian = np.empty((rows.size, size, size))
    for n in range(rows.size):
        count = counts[rows[n]]
        columns = design[rows[n]]
        terms = observation_terms(values[rows[n]], columns, owner, form, points[n], count)
        total = 0.0
        for i in range(count):
            total += terms[0, i]
        value[n] = total if total > 0.5 * _OUTSIDE else -np.inf
        for a in range(size):
            total = 0.0
            term = FIRST[owner[a]]
            for i in range(count):
                total += terms[term, i] * columns[a, i]
            gradient[n, a] = total
            for b in range(a + 1):
                total = 0.0
                term = _SECOND[owner[a], owner[b]]
                for i in range(count):
                    total += terms[term, i] * columns[a, i] * columns[b, i]
                hessian[n, a, b] = hessian[n, b, a] = total
    return value, gradient, hessian
