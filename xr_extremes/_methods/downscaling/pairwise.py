"""The censored likelihood of pairs of cell means, and the range that each cell has with its neighbours."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from xr_extremes._base.types import Array
from xr_extremes._core.differences import expand, jacobian
from xr_extremes._core.fields.neighbours import scattered_order
from xr_extremes._core.maxstable.censored_pairs import Tops, log_likelihoods
from xr_extremes._core.newton import maximize_one, refit_steps
from xr_extremes._core.resampling import Resampler, jackknife_deviations
from xr_extremes._core.smoothing.pyramid import pyramid
from xr_extremes._core.smoothing.shrink import shrunk
from xr_extremes._methods.downscaling.cell_model import CellModel, Pairs
from xr_extremes._methods.downscaling.estimate import CellEstimate, Replicate, refuse_few_events

_MOST_ANCHORS = 400
_NEAREST = 4
# Each anchor is paired with its neighbours of these ranks. The near ones tell most of the fine detail.
_RANKS = np.array([1, 2, 3, 4, 6, 8, 11, 16, 24, 36, 54, 80])
_LOG_FACTORS = np.linspace(-5, 5, 41)  # Of a pair's semivariogram, over that of the model.


def _neighbours(centres: Array, anchors: Array, ranks: Array) -> Pairs:
    count = len(centres)
    others = KDTree(centres).query(centres[anchors], k=list(ranks[ranks < count] + 1))[1]
    codes = np.minimum(anchors[:, None], others) * count + np.maximum(anchors[:, None], others)
    first, second = np.divmod(np.unique(codes), count)
    return first[first != second], second[first != second]


def _best_log_factors(sums: Array, semivariogram: Array) -> tuple[Array, Array]:
    """For each pair, from a parabola through the best three of a ladder. Also the curvature there."""
    ladder = np.array([log_likelihoods(sums, semivariogram * np.exp(one)) for one in _LOG_FACTORS])
    best = np.clip(ladder.argmax(axis=0), 1, _LOG_FACTORS.size - 2)
    below, at, above = np.take_along_axis(ladder, best + np.array([[-1], [0], [1]]), axis=0)
    spacing = _LOG_FACTORS[1] - _LOG_FACTORS[0]
    bend = np.maximum(2 * at - below - above, spacing**2)
    return _LOG_FACTORS[best] + spacing * np.clip((above - below) / (2 * bend), -1, 1), bend / spacing**2


class Pairwise:
    """Each cell has its own margin, for which its ranks stand."""

    def __init__(self, model: CellModel, series: Array, quantile: float, blocks: Resampler) -> None:
        self.model = model
        self.blocks = blocks
        self.tops = Tops.of(series, quantile)
        self.every_step = np.ones(series.shape[1], bool)
        self.centres = model.quadrature.centres

    def _search(self) -> CellEstimate:
        model = self.model
        pairs = _neighbours(self.centres, scattered_order(len(self.centres))[:_MOST_ANCHORS], _RANKS)
        sums = self.tops.sums(*pairs, self.every_step)

        def terms(point: Array) -> Array:
            return log_likelihoods(sums, model.cells(point).among_means(pairs))

        point = model.coding.encode(model.coding.model)
        converged = True
        steps = np.zeros((self.blocks.count, 0))
        if point.size:
            lower, upper = model.bounds()
            best, _ = maximize_one(lambda point: expand(terms, point), point, lower, upper, 1e-3)
            point = best.point
            converged = bool(best.converged)

            # Each replicate is ranked anew, since most of the error of the range is that of the margins.
            left_out = np.array(self.blocks.jackknife(lambda kept: self.tops.sums(*pairs, kept)))

            def totals(point: Array) -> Array:
                return log_likelihoods(left_out, model.cells(point).among_means(pairs)).sum(axis=1)

            gradients = jacobian(totals, point)
            steps = refit_steps(best.hessian, gradients, (point > lower) & (point < upper))

        replicates = [Replicate(point + step, model.tails) for step in steps]
        return CellEstimate(point, converged, {"log_likelihood": float(terms(point).sum())}, replicates)

    def _log_factors(self, point: Array) -> Array:
        """For each cell, the logarithm of the semivariogram around it over that of the model."""
        count = len(self.centres)
        pairs = _neighbours(self.centres, np.arange(count), np.arange(1, _NEAREST + 1))
        semivariogram = self.model.cells(point).among_means(pairs)
        sums = self.tops.sums(*pairs, self.every_step)
        factors, curvature = _best_log_factors(sums, semivariogram)

        def moved(kept: Array) -> Array:
            own = self.tops.sums(*pairs, kept)
            slope = jacobian(
                lambda shift: log_likelihoods(own, semivariogram * np.exp(factors + shift)), np.zeros(1)
            )
            return slope[:, 0] / (curvature * kept.mean())

        by_pair = np.vstack([factors, jackknife_deviations(np.array(self.blocks.jackknife(moved)))])
        ends = np.concatenate(pairs)
        # A pair counts by its events, of which cells that are never observed together have none.
        events = np.tile(sums[:, 0] + sums[:, 2:].sum(axis=1), 2)
        weights = np.bincount(ends, events, count) + 1e-3
        columns = np.stack([np.bincount(ends, events * np.tile(row, 2), count) for row in by_pair], axis=1)
        columns = columns / weights[:, None]
        return shrunk(columns, pyramid(self.centres, weights), np.empty((count, 0))).values

    def _with_local_ranges(self, estimate: CellEstimate) -> CellEstimate:
        """The range of the model becomes their geometric mean."""
        coding = self.model.coding
        model = coding.decode(estimate.point)
        log_ranges = -self._log_factors(estimate.point) / model.smoothness
        shift = log_ranges.mean() * (np.array(coding.free) == "range")
        return replace(
            estimate,
            point=estimate.point + shift,
            replicates=[one._replace(point=one.point + shift) for one in estimate.replicates],
            relative_ranges=np.exp(log_ranges - log_ranges.mean()),
        )

    def estimate(self, local: bool) -> CellEstimate:
        """Its replicates all have the tails of the whole record."""
        events = self.tops.events()
        refuse_few_events(events)
        estimate = self._search()
        estimate.figures["events"] = events
        return self._with_local_ranges(estimate) if local and "range" in self.model.coding.free else estimate
