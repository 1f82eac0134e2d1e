"""The ends of any function of the coefficients over a likelihood region.

Those are the ends of its profile-likelihood interval (Venzon and Moolgavkar 1988), and need no change of
parameters. Each step goes to the best point of the ellipsoid that fits the likelihood where the search
stands, and then along the ray from the summit to the true edge. Only steps that gain are kept.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.newton import Objective, inverse_information

# Given the numbers of some problems and a point for each: values and gradients.
Score = Callable[[Array, Array], tuple[Array, Array]]

_MOST_STEPS = 80
_MOST_TRIES = 40  # To find the edge along one ray.
_NEAR_EDGE = 3e-3  # Of the root of the deviance. From here Newton's step is taken on trust.
_LEAST_GAIN = 3e-5  # As a share of the half-width of the interval.
_SHORTEST_STRIDE = 1e-4
_LONGEST_STRIDE = 2.0


class _Standing(NamedTuple):
    """`slack` is by how much the log-likelihood lies above that of the edge."""

    point: Array
    slack: Array
    gradient: Array
    hessian: Array


def _dot(one: Array, other: Array) -> Array:
    return np.einsum("ij,ij->i", one, other)


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("ijk,ik->ij", matrices, vectors)


@dataclass(frozen=True)
class Region:
    """For each row, the points within the bounds whose deviance from `summit` is at most `root` squared.

    Only the last coefficient may have bounds that differ and are finite.
    """

    objective: Objective
    summit: Array
    lower: Array
    upper: Array
    root: float

    def _on_ray(self, rows: Array, top: Array, aims: Array, outwards: Array) -> _Standing:
        """The edge on the ray through each aim. An aim inside the region stays, unless `outwards`."""
        count, size = aims.shape
        summit = self.summit[rows]
        found = _Standing(
            summit.copy(), np.full(count, np.nan), np.zeros((count, size)), np.zeros((count, size, size))
        )
        live = np.arange(count)
        length = np.ones(count)
        inside = np.zeros(count)
        outside = np.full(count, np.inf)
        for attempt in range(_MOST_TRIES):
            ray = aims[live] - summit[live]
            unbounded = summit[live] + length[:, None] * ray
            points = np.clip(unbounded, self.lower, self.upper)
            ray[points != unbounded] = 0.0
            value, gradient, hessian = self.objective(rows[live], points)
            reached = np.sqrt(2 * np.maximum(top[live] - value, 0.0))
            # The root of the deviance is nearly linear along the ray.
            newton = (self.root - reached) * reached / -_dot(gradient, ray)

            is_inside = reached < self.root
            at_edge = (np.abs(reached - self.root) < _NEAR_EDGE) & (np.abs(newton) < 10 * _NEAR_EDGE)
            done = at_edge | (is_inside & ~outwards[live] & (attempt == 0))
            last = np.where(at_edge, newton, 0.0)[:, None] * ray
            kept = done | is_inside
            into = live[kept]
            found.point[into] = np.clip(points + last, self.lower, self.upper)[kept]
            found.slack[into] = np.where(at_edge, 0.0, (self.root**2 - reached**2) / 2)[kept]
            found.gradient[into] = (gradient + _times(hessian, last))[kept]
            found.hessian[into] = hessian[kept]

            inside = np.where(is_inside, length, inside)
            outside = np.where(is_inside, outside, length)
            length = length + newton
            bracketed = (length > inside) & (length < np.minimum(outside, 2 * np.maximum(inside, 1)))
            fallback = np.where(np.isinf(outside), 2 * inside, 0.3 * inside + 0.7 * outside)
            length = np.where(bracketed, length, fallback)
            live, length, inside, outside = (part[~done] for part in (live, length, inside, outside))
            if live.size == 0:
                break
        return found

    def _step(self, here: _Standing, ascent: Array, metric: Array) -> tuple[Array, Array]:
        """To the best point of the ellipsoid, and the half-width of the score over that.

        With C the inverse of minus the Hessian, its centre lies at ``C gradient``, and its best point from
        there along ``C ascent``. Where the likelihood does not curve down, `metric` stands for the Hessian.
        """

        def within(free: Array) -> tuple[Array, Array]:
            inverse = inverse_information(here.hessian, free)
            flat = np.isnan(inverse[:, 0, 0])
            inverse[flat] = inverse_information(metric[flat], free[flat])
            centre = _times(inverse, here.gradient)
            direction = _times(inverse, ascent)
            radius = np.sqrt(2 * here.slack + _dot(centre, here.gradient))
            rate = np.sqrt(_dot(direction, ascent))
            return centre + direction * (radius / rate)[:, None], self.root * rate

        free = np.tile(self.lower < self.upper, (len(ascent), 1))
        step, width = within(free)
        pressed = ((here.point <= self.lower) & (step < 0)) | ((here.point >= self.upper) & (step > 0))
        return within(free & ~pressed) if pressed.any() else (step, width)

    def highest(self, score: Score, rows: Array, start: Array, enough: float) -> tuple[Array, Array]:
        """The highest score for each of `rows`, and its point. A search ends on reaching `enough`.

        `score` is called with positions in `rows`. Each start lies in the region.
        """
        with np.errstate(all="ignore"):
            return self._climb(score, rows, start.copy(), enough)

    def _climb(self, score: Score, rows: Array, start: Array, enough: float) -> tuple[Array, Array]:
        top, _, metric = self.objective(rows, self.summit[rows])
        value, gradient, hessian = self.objective(rows, start)
        slack = value - top + self.root**2 / 2
        here = _Standing(start, np.where(slack < _NEAR_EDGE, 0.0, slack), gradient, hessian)
        best, ascent = score(np.arange(rows.size), start)
        stride = np.ones(rows.size)
        live = np.flatnonzero(best < enough)
        for _ in range(_MOST_STEPS):
            step, width = self._step(_Standing(*(part[live] for part in here)), ascent[live], metric[live])
            promise = _dot(step, ascent[live])
            going = (promise > _LEAST_GAIN * width) & (stride[live] > _SHORTEST_STRIDE)
            live, step, promise = live[going], step[going], promise[going]
            if live.size == 0:
                break

            # No step is longer than the radius of the region, or passes a bound.
            point = here.point[live]
            longest = self.root / np.sqrt(np.abs(_dot(step, _times(metric[live], step))))
            room = np.where(step[:, -1] > 0, self.upper[-1], self.lower[-1]) - point[:, -1]
            to_bound = np.where(step[:, -1] == 0, np.inf, room / step[:, -1] * (1 + 1e-9))
            share = np.minimum(stride[live] * np.minimum(longest, 1.0), to_bound)
            on_edge = here.slack[live] == 0
            found = self._on_ray(rows[live], top[live], point + share[:, None] * step, on_edge)

            value, slope = score(live, found.point)
            gain = np.where(np.isnan(found.slack), np.nan, value - best[live])
            better = gain > 0
            moved = live[better]
            for kept, part in zip((*here, best, ascent), (*found, value, slope), strict=True):
                kept[moved] = part[better]

            # Along the edge the gain is about ``promise * (2 share - bend share**2)``, highest at 1 / bend.
            bend = (2 * share - gain / promise) / share**2
            longer = np.where(on_edge, np.clip(1 / np.maximum(bend, 0), 0.3 * share, _LONGEST_STRIDE), 1.0)
            shorter = 0.3 * np.minimum(stride[live], to_bound)
            stride[live] = np.where(better, np.minimum(longer, 3 * stride[live]), shorter)
            live = live[best[live] < enough]
        return best, here.point
