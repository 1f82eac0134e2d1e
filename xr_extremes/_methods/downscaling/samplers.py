"""The choice of the sampler that fills given cell means with fine detail."""

from typing import TypeAlias

from xr_extremes._base.random import Streams
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.downscaling.rain import RainSampler
from xr_extremes._methods.downscaling.sampler import MeanSampler
from xr_extremes._models.base import Model

Sampler: TypeAlias = MeanSampler | RainSampler


def sampler_for(fit: Fit, model: Model | str | None, streams: Streams, exact: bool | None) -> Sampler:
    """A `model` that is passed asks for its own fine detail, which only the paper's sampler gives."""
    exponent = fit.recipe.downscale.root_exponent
    if exponent is None or model is not None:
        return MeanSampler(fit, model, streams, exact)
    return RainSampler(fit, exponent, streams, exact)
