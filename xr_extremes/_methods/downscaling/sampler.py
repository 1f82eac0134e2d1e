"""Fine fields that have given means over the cells of a fit (section 4 of Engelke et al. 2019)."""

import copy

import numpy as np

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._core.aggregation.conditioning import Link, MeanConditioner
from xr_extremes._core.smoothing.pyramid import interpolated
from xr_extremes._fit.downscaled import Downscaled
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.downscaling.climates import change_to, point_slopes
from xr_extremes._methods.downscaling.points import point_shapes
from xr_extremes._methods.downscaling.process import CellPoints, Process, cell_points
from xr_extremes._methods.downscaling.surfaces import Residual, Surfaces
from xr_extremes._models.base import Model
from xr_extremes._models.maxstable import BrownResnick, with_spectral_functions

_HIGHEST = np.log(1000.0)  # The growth curve is followed up to this return period.

# The branches of the random streams.
_RESIDUALS = 0
_SLOPES = 1
_FIELDS = 2
EVENTS = 3


class _Locations:
    """Plausible locations at the points, which all have the fitted means over the cells."""

    def __init__(
        self, part: Downscaled, residual: Residual, points: CellPoints, streams: Streams, exact: bool | None
    ) -> None:
        support = points.support
        self.residual = residual
        self.logged = part.settings.log_location
        self.covariates = support.covariates
        self.streams = streams
        self.process = Process(BrownResnick(1.0, residual.exponent), points, support.weights, exact)
        self.amplitude = None
        if residual.multiples is not None:
            relative = np.sqrt(residual.multiples / residual.multiple)
            self.amplitude = interpolated(part.position, relative, support.positions)

    def draw(self, fitted: Array, draws: slice) -> Array:
        process = self.process
        fields = process.draw(draws.stop - draws.start, self.streams.generator(_RESIDUALS, draws.start))
        locations = np.sqrt(self.residual.multiple) * fields
        variances, axes = np.linalg.eigh(self.residual.slope_covariance)
        deviations = np.sqrt(np.maximum(variances, 0))
        generator = self.streams.generator(_SLOPES, draws.start)
        for row in locations:
            if self.amplitude is not None:
                row[:] = self.amplitude * process.detail(row)
            row += self.covariates @ (axes @ (deviations * generator.standard_normal(deviations.size)))
            # The fit knows the cells' means, so an error is only what is left after kriging from them.
            error = process.detail(row)
            row[:] = fitted * np.exp(error) if self.logged else fitted + error
        return locations


class MeanSampler:
    """Each realization has its own plausible location within cells, which it keeps from day to day.

    Its means are those of the `cells` of the fit, and its fields have `width` sites.
    """

    def __init__(self, fit: Fit, passed: Model | str | None, streams: Streams, exact: bool | None) -> None:
        model = with_spectral_functions(fit.model(passed))
        part = fit.part(Downscaled)
        points = cell_points(fit, part)
        if not isinstance(model, BrownResnick):
            raise ExtremesError(
                f"Only Brown-Resnick can be conditioned on cell means, and not {model.name}. Leave model out."
            )
        support = points.support
        self.part = part
        self.streams = streams
        self.width = fit.sample.sites.size
        self.index = support.index
        self.cells = support.cells
        self.location = points.location
        self.slopes = None if part.climate is None else point_slopes(part, support.positions)

        self.process = Process(model, points, support.weights * points.scale, exact)
        self.group = self.process.layout.gaussian.batch
        self.attrs = self.process.attrs
        link = Link(point_shapes(part, support.positions), part.settings.lowest, _HIGHEST)
        floor = 0.0 if part.settings.never_negative else -np.inf
        self.conditioner = MeanConditioner(self.process.kriging, support.weights, points.scale, link, floor)

        # Under a power variogram, another range only scales the Gaussian field.
        self.amplitude = None
        if part.relative_ranges is not None and not isinstance(passed, Model):
            relative = part.relative_ranges * fit.dependence.model.parameters["range"] / model.range
            self.amplitude = interpolated(
                part.position, relative ** (-model.smoothness / 2), support.positions
            )

        residual = Surfaces.of(part).residual
        self.plausible = None if residual is None else _Locations(part, residual, points, streams, exact)

    def in_climate(self, climate: Array) -> "MeanSampler":
        """At these values of the covariates in time. The kriging stays, since it only spreads the steps."""
        if self.slopes is None:
            return self
        change = change_to(self.part, self.slopes, climate)
        moved = copy.copy(self)
        moved.location = change.location(self.location)
        moved.conditioner = self.conditioner.with_scale(change.scale(self.conditioner.scale))
        return moved

    def _locations(self, draws: slice) -> Array:
        if self.plausible is None:
            return np.broadcast_to(self.location, (draws.stop - draws.start, self.location.size))
        return self.plausible.draw(self.location, draws)

    def _with_local_ranges(self, gaussian: Array, means: Array) -> Array:
        """Only what the given means leave open is scaled, so that no seam arises."""
        if self.amplitude is None:
            return gaussian
        return self.amplitude * self.process.detail(gaussian, np.isfinite(means))

    def fields(self, case: int, means: Array, draws: slice) -> Array:
        """`means` has a row for each draw."""
        result = np.full((len(means), self.width), np.nan)
        if not np.isfinite(means).any():
            return result
        gaussian = self.process.draw(len(means), self.streams.generator(_FIELDS, case, draws.start))
        locations = self._locations(draws)
        for draw, row in enumerate(result):
            free = self._with_local_ranges(gaussian[draw], means[draw])
            row[self.index] = self.conditioner(free, locations[draw], means[draw])[: self.index.size]
        return result

    def __call__(self, case: int, means: Array, draws: slice) -> Array:
        return self.fields(case, np.tile(means.astype(float), (draws.stop - draws.start, 1)), draws)
