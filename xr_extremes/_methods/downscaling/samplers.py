"""The choice of the sampler that fills given cell means with fine detail, and its way to dask's workers."""

import threading
from typing import TypeAlias

from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._fit.downscaled import Downscaled
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.downscaling.process import cell_points
from xr_extremes._methods.downscaling.rain import RainSampler
from xr_extremes._methods.downscaling.sampler import MeanSampler
from xr_extremes._models.base import Model

Sampler: TypeAlias = MeanSampler | RainSampler

_MANY_POINTS = 2**17  # From here on Gaussian fields come one at a time.
_building = threading.Lock()


def sampler_for(fit: Fit, model: Model | str | None, streams: Streams, exact: bool | None) -> Sampler:
    """A `model` that is passed asks for its own fine detail, which only the paper's sampler gives."""
    exponent = fit.recipe.downscale.root_exponent
    if exponent is None or model is not None:
        return MeanSampler(fit, model, streams, exact)
    return RainSampler(fit, exponent, streams, exact)


class GivenMeans:
    """Draws for rows that hold the means of the `cells`, and then the covariates in time.

    The tables of a continent take gigabytes, so they are made where they are first used, and never sent.
    """

    def __init__(self, fit: Fit, model: Model | str | None, streams: Streams, exact: bool | None) -> None:
        part = fit.part(Downscaled)
        self.width = fit.sample.sites.size
        self._arguments: tuple[Fit, Model | str | None, Streams, bool | None] | None = None
        self._sampler: Sampler | None = None
        if part.points.sum() >= _MANY_POINTS and (support := cell_points(fit, part).support).is_large:
            self._arguments = (fit, model, streams, exact)
            self.cells = support.cells
            self.group = 1
            self.attrs = {"gaussian_fields": "approximate"}
        else:
            self._sampler = sampler_for(fit, model, streams, exact)
            self.cells = self._sampler.cells
            self.group = self._sampler.group
            self.attrs = self._sampler.attrs

    def __getstate__(self) -> dict[str, object]:
        return vars(self) if self._arguments is None else vars(self) | {"_sampler": None}

    def built(self) -> Sampler:
        with _building:
            if self._sampler is None:
                assert self._arguments is not None
                self._sampler = sampler_for(*self._arguments)
            return self._sampler

    def __call__(self, case: int, row: Array, draws: slice) -> Array:
        return self.built().in_climate(row[self.cells.size :])(case, row[: self.cells.size], draws)
