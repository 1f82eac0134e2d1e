"""Objectives for exceedances, as sums over groups of sites that have no gaps."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.threads import map_threads
from xr_extremes._base.types import Array
from xr_extremes._core.fields.neighbours import site_groups
from xr_extremes._core.maxstable import exceedances
from xr_extremes._models.record import SiteSample

_LATTICE_POINTS = 256
_LEAST_EVENTS = 10
_PANELS_A_TASK = 16


@dataclass
class Panels:
    """Each has the times of its events, the lags of its sites, and an objective of their g and dof."""

    steps: int
    panels: list[tuple[Array, Array, Callable[..., Array]]] = field(default_factory=list)

    def add(self, times: Array, lags: Array, objective: Callable[..., Array]) -> None:
        self.panels.append((times, lags, objective))

    @property
    def times(self) -> Array:
        return np.concatenate([np.empty(0, int), *(panel[0] for panel in self.panels)])

    def require_events(self) -> None:
        if (events := np.unique(self.times).size) < _LEAST_EVENTS:
            raise ExtremesError(
                f"Only {events} time steps exceed the threshold, and {_LEAST_EVENTS} are needed. Lower the "
                "quantile, or use the daily data: a fit of block maxima holds only those."
            )

    def terms(self, model: Callable[[Array, Array], tuple[Array, float]], point: Array) -> Array:
        """One for each time step. `model` gives g and dof from the point and the lags."""

        def evaluate(lags: Array, objective: Callable[..., Array]) -> Array:
            g, dof = model(point, lags)
            np.fill_diagonal(g, 0.0)
            return objective(g, dof)

        def run(first: int) -> Array:
            return np.concatenate([evaluate(*p[1:]) for p in self.panels[first : first + _PANELS_A_TASK]])

        parts = map_threads(run, range(0, len(self.panels), _PANELS_A_TASK), "likelihood")
        return np.bincount(self.times, np.concatenate([np.empty(0), *parts]), self.steps)


def _complete(sample: SiteSample, whole: int, size: int) -> Iterator[tuple[Array, Array, Array]]:
    """The times, the lags and the values on the Pareto scale of each panel."""
    positions = sample.positions
    pareto = 1 / (1 - sample.uniform.T)
    distinct = np.sort(np.unique(positions, axis=0, return_index=True)[1])
    groups = [distinct[group] for group in site_groups(positions[distinct], whole, size)]
    for times, sites in exceedances.complete_panels(np.isfinite(pareto), groups):
        yield times, positions[sites, None] - positions[sites], pareto[np.ix_(times, sites)]


def censored_panels(sample: SiteSample, quantile: float) -> Panels:
    panels = Panels(sample.y.shape[1])
    for times, lags, pareto in _complete(sample, 30, 12):
        values = pareto * (1 - quantile)
        if (events := (values > 1).any(axis=1)).any():
            likelihood = exceedances.CensoredLikelihood(values[events] > 1, _LATTICE_POINTS)
            panels.add(times[events], lags, functools.partial(likelihood, pareto=values[events]))
    return panels


def gradient_panels(sample: SiteSample, quantile: float) -> tuple[Panels, Panels]:
    """Minus the gradient score, and the log-likelihood of the same events."""
    scores = Panels(sample.y.shape[1])
    densities = Panels(sample.y.shape[1])
    for times, lags, pareto in _complete(sample, 300, 100):
        threshold = np.quantile(pareto.sum(axis=1), quantile)
        if times.size * (1 - quantile) >= 2 and (events := pareto.sum(axis=1) > threshold).any():
            x = pareto[events]
            scores.add(
                times[events], lags, lambda g, _, x=x, u=threshold: -exceedances.gradient_score(g, x, u)
            )
            densities.add(times[events], lags, lambda g, _, x=x: exceedances.spectral_log_likelihood(g, x))
    return scores, densities
