"""What a forecast fit keeps: the forecasts, how they are normalised, and the margins of both."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Literal, TypeAlias

import xarray as xr

from xr_extremes._base.types import Array
from xr_extremes._cf.sample import Sample
from xr_extremes._fit import margins
from xr_extremes._fit.arrays import Slot, read_part, resolved_units, write_arrays
from xr_extremes._fit.edits import in_units
from xr_extremes._fit.stored import Stored, bare, refuse_damage
from xr_extremes._margins.base import Parameter
from xr_extremes._margins.gev import Gev
from xr_extremes._margins.predictors import PARAMETERS
from xr_extremes._margins.settings import MarginSettings

REGRESSION_TERM = "forecast_fit_term"
CALIBRATION_TERM = "forecast_fit_calibration_term"
_PREFIX = "forecast_fit_"
_DESCRIBED = {
    **Gev.described,
    "p_value": Parameter("p-value of the Kolmogorov-Smirnov test of the GEV"),
    "suspect_count": Parameter("number of impossible values that were left out"),
    **{
        f"{name}_p_value": Parameter(f"p-value of the test that the {name} is constant in space")
        for name in PARAMETERS
    },
}

# How a new forecast gets a centre or a spread: not at all, as a number, from the variable of this name, by
# regression on these variables, or as values that are `constant_in_time` or not.
Remembered: TypeAlias = float | str | tuple[str, ...] | Mapping[str, bool] | None


@dataclass(frozen=True)
class ForecastSettings:
    """`variable` is the forecast's name, `free` lists the estimated parameters of the dependence, and `units`
    are those of the predictors of a regression. Without a `method`, it is the paper's.
    """

    members: Literal["max", "mean"]
    member_count: int
    variable: str
    center: Remembered
    spread: Remembered
    free: tuple[str, ...]
    never_negative: bool
    units: tuple[str | None, ...] | None = field(default=None, metadata={"optional": True})
    method: Literal["regression"] | None = field(
        default=None, metadata={"optional": True, "only_if_set": True}
    )

    @property
    def normalised(self) -> bool:
        """If so, the margins are not in the units of the data, and no other step can use them."""
        return self.center is not None or self.spread is not None


@dataclass(frozen=True)
class Calibration:
    """The regression of the observations on the forecasts, from which members are drawn."""

    terms: Annotated[
        xr.Variable,
        Slot(
            "forecast_fit_calibration",
            "mean and standard deviation of the forecast, and coefficients of the centre and the spread",
            by="site",
        ),
    ]
    quantiles: Annotated[
        Array,
        Slot(
            "forecast_fit_error_quantile",
            "standardised errors at normal scores from -4 to 4",
            ("forecast_fit_normal_score",),
            units="1",
        ),
    ]
    correlation: Annotated[
        Array,
        Slot(
            "forecast_fit_error_correlation",
            "correlation of the errors side by side, the share of it that never fades, and its range",
            ("forecast_fit_correlation_term",),
        ),
    ]
    stations: Annotated[
        xr.Variable, Slot("forecast_fit_station_count", "number of stations in the regression", units="1")
    ]


@dataclass(frozen=True)
class Forecast:
    """The sample of such a fit is the observations. Both margins are of ``(value - center) / spread``."""

    settings: ForecastSettings
    observed: Gev
    predicted: Gev
    value: Annotated[
        xr.Variable, Slot("forecast_fit_value", "value of the forecast", units="level", by="step")
    ]
    center: Annotated[
        xr.Variable, Slot("forecast_fit_center", "center of the forecast", units="level", by="step")
    ]
    spread: Annotated[
        xr.Variable, Slot("forecast_fit_spread", "spread of the forecast", units="spread", by="step")
    ]
    rmse: Annotated[
        Array,
        Slot(
            "forecast_fit_rmse",
            "misfit of the extremal coefficients with 0, 1 and 2 forecasts in the pair",
            ("forecast_fit_kind",),
            units="1",
        ),
    ]
    regression: Annotated[
        xr.Variable | None,
        Slot(
            "forecast_fit_regression",
            "intercept and slopes of the centre; intercept, slope and floor of the spread",
            by="site",
        ),
    ] = None
    calibration: Calibration | None = None


def _margin_units(settings: ForecastSettings, sample: Sample) -> str | None:
    return "1" if settings.normalised else sample.known.units


def write_forecast(forecast: Forecast, sample: Sample) -> Stored:
    units = _margin_units(forecast.settings, sample)
    variables = write_arrays(forecast, sample.known.units)
    if forecast.calibration is not None:
        variables |= write_arrays(forecast.calibration, sample.known.units)
    for prefix, margin in ((margins.PREFIX, forecast.observed), (_PREFIX, forecast.predicted)):
        variables |= margins.write_arrays(margin.arrays, _DESCRIBED, prefix, units, ())
    usable = Stored() if forecast.settings.normalised else margins.margin_attrs(forecast.observed.settings)
    return usable | Stored(variables)


def read_forecast(stored: Stored, sample: Sample, settings: ForecastSettings) -> Forecast:
    shared_shape = MarginSettings(pooling="shape")

    def margin(prefix: str) -> Gev:
        arrays = margins.read_arrays(stored, _DESCRIBED, prefix, sample, shared_shape)
        units = _margin_units(settings, sample)
        for name in PARAMETERS:
            if name not in arrays:
                refuse_damage(f"This fit has lost {prefix}{name}.")
            arrays[name] = in_units(arrays[name], resolved_units(_DESCRIBED[name].units, units), 1.0)
        return Gev(shared_shape, {name: bare(array) for name, array in arrays.items()})

    others = {"settings": settings, "observed": margin(margins.PREFIX), "predicted": margin(_PREFIX)}
    if settings.method == "regression":
        others["calibration"] = read_part(Calibration, stored, sample)
    forecast = read_part(Forecast, stored, sample, others)
    if isinstance(settings.center, tuple) and forecast.regression is None:
        refuse_damage(f"This fit has lost {_PREFIX}regression.")
    return forecast
