"""The values that dependence is measured on: one row a site, on a common scale."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xr_extremes._base.errors import ExtremesError, check_count, choose, warn
from xr_extremes._base.memory import require_memory
from xr_extremes._base.types import Array
from xr_extremes._cf.blocks import reduce_to_blocks
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.sites import Frame
from xr_extremes._cf.timeline import Timeline
from xr_extremes._core.fields.neighbours import choose_pairs
from xr_extremes._core.maxstable.empirical import uniform_ranks
from xr_extremes._core.resampling import Resampler
from xr_extremes._margins.base import Margin

_ALL_PAIRS_UP_TO = 500
_PAIRS_PER_SITE = 60
_LEAST_VALUES = 5
_LEAST_YEARS = 10  # As blocks of a jackknife.
_GUMBEL_RANGE = (-4, 30)
_MEDIAN_OFFSET = 0.3


def gumbel_ranks(values: Array, standardize: str = "ranks") -> Array:
    """Ranks over n + 1 have too little spread on the Gumbel scale, and so overstate dependence.

    Median ranks, (rank - 0.3) / (n + 0.4), leave the range without that bias.
    """
    chances = uniform_ranks(values)
    if standardize == "median-ranks":
        count = np.isfinite(chances).sum(axis=1, keepdims=True)
        chances = (chances * (count + 1) - _MEDIAN_OFFSET) / (count + 1 - 2 * _MEDIAN_OFFSET)
    return -np.log(-np.log(chances))


@dataclass(frozen=True)
class SiteSample:
    """`y` is (site, time) on the Gumbel scale, for the sites in `index`."""

    y: Array
    index: Array
    positions: Array
    timeline: Timeline
    standardize: str = "ranks"

    @cached_property
    def uniform(self) -> Array:
        return uniform_ranks(self.y)

    @cached_property
    def resampler(self) -> Resampler:
        """Of years, or of shorter runs of steps in a short record."""
        years = Resampler.of(self.timeline.season_years)
        if years.count >= _LEAST_YEARS or self.timeline.annual:
            return years
        return Resampler(np.arange(years.block.size)).merged()

    def keeping(self, steps: Array) -> "SiteSample":
        """Ranked anew, so that a jackknife sees the uncertainty of the margins."""
        y = gumbel_ranks(self.y[:, steps], self.standardize)
        return replace(self, y=y, timeline=self.timeline.keeping(steps))

    def pairs(self, pairs: int | str) -> tuple[Array, Array]:
        count = self.index.size
        if isinstance(pairs, str):
            every = choose("pairs", pairs, ["auto", "all"]) == "all" or count <= _ALL_PAIRS_UP_TO
            per_site = None if every else _PAIRS_PER_SITE
        else:
            per_site = check_count("pairs", pairs)
        require_memory(
            200.0 * count * (per_site or count / 2), "This number of pairs", "Pass pairs=60, for 60 a site."
        )
        return choose_pairs(self.positions, per_site)


@dataclass(frozen=True)
class Record:
    """A sample with its margins, if it has any, and the frame of its distances.

    With `as_maxima` every value is a maximum already, whatever block is asked for.
    """

    sample: Sample
    margin: Margin | None
    frame: Frame
    as_maxima: bool = False

    def _maxima(self, sample: Sample, block: str | None, sign: int) -> Sample:
        timeline = sample.timeline
        if self.as_maxima or block is None or (block == "auto" and (timeline.annual or not timeline.regular)):
            return sample
        if block == "auto" and np.ptp(timeline.season_years) + 1 < _LEAST_VALUES:
            warn(
                "The record has too few years for annual maxima, so every time step is taken as a maximum. "
                "Pass block=None to confirm that, or a block such as 'MS'."
            )
            return sample
        return sample.of_blocks(reduce_to_blocks(sample, block, 0.8, sign))

    def _on_gumbel(self, margin: Margin) -> Sample:
        sample = self.sample
        y = margin.to_gumbel(sample.data.variable).clip(*_GUMBEL_RANGE)
        return sample.with_data(sample.dataset.assign({sample.name: y}))

    def by_site(self, block: str | None, *, standardize: str = "ranks") -> SiteSample:
        """`block=None` keeps every time step. Only fitted block maxima can go through their "margins".

        A margin that misses a site puts all its values too high or too low, which looks like weak dependence.
        Ranks are free of that.
        """
        sample = self.sample.read_now()
        sites = sample.sites
        margin = self.margin
        sign = margin.sign if margin else 1
        fitted_blocks = margin is not None and margin.of_maxima and block in ("auto", None)
        if standardize == "margins" and not fitted_blocks:
            standardize = "ranks"
        by_margins = standardize == "margins"

        # Ranks cannot take out a trend, so the margin does that first.
        if margin and (by_margins or margin.sizes.get(sample.dim, 1) > 1):
            sample = self._on_gumbel(margin)
            sign = 1
        if not fitted_blocks:
            sample = self._maxima(sample, block, sign)
        require_memory(40.0 * sample.data.size, "Measuring dependence", "Select a region, or thin the grid.")
        y = sign * sites.flatten(sample.data.variable).T
        if not by_margins:
            y = gumbel_ranks(y, standardize)

        positions = self.frame.positions(sites)
        varies = np.fmax.reduce(y, axis=1) > np.fmin.reduce(y, axis=1)
        long_enough = np.isfinite(y).sum(axis=1) >= _LEAST_VALUES
        index = np.flatnonzero(varies & long_enough & np.isfinite(positions).all(axis=1))
        if index.size < 2 or not np.ptp(positions[index], axis=0).any():
            raise ExtremesError(
                f"Dependence needs two sites at different places with at least {_LEAST_VALUES} varying "
                f"values each. There are {index.size} such sites, and {y.shape[1]} values a site. Use more "
                "sites or a longer record."
            )
        return SiteSample(
            np.ascontiguousarray(y[index]), index, positions[index], sample.timeline, standardize
        )
