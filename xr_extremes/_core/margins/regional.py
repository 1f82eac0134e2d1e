"""The GEV or the GPD of many sites, from L-moments that borrow strength from their neighbours.

As in regional frequency analysis (Hosking and Wallis 1997), the ratios of L-moments vary less than the
mean does. Here the data choose the region, for each ratio and at each size of detail.
"""

from collections.abc import Sequence

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_kernel
from xr_extremes._core.margins import law, lmoments
from xr_extremes._core.margins.sample import Family
from xr_extremes._core.smoothing.pyramid import Level, pyramid
from xr_extremes._core.smoothing.shrink import Noisy, shrunk

_FEWEST = 3
_SHAPE_RANGE = (-0.9, 0.9)  # From 1 on there are no L-moments.
# The jackknife overstates the variance of each statistic by this over the count, for shapes from -0.25 to 0.3
# and 10 to 80 simulated values (see Efron and Stein 1981).
_OVERSTATED = (5.8, 2.3, 0.0)
_DIFFERENCE = 1e-5
_RAREST_RECORD = 1000  # The largest value may have the period of so many records.
_LOWEST_VARIATE = -3.5


@allocating_kernel
def _without_each_block(series: Array, block: Array, blocks: int) -> Array:
    """(row, 4, 1 + block): the count and 3 L-moments of all values, and then without each block.

    The sums are those of the probability-weighted moments, as in `lmoments.jackknife`.
    """
    result = np.full((series.shape[0], 4, blocks + 1), np.nan)
    for row in range(series.shape[0]):
        steps = np.flatnonzero(~np.isnan(series[row]))
        steps = steps[np.argsort(-series[row][steps])]
        top = series[row, steps[0]] if steps.size else 0.0
        n = np.zeros(blocks + 1)
        sums = np.zeros((3, blocks + 1))
        for step in steps:
            value = series[row, step] - top
            left_out = block[step] + 1
            for column in range(blocks + 1):
                weight = 0.0 if column == left_out else 1.0
                rank = n[column]
                sums[0, column] += weight * value
                sums[1, column] += weight * value * rank
                sums[2, column] += weight * value * rank * (rank - 1.0)
                n[column] += weight
        for column in range(blocks + 1):
            count = n[column]
            result[row, 0, column] = count
            if count >= _FEWEST:
                b0 = sums[0, column] / count
                b1 = sums[1, column] / (count * (count - 1.0))
                b2 = sums[2, column] / (count * (count - 1.0) * (count - 2.0))
                result[row, 1, column] = top + b0
                result[row, 2, column] = b0 - 2 * b1
                result[row, 3, column] = 6 * b2 - 6 * b1 + b0
    return result


def site_statistics(series: Array, block: Array, excesses: bool) -> dict[str, Array]:
    """What is smoothed: a ratio that gives the shape, the logarithm of the spread, and the mean.

    Excesses have their mean as the spread, and no third statistic. The `columns` are
    (row, statistic, 1 + block), as in `Noisy`, and `bias` is the jackknife's.
    """
    moments = _without_each_block(np.ascontiguousarray(series, float), block, int(block.max()) + 1)
    count, mean, spread, third = np.moveaxis(moments, 1, 0)
    with np.errstate(all="ignore"):
        statistics = [spread / mean, np.log(mean)] if excesses else [third / spread, np.log(spread), mean]
        columns = np.stack(statistics, axis=1)
        # Blocks differ in size (Busing, Meijer and van der Leeden 1999).
        kept = (count[:, 1:] / count[:, :1])[:, None]
        changes = columns[..., 1:] - columns[..., :1]
        changes[~np.isfinite(changes)] = 0.0
        overstated = 1 + np.array(_OVERSTATED[-len(statistics) :])[:, None] / count[:, None, :1]
        columns[..., 1:] = np.sqrt(kept / overstated) * changes
    return {"columns": columns, "bias": (kept * changes).sum(axis=2), "count": count[:, 0]}


def _relative_to_mean(columns: Array, bias: Array) -> None:
    """In place: the mean becomes its logarithm, and the spread a share of it."""
    mean = columns[:, 2]
    mean[:, 1:] /= mean[:, :1]
    mean[:, 0] = np.log(mean[:, 0])
    bias[:, 2] = -(mean[:, 1:] ** 2).sum(axis=1) / 2
    columns[:, 1] -= mean
    bias[:, 1] -= bias[:, 2]


def _ratio_of_shape(shape: Array, excesses: bool) -> Array:
    return 1 / (2 - shape) if excesses else lmoments.skewness_of(shape)


def _ratio_bounds(family: Family) -> Array:
    return _ratio_of_shape(np.clip(family.shape_bounds, *_SHAPE_RANGE), family.excesses)


def _parameters(statistics: Array, family: Family, relative: bool) -> Array:
    """From (statistic, site) to (site, parameter)."""
    ratio = statistics[0]
    shape = lmoments.shape_from_skewness(ratio, family.excesses, 1 / ratio, exact=not family.excesses)
    spread = np.exp(statistics[1])
    if family.excesses:
        mean = spread
    elif relative:
        mean = np.exp(statistics[2])
        spread = spread * mean
    else:
        mean = statistics[2]
    if family.normal:
        return np.stack([mean, lmoments.NORMAL_SCALE * spread, np.zeros_like(mean)], axis=1)
    return np.stack([*lmoments.location_and_scale(mean, spread, shape, family.excesses), shape], axis=1)


def _responses(columns: Array, weights: Array, units: Array) -> Array:
    """(site, j, k): how the noise of statistic j goes with that of each earlier one."""
    count = columns.shape[1]
    scaled = columns[..., 1:] * (np.sqrt(weights)[:, None] / units)[..., None]
    products = np.einsum("ijg,ikg->jk", scaled, scaled, optimize=True)
    slopes = np.zeros((count, count))
    for j in range(1, count):
        slopes[j, :j] = np.linalg.pinv(products[:j, :j]) @ products[:j, j]
    return slopes * units[..., None]


def _in_turn(
    columns: Array, responses: Array, family: Family, levels: Sequence[Level], covariates: Array
) -> list[Noisy]:
    """One wet year raises all the statistics of a site. What smoothing took off one is taken off the next."""
    fields: list[Noisy] = []
    for j in range(columns.shape[1]):
        adjusted = columns[:, j].copy()
        for k, earlier in enumerate(fields):
            adjusted -= responses[:, j, k, None] * (columns[:, k] - earlier.columns)
        field = shrunk(adjusted, levels, covariates)
        if j == 0:
            field.values[:] = np.clip(field.values, *_ratio_bounds(family))
            if family.fixed_shape:
                field.deviations[:] = 0
                field.lost[:] = 0
        fields.append(field)
    return fields


def smooth_parameters(
    sites: dict[str, Array], family: Family, may_scale: bool, points: Array, covariates: Array
) -> tuple[Array, Array]:
    """Location, scale and shape with their covariance, from `site_statistics` and the sites' `origin`."""
    columns = sites["columns"]
    weights = sites["count"]
    count = columns.shape[1]
    units = np.ones((weights.size, count))
    index = np.ones(weights.size)
    relative = may_scale and not family.excesses and bool((columns[:, 2, 0] > np.exp(columns[:, 1, 0])).all())
    if relative:
        _relative_to_mean(columns, sites["bias"])
    elif not family.excesses:
        units[:, 2] = np.exp(columns[:, 1, 0])
    elif may_scale and (sites["origin"] > 0).all():
        # Excesses grow with their threshold, which is known far better.
        index = sites["origin"]
        columns[:, 1, 0] -= np.log(index)

    # The bias falls with the length of the record. Each site's own estimate of it is mostly noise.
    columns[..., 0] -= (weights @ sites["bias"]) / (weights.size * weights[:, None])
    if family.normal:
        columns[:, 0, 1:] = 0.0  # The skewness has no part in this law, so its noise moves nothing.
    responses = _responses(columns, weights, units)
    fields = _in_turn(columns, responses, family, pyramid(points, weights), covariates)
    fields[1].values[:] += np.log(index)

    deviations = np.stack([field.deviations for field in fields], axis=1)
    lost = np.stack([field.lost for field in fields], axis=1)
    carried = responses + np.eye(count)
    covariance = deviations @ deviations.mT + (carried * lost[:, None]) @ carried.mT

    values = np.array([field.values for field in fields])
    parameters = _parameters(values, family, relative)
    steps = _DIFFERENCE * units
    moved = [
        _parameters(values + np.eye(count)[j, :, None] * steps.T, family, relative) for j in range(count)
    ]
    jacobian = (np.stack(moved, axis=2) - parameters[..., None]) / steps[:, None]
    parameters[:, 2] = np.clip(parameters[:, 2], *family.shape_bounds)
    return parameters, jacobian @ covariance @ jacobian.mT


def admitting(series: Array, parameters: Array, excesses: bool) -> Array:
    """With the scale widened wherever a site's own record would be all but impossible."""
    location, scale, shape = parameters.T
    with np.errstate(all="ignore"):
        rarest = np.log(_RAREST_RECORD * np.isfinite(series).sum(axis=1))
        least = (np.fmax.reduce(series, axis=1) - location) / law.growth(rarest, shape)
        if not excesses:
            lowest = law.growth(np.array(_LOWEST_VARIATE), shape)
            least = np.fmax(least, (np.fmin.reduce(series, axis=1) - location) / lowest)
    return np.stack([location, np.fmax(scale, least), shape], axis=1)
