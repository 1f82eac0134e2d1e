"""Margins whose tail has the location, scale and shape of a GEV. The closed forms need this capability."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import elementwise
from xr_extremes._core.margins import law
from xr_extremes._core.margins.sample import Family
from xr_extremes._core.margins.status import Status
from xr_extremes._margins.base import TERM, TERM_2, IntervalMethod, Margin, Parameter
from xr_extremes._margins.estimator import Estimator
from xr_extremes._margins.observations import Observations
from xr_extremes._margins.predictors import LOCATION, PARAMETERS, Predictors
from xr_extremes._margins.scatter import SCATTER, estimate_scatter
from xr_extremes._margins.settings import MarginSettings, Selection, refuse_conflicts

# Of the log-likelihood of a value. Rounding to single precision stays far below it.
_SAME_LIKELIHOOD = 1e-3


class TailMargin(Margin):
    """The arrays are in the data's own sign. `location`, `scale` and `shape` are those of the upper tail.

    A reduced variate is standard Gumbel for maxima, and standard exponential for excesses.
    """

    estimator: ClassVar[type[Estimator]]
    takes_covariates = True
    independent_values: ClassVar[bool] = True  # Whether those in the likelihood of a site are.
    methods: ClassVar[tuple[str, ...]] = ("mle", "l-moments")
    described: ClassVar[Mapping[str, Parameter]] = {
        "location": Parameter("location of the margin", "level", needed=True),
        "location_se": Parameter("standard error of the location", "spread"),
        "scale": Parameter("scale of the margin", "spread", needed=True),
        "scale_se": Parameter("standard error of the scale", "spread"),
        "shape": Parameter("shape of the margin, positive for a heavy tail", needed=True),
        "shape_se": Parameter("standard error of the shape"),
        "coefficient": Parameter("coefficients of the margin", None, (TERM,)),
        "coefficient_se": Parameter("standard errors of the coefficients of the margin", None, (TERM,)),
        "coefficient_p_value": Parameter("p-value of the test that a slope is 0", "1", (TERM,)),
        "covariance": Parameter("covariance of the coefficients of the margin", None, (TERM, TERM_2)),
        "log_likelihood": Parameter("log-likelihood of the margin"),
        "count": Parameter("number of values in the likelihood"),
        "status": Parameter("status of the fit", None, flags={one.value: one.name.lower() for one in Status}),
        "aic": Parameter("Akaike information criterion"),
        "tic": Parameter("Takeuchi information criterion"),
        "shape_p_value": Parameter("p-value of the test that the shape is constant in space"),
        **SCATTER,
    }

    @classmethod
    def likelihood(cls, settings: MarginSettings) -> Family:
        """What the kernels fit."""
        return Family(
            excesses=not cls.of_maxima,
            shape_bounds=settings.shape_bounds,
            location_slopes=len(settings.location),
            scale_slopes=len(settings.scale),
            log_link=settings.link in ("log", "log-scale"),
            log_location=settings.link == "log" and cls.of_maxima,
            proportional=settings.link == "proportional",
        )

    @cached_property
    def family(self) -> Family:
        return self.likelihood(self.settings)

    @classmethod
    def terms(cls, settings: MarginSettings) -> list[str]:
        location = [f"location_{name}" for name in settings.location]
        scale = [f"scale_{name}" for name in settings.scale]
        return ["location", *location, "scale", *scale, "shape"]

    # Fitting

    @classmethod
    def resolve(cls, settings: MarginSettings, selection: Selection) -> MarginSettings:
        joint = (bool(settings.covariates) and settings.pooling != "smooth") or settings.pooling == "shape"
        refuse_conflicts(
            {
                "Covariates and a shared shape need method='mle'.": joint and settings.method != "mle",
                "A lower tail has no logarithmic location. Use link='log-scale'.": (
                    cls.likelihood(settings).log_location and settings.sign < 0
                ),
            }
        )
        return super().resolve(settings, selection) if cls.of_maxima else settings

    @classmethod
    def check(cls, observations: Observations, settings: MarginSettings) -> None:
        values = observations.values
        family = cls.likelihood(settings)
        steps = values.sizes[observations.dim]
        if steps < family.least_count and settings.pooling == "none":
            raise ExtremesError(
                f"The record is too short: it gives {steps} value{'s' * (steps != 1)} a cell, and this fit "
                f"needs {family.least_count}. If years were dropped for their gaps, lower min_coverage. "
                "Else use a longer record, shorter blocks, a fixed or shared shape, or distribution='gpd'."
            )
        if family.log_location and values.chunks is None and (values < 0).any():
            raise ExtremesError(
                "link='log' needs a positive location, and some maxima are negative. Use link='log-scale'."
            )

    @classmethod
    def _coefficients(cls, observations: Observations, settings: MarginSettings) -> dict[str, xr.Variable]:
        """All that the estimator gives, in the data's own sign."""
        family = cls.likelihood(settings)
        return cls.in_data_sign(settings, cls.estimator(settings, family, observations)(observations))

    @classmethod
    def in_data_sign(cls, settings: MarginSettings, arrays: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
        """From that of the upper tail, or back."""
        if settings.sign > 0:
            return arrays
        signs = np.where(cls.likelihood(settings).predictor == LOCATION, -1, 1)
        arrays["coefficient"] = arrays["coefficient"] * xr.Variable(TERM, signs)
        arrays["covariance"] = arrays["covariance"] * xr.Variable((TERM, TERM_2), np.outer(signs, signs))
        levels = [name for name in arrays if cls.described[name].units == "level"]
        return arrays | {name: -arrays[name] for name in levels}

    @classmethod
    def estimate(cls, observations: Observations, settings: MarginSettings) -> Self:
        arrays = cls._coefficients(observations, settings)
        margin = cls.of_coefficients(settings, arrays, observations.covariates_apart)
        if settings.pooling == "surface":
            return margin.with_arrays(**margin.site_scatter(observations))
        return margin

    def site_scatter(self, observations: Observations) -> dict[str, xr.Variable]:
        """How far the sites truly lie from this surface."""
        variates = self._at(observations.covariates).variates(observations)
        return estimate_scatter(variates, observations, self.family)

    @classmethod
    def of_coefficients(
        cls, settings: MarginSettings, arrays: dict[str, xr.Variable], covariates: Sequence[xr.Variable]
    ) -> Self:
        predictors = Predictors(cls.likelihood(settings), arrays["coefficient"], covariates)
        parameters = {}
        for owner, name in enumerate(PARAMETERS):
            parameters[name] = predictors.value(owner)
            parameters[f"{name}_se"] = predictors.standard_error(owner, arrays["covariance"])
        if settings.pooling == "surface":
            cells = arrays["status"].sizes
            parameters = {
                name: array.set_dims({**cells, **array.sizes}) for name, array in parameters.items()
            }
        unwanted = {*parameters, *([] if settings.covariates else ["coefficient"])}
        return cls(settings, parameters | {name: arrays[name] for name in arrays if name not in unwanted})

    def refit(self, observations: Observations, covariates: Sequence[xr.Variable]) -> Self:
        return type(self)(self.settings, self._coefficients(observations, self.settings))._at(covariates)

    def likelihood_values(self, observations: Observations) -> xr.Variable:
        """The observations that enter the likelihood, in the sign of the upper tail. The others are NaN."""
        return self.sign * observations.values

    def variates(self, observations: Observations) -> xr.Variable:
        """The reduced variates of `likelihood_values`."""
        values = self.likelihood_values(observations)
        return elementwise(law.variate, values, self.location, self.scale, self.shape)

    def _log_density(self, y: Array, scale: Array, shape: Array) -> Array:
        with np.errstate(all="ignore"):
            return -np.log(scale) - (1 + shape) * y - (np.exp(-y) if self.of_maxima else 0.0)

    def log_densities(self, observations: Observations) -> xr.Variable:
        return elementwise(self._log_density, self.variates(observations), self.scale, self.shape)

    def misfits(self, observations: Observations) -> xr.Variable:
        """The likelihood of other values, or at other parameters, is not the one that was stored."""
        stored = self["log_likelihood"]
        count = self["count"]
        densities = self.log_densities(observations)
        summed = [dim for dim in densities.dims if dim not in stored.dims]
        other_values = abs(densities.sum(summed) - stored) > _SAME_LIKELIHOOD * count
        return (other_values | (densities.count(summed) != count)) & xr.ufuncs.isfinite(stored)

    # The distribution

    @cached_property
    def location(self) -> xr.Variable:
        return self["location"] if self.sign > 0 else -self["location"]

    @cached_property
    def scale(self) -> xr.Variable:
        scale = self["scale"]
        # Far from the fitted covariates, a linear scale may fall through 0.
        return scale.where(scale > 0) if self.settings.covariates else scale

    @property
    def shape(self) -> xr.Variable:
        return self["shape"]

    @property
    def valid(self) -> xr.Variable:
        return (self.location + self.scale).notnull()

    def predictors(self, covariates: Sequence[xr.Variable]) -> Predictors:
        # Without covariates only their gradients are of use, and no coefficients are stored.
        coefficient = self["coefficient"] if covariates else xr.Variable(TERM, np.zeros(3))
        return Predictors(self.family, coefficient, covariates)

    def _at(self, covariates: Sequence[xr.Variable]) -> Self:
        predictors = Predictors(self.family, self["coefficient"], covariates)
        return self.with_arrays(**{name: predictors.value(owner) for owner, name in enumerate(PARAMETERS)})

    def at(self, covariates: Sequence[xr.Variable]) -> Self:
        margin = self._at(covariates)
        scale = margin["scale"]
        if scale.chunks is None and (bad := int((scale <= 0).sum())):
            warn(
                f"The scale is not positive at {bad} points, whose covariates are far from the fitted "
                "ones. They are NaN. Fit with link='log-scale' to keep the scale positive."
            )
        return margin

    def variate_of_period(self, years: xr.Variable) -> xr.Variable:
        """The reduced variate of the return level."""
        raise NotImplementedError

    def variate_of_chance(self, chance: Array) -> Array:
        """The quantile function of the reduced variate."""
        raise NotImplementedError

    def period_of_chance(self, chance: Array) -> Array:
        """For one cell: the return period of the value that has this share of the variates below it."""
        raise NotImplementedError

    def fitted_level(self, years: xr.Variable) -> xr.Variable:
        return elementwise(law.level, self.variate_of_period(years), self.location, self["scale"], self.shape)

    def level_of_variate(self, y: xr.Variable) -> xr.Variable:
        return elementwise(law.level, y, self.location, self.scale, self.shape)

    @property
    def variate_variance(self) -> xr.Variable | float:
        """The variance of `variate_of_period`, where the fit estimates that too."""
        return 0.0

    @property
    def origin(self) -> xr.Variable:
        """What is taken off the values before they enter the likelihood."""
        return xr.Variable((), 0.0)

    @property
    def interval_methods(self) -> tuple[IntervalMethod, ...]:
        settings = self.settings
        if settings.pooling in ("downscaled", "smooth"):
            return ("delta",)
        if settings.pooling == "all":
            return ("bootstrap",)
        if settings.pooling != "none" or settings.method != "mle" or self.family.log_location:
            return ("delta", "bootstrap")
        return ("profile", "delta", "bootstrap")


def with_gev_tail(margin: Margin) -> TailMargin:
    """For a closed form that holds only in the tail of a GEV."""
    margin = with_tail(margin)
    if margin.family.normal:
        margin.lacks("the parameters of a GEV")
    return margin


def with_tail(margin: Margin) -> TailMargin:
    """For a step that needs location, scale and shape."""
    if not isinstance(margin, TailMargin):
        margin.lacks("the parameters of a GEV")
    return margin
