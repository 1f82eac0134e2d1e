"""Least squares on the tails of cells and of merged cells, with their block jackknife."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import optimize, sparse

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._core.margins import law
from xr_extremes._core.maxstable import empirical
from xr_extremes._core.resampling import Resampler, jackknife_errors
from xr_extremes._methods.downscaling.cell_margins import CellTails, TailFitter, keeping
from xr_extremes._methods.downscaling.cell_model import CellModel, pairs_within, tails_of_means
from xr_extremes._methods.downscaling.estimate import CellEstimate, Replicate, rough_dependence

_LONGEST_SIDE = 5
_LEAST_FILLED = 0.75


def merged_squares(cells: Array, shape: tuple[int, ...], count: int) -> list[Array]:
    """Each of `count` series alone, then every square of neighbours, as their numbers among `cells`."""
    numbers = np.full(shape, -1)
    numbers.flat[cells] = np.arange(cells.size)
    regions = [np.array([cell]) for cell in range(count)]
    for side in range(2, min(_LONGEST_SIDE, max(shape)) + 1):
        rows = min(side, shape[0])
        columns = min(side, shape[1])
        for square in sliding_window_view(numbers, (rows, columns)).reshape(-1, rows * columns):
            present = square >= 0
            if present.mean() >= _LEAST_FILLED and present.sum() > 1:
                regions.append(square[present])
    return regions


class LeastSquares:
    """The tails of the `regions`, against what the model implies for them (equations 19 and 20).

    The first regions are the single cells.
    """

    def __init__(self, model: CellModel, series: Array, fitter: TailFitter, regions: list[Array]) -> None:
        if len(regions) == len(series) and model.coding.free:
            raise ExtremesError(
                "Least squares need neighbouring cells to merge, and there are none. Use "
                "estimator='censored'."
            )
        self.model = model
        self.fitter = fitter
        self.count = len(series)
        self.sizes = np.array([region.size for region in regions])
        rows = np.repeat(np.arange(len(regions)), self.sizes)
        self.shares = sparse.csr_array((1 / self.sizes[rows], (rows, np.concatenate(regions))))
        self.series = self.shares @ series
        self.pairs = pairs_within(regions, len(series))

    def _tails(self, series: Array) -> CellTails:
        return self.fitter(series, self.model.fixed_shape, self.count)

    def _as_fitted(self, tails: CellTails) -> Array:
        """Location and scale at the level of the blocks or the threshold, whose errors hardly correlate."""
        share = 1 if self.fitter.spans else 1 - self.fitter.quantile
        y = -np.log(self.fitter.per_year * share)
        location = law.level(y, tails.location, tails.scale, np.array(tails.shape))
        return np.column_stack([location, tails.scale * np.exp(tails.shape * y)])

    def _contrasts(self, values: Array) -> Array:
        """Merged cells less the mean of their members, with which they share most of their error."""
        single = values[: self.count]
        merged = (values - self.shares @ single)[self.count :]
        return np.concatenate([single, merged])

    def _implied(self, point: Array, tails: CellTails) -> CellTails:
        cells = self.model.cells(point, tails)
        weights = self.shares * cells.scale
        scale = self.shares @ cells.scale
        within = (weights * (weights @ cells.variogram(self.pairs))).sum(axis=1) / scale**2
        return tails_of_means(self.shares @ cells.location, scale, cells.shape, within)

    def _solve(self, tails: CellTails, errors: Array, start: Array) -> optimize.OptimizeResult:
        # The shape is that of the tails, also where a trend has it as its last parameter.
        held = [float(tails.shape)] if self.model.searches_shape else []
        free = slice(start.size - len(held))
        found = self._as_fitted(tails)

        def residuals(point: Array) -> Array:
            implied = self._as_fitted(self._implied(np.append(point, held), tails))
            return np.nan_to_num(self._contrasts(implied - found) / errors).ravel()

        if start.size == 0:
            return optimize.OptimizeResult(x=start, status=1, cost=float((residuals(start) ** 2).sum() / 2))
        lower, upper = self.model.bounds()
        best = optimize.least_squares(residuals, start[free], bounds=(lower[free], upper[free]), ftol=1e-6)
        best.x = np.append(best.x, held)
        return best

    def _errors(self, left_out: list[CellTails], scale: Array) -> Array:
        """From the jackknife, pooled over regions of one size, so that none is trusted by luck."""
        replicates = np.array([self._contrasts(self._as_fitted(tails)) for tails in left_out])
        relative = (jackknife_errors(replicates) / scale[:, None]) ** 2
        sides = np.ceil(np.sqrt(self.sizes))
        for side in np.unique(sides):
            known = (sides == side) & np.isfinite(relative).all(axis=1)
            relative[sides == side] = relative[known].mean(axis=0) if known.any() else np.inf
        return np.sqrt(np.maximum(relative, 1e-12)) * scale[:, None]

    def estimate(self, blocks: Resampler) -> CellEstimate:
        uniform = empirical.uniform_ranks(self.series[: self.count])
        start = self.model.start(rough_dependence(self.model, uniform, self.fitter.quantile))
        left_out = blocks.jackknife(lambda kept: self._tails(keeping(self.series, kept)))
        tails = self._tails(self.series)
        errors = self._errors(left_out, tails.scale)
        best = self._solve(tails, errors, start)
        replicates = [Replicate(self._solve(other, errors, best.x).x, other) for other in left_out]
        return CellEstimate(best.x, best.status > 0, {"sum_of_squares": 2 * best.cost}, replicates)
