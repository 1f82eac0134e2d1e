"""The choice of the sampler that fills given cell means with fine detail."""

from xr_extremes._base.random import Streams
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.downscaling.sampler import MeanSampler
from xr_extremes._models.base import Model


def sampler_for(fit: Fit, model: Model | str | None, streams: Streams, exact: bool | None) -> MeanSampler:
    return MeanSampler(fit, model, streams, exact)
