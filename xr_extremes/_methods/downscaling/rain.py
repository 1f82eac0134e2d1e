"""Fine detail for amounts with dry values: what a fit learns of it, and its sampler."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from xr_extremes._base.errors import warn
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._core.aggregation.amounts import (
    CLUSTERS_A_SIDE,
    PATTERN_POWER,
    Amplitudes,
    RainConditioner,
    typical_maximum,
)
from xr_extremes._core.aggregation.quadrature import Quadrature
from xr_extremes._fit.downscaled import Downscaled
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.downscaling.process import Process, cell_points
from xr_extremes._methods.downscaling.records import Records
from xr_extremes._models.maxstable import BrownResnick

# The variogram of rain levels off with distance, so large cells show a lower exponent than holds inside them.
_EXPONENTS = np.array([1.2, 1.4, 1.6, 1.8])
_GROUPS = 24
_GROUP_SIZE = 9
_WIDEST_CELL = 200  # In km. Beyond it, the rare levels of all real grids tried are too low.
_WETTEST_SHARE = 0.03
_LEAST_STEPS = 30
_MOST_STEPS = 200

# The branches of the random streams, after those of the paper's sampler.
_FIELDS = 4
_NOISE = 5


def wettest_steps(series: Array) -> Array:
    """Those with the highest mean of the (cell, time) amounts, among the steps without a gap."""
    means = series.mean(axis=0)
    wet = np.flatnonzero(means > 0)
    count = np.clip(round(_WETTEST_SHARE * np.isfinite(means).sum()), _LEAST_STEPS, _MOST_STEPS)
    return wet[np.argsort(-means[wet], kind="stable")[:count]]


def cell_roots(series: Array, part: Downscaled, cells: Array) -> Array:
    """Of the (cell, time) amounts of these `cells`, with the climate's pattern taken out."""
    pattern = typical_maximum(part.location[cells], part.scale[cells]) ** PATTERN_POWER
    return np.sqrt(np.maximum(series, 0) / pattern[:, None])


def _log_likelihood(roots: Array, among: Array) -> float:
    """Restricted, of (cell, step) roots of which each step has its own level and amplitude."""
    covariance = among[1:, :1] + among[:1, 1:] - among[1:, 1:] - among[0, 0]
    factor = linalg.cholesky(covariance + 1e-10 * np.diag(np.diag(covariance)), lower=True)
    squares = (linalg.solve_triangular(factor, roots[1:] - roots[0], lower=True) ** 2).sum(axis=0)
    squares = squares[squares > 0]
    return float(-len(factor) / 2 * np.log(squares).sum() - squares.size * np.log(np.diag(factor)).sum())


def _root_exponent(series: Array, part: Downscaled) -> float:
    """The likeliest for small groups of cells, each on its own wettest steps."""
    centres = part.position[: part.settings.cells]
    seeds = np.unique(np.linspace(0, len(centres) - 1, _GROUPS).astype(int))
    totals = np.zeros(_EXPONENTS.size)
    for group in KDTree(centres).query(centres[seeds], min(_GROUP_SIZE, len(centres)))[1]:
        own = series[group]
        roots = cell_roots(own[:, wettest_steps(own)], part, group)
        if roots.size:
            quadrature = Quadrature(part.nodes[group])
            totals += [_log_likelihood(roots, quadrature.between(exponent)) for exponent in _EXPONENTS]
    return float(_EXPONENTS[totals.argmax()])


def _check_without_stations(records: Records, part: Downscaled) -> None:
    """Cell means cannot show how much more the maxima of rain vary at a point."""
    width = np.sqrt(2) * float(np.median(part.radius))
    if len(records.target.sites.dims) == 1:
        warn(
            "Rain is downscaled to single points without stations. A gauge varies more than cell means can "
            "show, so its levels come out too low, often by a quarter, and its draws too narrow. Pass the "
            "records of some gauges as stations=."
        )
    elif width > _WIDEST_CELL:
        warn(
            f"Rain is downscaled from cells about {width:.0f} km wide. Their means hide the rarest local "
            "storms, so 100-year levels come out too low, often by 10 to 25%. Use smaller cells, or halve "
            "that gap by passing the records of some gauges or fine cells as stations=."
        )


def with_rain_detail(fit: Fit, records: Records) -> Fit:
    """The fit of an amount with dry values gets what `RainSampler` needs."""
    if not records.is_rain:
        return fit
    part = fit.part(Downscaled)
    if records.gauges is None:
        _check_without_stations(records, part)
    settings = replace(part.settings, root_exponent=_root_exponent(records.series, part))
    return fit.with_part(replace(part, settings=settings))


class RainSampler:
    """Its means are those of the `cells` of the fit, and its fields have `width` sites."""

    def __init__(self, fit: Fit, exponent: float, streams: Streams, exact: bool | None) -> None:
        part = fit.part(Downscaled)
        self.points = cell_points(fit, part)
        self.model = fit.model()
        self.exact = exact
        self.streams = streams
        support = self.points.support
        self.width = fit.sample.sites.size
        self.index = support.index
        self.cells = support.cells

        typical = typical_maximum(self.points.location, self.points.scale)
        weights = support.weights * typical**PATTERN_POWER
        self.roots = Process(BrownResnick(1.0, exponent), self.points, weights, exact)
        self.group = self.roots.layout.gaussian.batch
        self.attrs = self.roots.attrs
        quadrature = Quadrature.of(support.positions, support.cell, support.weights, CLUSTERS_A_SIDE)[0]
        amplitudes = Amplitudes(quadrature, exponent)
        nugget = part.settings.nugget or 0.0
        self.conditioner = RainConditioner(self.roots.kriging, amplitudes, support.weights, typical, nugget)

    @cached_property
    def process(self) -> Process:
        """That of the fitted dependence, from which new events take their cell means."""
        assert isinstance(self.model, BrownResnick)
        return Process(self.model, self.points, self.points.support.weights * self.points.scale, self.exact)

    def in_climate(self, climate: Array) -> "RainSampler":
        """The detail follows from the given means, whatever the climate."""
        return self

    def fields(self, case: int, means: Array, draws: slice) -> Array:
        """`means` has a row for each draw."""
        result = np.full((len(means), self.width), np.nan)
        if not np.isfinite(means).any():
            return result
        gaussian = self.roots.draw(len(means), self.streams.generator(_FIELDS, case, draws.start))
        generator = self.streams.generator(_NOISE, case, draws.start)
        for draw, row in enumerate(result):
            row[self.index] = self.conditioner(gaussian[draw], means[draw], generator)[: self.index.size]
        return result

    def __call__(self, case: int, means: Array, draws: slice) -> Array:
        return self.fields(case, np.tile(means.astype(float), (draws.stop - draws.start, 1)), draws)
