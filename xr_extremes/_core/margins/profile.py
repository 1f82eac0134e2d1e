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
_MOST_STEPS = 200
_BACKTRACK = 0.4
_GROWTH = 3  # Of the step, while no level beyond the end is known.
_ROOT_TOLERANCE = 1e-5
_SHORTEST_STEP = 1e-10
_LEAST_VARIATE = 1e-4


class _LevelLikelihood:
    """The likelihood with the level at `index`, through ``scale = (level - location) / growth(shape)``."""

    def __init__(self, sample: Sample, variate: Array) -> None:
        self.objective = sample.objective
        self.variate = variate
        self.index = sample.family.scale_index
        self.log_link = sample.family.log_link
        self.lower, self.upper = sample.family.bounds()
        self.lower[-1] = max(self.lower[-1], min(-0.99, self.upper[-1]))

    def _scale_coefficient(self, rows: Array, points: Array) -> tuple[Array, Array, Array]:
        """The scale, and the gradient and the Hessian of its coefficient: the scale or its logarithm."""
        j = self.index
        size = points.shape[1]
        curve, first, second = growth_derivatives(self.variate[rows], points[:, -1])
        inverse = 1 / (points[:, j] - points[:, 0])
        scale = 1 / (inverse * curve)

        # Of log(scale) = log(level - location) - log(curve).
        slope = np.zeros_like(points)
        slope[:, 0] = -inverse
        slope[:, j] = inverse
        slope[:, -1] = -first / curve
        bend = np.zeros((rows.size, size, size))
        bend[:, 0, 0] = bend[:, j, j] = -(inverse**2)
        bend[:, 0, j] = bend[:, j, 0] = inverse**2
        bend[:, -1, -1] = (first / curve) ** 2 - second / curve
        if self.log_link:
            return scale, slope, bend
        bend = scale[:, None, None] * (bend + slope[:, :, None] * slope[:, None, :])
        return scale, slope * scale[:, None], bend

    def __call__(self, rows: Array, points: Array) -> tuple[Array, Array, Array]:
        j = self.index
        with np.errstate(all="ignore"):
            scale, slope, bend = self._scale_coefficient(rows, points)
            usual = points.copy()
            usual[:, j] = np.log(scale) if self.log_link else scale
            value, gradient, hessian = self.objective(rows, usual)

            # The chain rule. The Jacobian J is the identity with `slope` as its row j, so only the
            # difference is applied. The Hessian becomes J' H J, plus `bend` times the gradient in the scale.
            along = gradient[:, j]
            slope[:, j] -= 1
            hessian = hessian + hessian[:, :, j, None] * slope[:, None, :]
            hessian += slope[:, :, None] * hessian[:, j, None, :] + along[:, None, None] * bend
            return np.where(scale > 0, value, -np.inf), gradient + along[:, None] * slope, hessian

    def profile(self, rows: Array, start: Array) -> Optimum:
        """The maximum at the levels of `start`."""
        lower = np.tile(self.lower, (rows.size, 1))
        upper = np.tile(self.upper, (rows.size, 1))
        lower[:, self.index] = upper[:, self.index] = start[:, self.index]
        return maximize(
            lambda k, points: self(rows[k], points), start, lower, upper, tolerance=1e-9, iterations=40
        )

    def tangent(self, points: Array, hessian: Array) -> Array:
        """How the best parameters move with the level, so that the gradient in them stays 0."""
        free = (points > self.lower) & (points < self.upper)
        free[:, self.index] = False
        tangent = (inverse_information(hessian, free) * hessian[:, None, :, self.index]).sum(axis=2)
        tangent[:, self.index] = 1.0
        return np.nan_to_num(tangent)


def _next_level(
    newton: Array, level: Array, step: Array, inside: Array, outside: Array, side: float
) -> Array:
    """Newton's level if it lies in the bracket. Else its middle, or a longer step if it is still open."""
    is_open = np.isinf(outside)
    fallback = np.where(is_open, level + _GROWTH * side * np.abs(step), (inside + outside) / 2)
    limit = np.where(is_open, fallback, outside)
    bracketed = (side * (newton - inside) >= 0) & (side * (limit - newton) >= 0)
    return np.where(bracketed, newton, fallback)


def _follow(likelihood: _LevelLikelihood, rows: Array, summit: Array, root: float) -> Array:
    """The level at which the signed root of the deviance is `root`."""
    j = likelihood.index
    side = np.sign(root)
    top, _, hessian = likelihood(rows, summit)
    point = summit.copy()
    tangent = likelihood.tangent(summit, hessian)
    # The first step goes half way to the end of the normal interval.
    curvature = np.maximum(-(tangent * hessian[:, j]).sum(axis=1), 1e-4)
    step = 0.5 * root / np.sqrt(curvature)

    # The end lies between these two levels.
    inside = summit[:, j].copy()
    outside = np.full(rows.size, side * np.inf)
    end = np.full(rows.size, np.nan)
    live = np.arange(rows.size)
    for _ in range(_MOST_STEPS):
        if live.size == 0:
            break
        best = likelihood.profile(rows[live], point[live] + step[live, None] * tangent[live])
        step[live[~best.converged]] *= _BACKTRACK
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
            # The root changes with the level at the rate -gradient / reached.
            newton = level + (abs(root) - reached) * reached / -best.gradient[:, j]
        step[moved] = _next_level(newton, level, step[moved], inside[moved], outside[moved], side) - level

        done = np.abs(reached - abs(root)) < _ROOT_TOLERANCE
        end[moved[done]] = level[done]
        end[moved[short & (np.abs(level) > _UNBOUNDED)]] = side * np.inf
        live = live[np.isnan(end[live]) & (np.abs(step[live]) > _SHORTEST_STEP)]
    return end


def profile_interval(sample: Sample, variate: Array, root: float) -> Array:
    """Both ends for each row, where the covariates equal the sample's centre. NaN where the search fails."""
    variate = variate[sample.usable]
    # At a variate of 0 the level does not depend on the scale.
    variate = np.where(np.abs(variate) < _LEAST_VARIATE, _LEAST_VARIATE, variate)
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
