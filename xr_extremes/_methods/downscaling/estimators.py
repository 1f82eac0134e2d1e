"""The censored likelihood and the least squares of section 3, each with its block jackknife."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, sparse

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.threads import map_threads
from xr_extremes._base.types import Array
from xr_extremes._core.differences import expand, rough_gradient
from xr_extremes._core.fields.neighbours import choose_pairs, site_groups
from xr_extremes._core.margins import law
from xr_extremes._core.maxstable import empirical
from xr_extremes._core.maxstable.exceedances import CensoredLikelihood, complete_panels
from xr_extremes._core.maxstable.pair_density import pair_coefficient
from xr_extremes._core.newton import maximize_one, refit_steps
from xr_extremes._core.peaks import separated_peaks
from xr_extremes._methods.downscaling.cell_margins import CellTails, TailFitter
from xr_extremes._methods.downscaling.cell_model import CellModel, among_means, pairs_within, to_cells

_LATTICE_POINTS = 128
_LONGEST_SIDE = 5
_LEAST_EVENTS = 10


@dataclass(frozen=True)
class Estimate:
    """`replicates` are the point and the cells' tails, each with one block of time left out."""

    point: Array
    converged: bool
    figures: dict[str, float]
    replicates: list[tuple[Array, CellTails]]


def _without_block(series: Array, blocks: Array, block: int) -> Array:
    return np.where(blocks == block, np.nan, series)


def rough_dependence(model: CellModel, uniform: Array, quantile: float) -> Array:
    """A start, from the extremogram of some pairs of cells."""
    coding = model.coding
    (first, second) = choose_pairs(model.quadrature.centres, 4 if len(uniform) > 30 else None)
    share = empirical.extremogram(uniform, quantile, first, second)[0]
    given = coding.encode(coding.model)
    first, second, share = (part[np.isfinite(share)] for part in (first, second, share))
    every = np.arange(len(uniform))
    plain = replace(model, margins="residual")
    pairs = np.append(first, every), np.append(second, every)

    def residuals(point: Array) -> Array:
        fitted = 2 - pair_coefficient(among_means(plain.cells(point, pairs).g)[first, second], 0)
        return np.append(fitted - share, 0.01 * np.sqrt(share.size + 1) * (point - given))

    return (
        optimize.least_squares(residuals, given, bounds=(coding.lower, coding.upper), ftol=1e-3).x
        if given.size
        else given
    )


def _thresholds(series: Array, above: Array) -> Array:
    """At each cell's smallest exceedance, since any lower order statistic would bias the scale upwards.

    Rounded values stand for an interval, so there it lies halfway to the next value.
    """
    least = np.where(above, series, np.inf).min(axis=1)
    below = np.fmax.reduce(np.where(above, np.nan, series), axis=1)
    tied = (series == least[:, None]).sum(axis=1) > 1
    return np.where(above.any(axis=1), np.where(tied, (least + below) / 2, least), below)


class _Panel:
    """Cells without gaps, and the declustered steps at which one of them exceeds its threshold."""

    def __init__(self, times: Array, cells: Array, pareto: Array, days: Array, separation: float) -> None:
        sizes = pareto[np.ix_(times, cells)].max(axis=1)
        peaks = (
            separated_peaks(sizes, days[times], separation, times.size, 1.0)
            if separation
            else np.flatnonzero(sizes > 1)
        )
        self.times = times
        self.cells = cells
        self.events = times[peaks]
        self.pareto = pareto[np.ix_(self.events, cells)]
        self.likelihood = CensoredLikelihood(self.pareto > 1, _LATTICE_POINTS) if peaks.size else None


class Censored:
    """With a pure trend this is equation 22. Else each cell has its own margin, and ranks take its place."""

    def __init__(self, model: CellModel, series: Array, fitter: TailFitter, events: int | None) -> None:
        self.model = model
        self.series = series
        self.fitter = fitter
        self.uniform = empirical.uniform_ranks(series)
        self.quantile = fitter.quantile
        if events is not None:
            largest = np.sort(np.nan_to_num(np.fmax.reduce(self.uniform, axis=0)))[::-1]
            self.quantile = float(largest[min(events, largest.size - 1)])
        self.thresholds = _thresholds(series, self.uniform > self.quantile)
        pareto = (1 - self.quantile) / (1 - self.uniform.T)
        groups = site_groups(model.quadrature.centres, 30, 12)
        found = complete_panels(np.isfinite(pareto), groups)
        # Leaving out the lesser steps of a cluster would inflate a trend's scale. They count by their index.
        separation = 0.0 if model.trend else fitter.separation
        self.per_year = fitter.timeline.steps_per_year * (self._extremal_index() if model.trend else 1.0)
        self.panels = [
            _Panel(times, cells, pareto, fitter.timeline.days, separation) for times, cells in found
        ]
        self.panels = [panel for panel in self.panels if panel.likelihood]
        self.events = np.unique(
            np.concatenate([np.empty(0, int), *(panel.events for panel in self.panels)])
        ).size
        self.pairs = pairs_within(groups, len(series))

    def _extremal_index(self) -> float:
        """By runs, less the clustering that independent steps show by chance."""
        split = replace(self.fitter, quantile=self.quantile).split(self.series)
        chance = (1 - split.probability) ** (self.fitter.separation // self.fitter.timeline.step)
        return min(float(np.nanmedian(split.extremal_index / chance)), 1.0)

    def terms(self, point: Array) -> Array:
        """The log-likelihood of each time step."""
        cells = self.model.cells(point, self.pairs)
        per_year = self.per_year
        g = among_means(cells.g)
        (location, scale) = to_cells(cells.location, cells.scale, cells.shape, np.diag(cells.g))

        def add(total: Array, panel: _Panel) -> None:
            assert panel.likelihood is not None
            own = g[np.ix_(panel.cells, panel.cells)]
            if not self.model.trend:
                total[panel.events] += panel.likelihood(own, 0.0, panel.pareto)
                return
            values = np.vstack(
                [self.thresholds[panel.cells], self.series[np.ix_(panel.cells, panel.events)].T]
            )
            y = law.variate(
                np.maximum(values, values[0]),
                location[panel.cells],
                scale[panel.cells],
                np.array(cells.shape),
            )
            if not np.isfinite(y).all():
                total[:] = -np.inf
                return
            intensities, measure = panel.likelihood.parts(
                own, 0.0, y[1:] + np.log(per_year), y[0] + np.log(per_year)
            )
            quiet = np.log1p(-measure) if measure < 1 else -np.inf
            jacobian = np.where(
                panel.likelihood.above, np.log(scale[panel.cells]) + cells.shape * y[1:], 0
            ).sum(axis=1)
            total[np.setdiff1d(panel.times, panel.events, assume_unique=True)] += quiet
            total[panel.events] += intensities - jacobian

        def run(first: int) -> Array:
            total = np.zeros(self.series.shape[1])
            for panel in self.panels[first : first + 8]:
                add(total, panel)
            return total

        parts = map_threads(run, range(0, len(self.panels), 8), "likelihood")
        return sum(parts, np.zeros(self.series.shape[1]))

    def _gradient_without(self, blocks: Array, block: int, point: Array) -> Array:
        """Ranked anew, since most of the error of the range comes from that of the margins."""
        fitter = replace(self.fitter, quantile=self.quantile)
        rest = Censored(self.model, _without_block(self.series, blocks, block), fitter, None)
        return rough_gradient(rest.terms, point)

    def estimate(self, blocks: Array) -> Estimate:
        if self.events < _LEAST_EVENTS:
            raise ExtremesError(
                f"Only {self.events} events exceed the threshold, and {_LEAST_EVENTS} are needed. Lower the "
                "quantile."
            )
        model = self.model
        (lower, upper) = self.model.bounds()
        start = model.start(rough_dependence(model, self.uniform, min(self.quantile, 0.98)))
        if model.trend and not np.isfinite(self.terms(start).sum()):
            start = self._feasible(start)
        point = start
        converged = True
        steps = np.zeros((blocks.max() + 1, 0))
        if start.size:
            best, scores = maximize_one(lambda p: expand(self.terms, p), start, lower, upper, 1e-3)
            point = best.point
            converged = bool(best.converged)
            if model.trend:
                gradients = -np.stack([np.bincount(blocks, column) for column in scores.T], axis=1)
            else:
                gradients = np.array([self._gradient_without(blocks, b, point) for b in range(len(steps))])
            steps = refit_steps(best.hessian, gradients, (point > lower) & (point < upper))
        shape = None if model.free_shape else model.tails.shape
        tails = [
            model.tails if model.trend else self.fitter(_without_block(self.series, blocks, b), shape)
            for b in range(len(steps))
        ]
        figures = {"log_likelihood": float(self.terms(point).sum()), "events": self.events}
        return Estimate(point, converged, figures, list(zip(point + steps, tails, strict=True)))

    def _feasible(self, start: Array) -> Array:
        """A plane need not hold every cell's values: move the shape towards 0 and the location down until it
        does.
        """
        start = start.copy()
        intercept = len(self.model.coding.free)
        for _ in range(60):
            start[-1] *= 0.7 if self.model.free_shape else 1.0
            start[intercept] -= 0.2
            start[intercept + self.model.terms[0].size + 1] *= 1.0 if self.model.tails.shape == 0 else 1.05
            if np.isfinite(self.terms(start).sum()):
                return start
        raise ExtremesError(
            "No pure trend holds the values of all cells. Use margins='residual', or shape=0."
        )


def merged_squares(cells: Array, shape: tuple[int, ...], count: int) -> list[Array]:
    """Every square of neighbouring cells, as their numbers among `cells`. It may lack a quarter of them."""
    numbers = np.full(shape, -1)
    numbers.flat[cells] = np.arange(cells.size)
    squares = []
    for side in range(2, _LONGEST_SIDE + 1):
        window = min(side, shape[0]), min(side, shape[1])
        for square in np.lib.stride_tricks.sliding_window_view(numbers, window).reshape(
            -1, window[0] * window[1]
        ):
            if (square >= 0).mean() >= 0.75 and (square >= 0).sum() > 1 and side <= max(shape):
                squares.append(square[square >= 0])
    return [np.array([cell]) for cell in range(count)] + squares


class LeastSquares:
    """The tails of the cells and of merged cells, against what the model implies for them."""

    def __init__(self, model: CellModel, series: Array, fitter: TailFitter, regions: list[Array]) -> None:
        if len(regions) == len(series) and model.coding.free:
            raise ExtremesError(
                "Least squares need neighbouring cells to merge, and there are none. Use "
                "estimator='censored'."
            )
        rows = np.repeat(np.arange(len(regions)), [region.size for region in regions])
        self.shares = sparse.csr_array((1 / np.bincount(rows)[rows], (rows, np.concatenate(regions))))
        self.model = model
        self.fitter = fitter
        self.count = len(series)
        self.series = self.shares @ series
        self.pairs = pairs_within(regions, len(series))

    def _tails(self, series: Array) -> CellTails:
        return self.fitter(series, None if self.model.free_shape else self.model.tails.shape, self.count)

    def _as_fitted(self, tails: CellTails) -> Array:
        """Location and scale at the level of the blocks or the threshold, where their errors are nearly
        unrelated.
        """
        y = -np.log(self.fitter.per_year * (1 if self.fitter.spans else 1 - self.fitter.quantile))
        return np.c_[
            law.level(y, tails.location, tails.scale, np.array(tails.shape)),
            tails.scale * np.exp(tails.shape * y),
        ]

    def _contrasts(self, values: Array) -> Array:
        """Merged cells less the mean of their members, with which they share most of their error."""
        return np.concatenate(
            [values[: self.count], (values - self.shares @ values[: self.count])[self.count :]]
        )

    def _solve(self, tails: CellTails, errors: Array, start: Array) -> optimize.OptimizeResult:
        model = self.model
        free = slice(None, -1 if model.trend and model.free_shape else None)
        held = np.array([tails.shape])[: start.size - start[free].size]
        found = self._as_fitted(tails)

        def residuals(point: Array) -> Array:
            cells = model.cells(np.append(point, held), self.pairs, tails)
            weights = self.shares * cells.scale
            scale = self.shares @ cells.scale
            within = (weights * (weights @ cells.g)).sum(axis=1) / scale**2
            implied = self._as_fitted(
                CellTails(*to_cells(self.shares @ cells.location, scale, cells.shape, within), cells.shape)
            )
            return np.nan_to_num(self._contrasts(implied - found) / errors).ravel()

        if start.size == 0:
            return optimize.OptimizeResult(x=start, status=1, cost=float((residuals(start) ** 2).sum() / 2))
        best = optimize.least_squares(
            residuals, start[free], bounds=[bound[free] for bound in model.bounds()], ftol=1e-6
        )
        best.x = np.append(best.x, held)
        return best

    def _errors(self, left_out: list[CellTails], scale: Array) -> Array:
        """From the jackknife, pooled over regions of one size, so that none is trusted by luck."""
        variances = np.var([self._contrasts(self._as_fitted(t)) for t in left_out], axis=0) * (
            len(left_out) - 1
        )
        relative = variances / scale[:, None] ** 2
        sizes = np.ceil(np.sqrt(np.diff(self.shares.indptr)))
        for size in np.unique(sizes):
            known = (sizes == size) & np.isfinite(relative).all(axis=1)
            relative[sizes == size] = relative[known].mean(axis=0) if known.any() else np.inf
        return np.sqrt(np.maximum(relative, 1e-12)) * scale[:, None]

    def estimate(self, blocks: Array) -> Estimate:
        rough = rough_dependence(
            self.model, empirical.uniform_ranks(self.series[: self.count]), self.fitter.quantile
        )
        left_out = [
            self._tails(_without_block(self.series, blocks, block)) for block in range(blocks.max() + 1)
        ]
        tails = self._tails(self.series)
        errors = self._errors(left_out, tails.scale)
        best = self._solve(tails, errors, self.model.start(rough))
        replicates = [(self._solve(other, errors, best.x).x, other) for other in left_out]
        return Estimate(best.x, best.status > 0, {"sum_of_squares": 2 * best.cost}, replicates)
