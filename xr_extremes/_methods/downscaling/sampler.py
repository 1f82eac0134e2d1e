"""Fine fields that have given means over the cells of a fit (section 4 of Engelke et al. 2019)."""

import numpy as np

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._core.aggregation.conditioning import Link, MeanConditioner
from xr_extremes._fit.downscaled import Downscaled
from xr_extremes._fit.fit import Fit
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

    def __init__(self, residual: Residual, points: CellPoints, streams: Streams, exact: bool | None) -> None:
        self.residual = residual
        self.fitted = points.location
        self.covariates = points.support.covariates
        self.streams = streams
        self.process = Process(BrownResnick(1.0, residual.exponent), points, points.support.weights, exact)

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
        points = cell_points(fit, part)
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

        self.process = Process(model, points, support.weights * points.scale, exact)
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
