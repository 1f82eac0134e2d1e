"""The scores of each case, on threads."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.memory import require_memory
from xr_extremes._base.threads import batches, map_threads
from xr_extremes._base.types import Array
from xr_extremes._cf.source import Source
from xr_extremes._core import scores as core
from xr_extremes._core.fields.neighbours import choose_pairs

POINTWISE = ("crps", "quantile_score")
_DISTANCE_CLASSES = 12


def _pair_weights(weights: Any, count: int) -> Array:
    matrix = np.asarray(weights, float)
    if matrix.shape != (count, count) or not (matrix >= 0).all():
        raise ExtremesError(
            f"weights has the shape {matrix.shape}. Pass a matrix of {count} by {count} values >= 0, one for "
            "each pair of sites."
        )
    return (matrix + matrix.T) / 2


class Scorer:
    """For (case, site) observations, with NaN wherever any of the inputs has a gap."""

    def __init__(
        self, source: Source, observed: Array, fair: bool, quantile: float, order: float, weights: Any
    ) -> None:
        self.source = source
        self.observed = observed
        self.fair = fair
        self.quantile = quantile
        self.order = order
        self.weights = weights

    def _by_case(self, function: Any, members: Array, size: int = 1) -> list[Any]:
        return map_threads(
            lambda part: function(members[part], self.observed[part]), batches(len(members), size), "scoring"
        )

    @cached_property
    def _classes(self) -> tuple[tuple[Array, Array], Array]:
        """Pairs up to half the largest distance, which is as far as a variogram can be trusted."""
        positions = self.source.sites.frame.positions(self.source.sites)
        used = np.flatnonzero(np.isfinite(self.observed).any(axis=0) & np.isfinite(positions).all(axis=1))
        first, second = (
            used[part] for part in choose_pairs(positions[used], None if used.size <= 300 else 20)
        )
        distances = np.linalg.norm(positions[first] - positions[second], axis=1)
        reach = max(distances.max(initial=1e-9) / 2, np.median(distances) if distances.size else 0) * (
            1 + 1e-9
        )
        near = distances < reach
        return (first[near], second[near]), (distances[near] / reach * _DISTANCE_CLASSES).astype(int)

    def __call__(self, members: Array, names: Sequence[str]) -> dict[str, Array]:
        """Scores by case and site, or by case. The distances between distributions come later."""
        found: dict[str, Array] = {}
        size = max(1, 2**17 // members[0].size)
        if set(names) & set(POINTWISE):
            parts = self._by_case(
                lambda x, y: core.crps_and_quantile_score(x, y, self.fair, self.quantile), members, size
            )
            found |= dict(zip(POINTWISE, map(np.concatenate, zip(*parts, strict=True)), strict=True))
        if "energy_score" in names:
            found["energy_score"] = np.concatenate(
                self._by_case(lambda x, y: core.energy_score(x, y, self.fair), members, size)
            )
        if "variogram_score" in names:
            require_memory(30.0 * members.shape[2] ** 2, "The variogram score", "Score a part of the domain.")
            pairs: Any = np.triu_indices(members.shape[2], 1)
            weights = 1.0 if self.weights is None else _pair_weights(self.weights, members.shape[2])[pairs]
            found["variogram_score"] = np.array(
                self._by_case(
                    lambda x, y: core.variogram_score(x[0], y[0], pairs, self.order, weights), members
                )
            )
        if "variogram_rmse" in names:
            classes = self._classes
            found["variogram_rmse"] = np.array(
                self._by_case(lambda x, y: core.variogram_error(x[0], y[0], *classes), members)
            )
        return found
