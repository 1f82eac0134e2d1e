"""Fine fields that have given means over the cells of a fit (section 4 of Engelke et al. 2019)."""

from dataclasses import dataclass, replace

import numpy as np

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.cells import cell_areas
from xr_extremes._core.aggregation.conditioning import Link, MeanConditioner
from xr_extremes._core.aggregation.kriging import CellKriging
from xr_extremes._fit.downscaled import Downscaled
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.downscaling.points import own_places
from xr_extremes._methods.downscaling.support import Support, as_grid, covariate_columns, shared_out
from xr_extremes._methods.downscaling.surfaces import Residual, Surfaces
from xr_extremes._models.base import Model
from xr_extremes._models.maxstable import BrownResnick, with_spectral_functions
from xr_extremes._models.protocol import Points
from xr_extremes._models.spectral.layout import Layout

_HIGHEST = np.log(1000.0)  # The growth curve is followed up to this return period.

# The branches of the random streams.
_RESIDUALS = 0
_SLOPES = 1
_FIELDS = 2
EVENTS = 3


@dataclass(frozen=True)
class _CellPoints:
    """The points of a fit's `sites` and its hidden ones, in the cells that it still holds."""

    sites: Points
    grid: Array | None
    support: Support
    location: Array
    scale: Array


def _held_counts(part: Downscaled, cell: Array) -> Array:
    """How many of the points lie in each cell: all that were fitted there, or none."""
    held = np.bincount(cell, minlength=part.points.size)
    if cell.size == 0 or ((held > 0) & (held != part.points)).any():
        raise ExtremesError(
            "This fit was sliced through a coarse cell, or holds masked points, so its points no "
            "longer make up the cell's mean. Simulate from the whole fit and slice the result."
        )
    return held


def _cell_points(fit: Fit, part: Downscaled) -> _CellPoints:
    sites = fit.sample.sites
    positions = fit.frame.positions(sites)
    numbers = sites.flatten(part.index).astype(np.int64)
    index = np.flatnonzero(numbers >= 0)
    cell = numbers[index]

    # Cells around a grid only helped the fit. Around stations they tell of the event too.
    wanted = _held_counts(part, cell) > 0
    if len(sites.dims) != 2:
        wanted[: part.settings.cells] = True
    hidden = part.hidden_points(wanted)

    areas = cell_areas(sites)[index] if part.settings.by_area else np.ones(index.size)
    shares = np.maximum(1 - np.bincount(hidden.cell, hidden.weights, wanted.size), 0).round(12)
    number_among_wanted = np.cumsum(wanted) - 1
    covariates = covariate_columns(own_places(fit), part.covariates)
    support = Support(
        positions=np.vstack([positions[index], hidden.positions]),
        cell=number_among_wanted[np.append(cell, hidden.cell)],
        weights=np.append(shared_out(shares, cell, areas), hidden.weights),
        covariates=np.vstack([covariates[index], hidden.covariates]),
        index=index,
        cells=np.flatnonzero(wanted),
    )
    location = np.append(sites.flatten(fit.margin["location"])[index], hidden.location)
    scale = np.append(sites.flatten(fit.margin["scale"])[index], hidden.scale)
    own = Points(positions, sites.shape, numbers >= 0)
    return _CellPoints(own, as_grid(sites, positions), support, location, scale)


class _Process:
    """The Gaussian fields of a model at the points, and their kriging from means with these `weights`."""

    def __init__(self, model: BrownResnick, points: _CellPoints, weights: Array, exact: bool | None) -> None:
        support = replace(points.support, weights=weights)
        if support.has_hidden:
            count = len(support.positions)
            self.layout = Layout(
                model, Points(support.positions, (count,), np.ones(count, bool)), exact=exact
            )
            self.place = self.layout.place
        else:
            # The sites keep their shape, so that a grid can be drawn as a lattice.
            self.layout = Layout(model, points.sites, exact=exact)
            self.place = self.layout.place[support.index]

        matrix = model._unit_range
        self.kriging = CellKriging(
            support.fine_quadrature().transformed(matrix),
            model._exponent,
            support.positions @ matrix,
            None if points.grid is None else points.grid @ matrix,
            support.index,
            support.cell,
            weights,
        )

    def draw(self, count: int, generator: np.random.Generator) -> Array:
        """(draw, point)."""
        gaussian = self.layout.gaussian
        batches = [gaussian.draw(generator) for _ in range(0, count, gaussian.batch)]
        drawn = batches[0] if len(batches) == 1 else np.vstack(batches)
        return drawn[:count, self.place]


class _Locations:
    """Plausible locations at the points, which all have the fitted means over the cells."""

    def __init__(self, residual: Residual, points: _CellPoints, streams: Streams, exact: bool | None) -> None:
        self.residual = residual
        self.fitted = points.location
        self.covariates = points.support.covariates
        self.streams = streams
        self.process = _Process(BrownResnick(1.0, residual.exponent), points, points.support.weights, exact)

    def draw(self, draws: slice) -> Array:
        fields = self.process.draw(draws.stop - draws.start, self.streams.generator(_RESIDUALS, draws.start))
        locations = np.sqrt(self.residual.multiple) * fields
        variances, axes = np.linalg.eigh(self.residual.slope_covariance)
        deviations = np.sqrt(np.maximum(variances, 0))
        generator = self.streams.generator(_SLOPES, draws.start)
        kriging = self.process.kriging
        for row in locations:
            row += self.covariates @ (axes @ (deviations * generator.standard_normal(deviations.size)))
            # The fit knows the cells' means, so an error is only what is left after kriging from them.
            row += self.fitted - kriging.basis(kriging.solve(kriging.means(row)))
        return locations


class MeanSampler:
    """Each realization has its own plausible location within cells, which it keeps from day to day.

    Its means are those of the `cells` of the fit, and its fields have `width` sites.
    """

    def __init__(self, fit: Fit, model: Model | str | None, streams: Streams, exact: bool | None) -> None:
        model = with_spectral_functions(fit.model(model))
        part = fit.part(Downscaled)
        points = _cell_points(fit, part)
        if not isinstance(model, BrownResnick):
            raise ExtremesError(
                f"Only Brown-Resnick can be conditioned on cell means, and not {model.name}. Leave model out."
            )
        support = points.support
        self.streams = streams
        self.width = fit.sample.sites.size
        self.index = support.index
        self.cells = support.cells
        self.location = points.location

        self.process = _Process(model, points, support.weights * points.scale, exact)
        self.group = self.process.layout.gaussian.batch
        self.attrs = self.process.layout.attrs
        link = Link(float(part.settings.shape), part.settings.lowest, _HIGHEST)
        floor = 0.0 if part.settings.never_negative else -np.inf
        self.conditioner = MeanConditioner(self.process.kriging, support.weights, points.scale, link, floor)

        residual = Surfaces.of(part).residual
        self.plausible = None if residual is None else _Locations(residual, points, streams, exact)

    def _locations(self, draws: slice) -> Array:
        if self.plausible is None:
            return np.broadcast_to(self.location, (draws.stop - draws.start, self.location.size))
        return self.plausible.draw(draws)

    def fields(self, case: int, means: Array, draws: slice) -> Array:
        """`means` has a row for each draw."""
        result = np.full((len(means), self.width), np.nan)
        if not np.isfinite(means).any():
            return result
        gaussian = self.process.draw(len(means), self.streams.generator(_FIELDS, case, draws.start))
        locations = self._locations(draws)
        for draw, row in enumerate(result):
            row[self.index] = self.conditioner(gaussian[draw], locations[draw], means[draw])[
                : self.index.size
            ]
        return result

    def __call__(self, case: int, means: Array, draws: slice) -> Array:
        return self.fields(case, np.tile(means.astype(float), (draws.stop - draws.start, 1)), draws)
