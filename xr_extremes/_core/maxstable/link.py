"""The scale on which spectral functions are Gaussian: log z for Brown-Resnick, z ** (1 / dof) for extremal-t.

A function with the value `a` at an anchor is ``centre(a, g) + spread * E``, where E is the anchored Gaussian
field. The spread is 1 for Brown-Resnick, which has `dof` 0, and random for extremal-t.

An extremal-t function is ``spread * F`` for a standard Gaussian field F, and the spreads have an intensity
proportional to ``spread ** -(dof + 1)`` (Opitz 2013). So given k of its values v, with the correlation matrix
R, ``v' R^-1 v / spread**2`` is chi-squared with ``dof + k`` degrees of freedom.
"""

import math

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.jit import inline, kernel


def from_gumbel(y: Array, dof: float) -> Array:
    return np.exp(y / dof) if dof > 0 else np.array(y, dtype=float)


def to_gumbel(w: Array, dof: float) -> Array:
    with np.errstate(divide="ignore"):
        return dof * np.log(np.maximum(w, 0)) if dof > 0 else w


@inline
def centre(a: float, g: float, dof: float) -> float:
    """The mean at g from the anchor: ``a - g``, or `a` times the correlation."""
    return a - (a * g if dof > 0.0 else g)


@inline
def log_intensity(a: float, dof: float) -> float:
    """Of the functions that pass through `a` at one site: ``z ** -2 dz`` on the link scale."""
    return math.log(dof) - (dof + 1.0) * math.log(a) if dof > 0.0 else -a


@kernel
def draw_spread(a: float, dof: float, generator: np.random.Generator) -> float:
    """Of a function through `a` at one site."""
    return a / math.sqrt(2.0 * generator.standard_gamma(0.5 * (dof + 1.0))) if dof > 0.0 else 1.0


@kernel
def draw_spread_given(squares: float, count: int, dof: float, generator: np.random.Generator) -> float:
    """Of an extremal-t function with `count` known values, whose ``v' R^-1 v`` is `squares`."""
    return math.sqrt(squares / (2.0 * generator.standard_gamma(0.5 * (dof + count))))
