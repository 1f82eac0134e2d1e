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


def gumbel_ranks(values: Array) -> Array:
    return -np.log(-np.log(uniform_ranks(values)))


@dataclass(frozen=True)
class SiteSample:
    """`y` is (site, time) on the Gumbel scale, for the sites in `index`."""

    y: Array
    index: Array
    positions: Array
    timeline: Timeline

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
        return replace(self, y=gumbel_ranks(self.y[:, steps]), timeline=self.timeline.keeping(steps))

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

    def _maxima(self, block: str | None, sign: int) -> Sample:
        sample = self.sample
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

    def by_site(self, block: str | None, *, by_ranks: bool = False) -> SiteSample:
        """Through fitted margins for block maxima, else through ranks. `block=None` keeps every time step."""
        sites = self.sample.read_now().sites
        sign = self.margin.sign if self.margin else 1
        margin = self.margin if self.margin and self.margin.of_maxima and block in ("auto", None) else None
        sample = self.sample if margin else self._maxima(block, sign)
        require_memory(40.0 * sample.data.size, "Measuring dependence", "Select a region, or thin the grid.")

        # Ranks cannot take out a trend.
        if margin and (margin.settings.covariates or not by_ranks):
            y = np.clip(sites.flatten(margin.to_gumbel(sample.data.variable)).T, *_GUMBEL_RANGE)
        else:
            y = gumbel_ranks(sign * sites.flatten(sample.data.variable).T)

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
        return SiteSample(np.ascontiguousarray(y[index]), index, positions[index], sample.timeline)
