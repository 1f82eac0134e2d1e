"""Warnings about the aggregates of a max-stable model, where its own record speaks against them."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy import special

from xr_extremes._base.errors import warn
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import elementwise
from xr_extremes._core.margins import law, lmoments
from xr_extremes._margins.tail import TailMargin
from xr_extremes._methods.aggregation.evidence import LEAST_YEARS, Evidence
from xr_extremes._methods.aggregation.pair_checks import PairChecks
from xr_extremes._methods.aggregation.regions import RegionSet
from xr_extremes._models.aggregates import Aggregates
from xr_extremes._models.base import Model
from xr_extremes._models.maxstable import MaxStable

_REMEDY = (
    'On the daily or hourly data, use fit_margins("semiparametric").extremes.fit_dependence("conditional"), '
    "whose dependence may weaken with rarity and differ from place to place."
)
# The one-sided chance at which a test fires, which the regions of a call share. The model was fitted to the
# same years, so true false alarms are rarer.
_CHANCE = 0.025
_COUNT_CHANCE = 0.005
# Smaller faults are not worth a warning, however long the record that shows them.
_RATE_FACTOR = 2.0
_REDUCTION_ERROR = 0.15  # Of the fall from the levels of sites to that of a region, in a right model.
_HEAVIEST = 0.6  # Beyond this shape, L-moments are too erratic to judge by.
_EDGE_OF_MAXIMA = -0.5  # On the Gumbel scale. Four block maxima in five are higher.
_SMALL_COEFFICIENT = 0.05
_ORDINARY = 0.5  # A GEV is no judge of levels with a higher chance a year.


def _too_often(count: int, years: int, chance: float, tests: int) -> bool:
    # At a multiple of the rate, a year stays below with that power of the chance.
    material = count > years * (1 - (1 - chance) ** _RATE_FACTOR)
    return material and special.bdtrc(count - 1, years, chance) < _COUNT_CHANCE / tests


def _too_seldom(count: int, years: int, chance: float, tests: int) -> bool:
    material = count < years * (1 - (1 - chance) ** (1 / _RATE_FACTOR))
    return material and special.bdtr(count, years, chance) < _COUNT_CHANCE / tests


def _own_level(peaks: Array, shape: float, y: float) -> tuple[float, float, float]:
    """At the Gumbel value y, by L-moments: the level, its standard error, and its rise for each unit of y.

    Under the model an aggregate has the shape of its sites, so that need not be estimated again.
    """
    count = peaks.size
    spread = np.sort(peaks) @ (2 * np.arange(count) - count + 1) / (count * (count - 1))
    location, scale = lmoments.location_and_scale(peaks.mean(), spread, np.array(shape), excesses=False)
    grown = law.growth(np.array(y), np.array(shape))
    # The variance for a Gumbel law (Hosking 1990), widened for a heavy tail.
    error = scale * np.sqrt((1.11 + 0.46 * grown + 0.8 * grown**2) / count) * (1 + max(shape, 0))
    return float(location + scale * grown), float(error), float(scale * np.exp(shape * y))


class _Checks:
    def __init__(self, regions: RegionSet, model: MaxStable, aggregates: Aggregates) -> None:
        self.regions = regions
        self.aggregates = aggregates
        self.evidence = Evidence.of(regions)
        self.tests = len(regions.risks)
        self.margin = aggregates.margin
        self._point_levels: dict[float, Array] = {}
        self.errors_allowed = float(-special.ndtri(_CHANCE / self.tests))
        self.pairs = None if self.evidence is None else PairChecks(self.evidence, model, self.errors_allowed)

    def shown(self, level: float) -> str:
        sign = self.margin.sign if self.margin else 1
        return f"{sign * level:.4g} {self.regions.fit.sample.units or ''}".strip()

    def is_cell(self, risk: int) -> bool:
        return np.count_nonzero(self.regions.risks[risk].weights) == 1

    def _shape(self, risk: int) -> float:
        margin = self.aggregates.tamed() if self.aggregates.tamed else self.margin
        if not isinstance(margin, TailMargin):
            return np.nan
        weights = self.regions.risks[risk].weights
        return float(np.average(np.broadcast_to(margin.shape.values.ravel(), weights.size), weights=weights))

    def contradiction(self, risk: int, years: Array, levels: Array) -> str | None:
        """By how often a level was passed, and by the record's own level, which reaches further."""
        if self.evidence is None or self.margin is None:
            return None
        peaks = self.evidence.peaks(risk)
        if peaks.size < LEAST_YEARS or np.ptp(peaks) == 0:
            return None
        exact = self.evidence.is_exact(risk)
        shape = self._shape(risk)
        chances = 1 / years if self.margin.of_maxima else -np.expm1(-1 / years)
        for period, level, chance in zip(years, levels, chances, strict=True):
            count = int((peaks > level).sum())
            too_low = _too_often(count, peaks.size, chance, self.tests)
            too_high = _too_seldom(count, peaks.size, chance, self.tests)
            suggested = ""
            if shape < _HEAVIEST and chance <= _ORDINARY:
                own, error, slope = _own_level(peaks, shape, -np.log(-np.log1p(-chance)))
                reduction = self._at_points(period)[risk] - level
                error = np.hypot(error, _REDUCTION_ERROR * reduction)
                allowed = max(self.errors_allowed * error, np.log(_RATE_FACTOR) * slope)
                too_low |= level < own - allowed
                too_high |= level > own + allowed
                suggested = (
                    f", and the record's own is {'about' if exact else 'not beyond'} {self.shown(own)}"
                )
            if np.isfinite(level) and (too_high or (too_low and exact)):
                return (
                    f"The record contradicts the {period:g}-year level of {self.shown(level)}: it was "
                    f"passed in {'' if exact else 'at most '}{count} of {peaks.size} years{suggested}."
                )
        return None

    def _of_variates(self, y: xr.Variable) -> Array:
        """For each risk, the aggregate of the sites' levels at these."""
        return self.aggregates.of(np.broadcast_to(y.values.ravel(), (1, self.aggregates.size)))[:, 0]

    def _at_points(self, period: float) -> Array:
        """For each risk, the aggregate of the sites' own return levels."""
        assert self.margin is not None
        if period not in self._point_levels:
            y = self.margin.gumbel_of_annual(xr.Variable((), np.log(period)))
            self._point_levels[period] = self._of_variates(y)
        return self._point_levels[period]

    def outside_tail(self, levels: Array, years: Array) -> dict[int, str]:
        """By the risk: (risk, period) levels that lie low in the margins, and far below those of sites."""
        margin = self.margin
        if margin is None:
            return {}
        edge = xr.Variable((), _EDGE_OF_MAXIMA)
        if "probability" in margin.arrays:
            edge = elementwise(law.gumbel_from_survival, margin["probability"])
        starts = self._of_variates(edge)

        causes = {}
        for own, period in zip(levels.T, years, strict=True):
            common = self._at_points(period * _SMALL_COEFFICIENT)
            for risk in np.flatnonzero(own < np.minimum(starts, common)).tolist():
                causes[risk] = (
                    f"The region's coefficient is so small that the level of {self.shown(own[risk])} lies "
                    f"outside the fitted tails, which hold from about {self.shown(starts[risk])} on."
                )
        return {risk: cause for risk, cause in causes.items() if not self.is_cell(risk)}

    def pair_doubt(self, risk: int) -> str | None:
        return None if self.pairs is None or self.is_cell(risk) else self.pairs.within(risk)


def _warn(regions: RegionSet, doubts: Mapping[int, list[str]]) -> None:
    """Once, with the causes in the first of the doubtful risks."""
    doubtful = [risk for risk, causes in doubts.items() if causes]
    if not doubtful:
        return
    rows = np.flatnonzero(regions.held)[doubtful].tolist()
    where = regions.shares.listing(rows)
    if len(rows) > 1:
        where += ", in the first of them for this cause"
    warn(f"The max-stable model is doubtful for {where}. {' '.join(doubts[doubtful[0]])} {_REMEDY}")


def doubt_levels(
    regions: RegionSet, model: Model, aggregates: Aggregates, years: Array, levels: Array
) -> None:
    """`levels` are (risk, period), in the sign of the upper tail."""
    if not isinstance(model, MaxStable):
        return
    checks = _Checks(regions, model, aggregates)
    outside = checks.outside_tail(levels, years)
    doubts = {}
    for risk, own in enumerate(levels):
        causes = (checks.contradiction(risk, years, own), outside.get(risk), checks.pair_doubt(risk))
        doubts[risk] = [cause for cause in causes if cause]
    _warn(regions, doubts)


def _miscounted(checks: _Checks, rows: Array, chances: Array, how: str) -> str | None:
    evidence = checks.evidence
    if evidence is None or checks.margin is None:
        return None
    for levels, chance in zip(rows, chances, strict=True):
        passed = evidence.joint_years(levels, how)
        count = int(passed.sum())
        too_low = evidence.has_fields and _too_often(count, passed.size, chance, len(rows))
        if passed.size >= LEAST_YEARS and (too_low or _too_seldom(count, passed.size, chance, len(rows))):
            return (
                f"The record contradicts the chance of {chance:.2g} a year: it happened in "
                f"{'' if evidence.has_fields else 'at most '}{count} of {passed.size} years."
            )
    return None


def doubt_rates(
    regions: RegionSet, model: Model, aggregates: Aggregates, rows: Array, rates: Array, how: str
) -> None:
    """`rows` are (row, risk) levels in the sign of the upper tail, and `rates` are theirs a year."""
    if not isinstance(model, MaxStable):
        return
    checks = _Checks(regions, model, aggregates)
    chances = -np.expm1(-rates)
    # One level in the tail makes it rare that all are passed, whatever the others.
    rare = (rates > 0) & (chances <= _ORDINARY)
    outside = checks.outside_tail(rows[rare].T, 1 / rates[rare])
    if how == "all" and len(outside) < checks.tests:
        outside = {}
    of_regions = (outside.get(risk) or checks.pair_doubt(risk) for risk in range(checks.tests))
    between = checks.pairs.between() if checks.pairs and how == "all" else None
    causes = (_miscounted(checks, rows, chances, how), between or next(filter(None, of_regions), None))
    if any(causes):
        warn(f"The max-stable model is doubtful here. {' '.join(filter(None, causes))} {_REMEDY}")
