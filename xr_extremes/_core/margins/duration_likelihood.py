"""The log-likelihood of the duration-dependent GEV, with its first two derivatives.

An intensity over its size ``exp(m)`` has the same GEV at every duration d (Koutsoyiannis et al. 1998), with
``m = intercept - exponent * log((d + offset) / (1 + offset))``. Durations are in units of a middling one. The
intercept carries the unit of the data, so that this GEV has the location 1.
"""

import math

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_summing_kernel
from xr_extremes._core.margins.likelihood import _OUTSIDE, _terms
from xr_extremes._core.vector_math import exp, log

# The predictors. Each coefficient is in one of them, its owner.
LOCATION, SCALE, SHAPE, SIZE = range(4)
# Where the second derivative in each pair of predictors stands among the terms.
_SECOND = np.array([[5, 6, 7, 11], [6, 8, 9, 12], [7, 9, 10, 13], [11, 12, 13, 14]])


@allocating_summing_kernel
def _predictor_terms(values: Array, predictor: Array, decay: float, logged: tuple[bool, bool]) -> Array:
    """For the steps of one duration: the log-density, its 4 first and its 10 second derivatives.

    The size moves ``z = (x / size - location) / scale`` by ``-u`` for ``u = x / size / scale``, so its
    derivatives are those in the location, times u. A gap has zeros.
    """
    log_location, log_scale = logged
    terms = np.empty((15, values.size))
    for i in range(values.size):
        present = values[i] == values[i]
        weight = 1.0 if present else 0.0
        location = exp(predictor[LOCATION, i]) if log_location else 1.0 + predictor[LOCATION, i]
        scale = exp(predictor[SCALE, i]) if log_scale else predictor[SCALE, i]
        r = 1.0 / scale if scale > 0.0 else 1.0
        log_size = predictor[SIZE, i] - decay
        u = (values[i] * exp(-log_size) if present else location) * r
        t = _terms(u - location * r, predictor[SHAPE, i], 1.0)

        # As in `observation_terms`: the derivatives of location and scale in their predictors.
        shift = location * r if log_location else r
        chain = 1.0 if log_scale else r
        terms[0, i] = weight * (t[0] + log(r) - log_size if scale > 0.0 else _OUTSIDE)
        terms[1, i] = weight * t[1] * shift
        terms[2, i] = weight * t[2] * chain
        terms[3, i] = weight * t[3]
        terms[4, i] = weight * (t[1] * u - 1.0)
        terms[5, i] = weight * (t[4] * shift + (t[1] if log_location else 0.0)) * shift
        terms[6, i] = weight * t[5] * shift * chain
        terms[7, i] = weight * t[6] * shift
        terms[8, i] = weight * (t[7] + t[2] if log_scale else t[7] * r * r)
        terms[9, i] = weight * t[8] * chain
        terms[10, i] = weight * t[9]
        terms[11, i] = weight * t[4] * u * shift
        terms[12, i] = weight * t[5] * u * chain
        terms[13, i] = weight * t[6] * u
        terms[14, i] = weight * (t[4] * u - t[1]) * u
    return terms


@allocating_summing_kernel
def _by_step(
    values: Array, design: Array, durations: Array, owner: Array, logged: tuple[bool, bool], point: Array
) -> tuple[Array, Array, Array]:
    """The value, the gradient and the lower triangle of the Hessian at each step, summed over durations."""
    size, steps = design.shape
    offset = size - 2
    exponent = size - 1
    predictor = np.zeros((4, steps))
    for a in range(offset):
        for i in range(steps):
            predictor[owner[a], i] += point[a] * design[a, i]

    value = np.zeros(steps)
    gradient = np.zeros((size, steps))
    hessian = np.zeros((size, size, steps))
    factor = np.ones(size)  # With its row of the design, the derivative of a predictor in a coefficient.
    for d in range(durations.size):
        own = 1.0 / (durations[d] + point[offset])
        middle = 1.0 / (1.0 + point[offset])
        length = math.log(middle / own)
        factor[offset] = point[exponent] * (middle - own)
        factor[exponent] = -length
        bend = point[exponent] * (own * own - middle * middle)
        terms = _predictor_terms(values[d], predictor, point[exponent] * length, logged)
        for i in range(steps):
            value[i] += terms[0, i]
            # The size is not linear in the offset, so its own second derivatives enter.
            hessian[offset, offset, i] += terms[1 + SIZE, i] * bend
            hessian[exponent, offset, i] += terms[1 + SIZE, i] * (middle - own)
        for a in range(size):
            first = 1 + owner[a]
            for i in range(steps):
                gradient[a, i] += terms[first, i] * design[a, i] * factor[a]
            for b in range(a + 1):
                second = _SECOND[owner[a], owner[b]]
                both = factor[a] * factor[b]
                for i in range(steps):
                    hessian[a, b, i] += terms[second, i] * design[a, i] * design[b, i] * both
    return value, gradient, hessian


@allocating_summing_kernel
def by_block(
    values: Array,
    durations: Array,
    design: Array,
    owner: Array,
    logged: tuple[bool, bool],
    block: Array,
    rows: Array,
    points: Array,
) -> tuple[Array, Array, Array]:
    """The value of each row, and its gradient and Hessian in each block of steps.

    `values` are (row, duration, step), and `design` is (row, coefficient, step). The last two coefficients
    are the offset and the exponent.
    """
    size = owner.size
    blocks = block.max() + 1
    value = np.empty(rows.size)
    gradient = np.zeros((rows.size, blocks, size))
    hessian = np.zeros((rows.size, blocks, size, size))
    for n in range(rows.size):
        densities, first, second = _by_step(
            values[rows[n]], design[rows[n]], durations, owner, logged, points[n]
        )
        total = densities.sum()
        value[n] = total if total > 0.5 * _OUTSIDE else -np.inf
        for i in range(block.size):
            for a in range(size):
                gradient[n, block[i], a] += first[a, i]
                for b in range(a + 1):
                    hessian[n, block[i], a, b] += second[a, b, i]
                    hessian[n, block[i], b, a] = hessian[n, block[i], a, b]
    return value, gradient, hessian
