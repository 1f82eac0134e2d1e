"""Whether pairs of sites are extreme together in the record as a max-stable model has it."""

import itertools
from functools import cached_property

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.maxstable.extent import RARE_SHARE, concurrence, extent
from xr_extremes._methods.aggregation.evidence import Evidence, SiteMaxima
from xr_extremes._models.maxstable import MaxStable

_MOST_SITES = 48
_MOST_REGIONS = 8
_ALIKE = 1.5  # Pairs whose chi is within this factor stand for each other.
# Smaller differences are not worth a warning, however long the record that shows them.
_CONCURRENCE_FACTOR = 1.25
_EXTENT_FACTOR = 1.6
_LOG_CHI_ERROR = 1 / 3


def _few_of(sites: Array, weights: Array) -> tuple[Array, Array]:
    """A sample of the sites that stands for their weights, and the share of each."""
    if sites.size > _MOST_SITES:
        # Steps of the golden ratio fall in line with no row of a grid.
        places = (np.arange(1, _MOST_SITES + 1) * (np.sqrt(5) - 1) / 2) % 1
        taken = sites[np.searchsorted(np.cumsum(weights), places * weights.sum())]
        sites, weights = np.unique(taken, return_counts=True)
    return sites, weights / weights.sum()


class PairChecks:
    """Each gives the cause of a doubt, or None. A difference counts beyond `errors_allowed` of its errors."""

    def __init__(self, evidence: Evidence, model: MaxStable, errors_allowed: float) -> None:
        self.evidence = evidence
        self.regions = evidence.regions
        self.model = model
        self.errors_allowed = errors_allowed

    @cached_property
    def _positions(self) -> Array:
        return self.regions.points.positions

    def _chi(self, first: Array, second: Array) -> Array:
        return self.model.chi(self._positions[first, None] - self._positions[second], 1.0)

    def _sites_of(self, risk: int) -> tuple[Array, Array]:
        weights = self.regions.risks[risk].weights
        return _few_of(np.flatnonzero(self.regions.used)[weights > 0], weights[weights > 0])

    def _weakening(self, maxima: SiteMaxima, weights: Array) -> str | None:
        """By the record alone."""
        found = None if maxima.timing is None else concurrence(maxima.timing, weights)
        if found is None or found.ratio * _CONCURRENCE_FACTOR > 1:
            return None
        if found.expected - found.observed <= self.errors_allowed * found.error:
            return None
        return (
            f"Dependence weakens with rarity: two sites share the event of their maximum in "
            f"{found.observed:.0%} of the cases, and that of a peak eight times as common in "
            f"{found.expected:.0%}."
        )

    def _other_extent(self, maxima: SiteMaxima, chi: Array, weights: Array, among: str) -> str | None:
        found = extent(maxima.values, maxima.steps, chi, weights)
        if found is None:
            return None
        # The error of a fitted chi is a share of its logarithm, so a small one may be off by more.
        factor = max(_EXTENT_FACTOR, max(found.expected, 1e-3) ** -_LOG_CHI_ERROR)
        if 1 / factor < found.ratio < factor:
            return None
        # A record that happens to lack wide events also seems precise, so its error is scaled to the model.
        error = found.error / np.sqrt(np.clip(found.ratio, 0.25, 1))
        if abs(found.observed - found.expected) <= self.errors_allowed * error:
            return None
        cause = "weaker" if found.ratio < 1 else "stronger"
        return (
            f"In rare events dependence is {cause} than the model's: when a site passes its "
            f"{1 / RARE_SHARE:g}-year level, so do {found.observed:.0%} of {among} in the record, and "
            f"{found.expected:.0%} in the model."
        )

    def _doubt(self, maxima: SiteMaxima, chi: Array, weights: Array, among: str) -> str | None:
        return self._other_extent(maxima, chi, weights, among) or self._weakening(maxima, weights)

    @cached_property
    def _maxima(self) -> list[SiteMaxima]:
        return self.evidence.site_maxima([self._sites_of(risk)[0] for risk in range(len(self.regions.risks))])

    def within(self, risk: int) -> str | None:
        sites, shares = self._sites_of(risk)
        weights = np.outer(shares, shares)
        return self._doubt(self._maxima[risk], self._chi(sites, sites), weights, "the region's sites")

    def between(self) -> str | None:
        """Two regions seldom peak together, so all pairs of the fit's sites that are as far apart count."""
        regions = [self._sites_of(risk) for risk in range(min(len(self.regions.risks), _MOST_REGIONS))]
        if len(regions) < 2:
            return None
        between = np.mean(
            [
                shares @ self._chi(sites, others) @ other_shares
                for (sites, shares), (others, other_shares) in itertools.combinations(regions, 2)
            ]
        )
        valid = np.flatnonzero(self.regions.valid & np.isfinite(self._positions).all(axis=1))
        # The regions' own sites are there too, since a sample of a large grid has no near pairs.
        own = np.flatnonzero(self.regions.used)
        sites = np.union1d(*(_few_of(some, np.ones(some.size))[0] for some in (valid, own)))
        chi = self._chi(sites, sites)
        alike = (between / _ALIKE <= chi) & (chi <= between * _ALIKE) & ~np.eye(sites.size, dtype=bool)
        (maxima,) = self.evidence.site_maxima([sites])
        return self._doubt(maxima, chi, alike.astype(float), "the sites at the regions' distance")
