"""The pairwise likelihood and its derivatives in a model's parameters.

The data meet the parameters only through log g of each pair and the degrees of freedom. So the costly sums
are differenced in those two, and the chain rule does the rest.
"""

from collections.abc import Callable

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.differences import STEP, expand, jacobian
from xr_extremes._core.maxstable.pair_density import PairDensity

# From the parameters: g for each pair, and the degrees of freedom.
PairModel = Callable[[Array], tuple[Array, float]]


class PairwiseLikelihood:
    def __init__(self, density: PairDensity, model: PairModel) -> None:
        self.density = density
        self.model = model

    def _log_g(self, point: Array) -> Array:
        return np.log(self.model(point)[0])

    def _dof_slope(self, point: Array) -> Array:
        return jacobian(lambda p: np.log(self.model(p)[1] or 1.0), point)

    def _shifted(
        self, g: Array, dof: float, i: int, j: int, weights: Array | None = None
    ) -> tuple[Array, Array]:
        return self.density(g * np.exp(i * STEP), dof * np.exp(j * STEP), weights)

    def __call__(self, point: Array) -> tuple[float, Array, Array]:
        g, dof = self.model(point)
        here, up, down = (self._shifted(g, dof, i, 0)[0] for i in (0, 1, -1))
        slope = (up - down) / (2 * STEP)
        bend = up + down - 2 * here
        chain = jacobian(self._log_g, point)
        gradient = slope @ chain
        hessian = (chain.T * bend) @ chain / STEP**2 + expand(lambda p: slope @ self._log_g(p), point)[2]
        if (along := self._dof_slope(point)).any():
            more, less, both_up, both_down = (
                self._shifted(g, dof, *s)[0] for s in ((0, 1), (0, -1), (1, 1), (-1, -1))
            )
            own = more + less - 2 * here
            cross = np.outer((both_up + both_down - 2 * here - bend - own) @ chain / 2, along)
            gradient += (more - less).sum() / (2 * STEP) * along
            hessian += (own.sum() * np.outer(along, along) + cross + cross.T) / STEP**2
        return float(here.sum()), gradient, hessian

    def scores(self, point: Array) -> Array:
        """(time, parameter)."""
        g, dof = self.model(point)
        chain = jacobian(self._log_g, point)
        scores = self._shifted(g, dof, 1, 0, chain)[1] - self._shifted(g, dof, -1, 0, chain)[1]
        if (along := self._dof_slope(point)).any():
            ones = np.ones((g.size, 1))
            scores += along[:, None] * (
                self._shifted(g, dof, 0, 1, ones)[1] - self._shifted(g, dof, 0, -1, ones)[1]
            )
        return scores.T / (2 * STEP)
