"""The pictures of the report."""

import functools
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.types import Regions
from xr_extremes._cf.windows import DURATION
from xr_extremes._command.choices import Choices
from xr_extremes._command.climate import Climate
from xr_extremes._command.estimates import Estimates
from xr_extremes._command.table import PERIOD
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.aggregation.replicates import quietly
from xr_extremes._methods.plots.idf import draw_idf, fitted_sites

_MOST_CURVES = 9
_MOST_DURATION_PLOTS = 4
_LEAST_MAPPED = 4
_BANDS = "The line is the fit, the band its 95% interval, and the dots are the record."


@dataclass(frozen=True)
class Picture:
    """Without `png`, the caption says why."""

    caption: str
    png: bytes | None


def _picture(caption: str, draw: Callable[[], object]) -> Picture:
    import matplotlib.pyplot as plt

    try:
        # The doubts about these levels were raised with the table.
        with quietly():
            figure = np.ravel(np.asarray(draw(), object))[0].figure
    except ExtremesError as error:
        return Picture(f"A picture is left out. {error}", None)
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=100)
    plt.close(figure)
    return Picture(caption, stream.getvalue())


def _map(levels: xr.DataArray, sample: Sample) -> Picture:
    others = [dim for dim in levels.dims if dim not in (PERIOD, *sample.sites.dims)]
    shown = levels.isel(dict.fromkeys(others, 0))
    shown = shown.isel({PERIOD: np.unique([shown.sizes[PERIOD] // 3, shown.sizes[PERIOD] - 1])})
    first = f", for the first {' and '.join(map(str, others))}" if others else ""
    return _picture(f"Return levels{first}.", shown.extremes.plot.map)


def _duration_curves(fit: xr.Dataset, choices: Choices, climate: Climate | None) -> Iterator[Picture]:
    at = climate.at if climate else None
    for site in fitted_sites(Fit.read(fit), _MOST_DURATION_PLOTS):
        draw = functools.partial(draw_idf, site, list(choices.periods), at, None, None)
        yield _picture("Intensity by duration, with 95% bands. Rings are the record's own levels.", draw)


def _longest(choices: Choices) -> float:
    return max(100, *choices.periods)


def fit_pictures(
    fit: xr.Dataset, found: Estimates, choices: Choices, climate: Climate | None
) -> list[Picture]:
    levels = found.values["return_level"]
    sample = Fit.read(fit).sample
    is_spread = sample.horizontal is not None and sample.sites.size >= _LEAST_MAPPED
    pictures = [_map(levels, sample)] if is_spread else []
    if levels.sizes.get(DURATION, 0) > 1:
        return [*pictures, *_duration_curves(fit, choices, climate)]

    count = int(levels.notnull().any(PERIOD).sum())
    some = f" of {_MOST_CURVES} of the {count:,} places" if count > _MOST_CURVES else ""
    moved = " They are moved to the climate that the levels are for." if climate else ""
    at = climate.at if climate else None
    draw = functools.partial(
        fit.extremes.plot.return_levels, cells=_MOST_CURVES, longest=_longest(choices), at=at
    )
    return [*pictures, _picture(f"Return-level curves{some}. {_BANDS}{moved}", draw)]


def direct_picture(sample: Sample, regions: Regions | None, choices: Choices) -> Picture:
    draw = functools.partial(
        sample.data.extremes.plot.aggregate_levels,
        region=regions,
        band=True,
        longest=_longest(choices),
        tail=choices.tail,
        block=choices.block,
        missing=choices.missing,
    )
    return _picture(f"Return-level curves of the regions' means, for up to 12. {_BANDS}", draw)
