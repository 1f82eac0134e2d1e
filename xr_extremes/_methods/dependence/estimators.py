"""The four estimators of a max-stable model."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import optimize

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.threads import map_threads
from xr_extremes._base.types import Array
from xr_extremes._core.differences import expand
from xr_extremes._core.fields.neighbours import site_groups
from xr_extremes._core.maxstable import empirical, exceedances
from xr_extremes._core.maxstable.pair_density import PairDensity, pair_coefficient
from xr_extremes._core.maxstable.pairwise import PairwiseLikelihood
from xr_extremes._core.newton import Optimum, maximize_one, sandwich
from xr_extremes._methods.dependence.sample import SiteSample
from xr_extremes._models.coding import Coding
from xr_extremes._models.maxstable import MaxStable

_LEAST_G, _START_PAIRS, _LATTICE_POINTS, _LEAST_EVENTS = 1e-12, 2000, 256, 10


@dataclass
class Solution:
    """In the coded parameters. `figures` are stored with the prefix ``dependence_``."""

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
    point = np.where(
        found.x < coding.lower + edge,
        coding.lower,
        np.where(found.x > coding.upper - edge, coding.upper, found.x),
    )
    influence = (deviations / errors) @ np.linalg.pinv(found.jac * ~coding.on_bounds(point), 1e-8).T
    return Solution(point, influence.T @ influence, found.status > 0, {"sum_of_squares": 2 * found.cost})


def from_optimum(best: Optimum, scores: Array, replicates: Array, coding: Coding) -> Solution:
    summed = np.stack([np.bincount(replicates, column) for column in scores.T], axis=1)
    covariance, penalty = sandwich(best.hessian, summed, ~coding.on_bounds(best.point))
    figures = {"log_likelihood": float(best.value), "tic": penalty - 2 * float(best.value)}
    return Solution(
        best.point, covariance, bool(best.converged), figures, tuple(np.abs(np.diag(best.hessian)) < 0.1)
    )


def maximize_terms(
    terms: Callable[[Array], Array], start: Array, replicates: Array, coding: Coding
) -> Solution:
    """For an objective that is a sum over time steps."""
    if start.size == 0:
        return Solution(start, np.zeros((0, 0)), True, {"log_likelihood": float(terms(start).sum())})
    best, scores = maximize_one(lambda point: expand(terms, point), start, coding.lower, coding.upper, 1e-4)
    return from_optimum(best, scores, replicates, coding)


class Estimators:
    def __init__(
        self,
        sample: SiteSample,
        coding: Coding[MaxStable],
        pair: tuple[Array, Array],
        near: Array | None = None,
    ) -> None:
        self.sample, self.coding, self.near = sample, coding, near
        lags = sample.positions[pair[1]] - sample.positions[pair[0]]
        theta, count = empirical.madogram_coefficient(sample.uniform, *pair)
        used = lags.any(axis=1) & (count > 0)
        if not used.any():
            raise ExtremesError("No two sites have values at the same time. Use records that overlap.")
        self.pair, self.lags, self.theta = (pair[0][used], pair[1][used]), lags[used], theta[used]

    def _at(self, point: Array, lags: Array) -> tuple[Array, float]:
        model = self.coding.decode(point)
        return np.clip(model._between(lags), _LEAST_G, 1e6), model._dof

    def _pair_model(self, point: Array) -> tuple[Array, float]:
        return self._at(point, self.lags)

    def start(self) -> Array:
        """A rough fit to some extremal coefficients, held near the model as it was given."""
        if self.near is not None:
            return self.near
        coding, some = self.coding, slice(None, None, -(-self.theta.size // _START_PAIRS))
        given, lags, theta = coding.encode(coding.model), self.lags[some], np.minimum(self.theta[some], 2)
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

    def pairwise(self) -> Solution:
        likelihood, start = (
            PairwiseLikelihood(PairDensity(self.sample.y, *self.pair), self._pair_model),
            self.start(),
        )
        if start.size == 0:
            return Solution(start, np.zeros((0, 0)), True, self._pair_figures(start))
        best = maximize_one(likelihood, start, self.coding.lower, self.coding.upper, 1e-4)[0]
        solution = from_optimum(best, likelihood.scores(best.point), self.sample.replicates, self.coding)
        solution.figures["pairs"] = self.theta.size
        return solution

    def _pair_figures(self, point: Array) -> dict[str, float]:
        return {
            "pairs": self.theta.size,
            "log_likelihood": float(
                PairDensity(self.sample.y, *self.pair)(*self._pair_model(point))[0].sum()
            ),
        }

    def madogram(self) -> Solution:
        deviations = empirical.jackknife_deviations(
            self.sample.y, *self.pair, empirical.merged_blocks(self.sample.replicates)
        )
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

    def _panels(self, whole: int, size: int) -> tuple[Array, list[tuple[Array, Array, Array]]]:
        """Values on the Pareto scale, and for each panel its times, its sites and their lags."""
        positions = self.sample.positions
        distinct = np.sort(np.unique(positions, axis=0, return_index=True)[1])
        groups = [distinct[group] for group in site_groups(positions[distinct], whole, size)]
        pareto = 1 / (1 - self.sample.uniform.T)
        panels = exceedances.complete_panels(np.isfinite(pareto), groups)
        return pareto, [(times, sites, positions[sites, None] - positions[sites]) for times, sites in panels]

    def _over_panels(
        self, panels: list[tuple[Array, Array, Callable[[Array, float], Array]]]
    ) -> Callable[[Array], Array]:
        steps = self.sample.y.shape[1]
        times = np.concatenate([np.empty(0, int), *(panel[0] for panel in panels)])
        if (events := np.unique(times).size) < _LEAST_EVENTS:
            raise ExtremesError(
                f"Only {events} time steps exceed the threshold, and {_LEAST_EVENTS} are needed. Lower the "
                "quantile."
            )

        def terms(point: Array) -> Array:
            def run(share: int) -> list[Array]:
                return [
                    objective(*self._matrix(point, lags)) for _, lags, objective in panels[share : share + 16]
                ]

            parts = map_threads(run, range(0, len(panels), 16), "likelihood")
            return np.bincount(times, np.concatenate([values for part in parts for values in part]), steps)

        return terms

    def _matrix(self, point: Array, lags: Array) -> tuple[Array, float]:
        g, dof = self._at(point, lags)
        np.fill_diagonal(g, 0.0)
        return g, dof

    def censored(self, quantile: float) -> Solution:
        pareto, found = self._panels(30, 12)
        panels: list = []
        for times, sites, lags in found:
            values = pareto[np.ix_(times, sites)] * (1 - quantile)
            if (events := (values > 1).any(axis=1)).any():
                likelihood = exceedances.CensoredLikelihood(values[events] > 1, _LATTICE_POINTS)
                panels.append(
                    (times[events], lags, lambda g, dof, f=likelihood, x=values[events]: f(g, dof, x))
                )
        return maximize_terms(self._over_panels(panels), self.start(), self.sample.replicates, self.coding)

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
        pareto, found = self._panels(300, 100)
        scores: list = []
        densities: list = []
        for times, sites, lags in found:
            values = pareto[np.ix_(times, sites)]
            threshold = np.quantile(values.sum(axis=1), quantile)
            if times.size * (1 - quantile) >= 2 and (events := values.sum(axis=1) > threshold).any():
                x = values[events]
                scores.append(
                    (times[events], lags, lambda g, _, x=x, u=threshold: -exceedances.gradient_score(g, x, u))
                )
                densities.append(
                    (times[events], lags, lambda g, _, x=x: exceedances.spectral_log_likelihood(g, x))
                )
        solution = maximize_terms(
            self._over_panels(scores), self.start(), self.sample.replicates, self.coding
        )
        score, density = (
            -solution.figures["log_likelihood"],
            self._over_panels(densities)(solution.point).sum(),
        )
        solution.figures = {"gradient_score": score, "log_likelihood": float(density)}
        return solution
