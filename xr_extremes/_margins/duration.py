"""The duration-dependent GEV. At each duration it is an ordinary GEV, and is stored as one too."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import map_cells
from xr_extremes._cf.covariates import sample_covariates
from xr_extremes._cf.duration_axis import intensities
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.windows import DURATION
from xr_extremes._core.margins.duration_curve import EXPONENT, OFFSET, Curve
from xr_extremes._margins.base import TERM, TERM_2, IntervalMethod, Parameter, Selected
from xr_extremes._margins.gev import Gev
from xr_extremes._margins.observations import Observations
from xr_extremes._margins.settings import MarginSettings, Selection, refuse_conflicts

CURVE_TERM = "curve_term"
CURVE_TERM_2 = "curve_term_2"
DEPARTURES = ("location_departure", "scale_departure")
_FITTED = "fitted_duration"
_OF_THE_SITE = ("curve", "curve_covariance", "status", "count", "log_likelihood")


def _ordinary_rows(
    curve: Curve, hours: Array, fitted: Array, coefficient: Array, covariance: Array, *departures: Array
) -> dict[str, Array]:
    """The departures are interpolated between the `fitted` durations, and held beyond them."""
    order = np.argsort(fitted)
    weights = np.array(
        [np.interp(np.log(hours), np.log(fitted[order]), one[order]) for one in np.eye(fitted.size)]
    )
    location, scale = (one @ weights for one in departures)
    found = (*curve.at(hours, coefficient, covariance, (location, scale)), location, scale)
    return dict(zip(("coefficient", "covariance", *DEPARTURES), found, strict=True))


class DurationGev(Gev):
    """Location and scale both fall as ``(duration + offset) ** -exponent`` (Koutsoyiannis et al. 1998)."""

    name = "d-gev"
    methods = ("mle",)
    independent_values = False  # One storm enters many durations.
    described: ClassVar[Mapping[str, Parameter]] = {
        **Gev.described,
        "offset": Parameter("offset of the duration", "h"),
        "offset_se": Parameter("standard error of the offset", "h"),
        "exponent": Parameter("exponent with which the intensity falls with the duration"),
        "exponent_se": Parameter("standard error of the exponent"),
        "location_departure": Parameter("logarithm of the duration's own location over the curve's"),
        "scale_departure": Parameter("logarithm of the duration's own scale over the curve's"),
        "curve": Parameter(
            "coefficients where duration plus offset is an hour, then offset and exponent",
            None,
            (CURVE_TERM,),
        ),
        "curve_covariance": Parameter("covariance of the curve", None, (CURVE_TERM, CURVE_TERM_2)),
    }

    @classmethod
    def formula(cls) -> str:
        return cls.name

    @classmethod
    def resolve(cls, settings: MarginSettings, selection: Selection) -> MarginSettings:
        refuse_conflicts(
            {
                "'d-gev' is for maxima. For minima, fit 'gev' to each duration.": settings.sign < 0,
                "'d-gev' takes neither pooled nor shape='shared'. Use smooth=True, or a fixed shape.": (
                    settings.pooling in ("all", "shape")
                ),
            }
        )
        return super().resolve(settings, selection)

    @classmethod
    def select(cls, sample: Sample, settings: MarginSettings, selection: Selection) -> Selected:
        rates = intensities(sample)
        rates = rates.knowing(replace(rates.known, units=rates.units))
        selected = super().select(rates, settings, selection)
        sample = selected.sample
        steps = {sample.dim, *sample.runs}
        covariates = zip(settings.covariates, sample_covariates(sample, settings.covariates), strict=True)
        if unfit := [name for name, one in covariates if DURATION in one.dims or not steps & set(one.dims)]:
            raise ExtremesError(
                f"A covariate of 'd-gev' changes in time and not with the duration, and {listing(unfit)} "
                "does not. Covariates in space need smooth=True."
            )
        # A site has one status for all its durations.
        has_data = sample.data.variable.notnull() if selected.has_data is None else selected.has_data
        return replace(
            selected, has_data=has_data.any([dim for dim in has_data.dims if dim in {DURATION, *steps}])
        )

    @classmethod
    def estimate(cls, observations: Observations, settings: MarginSettings) -> Self:
        cls.lacks("a fit to one duration alone")

    def refit(self, observations: Observations, covariates: Sequence[xr.Variable]) -> Self:
        return self.estimate(observations, self.settings)

    @classmethod
    def of_curve(
        cls,
        settings: MarginSettings,
        arrays: Mapping[str, xr.Variable],
        fitted: Array,
        hours: Array,
        covariates: Sequence[xr.Variable],
    ) -> Self:
        """At these `hours`, or at this one. The departures are those at the `fitted` ones."""
        curve = Curve(cls.likelihood(settings))
        coefficient = arrays["curve"]
        covariance = arrays["curve_covariance"]
        inputs = [(coefficient, [CURVE_TERM]), (covariance, [CURVE_TERM, CURVE_TERM_2])]
        for name in DEPARTURES:
            departure = arrays[name].set_dims({DURATION: fitted.size, **arrays[name].sizes})
            inputs.append((xr.Variable((_FITTED, *departure.dims[1:]), departure.data), [_FITTED]))
        dims = {"coefficient": (TERM,), "covariance": (TERM, TERM_2), **dict.fromkeys(DEPARTURES, ())}
        ordinary = map_cells(
            functools.partial(_ordinary_rows, curve, hours.ravel(), fitted.ravel()),
            inputs,
            {name: ((DURATION, *own), float) for name, own in dims.items()},
            "evaluating durations",
            sizes={DURATION: hours.size, **dict.fromkeys((TERM, TERM_2), curve.family.owner.size)},
            cost=hours.size,
        )
        if hours.ndim == 0:
            ordinary = {name: array[{DURATION: 0}] for name, array in ordinary.items()}
        own = {name: arrays[name] for name in _OF_THE_SITE if name in arrays}
        for name, term in (("offset", OFFSET), ("exponent", EXPONENT)):
            own[name] = coefficient[{CURVE_TERM: term}]
            own[f"{name}_se"] = covariance[{CURVE_TERM: term, CURVE_TERM_2: term}] ** 0.5
        return cls.of_coefficients(settings, ordinary | own, covariates)

    @property
    def interval_methods(self) -> tuple[IntervalMethod, ...]:
        return ("delta",)
