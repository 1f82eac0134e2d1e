"""Fitting the duration-dependent GEV to many sites.

The likelihood takes durations as independent, as in Ulrich et al. (2020).
One storm often gives the maxima of several, so errors come from a jackknife that leaves out whole years.
"""

from collections.abc import Sequence

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.margins.duration_curve import EXPONENT, OFFSET, SHAPE_TERM, Curve
from xr_extremes._core.margins.duration_likelihood import by_block
from xr_extremes._core.margins.estimate import shape_status
from xr_extremes._core.margins.regional import _responses
from xr_extremes._core.margins.sample import Sample
from xr_extremes._core.margins.status import Status
from xr_extremes._core.newton import Objective, inverse_information, maximize
from xr_extremes._core.smoothing.pyramid import Level
from xr_extremes._core.smoothing.shrink import shrunk

Rows = dict[str, Array]

# Beyond these, intensities would rise with the duration, or amounts would fall.
_EXPONENT_BOUNDS = (0.0, 1.0)
# Data that ask for an exponent this far beyond them are not what their unit says.
_MISLABELLED = 0.15
_FEWEST_TO_COMPARE = 5


def middle_of(hours: Array) -> float:
    """The unit of duration in which the search runs."""
    return float(np.exp(np.log(hours).mean()))


def _screened(values: Array, curve: Curve) -> tuple[Array, Array]:
    """The status of each row, and how many of its durations could be fitted alone."""
    rows, durations, steps = values.shape
    alone = Sample(values.reshape(-1, steps), curve.family).status.reshape(rows, durations)
    sound = (alone == Status.GOOD).sum(axis=1)
    status = np.where(sound >= 2, Status.GOOD, Status.TOO_SHORT).astype(np.int8)
    status[(alone == Status.EMPTY).all(axis=1)] = Status.EMPTY
    for fault in (Status.MOSTLY_TIED, Status.CONSTANT):
        status[(alone == fault).any(axis=1)] = fault
    return status, sound


def _power_law(values: Array, lengths: Array) -> tuple[Array, Array]:
    """Intercept and exponent of the mean intensities over (row, duration) logarithmic lengths."""
    counts = np.isfinite(values).sum(axis=2)
    means = np.nansum(values, axis=2) / counts
    weights = np.where(means > 0, counts, 0.0)
    weights /= weights.sum(axis=1, keepdims=True)
    heights = np.log(np.where(means > 0, means, 1.0))
    centre = (weights * lengths).sum(axis=1)
    apart = lengths - centre[:, None]
    exponent = -(weights * apart * heights).sum(axis=1) / (weights * apart**2).sum(axis=1)
    return (weights * heights).sum(axis=1) + exponent * centre, exponent


def _start(values: Array, durations: Array, offset: Array, curve: Curve) -> Array:
    """A power law through the means, and the moments of a Gumbel distribution about it."""
    family = curve.family
    lengths = np.log((durations + offset[:, None]) / (1 + offset[:, None]))
    intercept, exponent = _power_law(values, lengths)
    exponent = np.clip(exponent, *_EXPONENT_BOUNDS)
    relative = values * np.exp(exponent[:, None] * lengths - intercept[:, None])[..., None]
    relative = relative.reshape(len(values), -1)
    scale = np.minimum(np.nanstd(relative, axis=1) * np.sqrt(6) / np.pi, 1.0)
    location = 1 - np.euler_gamma * scale

    # The support must hold every value.
    shape = np.clip(0.0, *family.shape_bounds)
    farthest = (np.nanmax if shape < 0 else np.nanmin)(relative, axis=1)
    scale = np.maximum(scale, 1.2 * shape * (location - farthest)) / location

    start = np.zeros((len(values), curve.owner.size))
    start[:, 0] = intercept + np.log(location)
    start[:, family.scale_index] = np.log(scale) if family.log_link else scale
    start[:, SHAPE_TERM] = shape
    start[:, OFFSET] = offset
    start[:, EXPONENT] = exponent
    return start


def _bounds(curve: Curve, longest_offset: Array) -> tuple[Array, Array]:
    lower = np.full((longest_offset.size, curve.owner.size), -np.inf)
    upper = -lower
    lower[:, SHAPE_TERM], upper[:, SHAPE_TERM] = curve.family.shape_bounds
    lower[:, EXPONENT], upper[:, EXPONENT] = _EXPONENT_BOUNDS
    lower[:, OFFSET] = 0.0
    upper[:, OFFSET] = longest_offset
    return lower, upper


def _deviations(scores: Array, hessians: Array, free: Array) -> Array:
    """(row, coefficient, block), whose squares sum to the variance.

    Each is one Newton step of the fit without that block. Unlike the plain sandwich it allows for the pull of
    a year on the fit (Mancl and DeRouen 2001), which is large for the year of the worst storm.
    """
    rows, blocks, size = scores.shape
    total = hessians.sum(axis=1, keepdims=True)
    others = (total - hessians).reshape(-1, size, size)
    inverse = inverse_information(others, np.repeat(free, blocks, axis=0)).reshape(hessians.shape)
    inverse = np.where(np.isnan(inverse), inverse_information(total[:, 0].copy(), free)[:, None], inverse)
    steps = -(inverse @ scores[..., None])[..., 0]
    used = np.maximum(scores.any(axis=2).sum(axis=1), 1)
    return (steps * np.sqrt(1 - 1 / used).reshape(rows, 1, 1)).mT


def _objective(curve: Curve, values: Array, durations: Array, design: Array) -> Objective:
    one_block = np.zeros(values.shape[2], np.int64)

    def objective(rows: Array, points: Array) -> tuple[Array, Array, Array]:
        value, gradient, hessian = by_block(
            values, durations, design, curve.owner, curve.family.logged, one_block, rows, points
        )
        return value, gradient[:, 0], hessian[:, 0]

    return objective


def _departures(curve: Curve, values: Array, durations: Array, design: Array, point: Array) -> Array:
    """(row, duration, 2): the logarithms of each duration's own location and scale over the curve's."""
    rows, count, steps = values.shape
    offset = point[:, OFFSET, None]
    fall = ((durations + offset) / (1 + offset)) ** point[:, EXPONENT, None]
    # Each duration becomes a row of its own at the duration 1, in which only size and scale may move.
    alone = (values * fall[..., None]).reshape(-1, 1, steps)
    start = np.repeat(point, count, axis=0)
    scale = curve.family.scale_index
    room = np.where(np.isin(np.arange(curve.owner.size), [0, scale]), np.inf, 0.0)
    objective = _objective(curve, alone, np.ones(1), np.repeat(design, count, axis=0))
    own = maximize(objective, start, start - room, start + room, tolerance=1e-3, iterations=20)

    size = own.point[:, 0] - start[:, 0]
    if curve.family.log_link:
        spread = own.point[:, scale] - start[:, scale]
    else:
        spread = np.log(own.point[:, scale] / start[:, scale])
    known = own.converged & (np.isfinite(alone).sum(axis=(1, 2)) >= _FEWEST_TO_COMPARE) & np.isfinite(spread)
    return np.where(known[:, None], np.column_stack([size, size + spread]), 0.0).reshape(rows, count, 2)


def _standardised(covariates: Array) -> tuple[Array, Array, Array]:
    """Also their centre and spread. One that does not vary is NaN, which ends the search."""
    known = np.isfinite(covariates)
    count = known.sum(axis=2)
    centre = np.nansum(covariates, axis=2) / count
    apart = np.where(known, covariates - centre[..., None], 0.0)
    spread = np.sqrt((apart**2).sum(axis=2) / count)
    spread = np.where(spread > 1e-12 * np.abs(centre), spread, np.nan)
    return apart / spread[..., None], centre, spread


def _search(
    curve: Curve, durations: Array, block: Array, values: Array, covariates: Array, has_offset: Array
) -> tuple[Array, Array, Array]:
    """The columns, departures and status of `fit_sites`, for rows that can be fitted."""
    design = np.ones((len(values), curve.owner.size, block.size))
    design[:, curve.family.slopes] = covariates
    lower, upper = _bounds(curve, has_offset * durations.max())
    start = _start(values, durations, has_offset * durations.min() / 2, curve)
    best = maximize(_objective(curve, values, durations, design), start, lower, upper, tolerance=1e-10)

    rows = np.arange(len(values))
    _, scores, hessians = by_block(
        values, durations, design, curve.owner, curve.family.logged, block, rows, best.point
    )
    deviations = _deviations(scores, hessians, (best.point > lower) & (best.point < upper))
    departures = _departures(curve, values, durations, design, best.point)

    columns = np.concatenate([best.point[..., None], deviations], axis=2)
    valid = best.converged & np.isfinite(columns).all(axis=(1, 2))
    columns[~valid] = np.nan
    departures[~valid] = np.nan
    return columns, departures, shape_status(best.point[:, SHAPE_TERM], valid)


def fit_sites(curve: Curve, hours: Array, block: Array, series: Array, *covariates: Array) -> Rows:
    """For (row, duration, step) intensities and (row, step) covariates.

    `columns` is (row, coefficient, 1 + block): the point of the search, and then its deviations.
    """
    rows, _, steps = series.shape
    given = np.stack(covariates, axis=1) if covariates else np.empty((rows, 0, steps))
    values = np.where(np.isfinite(given).all(axis=1, keepdims=True), series, np.nan).astype(float, order="C")
    durations = hours / middle_of(hours)
    status, sound = _screened(values, curve)
    columns = np.full((rows, curve.owner.size, block.max() + 2), np.nan)
    departures = np.full((rows, hours.size, 2), np.nan)
    with np.errstate(all="ignore"):
        standardised, centre, spread = _standardised(given)
        exponent = _power_law(values, np.log(durations)[None])[1]
        mislabelled = np.abs(exponent - np.clip(exponent, *_EXPONENT_BOUNDS)) > _MISLABELLED
        negative = (values < 0).any(axis=(1, 2))
        status[(status == Status.GOOD) & (mislabelled | negative)] = Status.SUSPECT_VALUES
        if (usable := status == Status.GOOD).any():
            # Two durations give one ratio, which cannot tell an offset from the exponent.
            columns[usable], departures[usable], status[usable] = _search(
                curve, durations, block, values[usable], standardised[usable], sound[usable] > 2
            )
    return {
        "columns": columns,
        "centre": centre,
        "spread": spread,
        "location_departure": departures[..., 0],
        "scale_departure": departures[..., 1],
        "status": status,
        "count": np.isfinite(values).sum(axis=(1, 2)),
    }


def smooth_sites(
    curve: Curve, columns: Array, weights: Array, levels: Sequence[Level], covariates: Array
) -> tuple[Array, Array]:
    """The points of a field of sites, shrunk towards their neighbours, with their covariance.

    As in `regional.smooth_parameters`, the noisiest coefficient comes first, and what smoothing took off it
    is taken off the later ones, as far as their noise goes with its own. The size comes last.
    """
    size = curve.owner.size
    order = np.array([SHAPE_TERM, OFFSET, EXPONENT, *curve.family.slopes, curve.family.scale_index, 0]) % size
    lower, upper = (ends[0, order] for ends in _bounds(curve, np.array([np.inf])))
    own = columns[:, order]
    responses = _responses(own, weights, np.ones(own.shape[:2]))

    smooth = own.copy()
    lost = np.zeros(own.shape[:2])
    for j in range(size):
        if own[:, j, 1:].any():
            taken_off = np.einsum("ik,ikg->ig", responses[:, j, :j], (own - smooth)[:, :j])
            field = shrunk(own[:, j] - taken_off, levels, covariates)
            smooth[:, j] = field.columns
            smooth[:, j, 0] = np.clip(field.values, lower[j], upper[j])
            lost[:, j] = field.lost

    carried = responses + np.eye(size)
    covariance = smooth[..., 1:] @ smooth[..., 1:].mT + (carried * lost[:, None]) @ carried.mT
    back = np.argsort(order)
    return smooth[:, back, 0], covariance[:, back][:, :, back]
