"""The values that dependence is measured on: one row a site, on a common scale."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xr_extremes._base.errors import ExtremesError, check_count, choose, warn
from xr_extremes._base.memory import require_memory
from xr_extremes._base.types import Array
from xr_extremes._cf.source import Source
from xr_extremes._cf.timeline import Timeline
from xr_extremes._core.fields.neighbours import choose_pairs
from xr_extremes._core.maxstable.empirical import merged_blocks, uniform_ranks
from xr_extremes._methods.dependence.stored import frame_of
from xr_extremes._methods.margins.blocks import reduce_to_blocks
from xr_extremes._methods.margins.fitted import Margin
from xr_extremes._methods.margins.settings import Settings, has_margins

_ALL_PAIRS_UP_TO = 500
_PAIRS_PER_SITE = 60
_LEAST_VALUES = 5


def extra_dims(source: Source) -> list[str]:
    return [str(dim) for dim in source.data.dims if dim != source.dim and dim not in source.sites.dims]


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
    def replicates(self) -> Array:
        """Numbers for runs of steps that are independent: years, or months of a short record."""
        timeline = self.timeline
        years = np.unique(timeline.season_years, return_inverse=True)[1]
        return (
            years
            if years.max() >= 9 or timeline.annual
            else np.arange(years.size) * min(24, years.size) // years.size
        )

    def without_each_block(self, count: int) -> Iterator["SiteSample"]:
        """Ranked anew, so that a jackknife sees the uncertainty of the margins."""
        blocks = merged_blocks(self.replicates, count)
        for block in range(blocks.max() + 1):
            timeline = Timeline(self.timeline.index[blocks != block], self.timeline.dated)
            yield replace(
                self, y=-np.log(-np.log(uniform_ranks(self.y[:, blocks != block]))), timeline=timeline
            )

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


def _maxima(source: Source, block: str | None, sign: int) -> Source:
    timeline = source.timeline
    if block is None or (block == "auto" and (timeline.annual or not timeline.regular)):
        return source
    if block == "auto" and np.ptp(timeline.season_years) + 1 < _LEAST_VALUES:
        warn(
            "The record has too few years for annual maxima, so every time step is taken as a maximum. "
            "Pass block=None to confirm that, or a block such as 'MS'."
        )
        return source
    return source.with_data(reduce_to_blocks(source, block, 0.8, sign))


def site_sample(source: Source, block: str | None, *, by_ranks: bool = False) -> SiteSample:
    """Through fitted margins for block maxima, else through ranks. `block=None` keeps every time step."""
    settings = Settings.of(source) if has_margins(source.read_now()) else Settings()
    sites = source.sites
    positions = frame_of(source).positions(source.sites)
    fitted = has_margins(source) and not settings.has_threshold and block in ("auto", None)
    if "forecast_fit_center" in source.raw and not has_margins(source):
        fit = source.dataset
        block = None
        source = source.with_data(
            fit.assign({source.name: (source.data - fit["forecast_fit_center"]) / fit["forecast_fit_spread"]})
        )
    sample = source if fitted else _maxima(source, block, settings.sign)
    require_memory(40.0 * sample.data.size, "Measuring dependence", "Select a region, or thin the grid.")
    if fitted and (settings.covariates or not by_ranks):
        y = np.clip(sites.flatten(Margin(source).to_gumbel(source.data.variable)).T, -4, 30)
    else:
        y = -np.log(-np.log(uniform_ranks(settings.sign * sites.flatten(sample.data.variable).T)))
    varies = np.fmax.reduce(y, axis=1) > np.fmin.reduce(y, axis=1)
    index = np.flatnonzero(
        varies & (np.isfinite(y).sum(axis=1) >= _LEAST_VALUES) & np.isfinite(positions).all(axis=1)
    )
    if index.size < 2 or not np.ptp(positions[index], axis=0).any():
        raise ExtremesError(
            f"Dependence needs two sites at different places with at least {_LEAST_VALUES} varying values "
            f"each. There are {index.size} such sites, and {y.shape[1]} values a site. Use more sites or a "
            "longer record."
        )
    return SiteSample(np.ascontiguousarray(y[index]), index, positions[index], sample.timeline)
