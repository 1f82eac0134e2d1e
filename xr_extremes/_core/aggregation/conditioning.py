"""Fine fields with given cell means (Engelke, de Fondeville and Oesting 2019, section 4).

The field is ``location + scale * growth(z)``. For shape 0 one kriging solve conditions z exactly. For other
shapes the solve is repeated until the means match, which is an approximation.

Given its mean over one cell, a Brown-Resnick function is Gaussian with the drift ``-g(s, cell)`` plus a
constant. Kriging it to the other means adds multiples of each ``g(s, cell)`` that sum to 0. So z is a
Gaussian field, plus a constant, plus multiples that sum to -1, whichever cell was taken first.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.aggregation.kriging import Kriging
from xr_extremes._core.jit import allocating_kernel, inline
from xr_extremes._core.margins import law
from xr_extremes._core.vector_math import exp

_BLOCK = 1024  # Points at a time, so that they stay in cache between the loops.
_TOLERANCE = 1e-3  # On the scale of z.
_MOST_KRIGING_STEPS = 30
_MOST_SHIFT_STEPS = 50
_LONGEST_SHIFT_STEP = 3


class Link(NamedTuple):
    """The growth curve goes on as a line below `low` and above `high`, so that any mean can be met.

    `shape` is one number, or one for each value.
    """

    shape: Array | float
    low: float
    high: float

    def inverse(self, grown: Array) -> Array:
        shape = np.asarray(self.shape)
        inside = np.clip(grown, law.growth(np.array(self.low), shape), law.growth(np.array(self.high), shape))
        z = law.variate(inside, np.array(0.0), np.array(1.0), shape)
        return z + (grown - inside) * np.exp(-self.shape * z)


@inline
def _grow(z: float, shape: float, low: float, high: float) -> tuple[float, float]:
    """``(exp(shape z) - 1) / shape``, by its series near 0, and its slope."""
    inside = min(max(z, low), high)
    w = shape * inside
    slope = exp(w)
    curve = inside * (1.0 + w * (0.5 + w / 6.0)) if abs(w) < 1e-4 else (slope - 1.0) / shape
    return curve + slope * (z - inside), slope


@allocating_kernel
def _evaluate(
    z: Array,
    location: Array,
    scale: Array,
    shape: Array,
    low: float,
    high: float,
    floor: float,
    cell: Array,
    weights: Array,
    shifts: Array,
    values: Array,
) -> Array:
    """Fill `values`. Returns the mean of each cell and its derivative in that cell's shift."""
    sums = np.zeros((2, shifts.size))
    slopes = np.empty(_BLOCK)
    for start in range(0, z.size, slopes.size):
        stop = min(start + slopes.size, z.size)
        zs = z[start:stop]
        locations = location[start:stop]
        scales = scale[start:stop]
        shapes = shape[start:stop]
        cells = cell[start:stop]
        out = values[start:stop]

        # The middle loop vectorises only if those around it do all the indexing by cell. Until then
        # `slopes` holds the shifted z.
        for s in range(out.size):
            slopes[s] = zs[s] + shifts[cells[s]]
        for s in range(out.size):
            curve, slope = _grow(slopes[s], shapes[s], low, high)
            value = locations[s] + scales[s] * curve
            out[s] = max(value, floor)
            slopes[s] = scales[s] * slope if value > floor else 0.0
        for s in range(out.size):
            sums[0, cells[s]] += weights[start + s] * out[s]
            sums[1, cells[s]] += weights[start + s] * slopes[s]
    return sums


class MeanConditioner:
    """`kriging` weighs points by `weights` times `scale`.

    No value falls below `floor`, which is 0 or -inf.
    """

    def __init__(self, kriging: Kriging, weights: Array, scale: Array, link: Link, floor: float) -> None:
        self.kriging = kriging
        self.scale = scale
        self.floor = floor
        self.weights = weights / np.bincount(kriging.cell, weights)[kriging.cell]
        self.cell_scale = self._means(scale)
        self.shape = np.full(scale.size, link.shape)
        self.link = link._replace(shape=self._means(self.shape))

    def with_scale(self, scale: Array) -> "MeanConditioner":
        other = copy.copy(self)
        other.scale = scale
        other.cell_scale = self._means(scale)
        return other

    def _means(self, values: Array) -> Array:
        return np.bincount(self.kriging.cell, self.weights * values)

    def __call__(self, gaussian: Array, location: Array, given: Array) -> Array:
        """A field with the `given` cell means, from a free Gaussian one. A NaN mean is left free."""
        kriging = self.kriging
        given = np.maximum(given, self.floor)
        wanted = self.link.inverse((given - self._means(location)) / self.cell_scale)
        # The weights sum to -1, where ordinary kriging has 0: that is all the difference that extremes make.
        z = gaussian + kriging.basis(kriging.solve(wanted - kriging.means(gaussian), -1.0))
        shifts = np.zeros(given.size)
        values = np.empty(gaussian.size)

        def evaluate(floor: float) -> Array:
            curve = (self.shape, self.link.low, self.link.high)
            return _evaluate(
                z, location, self.scale, *curve, floor, kriging.cell, self.weights, shifts, values
            )

        # Newton's step for each cell's mean, spread smoothly by kriging. It is damped when it stops gaining.
        damping = 1.0
        previous = math.inf
        for _ in range(_MOST_KRIGING_STEPS):
            means, slopes = evaluate(-math.inf)
            steps = (given - means) / slopes
            largest = np.nanmax(np.abs(steps))
            if largest < _TOLERANCE:
                break
            if largest > 0.9 * previous:
                damping *= 0.5
            previous = largest
            z += kriging.basis(kriging.solve(damping * steps))

        # What is left, and what the floor adds, is closed by a shift of z within each cell.
        wet = given > self.floor
        for _ in range(_MOST_SHIFT_STEPS):
            if self.floor == 0 or shifts.any():
                means, slopes = evaluate(self.floor)
            steps = (given - means) / np.maximum(slopes, 1e-9 * self.cell_scale)
            steps = np.where(wet, np.clip(steps, -_LONGEST_SHIFT_STEP, _LONGEST_SHIFT_STEP), 0.0)
            if np.abs(steps).max() < _TOLERANCE:
                break
            shifts += steps
        return self._with_exact_means(values, given)

    def _with_exact_means(self, values: Array, given: Array) -> Array:
        """By a factor for amounts, which keeps their zeros, and else by a shift."""
        cell = self.kriging.cell
        means = self._means(values)
        if self.floor == 0:
            factors = np.where(np.isnan(given), 1.0, given / np.maximum(means, 1e-300))
            return values * factors[cell]
        return values + np.nan_to_num(given - means)[cell]
