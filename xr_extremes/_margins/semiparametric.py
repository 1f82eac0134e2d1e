"""A kernel density that is joined to a GPD (Opitz et al. 2021)."""

from dataclasses import replace
from typing import Self

import numpy as np

from xr_extremes._core.margins.estimate import Estimate
from xr_extremes._core.margins.sample import SHAPE_LIMITS, Sample
from xr_extremes._core.margins.threshold import Split, fit_continuous_tail, fit_free_tail
from xr_extremes._margins.base import IntervalMethod
from xr_extremes._margins.excesses import ExcessEstimator
from xr_extremes._margins.gpd import Gpd
from xr_extremes._margins.observations import Observations
from xr_extremes._margins.settings import MarginSettings, Selection, refuse_conflicts

_LEAST_SHAPE = -0.5  # Below it a free fit often fails, and a whole field needs a tail in every cell.
# Temperature has a bounded tail. Lifting goes so far out that one cell's chance shape would give 70 degC.
_MOST_FOR_TEMPERATURE = 0.0


class _JoinedEstimator(ExcessEstimator):
    @property
    def tail_rests_on_bulk(self) -> bool:
        return not self.settings.free_scale

    def fit_tail(self, rows: Sample, split: Split) -> Estimate:
        if self.settings.free_scale:
            return fit_free_tail(rows)
        return fit_continuous_tail(rows, split, self.settings.method)


class Semiparametric(Gpd):
    """In the paper the density at the threshold sets the scale. By default the tail sets it too."""

    name = "semiparametric"
    methods = ("mle", "moments", "hill")
    estimator = _JoinedEstimator
    default_quantile = 0.9

    @classmethod
    def resolve(cls, settings: MarginSettings, selection: Selection) -> MarginSettings:
        smooth = settings.pooling == "smooth"
        tied = selection.continuous or settings.method != "mle"
        refuse_conflicts(
            {
                "A semi-parametric margin takes no shared shape. Use smooth=True or 'gpd'.": (
                    settings.pooling == "shape"
                ),
                "smooth=True estimates the scale from the tail. Leave out continuous and method.": smooth
                and tied,
                f"scale={list(settings.scale)} needs a scale that is estimated from the tail. Leave out "
                "continuous and method.": bool(settings.scale) and tied,
            }
        )
        if tied:
            return super().resolve(settings, replace(selection, auto_separation=False))
        if settings.shape_bounds == SHAPE_LIMITS:
            most = _MOST_FOR_TEMPERATURE if selection.of_temperature else SHAPE_LIMITS[1]
            settings = replace(settings, shape_bounds=(_LEAST_SHAPE, most))
        settings = replace(settings, free_scale=True)
        return super().resolve(settings, selection)

    @classmethod
    def estimate(cls, observations: Observations, settings: MarginSettings) -> Self:
        margin = super().estimate(observations, settings)
        if settings.free_scale:
            return margin
        return margin.with_arrays(scale_se=margin["scale_se"] * np.nan)

    @property
    def interval_methods(self) -> tuple[IntervalMethod, ...]:
        return super().interval_methods if self.settings.free_scale else ("bootstrap",)
