"""Profile-likelihood intervals for return levels.

The level takes the place of the scale among the parameters. Each end is then followed outwards from the
maximum by Newton's method on the root of the deviance, which is nearly linear in the level.
"""

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.margins.estimate import is_interior, search
from xr_extremes._core.margins.law import growth, growth_derivatives
from xr_extremes._core.margins.sample import Sample
from xr_extremes._core.newton import Optimum, inverse_information, maximize

_UNBOUNDED = 1e6  # In units of the sample's spread.


class _LevelLikelihood:
    def __init__(self, sample: Sample, variate: Array) -> None:
        self.objective = sample.objective
        self.variate = variate
        self.index = sample.family.scale_index
        self.log_link = sample.family.log_link
        self.lower, self.upper = sample.family.bounds()
        self.lower[-1] = max(self.lower[-1], min(-0.99, self.upper[-1]))

    def __call__(self, rows: Array, points: Array) -> tuple[Array, Array, Array]:
        j = self.index
        size = points.shape[1]
        curve, first, second = growth_derivatives(self.variate[rows], points[:, -1])
        with np.errstate(all="ignore"):
            inverse = 1 / (points[:, j] - points[:, 0])
            scale = 1 / (inverse * curve)
            # The first two derivatives of log(scale).
            slope = np.zeros_like(points)
            bend = np.zeros((rows.size, size, size))
            slope[:, 0] = -inverse
            slope[:, j] = inverse
            slope[:, -1] = -first / curve
            bend[:, 0, 0] = bend[:, j, j] = -(inverse**2)
            bend[:, 0, j] = bend[:, j, 0] = inverse**2
            bend[:, -1, -1] = (first / curve) ** 2 - second / curve
            usual = points.copy()
            usual[:, j] = np.log(scale) if self.log_link else scale
            if not self.log_link:
                bend = scale[:, None, None] * (bend + slope[:, :, None] * slope[:, None, :])
                slope *= scale[:, None]
            value, gradient, hessian = self.objective(rows, usual)
            along = gradient[:, j]
            slope[:, j] = slope[:, j] - 1
            hessian = hessian + hessian[:, :, j, None] * slope[:, None, :]
            hessian += slope[:, :, None] * hessian[:, j, None, :] + along[:, None, None] * bend
            return np.where(scale > 0, value, -np.inf), gradient + along[:, None] * slope, hessian

    def profile(self, rows: Array, start: Array) -> Optimum:
        lower = np.tile(self.lower, (rows.size, 1))
        upper = np.tile(self.upper, (rows.size, 1))
        lower[:, self.index] = upper[:, self.index] = start[:, self.index]
        return maximize(
            lambda k, points: self(rows[k], points), start, lower, upper, tolerance=1e-9, iterations=40
        )

    def tangent(self, points: Array, hessian: Array) -> Array:
        """How the best parameters move with the level."""
        free = (points > self.lower) & (points < self.upper)
        free[:, self.index] = False
        tangent = (inverse_information(hessian, free) * hessian[:, None, :, self.index]).sum(axis=2)
        tangent[:, self.index] = 1.0
        return np.nan_to_num(tangent)


def _follow(likelihood: _LevelLikelihood, rows: Array, summit: Array, root: float) -> Array:
    """The level at which the signed root of the deviance is `root`."""
    j = likelihood.index
    side = np.sign(root)
    top, _, hessian = likelihood(rows, summit)
    point = summit.copy()
    tangent = likelihood.tangent(summit, hessian)
    curvature = np.maximum(-(tangent * hessian[:, j]).sum(axis=1), 1e-4)
    step = 0.5 * root / np.sqrt(curvature)
    inside = summit[:, j].copy()
    outside = np.full(rows.size, side * np.inf)
    end = np.full(rows.size, np.nan)
    live = np.arange(rows.size)
    for _ in range(200):
        if live.size == 0:
            break
        best = likelihood.profile(rows[live], point[live] + step[live, None] * tangent[live])
        step[live[~best.converged]] *= 0.4
        moved = live[best.converged]
        best = Optimum(*(part[best.converged] for part in best))
        point[moved] = best.point
        tangent[moved] = likelihood.tangent(best.point, best.hessian)
        level = best.point[:, j]
        reached = np.sqrt(2 * np.maximum(top[moved] - best.value, 1e-12))
        short = reached < abs(root)
        inside[moved[short]] = level[short]
        outside[moved[~short]] = level[~short]
        with np.errstate(all="ignore"):
            target = level + (abs(root) - reached) * reached / -best.gradient[:, j]
        farthest = np.where(
            np.isinf(outside[moved]), level + 3 * side * np.abs(step[moved]), (inside + outside)[moved] / 2
        )
        limit = np.where(np.isinf(outside[moved]), farthest, outside[moved])
        bracketed = (side * (target - inside[moved]) >= 0) & (side * (limit - target) >= 0)
        step[moved] = np.where(bracketed, target, farthest) - level
        done = np.abs(reached - abs(root)) < 1e-5
        end[moved[done]] = level[done]
        end[moved[short & (np.abs(level) > _UNBOUNDED)]] = side * np.inf
        live = live[np.isnan(end[live]) & (np.abs(step[live]) > 1e-10)]
    return end


def profile_interval(sample: Sample, variate: Array, root: float) -> Array:
    """Both ends for each row, where the covariates equal the sample's centre. NaN where the search fails."""
    variate = variate[sample.usable]
    # At a variate of 0 the level does not depend on the scale.
    variate = np.where(np.abs(variate) < 1e-4, 1e-4, variate)
    best = search(sample)
    rows = np.flatnonzero(is_interior(best) & np.isfinite(variate))
    likelihood = _LevelLikelihood(sample, variate)
    summit = best.point[rows]
    scale = summit[:, likelihood.index]
    scale = np.exp(scale) if likelihood.log_link else scale
    summit[:, likelihood.index] = summit[:, 0] + scale * growth(variate[rows], summit[:, -1])
    ends = np.full((sample.size, 2), np.nan)
    for column, signed in enumerate((-root, root)):
        ends[rows, column] = _follow(likelihood, rows, summit, signed)
    return sample.scatter(sample.offset[:, None] + sample.unit[:, None] * ends)
