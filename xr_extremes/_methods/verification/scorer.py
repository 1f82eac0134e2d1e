"""The scores of each case, on threads."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.memory import require_memory
from xr_extremes._base.threads import batches, map_threads
from xr_extremes._base.types import Array
from xr_extremes._cf.sample import Sample
from xr_extremes._core import scores as core
from xr_extremes._core.fields.neighbours import choose_pairs
from xr_extremes._methods.verification.options import OF_FITS, ScoreOptions

Result = TypeVar("Result")

_VALUES_A_BATCH = 2**17
_DISTANCE_CLASSES = 12
_ALL_PAIRS_UP_TO = 300
_PAIRS_PER_SITE = 20


def _pair_weights(weights: ArrayLike, count: int) -> Array:
    matrix = np.asarray(weights, float)
    if matrix.shape != (count, count) or not (matrix >= 0).all():
        raise ExtremesError(
            f"weights has the shape {matrix.shape}. Pass a matrix of {count} by {count} values >= 0, one for "
            "each pair of sites."
        )
    return (matrix + matrix.T) / 2


class Scorer:
    """Scores (case, member, site) ensembles against (case, site) observations.

    Those are NaN wherever any of the inputs has a gap.
    """

    def __init__(
        self, sample: Sample, observed: Array, options: ScoreOptions, thresholds: Array | None
    ) -> None:
        self.sample = sample
        self.observed = observed
        self.options = options
        self.thresholds = thresholds

    def _by_batch(self, score: Callable[[Array, Array], Result], members: Array) -> list[Result]:
        parts = batches(len(members), max(1, _VALUES_A_BATCH // members[0].size))
        return map_threads(lambda part: score(members[part], self.observed[part]), parts, "scoring")

    def _by_case(self, score: Callable[[Array, Array], float], members: Array) -> Array:
        cases = range(len(members))
        return np.array(map_threads(lambda case: score(members[case], self.observed[case]), cases, "scoring"))

    def _pointwise(self, members: Array) -> dict[str, Array]:
        options = self.options
        parts = self._by_batch(
            lambda x, y: core.crps_and_quantile_score(x, y, options.fair, options.quantile), members
        )
        crps, quantile_score = zip(*parts, strict=True)
        return {"crps": np.concatenate(crps), "quantile_score": np.concatenate(quantile_score)}

    def _weighted_crps(self, members: Array) -> Array:
        """The CRPS of values that are raised to the threshold weighs only what lies beyond it."""
        assert self.thresholds is not None
        censored = np.maximum if self.options.sign > 0 else np.minimum
        observed = censored(self.observed, self.thresholds)
        scorer = Scorer(self.sample, observed, self.options, None)
        return scorer._pointwise(censored(members, self.thresholds[:, None]))["crps"]

    def _energy_score(self, members: Array) -> Array:
        parts = self._by_batch(lambda x, y: core.energy_score(x, y, self.options.fair), members)
        return np.concatenate(parts)

    def _variogram_score(self, members: Array) -> Array:
        options = self.options
        sites = members.shape[2]
        require_memory(30.0 * sites**2, "The variogram score", "Score a part of the domain.")
        first, second = np.triu_indices(sites, 1)
        weights = 1.0 if options.weights is None else _pair_weights(options.weights, sites)[first, second]
        return self._by_case(
            lambda x, y: core.variogram_score(x, y, (first, second), options.order, weights), members
        )

    @cached_property
    def _classed_pairs(self) -> tuple[tuple[Array, Array], Array]:
        """Pairs up to half the largest distance, which is as far as a variogram can be trusted.

        Each comes with its class of distance. At least half of the pairs are kept.
        """
        sites = self.sample.sites
        positions = sites.frame.positions(sites)
        used = np.flatnonzero(np.isfinite(self.observed).any(axis=0) & np.isfinite(positions).all(axis=1))
        per_site = None if used.size <= _ALL_PAIRS_UP_TO else _PAIRS_PER_SITE
        first, second = used[np.array(choose_pairs(positions[used], per_site))]
        distances = np.linalg.norm(positions[first] - positions[second], axis=1)
        median = np.median(distances) if distances.size else 0
        reach = max(distances.max(initial=1e-9) / 2, median) * (1 + 1e-9)
        near = distances < reach
        return (first[near], second[near]), (distances[near] / reach * _DISTANCE_CLASSES).astype(int)

    def _variogram_rmse(self, members: Array) -> Array:
        pairs, classes = self._classed_pairs
        return self._by_case(lambda x, y: core.variogram_error(x, y, pairs, classes), members)

    def __call__(self, members: Array, names: Sequence[str]) -> dict[str, Array]:
        """Pointwise scores by case and site, and those of whole fields by case."""
        others = {
            "twcrps": self._weighted_crps,
            "energy_score": self._energy_score,
            "variogram_score": self._variogram_score,
            "variogram_rmse": self._variogram_rmse,
        }
        found = self._pointwise(members) if set(names) & set(OF_FITS) else {}
        return found | {name: score(members) for name, score in others.items() if name in names}
