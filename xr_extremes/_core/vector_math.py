"""Branch-free elementary functions. Loops that call these vectorise; loops that call libm do not.

Arguments must be finite, and positive for the logarithm.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.polynomial import chebyshev
from scipy import special

from xr_extremes._base.types import Array
from xr_extremes._core.jit import inline

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.typing import Signature

# log 2 in two parts. The first ends in zero bits, so that its product with an exponent is exact.
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # Adding this leaves the nearest integer in the low bits.
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
INV_SQRT_2PI = 1 / math.sqrt(2 * math.pi)


def _reinterpreter(source: types.Type, target: types.Type) -> Callable:
    """A function for kernels that reads the bits of one type as another."""

    def cast(typing_context: object, value: types.Type) -> tuple[Signature, Callable]:
        def generate(context: BaseContext, builder: Any, signature: Signature, arguments: tuple) -> object:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(cast)


to_bits = _reinterpreter(types.float64, types.int64)
from_bits = _reinterpreter(types.int64, types.float64)


def fit_polynomial(function: Callable[[Array], Array], terms: int) -> Array:
    """Power-series coefficients of the Chebyshev interpolant of a function on [-1, 1]."""
    powers = chebyshev.cheb2poly(chebyshev.chebinterpolate(function, terms - 1))  # type: ignore
    return np.pad(powers, (0, terms - powers.size))


@inline
def polynomial(coefficients: Array, terms: int, x: float) -> float:
    """Horner's rule on even and odd powers apart, which halves the latency. `terms` is even."""
    square = x * x
    even = coefficients[terms - 2]
    odd = coefficients[terms - 1]
    for pair in range(1, terms // 2):
        even = even * square + coefficients[terms - 2 - 2 * pair]
        odd = odd * square + coefficients[terms - 1 - 2 * pair]
    return even + x * odd


_EXP = np.array([1 / math.factorial(power) for power in range(14)])
_ATANH = np.array([2 / (2 * power + 1) for power in range(10)])


@inline
def exp(x: float) -> float:
    """``2**power * exp(rest)``, with a rest of at most log(2) / 2 for Taylor's series.

    The argument is clipped to where the result is a normal number.
    """
    x = x if x > -708.0 else -708.0
    x = x if x < 709.0 else 709.0
    shifted = x * (1 / math.log(2.0)) + _ROUNDER
    power = shifted - _ROUNDER
    rest = x - power * _LN2_HIGH - power * _LN2_LOW
    two_to_power = from_bits((to_bits(shifted) + _EXPONENT_BIAS) << _MANTISSA_BITS)
    return polynomial(_EXP, 14, rest) * two_to_power


@inline
def log(x: float) -> float:
    """Splits x into ``2**power * m``, with m between sqrt(1/2) and sqrt(2).

    There the series of ``log m = 2 atanh((m - 1) / (m + 1))`` converges fast.
    """
    power = (to_bits(x) - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = from_bits(to_bits(x) - (power << _MANTISSA_BITS))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    # By way of int32, since AVX2 has no vector conversion from int64.
    return float(np.int32(power)) * math.log(2.0) + ratio * polynomial(_ATANH, 10, ratio * ratio)


def _scaled_mills(u: Array) -> Array:
    """The normal tail beyond x over ``t exp(-x**2 / 2)``, which is smooth in ``t = 4 / (4 + x)``."""
    t = (u + 1) / 2
    return special.erfcx(4 * (1 / t - 1) / math.sqrt(2)) / (2 * t)


_MILLS = fit_polynomial(_scaled_mills, 20)


@inline
def normal_cdf_given(x: float, bell: float) -> float:
    """The normal distribution function where ``bell = exp(-x**2 / 2)`` is already known.

    For a negative x it is proportional to `bell`, so passing 1 gives a ratio that cannot underflow.
    """
    t = 4.0 / (4.0 + abs(x))
    tail = bell * t * polynomial(_MILLS, 20, 2.0 * t - 1.0)
    return tail if x < 0.0 else 1.0 - tail


@inline
def normal_cdf(x: float) -> float:
    return normal_cdf_given(x, exp(-0.5 * x * x))


# The quantile over t = sqrt(-2 log p) is smooth in 1 / sqrt(t), which runs over this interval.
_ROOT_LOW = 38.0**-0.5
_ROOT_HIGH = (2 * math.log(2)) ** -0.25


def _scaled_quantile(u: Array) -> Array:
    t = (_ROOT_LOW + (u + 1) / 2 * (_ROOT_HIGH - _ROOT_LOW)) ** -2
    return special.ndtri_exp(-t * t / 2) / t


_QUANTILE = fit_polynomial(_scaled_quantile, 16)


@inline
def tail_log(p: float) -> float:
    """The first step to a normal quantile: the logarithm of the smaller of the two tails."""
    tail = p if p < 0.5 else 1.0 - p
    return log(tail if tail > 1e-300 else 1e-300)


@inline
def tail_roots(logarithm: float) -> tuple[float, float]:
    """The second step: t, and the argument of the polynomial."""
    t = math.sqrt(-2.0 * logarithm)
    return t, (1.0 / math.sqrt(t) - _ROOT_LOW) * (2.0 / (_ROOT_HIGH - _ROOT_LOW)) - 1.0


@inline
def normal_quantile_given(p: float, t: float, u: float) -> float:
    """The last step. Accurate to about 1e-10, which is ample for quadrature."""
    lower = t * polynomial(_QUANTILE, 16, u)
    return lower if p < 0.5 else -lower
