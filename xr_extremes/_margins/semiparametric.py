"""A kernel density that is joined continuously to a GPD (Opitz et al. 2021)."""

from typing import Self

import numpy as np

from xr_extremes._core.margins.estimate import Estimate
from xr_extremes._core.margins.sample import Sample
from xr_extremes._core.margins.threshold import Split, fit_continuous_tail
from xr_extremes._margins.base import IntervalMethod
from xr_extremes._margins.gpd import ExcessEstimator, Gpd
from xr_extremes._margins.observations import Observations
from xr_extremes._margins.settings import MarginSettings, Selection, refuse_conflicts


class _ContinuousEstimator(ExcessEstimator):
    def fit_tail(self, rows: Sample, split: Split) -> Estimate:
        return fit_continuous_tail(rows, split, self.settings.method)


class Semiparametric(Gpd):
    """The density at the threshold sets the scale, so that only the shape is estimated from the tail."""

    name = "semiparametric"
    methods = ("mle", "moments", "hill")
    estimator = _ContinuousEstimator
    default_quantile = 0.9

    @classmethod
    def resolve(cls, settings: MarginSettings, selection: Selection) -> MarginSettings:
        message = "A semi-parametric margin takes no covariates and no shared shape. Use 'gpd' or 'gev'."
        refuse_conflicts({message: bool(settings.covariates) or settings.pooling == "shape"})
        return super().resolve(settings, selection)

    @classmethod
    def estimate(cls, observations: Observations, settings: MarginSettings) -> Self:
        margin = super().estimate(observations, settings)
        return margin.with_arrays(scale_se=margin["scale_se"] * np.nan)

    @property
    def interval_methods(self) -> tuple[IntervalMethod, ...]:
        return ("bootstrap",)
