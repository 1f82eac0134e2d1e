"""The record that a forecast fit keeps: observations, forecasts, centres and spreads."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal

import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.series import without_extra_dims
from xr_extremes._cf.types import Data, Normalizer
from xr_extremes._fit.forecast import ForecastSettings, Remembered
from xr_extremes._fit.inputs import read_companion
from xr_extremes._methods.forecast.inputs import AtStations, member_count, variable_of
from xr_extremes._methods.forecast.normalization import fit_regression, from_regression
from xr_extremes._methods.forecast.series import TASK, case_labels


@dataclass(frozen=True)
class ForecastRecord:
    """In memory, at the stations and times of the observations. The settings lack what the fit decides."""

    settings: ForecastSettings
    value: xr.Variable
    center: xr.Variable
    spread: xr.Variable
    regression: xr.Variable | None


def _names(*arguments: object) -> list[str]:
    """Those among the arguments, and in the lists among them."""
    names = []
    for argument in arguments:
        items = argument if isinstance(argument, list | tuple) else [argument]
        names += [item for item in items if isinstance(item, str)]
    return names


def _the_other_variable(sample: Sample, used: Sequence[str]) -> Sample:
    if sample.is_named:
        return sample
    name = Sample(sample.raw.drop_vars(used, errors="ignore"), role=sample.role).name
    return sample.named(name)


def read_both(
    sample: Sample, forecast: Data | str, center: Normalizer | None, spread: Normalizer | None
) -> tuple[Sample, Sample]:
    """The observations and the forecast. In a Dataset, each is the variable that no argument names."""
    if isinstance(forecast, str):
        observed = _the_other_variable(sample, _names(forecast, center, spread))
        predicted = Sample(variable_of(observed, forecast, "forecast"), role="forecast")
        return observed, predicted.in_given_order()
    predicted = _the_other_variable(read_companion(forecast, "forecast", sample), _names(center, spread))
    return sample, predicted.in_given_order()


@dataclass(frozen=True)
class _Variables:
    """A name means the forecast's variable, as it will in a new forecast, and else the observations'."""

    observed: Sample
    forecast: Sample

    def named(self, name: str, role: str) -> xr.DataArray:
        if name in self.forecast.raw.data_vars:
            return self.forecast.raw[name]
        if name == self.observed.name:
            raise ExtremesError(
                f"{role}={name!r} names the observations, which a new forecast will not have. Name a "
                "variable of the forecast."
            )
        return variable_of(self.observed, name, role)

    def resolved(self, argument: Normalizer | None, role: str) -> Normalizer | None:
        return self.named(argument, role) if isinstance(argument, str) else argument

    def predictors(self, names: Sequence[str]) -> list[xr.DataArray]:
        if not names or len(_names(names)) < len(names):
            raise ExtremesError("A list as center must name variables. Put them in the forecast's Dataset.")
        return [self.named(name, "center") for name in names]

    def remembered(self, argument: Normalizer | None, values: xr.Variable) -> Remembered:
        """How a new forecast gets these values."""
        if argument is None or isinstance(argument, str):
            return argument
        if isinstance(argument, Real):
            return float(argument)
        if isinstance(argument, list | tuple):
            return tuple(argument)
        if isinstance(argument, xr.DataArray):
            # The name of an array is not enough, since arithmetic keeps it.
            for holder in (self.forecast, self.observed):
                own = holder.raw.data_vars.get(argument.name)
                if own is not None and own.variable.equals(argument.variable):
                    return str(argument.name)
        return {"constant_in_time": self.observed.dim not in values.dims}


def forecast_record(
    observed: Sample,
    forecast: Sample,
    center: Normalizer | None,
    spread: Normalizer | None,
    members: Literal["max", "mean"],
) -> ForecastRecord:
    at_stations = AtStations(observed, case_labels(observed))
    value = at_stations.forecast(forecast, members)
    if observed.dim not in value.dims:
        raise ExtremesError(
            f"forecast has no dimension {observed.dim!r}: it has {listing(value.dims)}. Give it the times "
            "of the observations."
        )

    variables = _Variables(observed, forecast)
    spreads = at_stations.spread(variables.resolved(spread, "spread"))
    regression = None
    units = None
    if isinstance(center, list | tuple):
        columns, units = at_stations.predictors(variables.predictors(center))
        regression = fit_regression(observed, columns)
        centers, regressed_spreads = from_regression(regression, columns)
        if spread is None:
            spreads = regressed_spreads
    else:
        centers = at_stations.center(variables.resolved(center, "center"))

    settings = ForecastSettings(
        members=members,
        member_count=member_count(forecast),
        variable=forecast.name,
        center=variables.remembered(center, centers),
        spread=variables.remembered(spread, spreads),
        free=(),
        never_negative=False,
        units=units,
    )

    def kept(values: xr.Variable) -> xr.Variable:
        return without_extra_dims(observed, values, TASK).compute()

    return ForecastRecord(settings, kept(value), kept(centers), kept(spreads), regression)
