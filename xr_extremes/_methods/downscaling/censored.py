"""The censored likelihood of cell means, with its block jackknife."""

from dataclasses import dataclass, replace

import numpy as np

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.threads import map_threads
from xr_extremes._base.types import Array
from xr_extremes._core.differences import expand, rough_gradient
from xr_extremes._core.fields.neighbours import site_groups
from xr_extremes._core.margins import law
from xr_extremes._core.maxstable import empirical
from xr_extremes._core.maxstable.exceedances import CensoredLikelihood, complete_panels
from xr_extremes._core.newton import maximize_one, refit_steps
from xr_extremes._core.peaks import separated_peaks
from xr_extremes._core.resampling import Resampler
from xr_extremes._methods.downscaling.cell_margins import CellTails, TailFitter, keeping
from xr_extremes._methods.downscaling.cell_model import CellModel, among_means, pairs_within
from xr_extremes._methods.downscaling.estimate import (
    CellEstimate,
    Replicate,
    refuse_few_events,
    rough_dependence,
)

_LATTICE_POINTS = 128
_ONE_GROUP_UP_TO = 30
_CELLS_PER_GROUP = 12
_PANELS_PER_TASK = 8
_HIGHEST_START_QUANTILE = 0.98
_MOST_RETREATS = 60


def _thresholds(series: Array, above: Array) -> Array:
    """At each cell's smallest exceedance, since any lower order statistic would bias the scale upwards.

    Rounded values stand for an interval, so there it lies halfway to the next value.
    """
    least = np.where(above, series, np.inf).min(axis=1)
    below = np.fmax.reduce(np.where(above, np.nan, series), axis=1)
    tied = (series == least[:, None]).sum(axis=1) > 1
    thresholds = np.where(tied, (least + below) / 2, least)
    return np.where(above.any(axis=1), thresholds, below)


def _quantile_of_events(uniform: Array, events: int) -> float:
    """The one that some cell exceeds at this many steps."""
    largest = np.sort(np.nan_to_num(np.fmax.reduce(uniform, axis=0)))[::-1]
    return float(largest[min(events, largest.size - 1)])


@dataclass(frozen=True)
class _Panel:
    """Cells without gaps at some `times`, and the `events` at which one of them exceeds its threshold."""

    times: Array
    cells: Array
    events: Array
    pareto: Array
    likelihood: CensoredLikelihood


def _panels(pareto: Array, groups: list[Array], days: Array, separation: float) -> list[_Panel]:
    """Those with events. `pareto` is (time, cell), with the thresholds at 1."""
    panels = []
    for times, cells in complete_panels(np.isfinite(pareto), groups):
        sizes = pareto[np.ix_(times, cells)].max(axis=1)
        if separation:
            peaks = separated_peaks(sizes, days[times], separation, times.size, 1.0)
        else:
            peaks = np.flatnonzero(sizes > 1)
        if peaks.size:
            values = pareto[np.ix_(times[peaks], cells)]
            likelihood = CensoredLikelihood(values > 1, _LATTICE_POINTS)
            panels.append(_Panel(times, cells, times[peaks], values, likelihood))
    return panels


class Censored:
    """With a pure trend this is equation 22. Else each cell has its own margin, and ranks take its place."""

    def __init__(self, model: CellModel, series: Array, fitter: TailFitter, events: int | None) -> None:
        self.model = model
        self.series = series
        self.fitter = fitter
        self.uniform = empirical.uniform_ranks(series)
        self.quantile = fitter.quantile if events is None else _quantile_of_events(self.uniform, events)
        self.thresholds = _thresholds(series, self.uniform > self.quantile)

        # Leaving out the lesser steps of a cluster would inflate a trend's scale. They count by their index.
        separation = 0.0 if model.trend else fitter.separation
        self.per_year = fitter.timeline.steps_per_year * (self._extremal_index() if model.trend else 1.0)

        pareto = (1 - self.quantile) / (1 - self.uniform.T)
        groups = site_groups(model.quadrature.centres, _ONE_GROUP_UP_TO, _CELLS_PER_GROUP)
        self.panels = _panels(pareto, groups, fitter.timeline.days, separation)
        self.pairs = pairs_within(groups, len(series))

    def _extremal_index(self) -> float:
        """By runs, less the clustering that independent steps show by chance."""
        split = replace(self.fitter, quantile=self.quantile).split(self.series)
        chance = (1 - split.probability) ** (self.fitter.separation // self.fitter.timeline.step)
        return min(float(np.nanmedian(split.extremal_index / chance)), 1.0)

    def _add_with_margins(self, total: Array, panel: _Panel, variogram: Array, tails: CellTails) -> None:
        """The terms of equation 22, in which the steps without an event count too."""
        location = tails.location[panel.cells]
        scale = tails.scale[panel.cells]
        thresholds = self.thresholds[panel.cells]
        censored = np.maximum(self.series[np.ix_(panel.cells, panel.events)].T, thresholds)
        y = law.variate(np.vstack([thresholds, censored]), location, scale, np.array(tails.shape))
        if not np.isfinite(y).all():
            total[:] = -np.inf
            return

        # The margins are those of a year, and the likelihood is that of a step.
        of_step = y + np.log(self.per_year)
        intensities, measure = panel.likelihood.parts(variogram, 0.0, of_step[1:], of_step[0])
        jacobian = np.where(panel.likelihood.above, np.log(scale) + tails.shape * y[1:], 0).sum(axis=1)
        quiet = np.setdiff1d(panel.times, panel.events, assume_unique=True)
        total[quiet] += np.log1p(-measure) if measure < 1 else -np.inf
        total[panel.events] += intensities - jacobian

    def terms(self, point: Array) -> Array:
        """The log-likelihood of each time step."""
        cells = self.model.cells(point)
        variogram = among_means(cells.variogram(self.pairs))
        tails = cells.tails
        steps = self.series.shape[1]

        def of_panels(first: int) -> Array:
            total = np.zeros(steps)
            for panel in self.panels[first : first + _PANELS_PER_TASK]:
                own = variogram[np.ix_(panel.cells, panel.cells)]
                if self.model.trend:
                    self._add_with_margins(total, panel, own, tails)
                else:
                    total[panel.events] += panel.likelihood(own, 0.0, panel.pareto)
            return total

        parts = map_threads(of_panels, range(0, len(self.panels), _PANELS_PER_TASK), "likelihood")
        return sum(parts, np.zeros(steps))

    def _is_feasible(self, point: Array) -> bool:
        """With room around it, since the search cannot leave a point whose differences reach outside."""
        return bool(np.isfinite(expand(self.terms, point)[0]))

    def _start(self) -> Array:
        model = self.model
        quantile = min(self.quantile, _HIGHEST_START_QUANTILE)
        start = model.start(rough_dependence(model, self.uniform, quantile))
        if not model.trend or self._is_feasible(start):
            return start

        # A plane need not hold every cell's values. Widen the range of the margins until it does.
        parameters = model.split(start)
        for _ in range(_MOST_RETREATS):
            parameters.shape[:] *= 0.7
            parameters.location[0] -= 0.2
            if model.tails.shape != 0:
                parameters.scale[0] *= 1.05
            if self._is_feasible(start):
                return start
        raise ExtremesError(
            "No pure trend holds the values of all cells. Use margins='residual', or shape=0."
        )

    def _gradient_of(self, kept: Array, point: Array) -> Array:
        """Ranked anew, since most of the error of the range comes from that of the margins."""
        fitter = replace(self.fitter, quantile=self.quantile)
        rest = Censored(self.model, keeping(self.series, kept), fitter, None)
        return rough_gradient(rest.terms, point)

    def _search(self, start: Array, blocks: Resampler) -> tuple[Array, bool, Array]:
        """The best point, whether it converged, and one Newton step from it for each block left out."""
        if start.size == 0:
            return start, True, np.zeros((blocks.count, 0))
        lower, upper = self.model.bounds()
        best, scores = maximize_one(lambda point: expand(self.terms, point), start, lower, upper, 1e-3)
        if self.model.trend:
            # The scores sum to 0, so those of the other blocks are minus those of this one.
            gradients = -blocks.sums(scores)
        else:
            gradients = np.array(blocks.jackknife(lambda kept: self._gradient_of(kept, best.point)))
        inside = (best.point > lower) & (best.point < upper)
        return best.point, bool(best.converged), refit_steps(best.hessian, gradients, inside)

    def estimate(self, blocks: Resampler) -> CellEstimate:
        """Its replicates all have the tails of the whole record."""
        events = len({step for panel in self.panels for step in panel.events.tolist()})
        refuse_few_events(events)
        point, converged, steps = self._search(self._start(), blocks)
        replicates = [Replicate(point + step, self.model.tails) for step in steps]
        figures = {"log_likelihood": float(self.terms(point).sum()), "events": events}
        return CellEstimate(point, converged, figures, replicates)
