"""Newton's method within bounds, for many small problems at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_kernel, kernel
from xr_extremes._core.linalg import cholesky, solve_lower, solve_upper

# Given the numbers of the problems still running and a point for each: values, gradients and Hessians.
Objective = Callable[[Array, Array], tuple[Array, Array, Array]]

_FIRST_DAMPING = 1e-2
_DAMPING_ATTEMPTS = 40
_ROUNDING = 1e-13  # A value may fall by this share and still count as no worse.
_BACKTRACK = 0.3
_SHORTEST_STEP = 1e-12


class Optimum(NamedTuple):
    point: Array
    value: Array
    gradient: Array
    hessian: Array
    converged: Array


@kernel
def _ascend(
    point: Array, gradient: Array, hessian: Array, lower: Array, upper: Array, step: Array, work: Array
) -> float:
    """Fill `step`, and return the gain that it promises; infinite where the Hessian needed damping.

    With ``-hessian = L L'`` the step is ``inv(L') inv(L) gradient``, and the quadratic model gains half the
    squared length of ``inv(L) gradient``. The diagonal grows until that factor exists (Marquardt's damping).
    """
    size = point.size
    free = size  # The row of `work` that holds 1 for each parameter that may move.
    damping = 0.0
    for _ in range(_DAMPING_ATTEMPTS):
        for i in range(size):
            # A parameter that presses against its bound gets a row of the identity, and no step.
            held = (point[i] <= lower[i] and gradient[i] <= 0) or (point[i] >= upper[i] and gradient[i] >= 0)
            step[i] = 0.0 if held else gradient[i]
            work[free, i] = 0.0 if held else 1.0
            for j in range(i):
                work[i, j] = -hessian[i, j] * work[free, i] * work[free, j]
            work[i, i] = 1.0 if held else damping * (abs(hessian[i, i]) + 1e-8) - hessian[i, i]
        if cholesky(work, size):
            break
        damping = max(4 * damping, _FIRST_DAMPING)

    solve_lower(work, step, size)
    gain = 0.0
    for i in range(size):
        gain += 0.5 * step[i] ** 2
    solve_upper(work, step, size)
    return gain if damping == 0.0 or gain < 1e-18 else np.inf


@kernel
def _advance(
    rows: Array,
    trial: Array,
    found: tuple[Array, Array, Array],
    best: Optimum,
    step: Array,
    bounds: tuple[Array, Array],
    tolerance: float,
    reach: float,
    work: Array,
) -> int:
    """Accept or shorten each trial, and move the problems that go on to the front. Returns their number."""
    value, gradient, hessian = found
    lower, upper = bounds
    size = trial.shape[1]
    running = 0
    for k in range(rows.size):
        row = rows[k]
        no_worse = np.isfinite(value[k]) and value[k] >= best.value[row] - _ROUNDING * abs(value[k])
        if no_worse:
            best.value[row] = value[k]
            for i in range(size):
                best.point[row, i] = trial[k, i]
                best.gradient[row, i] = gradient[k, i]
                for j in range(size):
                    best.hessian[row, i, j] = hessian[k, i, j]
            gain = _ascend(trial[k], gradient[k], hessian[k], lower[row], upper[row], step[row], work)
            if gain < tolerance:
                best.converged[row] = True
                continue
            shrink = 1.0
        else:
            shrink = _BACKTRACK

        longest = 0.0
        for i in range(size):
            longest = max(longest, abs(step[row, i]))
        if not _SHORTEST_STEP < longest < np.inf:
            continue  # It is stuck, and ends without converging.
        shrink = min(shrink, reach / longest)
        for i in range(size):
            step[row, i] *= shrink
            trial[running, i] = min(max(best.point[row, i] + step[row, i], lower[row, i]), upper[row, i])
        rows[running] = row
        running += 1
    return running


def maximize(
    objective: Objective,
    start: Array,
    lower: Array,
    upper: Array,
    *,
    tolerance: float = 1e-12,
    reach: float = 1.0,
    iterations: int = 150,
) -> Optimum:
    """Climb from each row of `start`. A parameter whose bounds are equal stays fixed.

    A problem has converged when less than `tolerance` is left to gain. No step is longer than `reach`.
    """
    count, size = start.shape
    lower = np.array(np.broadcast_to(lower, start.shape), float, order="C")
    upper = np.array(np.broadcast_to(upper, start.shape), float, order="C")
    trial = np.ascontiguousarray(np.clip(start, lower, upper))
    best = Optimum(
        point=trial.copy(),
        value=np.full(count, -np.inf),
        gradient=np.zeros((count, size)),
        hessian=np.zeros((count, size, size)),
        converged=np.zeros(count, dtype=np.bool_),
    )

    rows = np.arange(count)
    step = np.zeros((count, size))
    work = np.empty((size + 1, size))
    for _ in range(iterations):
        if rows.size == 0:
            break
        found = objective(rows, trial)
        running = _advance(rows, trial, found, best, step, (lower, upper), tolerance, reach, work)
        rows = rows[:running]
        trial = trial[:running]
    return best


@allocating_kernel
def inverse_information(hessian: Array, free: Array) -> Array:
    """Invert minus each Hessian over its free parameters. NaN where that is not positive definite."""
    count, size = free.shape
    covariance = np.empty((count, size, size))
    work = np.empty((size, size))
    for row in range(count):
        for i in range(size):
            for j in range(i + 1):
                work[i, j] = -hessian[row, i, j] if free[row, i] and free[row, j] else 1.0 * (i == j)
        definite = cholesky(work, size)

        # Solve for each unit vector. A fixed parameter gets zeros.
        for i in range(size):
            for j in range(size):
                covariance[row, i, j] = 1.0 if i == j and free[row, i] else 0.0
            solve_lower(work, covariance[row, i], size)
            solve_upper(work, covariance[row, i], size)
            if not definite:
                for j in range(size):
                    covariance[row, i, j] = np.nan
    return covariance


def _inverse_of_one(hessian: Array, free: Array) -> Array:
    return inverse_information(np.ascontiguousarray(hessian[None]), free[None].copy())[0]


def sandwich(hessian: Array, scores: Array, free: Array) -> tuple[Array, float]:
    """Godambe's covariance from the scores of independent replicates, and the penalty of the TIC."""
    bread = _inverse_of_one(hessian, free)
    meat = scores.T @ scores
    return bread @ meat @ bread, 2 * float(np.trace(meat @ bread))


def refit_steps(hessian: Array, gradients: Array, free: Array) -> Array:
    """One Newton step for each replicate of a jackknife, from its gradient at the estimate.

    Each of n replicates keeps about (n - 1) / n of the information.
    """
    count = len(gradients)
    return gradients @ _inverse_of_one(hessian, free) * count / (count - 1)


def maximize_one(
    objective: Callable[[Array], tuple[float, Array, Array]],
    start: Array,
    lower: Array,
    upper: Array,
    tolerance: float,
) -> tuple[Optimum, Array]:
    """One problem, without the leading axis.

    `objective` may give the gradient term by term; so does the result.
    """
    scores_at = {}

    def batched(_: Array, points: Array) -> tuple[Array, Array, Array]:
        value, scores, hessian = objective(points[0].copy())
        scores = np.atleast_2d(scores)
        scores_at[points[0].tobytes()] = scores
        return np.array([value]), scores.sum(axis=0)[None], np.ascontiguousarray(hessian[None])

    batch = maximize(batched, start[None], lower, upper, tolerance=tolerance, iterations=60)
    best = Optimum(*(part[0] for part in batch))
    return best, scores_at[best.point.tobytes()]
