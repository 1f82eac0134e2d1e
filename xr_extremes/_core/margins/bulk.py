"""The distribution below the threshold: a Gaussian kernel estimate, kept as a table (Opitz et al. 2021).

The first knot carries any atom, such as dry days. The last is the threshold, where the table meets the tail.
"""

import math

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_kernel, kernel, summing_kernel
from xr_extremes._core.vector_math import INV_SQRT_2PI, exp, normal_cdf_given

KNOTS = 96
_SPACING = np.sin(np.linspace(0, np.pi / 2, KNOTS)) ** 2  # From 0 to 1, and closest at both ends.
ENOUGH = 100
_REACH = 5.0  # In bandwidths.
NOISE = 1e-5  # Of the largest value.
# An atom has at least this many values, and this share of all.
_LEAST_TIED = 3
_LEAST_TIED_SHARE = 0.02
_QUARTILE_RANGE = 1.34  # Of a standard normal law.


@kernel
def _quantile(ascending: Array, first: int, stop: int, level: float) -> float:
    position = first + level * (stop - first - 1)
    below = int(position)
    return ascending[below] + (position - below) * (ascending[min(below + 1, stop - 1)] - ascending[below])


@kernel
def _count_up_to(ascending: Array, stop: int, value: float) -> int:
    """How many of the values before `stop` are at most `value`, by bisection."""
    first = 0
    while first < stop:
        middle = (first + stop) // 2
        if ascending[middle] <= value:
            first = middle + 1
        else:
            stop = middle
    return first


@kernel
def _atom(ascending: Array, count: int) -> tuple[int, float]:
    """How many values are tied at the minimum, and at what.

    Models write dry days as tiny numbers of any sign.
    """
    noise = NOISE * abs(ascending[count - 1])
    at_zero = abs(ascending[0]) <= noise
    tied = _count_up_to(ascending, count, noise if at_zero else ascending[0])
    if tied < max(_LEAST_TIED, _LEAST_TIED_SHARE * count):
        tied = 0
    floor = 0.0 if at_zero else ascending[0]
    return tied, floor


@allocating_kernel
def has_atom(ascending: Array, counts: Array) -> Array:
    """For each row, whether values pile up at its minimum."""
    found = np.zeros(counts.size, np.bool_)
    for row in range(counts.size):
        found[row] = counts[row] > 0 and _atom(ascending[row], counts[row])[0] > 0
    return found


@allocating_kernel
def quantile_thresholds(ascending: Array, counts: Array, level: float) -> Array:
    """Where the quantile falls in the atom, the median of the other values is used.

    A negative level asks for that quantile of the values above the atom, such as wet days. It is lowered, at
    most to their median, to leave `ENOUGH` exceedances.
    """
    thresholds = np.full(counts.size, np.nan)
    for row in range(counts.size):
        count = counts[row]
        if count > 0:
            tied = _atom(ascending[row], count)[0]
            first = 0
            own = abs(level)
            if 0 < tied < count and level < 0:
                first = tied
                own = max(0.5, min(own, 1 - ENOUGH / (count - tied)))
            elif tied < count and own * (count - 1) < tied:
                first = tied
                own = 0.5
            thresholds[row] = _quantile(ascending[row], first, count, own)
    return thresholds


@kernel
def _bandwidth(ascending: Array, first: int, stop: int) -> float:
    """Silverman's rule."""
    count = stop - first
    total = 0.0
    squares = 0.0
    for i in range(first, stop):
        total += ascending[i] - ascending[first]
        squares += (ascending[i] - ascending[first]) ** 2
    deviation = math.sqrt(max(squares - total * total / count, 0.0) / max(count - 1, 1))
    between_quartiles = _quantile(ascending, first, stop, 0.75) - _quantile(ascending, first, stop, 0.25)
    if between_quartiles > 0:
        deviation = min(deviation, between_quartiles / _QUARTILE_RANGE)
    return 0.9 * deviation * count**-0.2


@kernel
def _cluster(ascending: Array, first: int, stop: int, width: float, centres: Array, cumulative: Array) -> int:
    """Merge values closer than `width`, which makes the cost independent of the length of the record.

    Fills the mean of each cluster and the number of values before it, and returns how many there are.
    """
    clusters = 0
    start = first
    total = 0.0
    for i in range(first, stop):
        total += ascending[i]
        if i + 1 == stop or ascending[i + 1] > ascending[start] + width:
            centres[clusters] = total / (i + 1 - start)
            cumulative[clusters + 1] = i + 1 - first
            clusters = clusters + 1
            start = i + 1
            total = 0.0
    return clusters


@summing_kernel
def _smooth(
    centres: Array, cumulative: Array, clusters: int, bandwidth: float, x: float
) -> tuple[float, float]:
    """The smoothed number of values below `x`, and its derivative."""
    first = _count_up_to(centres, clusters, x - _REACH * bandwidth)
    stop = _count_up_to(centres, clusters, x + _REACH * bandwidth)
    near = centres[first:stop]
    weights = cumulative[first:]
    below = cumulative[first]  # Clusters far below count in full.
    density = 0.0
    for i in range(near.size):
        z = (x - near[i]) / bandwidth
        weight = weights[i + 1] - weights[i]
        bell = exp(-0.5 * z * z)
        below += weight * normal_cdf_given(z, bell)
        density += weight * bell
    return below, density * INV_SQRT_2PI / bandwidth


@kernel
def _knot(ascending: Array, first: int, stop: int, floor: float, threshold: float, k: int) -> float:
    """Knots follow the quantiles of the values. A share of even spacing keeps them apart at ties."""
    even = floor + _SPACING[k] * (threshold - floor)
    if k == 0 or k == KNOTS - 1:
        return even
    return 0.8 * _quantile(ascending, first, stop, _SPACING[k]) + 0.2 * even


@allocating_kernel
def fit_bulk(ascending: Array, counts: Array, thresholds: Array) -> tuple[Array, Array, Array]:
    """For each row: the knots, the probability at each, and the density at the threshold."""
    rows, width = ascending.shape
    knots = np.full((rows, KNOTS), np.nan)
    probabilities = np.full((rows, KNOTS), np.nan)
    densities = np.full(rows, np.nan)
    centres = np.empty(width)
    cumulative = np.zeros(width + 1)
    for row in range(rows):
        values = ascending[row]
        count = counts[row]
        threshold = thresholds[row]
        if count < 2 or np.isnan(threshold):
            continue
        tied, floor = _atom(values, count)
        below = max(_count_up_to(values, count, threshold), tied)
        bandwidth = _bandwidth(values, tied, count) if tied < count else 0.0
        if below == tied or bandwidth == 0.0:
            # Nothing lies between the atom and the threshold, so the table is flat.
            for k in range(KNOTS):
                knots[row, k] = min(floor, threshold)
                probabilities[row, k] = below / count
            knots[row, KNOTS - 1] = threshold
            continue

        if tied == 0:
            # The table starts where the lowest kernel has died out, but positive values stay positive.
            floor = values[0] - 4 * bandwidth
            if values[0] > 0:
                floor = max(floor, 0.0)
        clusters = _cluster(values, tied, count, bandwidth / 4, centres, cumulative)
        density = 0.0
        for k in range(KNOTS):
            x = _knot(values, tied, below, floor, threshold, k)
            mass, density = _smooth(centres, cumulative, clusters, bandwidth, x)
            # Reflection keeps all the mass above the floor.
            lost, mirrored = _smooth(centres, cumulative, clusters, bandwidth, 2 * floor - x)
            knots[row, k] = x
            density = density + mirrored
            probabilities[row, k] = max(mass - lost, probabilities[row, k - 1]) if k else 0.0

        # At the threshold the table must meet the observed share, where the tail takes over.
        rescale = (below - tied) / (count * probabilities[row, KNOTS - 1])
        for k in range(KNOTS):
            probabilities[row, k] = tied / count + rescale * probabilities[row, k]
        densities[row] = rescale * density
    return knots, probabilities, densities


@allocating_kernel
def interpolate(values: Array, abscissae: Array, ordinates: Array, before_first: Array) -> Array:
    """Each row's values through its own table. Those at or below the first knot become `before_first`."""
    result = np.empty(values.shape)
    for row in range(values.shape[0]):
        xs = abscissae[row]
        ys = ordinates[row]
        for i in range(values.shape[1]):
            x = values[row, i]

            # Bisection in a fixed number of steps, for the interval from knot k.
            k = 0
            span = KNOTS - 1
            while span > 1:
                k += span // 2 if xs[k + span // 2] < x else 0
                span -= span // 2
            share = (x - xs[k]) / (xs[k + 1] - xs[k])
            inner = ys[k] + (1.0 if share > 1.0 else share) * (ys[k + 1] - ys[k])
            result[row, i] = before_first[row] if x <= xs[0] else inner
    return result
