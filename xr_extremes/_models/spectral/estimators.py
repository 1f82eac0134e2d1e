"""The four estimators of a max-stable model."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import optimize, special

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.types import Array
from xr_extremes._core.differences import expand, rough_gradient
from xr_extremes._core.maxstable import empirical
from xr_extremes._core.maxstable.pair_density import PairDensity, pair_coefficient
from xr_extremes._core.maxstable.pairwise import PairwiseLikelihood
from xr_extremes._core.newton import Optimum, maximize_one, refit_steps, sandwich
from xr_extremes._core.resampling import Resampler, jackknife_covariance
from xr_extremes._models.coding import Coding
from xr_extremes._models.maxstable import MaxStable
from xr_extremes._models.protocol import DependenceSettings
from xr_extremes._models.record import SiteSample
from xr_extremes._models.spectral.panels import Panels, censored_panels, gradient_panels

_LEAST_G = 1e-12
_START_PAIRS = 2000
_JACKKNIFE_BLOCKS = 10
_PAIR_JACKKNIFE_BLOCKS = 20


@dataclass
class Solution:
    """In the coded parameters. `flat` marks those in which the objective hardly bends."""

    point: Array
    covariance: Array
    converged: bool
    figures: dict[str, float] = field(default_factory=dict)
    flat: tuple[bool, ...] = ()


def weighted_least_squares(
    predict: Callable[[Array], Array],
    observed: Array,
    deviations: Array,
    coding: Coding,
    start: Array,
    emphasis: Array | float = 1.0,
) -> Solution:
    """`deviations` are jackknife replicates of `observed`. They give the weights and the covariance."""
    errors = np.sqrt((deviations**2).sum(axis=0))
    # A pair that agrees by luck in every replicate must not take all the weight.
    errors = np.maximum(errors, 0.2 * np.median(errors) + 1e-9) / emphasis
    if start.size == 0:
        return Solution(start, np.zeros((0, 0)), True)
    found = optimize.least_squares(
        lambda p: (predict(p) - observed) / errors,
        start,
        bounds=(coding.lower, coding.upper),
        max_nfev=300,
        ftol=1e-6,
    )
    edge = 1e-4 * (coding.upper - coding.lower)
    point = np.where(found.x > coding.upper - edge, coding.upper, found.x)
    point = np.where(found.x < coding.lower + edge, coding.lower, point)
    influence = (deviations / errors) @ np.linalg.pinv(found.jac * ~coding.on_bounds(point), 1e-8).T
    return Solution(point, influence.T @ influence, found.status > 0, {"sum_of_squares": 2 * found.cost})


def from_optimum(best: Optimum, scores: Array, resampler: Resampler, coding: Coding) -> Solution:
    covariance, penalty = sandwich(best.hessian, resampler.sums(scores), ~coding.on_bounds(best.point))
    figures = {"log_likelihood": float(best.value), "tic": penalty - 2 * float(best.value)}
    return Solution(
        best.point, covariance, bool(best.converged), figures, tuple(np.abs(np.diag(best.hessian)) < 0.1)
    )


class Estimators:
    def __init__(
        self,
        sample: SiteSample,
        coding: Coding[MaxStable],
        pair: tuple[Array, Array],
        near: Array | None = None,
        with_errors: bool = True,
    ) -> None:
        self.sample = sample
        self.coding = coding
        self.near = near
        self.with_errors = with_errors
        lags = sample.positions[pair[1]] - sample.positions[pair[0]]
        theta, count = empirical.madogram_coefficient(sample.uniform, *pair)
        used = lags.any(axis=1) & (count > 0)
        if not used.any():
            raise ExtremesError("No two sites have values at the same time. Use records that overlap.")
        self.pair = (pair[0][used], pair[1][used])
        self.lags = lags[used]
        self.theta = theta[used]

    def _at(self, point: Array, lags: Array) -> tuple[Array, float]:
        model = self.coding.decode(point)
        return np.clip(model._between(lags), _LEAST_G, 1e6), model._dof

    def _pair_model(self, point: Array) -> tuple[Array, float]:
        return self._at(point, self.lags)

    def start(self) -> Array:
        """A rough fit to some extremal coefficients, held near the model as it was given."""
        if self.near is not None:
            return self.near
        coding = self.coding
        some = slice(None, None, -(-self.theta.size // _START_PAIRS))
        given = coding.encode(coding.model)
        lags = self.lags[some]
        theta = np.minimum(self.theta[some], 2)
        if given.size == 0:
            return given
        pull = np.array(
            [0.005 if coding.model.bounds[name].length else 0.02 for name in coding.free]
        ) * np.sqrt(theta.size)

        def residuals(point: Array) -> Array:
            return np.append(pair_coefficient(*self._at(point, lags)) - theta, pull * (point - given))

        return optimize.least_squares(
            residuals, given, bounds=(coding.lower, coding.upper), ftol=1e-3, max_nfev=30
        ).x

    def _likelihood(self, pairs: slice | Array) -> PairwiseLikelihood:
        density = PairDensity(self.sample.y, *(np.ascontiguousarray(sites[pairs]) for sites in self.pair))
        return PairwiseLikelihood(density, functools.partial(self._at, lags=self.lags[pairs]))

    def pairwise(self, by_sandwich: bool) -> Solution:
        likelihood = self._likelihood(slice(None))
        start = self.start()
        if start.size == 0:
            return Solution(start, np.zeros((0, 0)), True, self._pair_figures(start))
        if self.near is None and (stride := self.theta.size // _START_PAIRS) >= 4:
            # Most of the way is gone on a few pairs.
            rough = self._likelihood(slice(None, None, stride))
            start = maximize_one(rough, start, self.coding.lower, self.coding.upper, 1e-2)[0].point
        best = maximize_one(likelihood, start, self.coding.lower, self.coding.upper, 1e-4)[0]
        solution = from_optimum(best, likelihood.scores(best.point), self.sample.resampler, self.coding)
        solution.figures["pairs"] = self.theta.size
        if self.with_errors and not by_sandwich:
            self._allow_for_pair_ranks(solution, best)
        return solution

    def _allow_for_ranks(
        self, solution: Solution, hessian: Array, gradient: Callable[[SiteSample], Array], blocks: int
    ) -> None:
        """Much of the error is that of the ranks, so a jackknife ranks anew without each block.

        One Newton step from the estimate stands for each refit.
        """
        resampler = self.sample.resampler.merged(blocks)
        gradients = resampler.jackknife(lambda kept: gradient(self.sample.keeping(kept)))
        steps = refit_steps(hessian, np.array(gradients), ~self.coding.on_bounds(solution.point))
        if np.isfinite(steps).all():
            solution.covariance = jackknife_covariance(steps.T)

    def _allow_for_pair_ranks(self, solution: Solution, best: Optimum) -> None:
        """All pairs share the same years, so a part of many pairs has about the error of the whole."""
        count = self.theta.size
        wanted = max(_START_PAIRS, count // _PAIR_JACKKNIFE_BLOCKS)
        some = np.sort(np.random.default_rng(0).permutation(count)[:wanted])
        likelihood = self._likelihood(some)
        hessian = best.hessian * some.size / count
        gradient = likelihood.gradient_of(best.point)
        pair = [sites[some] for sites in self.pair]
        self._allow_for_ranks(
            solution, hessian, lambda part: gradient(PairDensity(part.y, *pair)), _PAIR_JACKKNIFE_BLOCKS
        )
        # An error from so few blocks is itself uncertain. With Student's factor, 1.96 of them still hold 95%.
        blocks = min(self.sample.resampler.count, _PAIR_JACKKNIFE_BLOCKS)
        solution.covariance *= (special.stdtrit(blocks - 1, 0.975) / special.ndtri(0.975)) ** 2

    def _pair_figures(self, point: Array) -> dict[str, float]:
        return {
            "pairs": self.theta.size,
            "log_likelihood": float(
                PairDensity(self.sample.y, *self.pair)(*self._pair_model(point))[0].sum()
            ),
        }

    def madogram(self) -> Solution:
        deviations = empirical.madogram_deviations(self.sample.y, *self.pair, self.sample.resampler.merged())
        known = np.isfinite(deviations).all(axis=0)
        solution = weighted_least_squares(
            lambda point: pair_coefficient(*self._at(point, self.lags[known])),
            self.theta[known],
            deviations[:, known],
            self.coding,
            self.start(),
        )
        solution.figures |= self._pair_figures(solution.point)
        return solution

    def _on_exceedances(self, objective: Callable[[SiteSample], Panels]) -> Solution:
        self.coding.keep_density()
        coding = self.coding
        panels = objective(self.sample)
        start = self.start()
        panels.require_events()
        terms = functools.partial(panels.terms, self._at)
        if start.size == 0:
            return Solution(start, np.zeros((0, 0)), True, {"log_likelihood": float(terms(start).sum())})
        best, scores = maximize_one(lambda p: expand(terms, p), start, coding.lower, coding.upper, 1e-4)
        solution = from_optimum(best, scores, self.sample.resampler, coding)
        if self.with_errors:

            def gradient(part: SiteSample) -> Array:
                return rough_gradient(functools.partial(objective(part).terms, self._at), best.point)

            self._allow_for_ranks(solution, best.hessian, gradient, _JACKKNIFE_BLOCKS)
        return solution

    def censored(self, quantile: float) -> Solution:
        return self._on_exceedances(lambda sample: censored_panels(sample, quantile))

    def gradient(self, quantile: float) -> Solution:
        if self.coding.model._dof > 0:
            raise ExtremesError(
                "The gradient score needs a density without atoms. Use 'brown-resnick', or method='censored'."
            )
        tied = np.nanmean(self.sample.uniform == np.nanmin(self.sample.uniform, axis=1, keepdims=True))
        if tied > 0.2:
            warn(
                f"{tied:.0%} of the values are tied at the minimum, as dry days are, and bias the gradient "
                "score. Use method='censored'."
            )
        solution = self._on_exceedances(lambda sample: gradient_panels(sample, quantile)[0])
        density = gradient_panels(self.sample, quantile)[1].terms(self._at, solution.point).sum()
        solution.figures = {
            "gradient_score": -solution.figures["log_likelihood"],
            "log_likelihood": float(density),
        }
        return solution

    def solve(self, settings: DependenceSettings) -> Solution:
        """By the method of resolved settings."""
        if settings.quantile is None:
            return self.pairwise(settings.sandwich) if settings.method == "pairwise" else self.madogram()
        if settings.method == "censored":
            return self.censored(settings.quantile)
        return self.gradient(settings.quantile)
