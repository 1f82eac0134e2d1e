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
        """The density `i` steps along log g and `j` steps along log dof."""
        return self.density(g * np.exp(i * STEP), dof * np.exp(j * STEP), weights)

    def __call__(self, point: Array) -> tuple[float, Array, Array]:
        """The value, the gradient and the Hessian."""
        g, dof = self.model(point)

        def by_pair(i: int, j: int) -> Array:
            return self._shifted(g, dof, i, j)[0]

        here = by_pair(0, 0)
        up = by_pair(1, 0)
        down = by_pair(-1, 0)
        slope = (up - down) / (2 * STEP)
        bend = up + down - 2 * here

        chain = jacobian(self._log_g, point)
        gradient = slope @ chain
        from_bend_of_log_g = expand(lambda p: slope @ self._log_g(p), point)[2]
        hessian = (chain.T * bend) @ chain / STEP**2 + from_bend_of_log_g

        if (along := self._dof_slope(point)).any():
            more = by_pair(0, 1)
            less = by_pair(0, -1)
            own = more + less - 2 * here
            # The second difference along the diagonal is those along both axes plus twice the mixed one.
            diagonal = by_pair(1, 1) + by_pair(-1, -1) - 2 * here
            cross = np.outer((diagonal - bend - own) @ chain / 2, along)
            gradient += (more - less).sum() / (2 * STEP) * along
            hessian += (own.sum() * np.outer(along, along) + cross + cross.T) / STEP**2
        return float(here.sum()), gradient, hessian

    def gradient_of(self, point: Array) -> Callable[[PairDensity], Array]:
        """The gradient at this point, for other values at the same pairs."""
        g, dof = self.model(point)
        chain = jacobian(self._log_g, point)
        along = self._dof_slope(point)

        def gradient(density: PairDensity) -> Array:
            here = density(g, dof)[0]
            rise = (density(g * np.exp(STEP), dof)[0] - here) @ chain
            if along.any():
                rise += (density(g, dof * np.exp(STEP))[0] - here).sum() * along
            return rise / STEP

        return gradient

    def scores(self, point: Array) -> Array:
        """(time, parameter)."""
        g, dof = self.model(point)
        chain = jacobian(self._log_g, point)
        scores = self._shifted(g, dof, 1, 0, chain)[1] - self._shifted(g, dof, -1, 0, chain)[1]
        if (along := self._dof_slope(point)).any():
            ones = np.ones((g.size, 1))
            by_dof = self._shifted(g, dof, 0, 1, ones)[1] - self._shifted(g, dof, 0, -1, ones)[1]
            scores += along[:, None] * by_dof
        return scores.T / (2 * STEP)
