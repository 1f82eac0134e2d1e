"""Profile-likelihood intervals for the rarity of an event, and for its change between two climates.

All is in the sign of the upper tail. A rarity is the logarithm of a return period.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from xr_extremes._base.types import Array
from xr_extremes._core.margins import law
from xr_extremes._core.margins.estimate import is_interior, search
from xr_extremes._core.margins.likelihood import FACTOR
from xr_extremes._core.margins.region import Region
from xr_extremes._core.margins.sample import Family, Sample, proportional_from_centre
from xr_extremes._core.newton import Objective

# Stands for infinity in a search. The distance past the end of the tail is added, to show the way back.
_BEYOND = 1e7
_LEAST_SHAPE = -0.99  # At -1 the likelihood has no maximum.
_NO_ERROR = 1e-30
_LEAST_VARIANCE = 1e-10  # Along an axis of a correlation matrix.
_FAR = 30.0  # From this Gumbel variate on, the rarity equals it.

# Given the rows, their points and a side, -1 or 1, for each: side times a quantity, and its gradient.
_Quantity = Callable[[Array, Array, Array], tuple[Array, Array]]


class _Placed(NamedTuple):
    """The event in one climate. `z` is its distance from the location in scales."""

    z: Array
    z_gradient: Array
    scale: Array
    log_scale_gradient: Array


@dataclass(frozen=True)
class Question:
    """An event and its climates, one row a cell. A climate is (row, slope), the values of the covariates.

    `per_year` counts the blocks of a year. `doubt` is the standard error that the event's reduced variate has
    beside that from the coefficients: of the rate of exceedances, or between the sites of a surface. It gets
    a standard normal coefficient of its own, before the others.
    """

    family: Family
    per_year: float
    event: Array
    doubt: Array
    climates: Sequence[Array]

    def of_rows(self, rows: Array) -> Self:
        climates = [climate[rows] for climate in self.climates]
        return replace(self, event=self.event[rows], doubt=self.doubt[rows], climates=climates)

    def _parameter(self, owner: int, design: Array, points: Array) -> tuple[Array, Array]:
        """The location or the scale, and its gradient."""
        family = self.family
        gradient = design * np.append(False, family.predictor == owner)
        value = np.einsum("ij,ij->i", gradient, points)
        if family.logged[owner]:
            value = np.exp(value)
            gradient *= value[:, None]
        if not family.proportional:
            return value, gradient
        of_factor = design * np.append(False, family.predictor == FACTOR)
        factor = np.exp(np.einsum("ij,ij->i", of_factor, points))
        return factor * value, factor[:, None] * (gradient + value[:, None] * of_factor)

    def _placed(self, climate: int, rows: Array, points: Array) -> _Placed:
        design = np.ones_like(points)
        design[:, 1 + self.family.slopes] = self.climates[climate][rows]
        location, location_gradient = self._parameter(0, design, points)
        scale, scale_gradient = self._parameter(1, design, points)
        scale = np.where(scale > 0, scale, np.nan)
        z = (self.event[rows] - location) / scale
        log_scale_gradient = scale_gradient / scale[:, None]
        z_gradient = -location_gradient / scale[:, None] - z[:, None] * log_scale_gradient
        return _Placed(z, z_gradient, scale, log_scale_gradient)

    def _variate(self, climate: int, rows: Array, points: Array) -> tuple[Array, Array]:
        """The reduced variate of the event, and its gradient. Outside the support it is past `_BEYOND`."""
        z, z_gradient, *_ = self._placed(climate, rows, points)
        shape = points[:, -1]
        room = 1 + shape * z
        y = law.variate(z, np.zeros(1), np.ones(1), shape)
        gradient = z_gradient / room[:, None]
        # From ``z = growth(y, shape)``, whose derivative in y is `room`.
        gradient[:, -1] = -law.growth_derivatives(y, shape)[1] / room
        gradient[:, 0] = self.doubt[rows]
        y = y + self.doubt[rows] * points[:, 0]

        out = np.flatnonzero(room <= 0)
        side = np.sign(z[out])
        y[out] = side * (_BEYOND - room[out])
        gradient[out] = -(side * shape[out])[:, None] * z_gradient[out]
        gradient[out, -1] = -side * z[out]
        return y, gradient

    def _rarity(self, y: Array) -> tuple[Array, Array]:
        """And its derivative. That of excesses lacks a constant, the logarithm of their rate."""
        if self.family.excesses:
            return y, np.ones_like(y)
        chain = np.ones(1)
        if self.family.normal:
            z = y
            y = law.gumbel_from_normal(z)
            chain = np.exp(y - z**2 / 2 - special.log_ndtr(z)) / np.sqrt(2 * np.pi)
        y = y - np.log(self.per_year)
        rate = np.exp(-np.clip(y, -_FAR, _FAR))
        chance = -np.expm1(-rate)
        return np.where(y > _FAR, y, -np.log(chance)), chain * rate * np.exp(-rate) / chance

    def variate(self, climate: int) -> _Quantity:
        def quantity(rows: Array, points: Array, side: Array) -> tuple[Array, Array]:
            y, gradient = self._variate(climate, rows, points)
            return side * y, side[:, None] * gradient

        return quantity

    def log_ratio(self, rows: Array, points: Array, side: Array) -> tuple[Array, Array]:
        """Of the probability in the first climate to that in the second."""
        rarities = []
        gradients = []
        for climate in range(2):
            y, gradient = self._variate(climate, rows, points)
            rarity, slope = self._rarity(y)
            rarities.append(rarity)
            gradients.append(slope[:, None] * gradient)
        value = side * (rarities[1] - rarities[0])
        gradient = side[:, None] * (gradients[1] - gradients[0])

        # No ratio is high unless the event can happen in the climate above the line. That comes first.
        above = np.where(side > 0, *rarities)
        below = np.where(side < 0, *rarities)
        impossible = above > _BEYOND / 2
        value = np.where(impossible, -above, np.where(below > _BEYOND / 2, below, value))
        return value, np.where(impossible[:, None], -np.where(side[:, None] > 0, *gradients), gradient)

    def change(self, rows: Array, points: Array, side: Array) -> tuple[Array, Array]:
        """The event less the level that is as rare in the second climate, which has the same z."""
        now = self._placed(0, rows, points)
        then = self._placed(1, rows, points)
        value = then.scale * (then.z - now.z)
        gradient = then.scale[:, None] * (then.z_gradient - now.z_gradient)
        gradient += value[:, None] * then.log_scale_gradient
        return side * value, side[:, None] * gradient

    def log_factor(self, rows: Array, points: Array, side: Array) -> tuple[Array, Array]:
        """The change of a proportional fit, in which all levels grow as the scale does."""
        now = self._placed(0, rows, points)
        then = self._placed(1, rows, points)
        gradient = now.log_scale_gradient - then.log_scale_gradient
        return side * np.log(now.scale / then.scale), side[:, None] * gradient


def _region(family: Family, objective: Objective, summit: Array, root: float) -> Region:
    """With the coefficient of the doubt in front."""

    def widened(rows: Array, points: Array) -> tuple[Array, Array, Array]:
        value, own_gradient, own_hessian = objective(rows, np.ascontiguousarray(points[:, 1:]))
        doubt = points[:, :1]
        hessian = np.zeros((*points.shape, points.shape[1]))
        hessian[:, 0, 0] = -1.0
        hessian[:, 1:, 1:] = own_hessian
        return value - doubt[:, 0] ** 2 / 2, np.hstack([-doubt, own_gradient]), hessian

    lower, upper = family.bounds()
    lower[-1] = max(lower[-1], min(_LEAST_SHAPE, upper[-1]))
    summit = np.pad(summit, ((0, 0), (1, 0)))
    return Region(widened, summit, np.append(-np.inf, lower), np.append(np.inf, upper), root)


class _Search:
    """Finds the ends of one quantity after another. Each starts from the best of the points found so far."""

    def __init__(self, region: Region, rows: Array) -> None:
        self.region = region
        self.count = len(region.summit)
        self.rows = np.repeat(rows, 2)
        self.side = np.tile([-1.0, 1.0], rows.size)
        self.known = [region.summit[self.rows]]

    def ends(self, quantity: _Quantity, *, afresh: bool = True) -> Array:
        def score(which: Array, points: Array) -> tuple[Array, Array]:
            return quantity(self.rows[which], points, self.side[which])

        start = self.known[0]
        if not afresh:
            with np.errstate(all="ignore"):
                scores = [quantity(self.rows, points, self.side)[0] for points in self.known]
            start = np.stack(self.known)[np.nan_to_num(scores, nan=-np.inf).argmax(axis=0), range(len(start))]
        best, points = self.region.highest(score, self.rows, start, _BEYOND / 2)
        self.known += [points, points[np.arange(len(points)) ^ 1]]
        ends = np.full((self.count, 2), np.nan)
        best = np.where(np.abs(best) > _BEYOND / 2, np.copysign(np.inf, best), best)
        ends[self.rows[::2]] = (self.side * best).reshape(-1, 2)
        return ends


def _answers(question: Question, region: Region, sound: Array) -> dict[str, Array]:
    finder = _Search(region, np.flatnonzero(sound & np.isfinite(question.event)))
    ends = {"variate": finder.ends(question.variate(0))}
    if len(question.climates) == 1:
        return ends
    ends["reference_variate"] = finder.ends(question.variate(1))
    ends["change"] = finder.ends(question.log_factor if question.family.proportional else question.change)
    ratio = finder.ends(question.log_ratio, afresh=False)
    # The ends cross where the event is impossible in both climates all over the region.
    ends["log_ratio"] = np.where(np.isposinf(ratio[:, :1]) & np.isneginf(ratio[:, 1:]), np.nan, ratio)
    return ends


def likelihood_ends(sample: Sample, question: Question, root: float) -> dict[str, Array]:
    """(row, end) of the event's reduced `variate`.

    With two climates also of the `reference_variate`, the `change` and the `log_ratio`.
    """
    question = question.of_rows(sample.usable)
    question = replace(question, event=(question.event - sample.offset) / sample.unit)
    if sample.design is not None:
        climates = [(climate - sample.centre) / sample.covariate_unit for climate in question.climates]
        question = replace(question, climates=climates)
    best = search(sample)
    ends = _answers(question, _region(sample.family, sample.objective, best.point, root), is_interior(best))
    if "change" in ends and not sample.family.proportional:
        ends["change"] *= sample.unit[:, None]
    return {name: sample.scatter(one) for name, one in ends.items()}


def _nearly_normal(
    coefficient: Array, covariance: Array, question: Question
) -> tuple[Array, Array, Question]:
    """The same estimate in coefficients whose errors are more nearly normal."""
    family = question.family
    if family.proportional:
        # Those among the data, and not at covariates of 0, such as the year 0.
        centre = np.mean(question.climates, axis=0)
        coefficient, covariance = proportional_from_centre(family, coefficient, covariance, -centre)
        question = replace(question, climates=[climate - centre for climate in question.climates])
    if family.log_link or family.scale_slopes:
        return coefficient, covariance, question
    # The error of a scale grows with the scale.
    scale = coefficient[:, family.scale_index]
    chain = np.where(family.owner == 1, 1 / scale[:, None], 1.0)
    logged = np.where(family.owner == 1, np.log(scale)[:, None], coefficient)
    question = replace(question, family=replace(family, log_link=True))
    return logged, covariance * chain[:, None] * chain[:, :, None], question


def _precision(covariance: Array) -> Array:
    """The inverse, in which whatever has no error is held in its place. NaN where the covariance has any."""
    known = np.isfinite(covariance).all(axis=(1, 2), keepdims=True)
    covariance = np.where(known, covariance, 0.0)
    errors = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
    errors = np.where(errors > 0, errors, _NO_ERROR)
    units = errors[:, None] * errors[:, :, None]
    fixed = errors == _NO_ERROR
    # A moving threshold has no error at the mean of its covariates, which makes the correlation singular.
    variances, axes = np.linalg.eigh(covariance / units + fixed[:, None] * np.eye(fixed.shape[1]))
    inverse = (axes / np.maximum(variances, _LEAST_VARIANCE)[:, None]) @ axes.mT
    apart = (fixed[:, None] | fixed[:, :, None]) & ~np.eye(fixed.shape[1], dtype=bool)
    return np.where(known, np.where(apart, 0.0, inverse) / units, np.nan)


def gaussian_ends(coefficient: Array, covariance: Array, question: Question, root: float) -> dict[str, Array]:
    """As `likelihood_ends`, for the likelihood of a normal estimate with this covariance."""
    coefficient, covariance, question = _nearly_normal(coefficient, covariance, question)
    hessian = -_precision(covariance)

    def objective(rows: Array, points: Array) -> tuple[Array, Array, Array]:
        away = points - coefficient[rows]
        gradient = np.einsum("ijk,ik->ij", hessian[rows], away)
        return np.einsum("ij,ij->i", gradient, away) / 2, gradient, hessian[rows]

    sound = np.isfinite(coefficient + hessian[:, 0]).all(axis=1)
    # A threshold is a coefficient like the others here.
    family = replace(question.family, excesses=False)
    return _answers(question, _region(family, objective, coefficient, root), sound)
