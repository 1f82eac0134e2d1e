"""Spectral functions that are normalised by a mean or a maximum, and r-Pareto events from them.

On the Frechet scale the functions of the process are ``R Y``, with the intensity ``R ** -2 dR`` and a
spectral function Y. Tilting the law of Y by any homogeneous size N(Y), and dividing Y by that size, leaves
the process as it was. The functions through 1 at site k are the case ``N = Y(k)``, and other sizes are
mixtures of those.
"""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.threads import stop_if_cancelled
from xr_extremes._base.types import Array
from xr_extremes._core.fields.gaussian import GaussianFields
from xr_extremes._core.fields.structure import Structure
from xr_extremes._core.jit import allocating_kernel
from xr_extremes._core.maxstable import link
from xr_extremes._core.maxstable.link import draw_spread
from xr_extremes._core.maxstable.spectral import SCREENED, Workspace, complete, screen
from xr_extremes._core.risk import Risk

_MOST_REJECTIONS = 200_000
_HIGHEST_LEVEL_BY_MEAN = 0.9  # For higher quantiles the mean is too loose a bound.


@allocating_kernel
def _through_one(
    structure: Structure,
    sites: Array,
    cumulative: Array,
    near: Array,
    fields: Array,
    work: Workspace,
    generator: np.random.Generator,
) -> Array:
    """Functions that are 1 on the Frechet scale at a random anchor, and below 1 at its `near` sites."""
    a = 1.0 if structure.dof > 0 else 0.0
    result = np.empty(fields.shape)
    ceiling = np.full(fields.shape[1], a)
    for row in range(fields.shape[0]):
        count = -1
        place = 0
        spread = 1.0
        while count < 0:
            chance = generator.random() * cumulative[-1]
            place = min(np.searchsorted(cumulative, chance), sites.size - 1)
            spread = draw_spread(a, structure.dof, generator)
            count = screen(structure, sites[place], a, spread, near[place], ceiling, work, generator)
        complete(structure, sites[place], a, spread, near[place], count, fields[row], work)
        for s in range(fields.shape[1]):
            result[row, s] = work.function[s]
    return result


class SpectralFunctions:
    """Batches on the Gumbel scale, normalised over the sites that have weight."""

    def __init__(self, structure: Structure, gaussian: GaussianFields, weights: Array) -> None:
        self.structure = structure
        self.gaussian = gaussian
        self.sites = np.flatnonzero(weights > 0)
        self.weights = weights[self.sites] / weights.sum()

    def _draw(self, weights: Array, near: Array, generator: np.random.Generator) -> Array:
        fields = np.ascontiguousarray(self.gaussian.draw(generator))
        work = Workspace.for_sites(self.structure.size)
        functions = _through_one(
            self.structure, self.sites, np.cumsum(weights), near, fields, work, generator
        )
        return link.to_gumbel(functions, self.structure.dof)

    def of_unit_mean(self, generator: np.random.Generator) -> Array:
        """These are spectral functions of the process: each site has the expectation 1.

        An anchor drawn by weight tilts the law by the weighted mean (Dieker and Mikosch 2015).
        """
        unscreened = np.empty((self.sites.size, 0), np.int32)
        y = self._draw(self.weights, unscreened, generator)
        means = np.exp(y[:, self.sites]) @ self.weights
        return y - np.log(means)[:, None]

    @cached_property
    def _near(self) -> Array:
        points = self.structure.points.T[self.sites]
        count = min(SCREENED + 1, self.sites.size)
        nearest = KDTree(points).query(points, k=count)[1].reshape(-1, count)
        return self.sites[nearest[:, 1:]].astype(np.int32)

    def of_unit_maximum(self, generator: np.random.Generator) -> Array:
        """Keeping the functions that peak at their uniform anchor tilts the law by the maximum."""
        y = self._draw(np.ones(self.sites.size), self._near, generator)
        return y[y[:, self.sites].max(axis=1) <= 0]


def _quantile_bound(weights: Array, level: float) -> float:
    """The highest quantile that a function of unit weighted mean can have.

    By Markov's inequality it is 1 over the least weight that the sites at or above the quantile can hold.
    """
    ascending = np.sort(weights)
    below = int(np.ceil(level * (ascending.size - 1)))
    return 1 / ascending[: ascending.size - below].sum()


def pareto_events(
    functions: SpectralFunctions, risk: Risk, count: int, generator: np.random.Generator
) -> Array:
    """Gumbel-scale events whose risk on the Frechet scale exceeds 1 (de Fondeville and Davison 2018).

    ``R Y`` is such an event for ``R > 1 / risk(Y)``, which has the intensity risk(Y). So Y is accepted in
    proportion to its risk, and is then scaled to a risk that is standard Pareto.
    """
    unit = risk(np.ones((1, risk.weights.size)))[0]
    if risk.linear:
        draw = functions.of_unit_mean
        bound = unit
    elif risk.kind == "quantile" and risk.level <= _HIGHEST_LEVEL_BY_MEAN:
        draw = functions.of_unit_mean
        bound = _quantile_bound(functions.weights, risk.level)
    else:
        draw = functions.of_unit_maximum
        bound = unit

    events: list[Array] = []
    rejected = 0
    while len(events) < count:
        stop_if_cancelled()
        y = draw(generator)
        sizes = risk(np.exp(y)) if len(y) else np.empty(0)
        if not (unit > 0 and (sizes <= bound * (1 + 1e-9)).all()):
            raise ExtremesError(
                "risk must be positive, grow with the field and scale with it, as a mean or a maximum does."
            )

        kept = generator.random(len(y)) * bound < sizes
        log_factors = generator.standard_exponential(kept.sum()) - np.log(sizes[kept])
        events += list(y[kept] + log_factors[:, None])

        rejected = 0 if kept.any() else rejected + functions.gaussian.batch
        if rejected > _MOST_REJECTIONS:
            raise ExtremesError(
                "This model all but never gives an event of this risk. Use a smaller region, or risk='mean'."
            )
    return np.array(events[:count])
