"""Fine fields from a downscaled fit: given the cells' means, or for new extreme events."""

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.align import in_units_of, site_indexers
from xr_extremes._cf.cellwise import elementwise
from xr_extremes._cf.draws import as_fields, as_rows, draw_fields
from xr_extremes._cf.places import cells_of
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.types import At, Data
from xr_extremes._core.expectation import expectation
from xr_extremes._core.fields.gaussian import cholesky_factor
from xr_extremes._core.fields.structure import covariance
from xr_extremes._core.margins import law
from xr_extremes._fit.downscaled import Downscaled
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.inputs import read_companion, read_places
from xr_extremes._methods.downscaling.cell_model import among_means
from xr_extremes._methods.downscaling.climates import (
    asked_climate,
    change_to,
    climate_of_cases,
    in_climate,
    one_climate,
    with_climates,
)
from xr_extremes._methods.downscaling.sampler import EVENTS
from xr_extremes._methods.downscaling.samplers import GivenMeans, Sampler, sampler_for
from xr_extremes._methods.margins.placed import names_values
from xr_extremes._methods.simulation.conditional import case_coordinates
from xr_extremes._methods.simulation.pareto import with_frequency, within_weather
from xr_extremes._methods.simulation.target import Target
from xr_extremes._models.base import Model

_NOISE = 1e-3  # Models write dry days as tiny numbers of either sign.
_BATCH = 256
_MOST_EVENT_CELLS = 3000
_MOST_RANGE_RATIO = 2.0


def _given_means(fit: Fit, given: Sample, cells: Array) -> tuple[Array, dict[str, int]]:
    """(case, cell) in the units of the fit, with NaN for cells that are not given. It may be lazy."""
    part = fit.part(Downscaled)
    nearest = cells_of(given, fit.frame, part.position[cells], part.radius[cells])
    rows, cases = as_rows(in_units_of(given, given.data.variable, fit.sample), given.sites)
    return np.where(nearest >= 0, rows[:, nearest], np.nan), cases


def _check_means(means: Array, part: Downscaled, cells: Array, climates: Array) -> None:
    if np.isnan(means).all():
        raise ExtremesError("given holds no value in any cell of the fit. Check the selection.")
    threshold = part.threshold
    if part.climate_slopes is not None:
        threshold = change_to(part, part.climate_slopes, climates).values(threshold, part.location)
    is_extreme = (means > threshold[..., cells]).any(axis=1)
    if ordinary := int((~is_extreme).sum()):
        warn(
            f"{ordinary} of the {len(means)} given fields are not extreme in any cell. The model "
            "describes extremes, so their fine detail is an extrapolation. Choose days with "
            "extremes.events()."
        )
    lowest = np.nanmin(means)
    if part.settings.never_negative and lowest < -_NOISE * abs(np.nanmax(means)):
        warn(f"given falls to {lowest:g}, but this quantity cannot be negative. Such cells are taken as 0.")


def given_cell_means(
    fit: Fit,
    given: Data | None,
    n: int,
    streams: Streams,
    *,
    at: At | None,
    model: Model | str | None,
    exact: bool | None,
) -> xr.DataArray:
    if given is None:
        raise ExtremesError(
            "Pass the coarse values to condition on, such as given=coarse.sel(time='2003-08-12')."
        )
    places = None if at is None or names_values(at) else read_places(at, "at", fit.sample)
    if places is not None and places.horizontal is not None and site_indexers(fit.sample, places) != {}:
        raise ExtremesError(
            "The draws are tied to the points that make up each cell's mean. Leave at out, and downscale "
            "to that target."
        )
    values = read_companion(given, "given", fit.sample).in_given_order()
    sampler = GivenMeans(fit, model, streams, exact)
    means, cases = _given_means(fit, values, sampler.cells)
    climates = climate_of_cases(fit, values, cases, at)
    target = Target(fit, None, case_coordinates(values))
    target.like = with_climates(target.like, fit, climates, cases)
    rows = np.concatenate([means, climates], axis=1)
    if isinstance(means, np.ndarray):
        _check_means(means, fit.part(Downscaled), sampler.cells, climates)
        if not target.lazy:
            sampler.built()  # Here it has all the threads.
    draws = draw_fields(sampler, n, sampler.group, sampler.width, rows, target.lazy)
    fields = as_fields(draws, cases, target.sites)
    return target.label(fields, "conditional_simulate", sampler.attrs, standard=False)


class _Events:
    """In each, some cell exceeds the Gumbel `level`. The means are drawn first, and then the field."""

    def __init__(self, sampler: Sampler, part: Downscaled, level: float, tame: bool) -> None:
        among = sampler.process.among
        self.sampler = sampler
        self.level = level
        self.tame = tame
        self.variogram = among_means((among + among.T) / 2)
        self.factor = cholesky_factor(covariance(self.variogram.copy(), 0.0))
        self.location = part.location[sampler.cells]
        self.scale = part.scale[sampler.cells]
        self.shape = part.cell_shapes[sampler.cells]

    def _event(self, generator: np.random.Generator) -> Array:
        """A spectral function is kept if it peaks at its anchor, so that each event counts once."""
        count = len(self.variogram)
        while True:
            anchor = generator.integers(count)
            y = self.factor @ generator.standard_normal(count) - self.variogram[anchor]
            if y.argmax() == anchor:
                return y - y[anchor] + generator.standard_exponential() + self.level

    def _means(self, events: Array) -> Array:
        location = xr.Variable("cell", self.location)
        scale = xr.Variable("cell", self.scale)
        shape = xr.Variable("cell", self.shape)

        def level(y: xr.Variable) -> xr.Variable:
            return elementwise(law.level, y, location, scale, shape)

        y = xr.Variable(("draw", "cell"), events)
        return (within_weather(level, y, 1.0) if self.tame else level(y)).values

    def coefficient(self) -> float:
        """How much more often some cell exceeds the level than one: a spectral function's mean peak."""
        count = len(self.variogram)

        def peaks(generator: np.random.Generator) -> Array:
            anchors = generator.integers(count, size=_BATCH)
            y = generator.standard_normal((_BATCH, count)) @ self.factor.T - self.variogram[anchors]
            return 1 / np.exp(y - y.max(axis=1, keepdims=True)).mean(axis=1)

        return expectation(peaks, count)

    def __call__(self, case: int, given: Array, draws: slice) -> Array:
        streams = self.sampler.streams
        events = [self._event(streams.generator(EVENTS, draw)) for draw in range(draws.start, draws.stop)]
        return self.sampler.fields(0, self._means(np.array(events)), draws)


def warn_of_one_range(fit: Fit, model: Model | str | None) -> None:
    """For draws whose large scales have the same dependence everywhere."""
    part = fit.part(Downscaled)
    if part.relative_ranges is None or isinstance(model, Model):
        return
    cells = np.unique(part.index.values)
    low, high = np.quantile(part.relative_ranges[cells[cells >= 0]], [0.1, 0.9])
    if high > _MOST_RANGE_RATIO * low:
        warn(
            f"The range of dependence varies {high / low:.1f}-fold across this domain, and new fields are "
            "drawn with its mean. Select a region from the fit first, which then has its own range."
        )


def simulate_events(
    fit: Fit,
    n: int,
    streams: Streams,
    *,
    at: At | None,
    model: Model | str | None,
    years: float,
    tame: bool,
    exact: bool | None,
) -> xr.DataArray:
    cells = np.unique(fit.part(Downscaled).index.values).size
    if cells > _MOST_EVENT_CELLS:
        raise ExtremesError(
            f"New events can be drawn over {_MOST_EVENT_CELLS:,} cells, and this fit has about {cells:,}. "
            "Select a region of whole cells from it, or draw the detail of given days with "
            "conditional_simulate()."
        )
    if at is not None:
        fit = in_climate(fit, one_climate(fit, asked_climate(fit, at)))
    warn_of_one_range(fit, model)
    target = Target(fit, None)
    sampler = sampler_for(fit, model, streams, exact)
    events = _Events(sampler, fit.part(Downscaled), target.event_level(years), tame)
    draws = draw_fields(events, n, sampler.group, sampler.width, lazy=target.lazy)
    fields = as_fields(draws, {}, target.sites)
    labelled = target.label(fields, "simulate(process='pareto')", sampler.attrs, standard=False)
    return with_frequency(labelled, events.coefficient() / years)
