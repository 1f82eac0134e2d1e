"""Observations given a forecast, and both together."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.random import Streams
from xr_extremes._cf.axes import member_dim
from xr_extremes._cf.draws import as_fields, as_rows, draw_fields
from xr_extremes._cf.output import attributes
from xr_extremes._cf.places import as_stations
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.types import At, Data, Normalizer
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.forecast import Forecast, ForecastSettings, Remembered
from xr_extremes._fit.inputs import read_sample
from xr_extremes._methods.forecast.calibration import calibration_of, regressed_members, regressed_stations
from xr_extremes._methods.forecast.inputs import AtStations, member_count, variable_of
from xr_extremes._methods.forecast.normalization import from_regression
from xr_extremes._methods.forecast.sampler import HIGHEST, ForecastSampler, forecast_to_gumbel, within_bounds
from xr_extremes._methods.forecast.series import COMPONENTS
from xr_extremes._methods.simulation.conditional import DIAGNOSTICS, case_coordinates, with_diagnostics
from xr_extremes._methods.simulation.target import Target
from xr_extremes._models.base import Model
from xr_extremes._models.bivariate import BivariateBrownResnick
from xr_extremes._models.spectral.layout import both_components

_FAR_BEYOND = 4.0  # Gumbel scales above the typical record.


def bivariate_model(fit: Fit, passed: Model | str | None = None) -> BivariateBrownResnick:
    model = fit.model(passed)
    if not isinstance(model, BivariateBrownResnick):
        raise ExtremesError(
            f"A forecast fit needs a BivariateBrownResnick model, and not {model.name}. Leave model out."
        )
    return model


def _read_forecast(given: Data, observed: Sample, settings: ForecastSettings) -> Sample:
    as_fitted = isinstance(given, xr.Dataset) and settings.variable in given.data_vars
    new = read_sample(given, "given", settings.variable if as_fitted else None)
    if not observed.sites.dims and new.horizontal and new.horizontal.dims:
        raise ExtremesError(
            "This fit was cut to a single station, and given has several places. Keep the whole fit, and "
            "select the station from the members."
        )
    new = as_stations(new.in_given_order(), observed)
    count = member_count(new)
    if settings.members == "max" and count != settings.member_count:
        warn(
            f"given has {count} members and the fit had {settings.member_count}, so their maximum is "
            "biased. Pass as many, or fit with members='mean'."
        )
    elif settings.method == "regression" and (count == 1) != (settings.member_count == 1):
        warn(
            f"given has {count} members and the fit had {settings.member_count}, and one run has other "
            "errors than the mean of several. Pass forecasts like those of the fit."
        )
    return new


def _cases(new: Sample, observed: Sample) -> xr.Dataset:
    own_space = new.horizontal.dims if new.horizontal else ()
    dropped = (*observed.sites.dims, *own_space, member_dim(new.data))
    return case_coordinates(new, [dim for dim in dropped if dim in new.data.dims])


def _keeps_fitted_values(passed: Normalizer | None, remembered: Remembered) -> bool:
    return passed is None and isinstance(remembered, Mapping) and remembered["constant_in_time"]


def _stated(new: Sample, role: str, passed: Normalizer | None, remembered: Remembered) -> Normalizer | None:
    """The centre or the spread of a new forecast: what was passed, else what the fit says to take."""
    if passed is not None:
        if remembered is None or isinstance(remembered, tuple):
            raise ExtremesError(
                f"The fit was not made with {role}= as values, so a new forecast cannot have them. Leave it "
                "out."
            )
        stated: Normalizer | None = passed
    elif isinstance(remembered, Mapping):
        if role not in new.raw.data_vars:
            raise ExtremesError(
                f"The fit was made with {role}= as values. Pass those of the new forecast as {role}= too."
            )
        stated = role
    else:
        stated = remembered
    return variable_of(new, stated, role) if isinstance(stated, str) else stated


def _normalizers(
    part: Forecast, new: Sample, at_stations: AtStations, center: Normalizer | None, spread: Normalizer | None
) -> tuple[xr.Variable, xr.Variable]:
    """The centres and the spreads of a new forecast."""
    settings = part.settings
    if _keeps_fitted_values(center, settings.center):
        centers = part.center
    elif center is None and isinstance(settings.center, tuple):
        assert part.regression is not None
        arrays = [variable_of(new, name, "center") for name in settings.center]
        columns, _ = at_stations.predictors(arrays, settings.units)
        centers, spreads = from_regression(part.regression, columns)
        if spread is None and settings.spread is None:
            return centers, spreads
    else:
        centers = at_stations.center(_stated(new, "center", center, settings.center))

    if _keeps_fitted_values(spread, settings.spread):
        return centers, part.spread
    return centers, at_stations.spread(_stated(new, "spread", spread, settings.spread))


def _warn_of_extrapolation(y: xr.Variable, count: xr.Variable) -> None:
    if y.chunks is not None:
        return
    # Just below the highest value, so that forecasts that were clipped to it count.
    limit = (xr.ufuncs.log(count.clip(1)) + _FAR_BEYOND).clip(max=HIGHEST - 0.1)
    if beyond := int((y > limit).sum()):
        warn(
            f"{beyond} of the {y.size} forecasts lie far beyond those of the fit, so their ensembles are "
            "extrapolated. Check their units and values."
        )


def given_forecast(
    fit: Fit,
    given: Data | None,
    n: int,
    streams: Streams,
    *,
    at: At | None,
    model: Model | str | None,
    center: Normalizer | None,
    spread: Normalizer | None,
    neighbors: int | None,
) -> xr.DataArray:
    if given is None or at is not None:
        raise ExtremesError(
            "Pass the new forecast as given=, and no at=: the margins belong to the stations."
        )
    part = fit.part(Forecast)
    sites = fit.sample.sites
    new = _read_forecast(given, fit.sample, part.settings)
    at_stations = AtStations(fit.sample, _cases(new, fit.sample))
    centers, spreads = _normalizers(part, new, at_stations, center, spread)
    values = at_stations.forecast(Sample(new.data, role="given").in_given_order(), part.settings.members)

    count = part.predicted["count"]
    y = forecast_to_gumbel((values - centers) / spreads, part.predicted, count)
    _warn_of_extrapolation(y, count)
    rows, cases = as_rows(y, sites)
    if isinstance(rows, np.ndarray) and np.isnan(rows).all():
        raise ExtremesError("given holds no forecast at a station that has margins. Check the selection.")

    valid = sites.flatten(part.observed.valid & part.predicted.valid)
    positions = fit.frame.positions(sites)
    # A model that is passed is there to be conditioned on.
    calibration = None if isinstance(model, Model) else calibration_of(fit)
    regressed = regressed_stations(calibration, sites)
    sampler = ForecastSampler(bivariate_model(fit, model), positions, valid, neighbors, streams, regressed)
    draws = draw_fields(sampler, n, n, sampler.width, rows)
    normalised = part.observed.from_gumbel(as_fields(draws[..., :-DIAGNOSTICS], cases, sites))
    fields = normalised * spreads + centers
    if calibration is not None:
        members = regressed_members(
            calibration, values, sites, positions, n, streams, joint=neighbors is None
        )
        fields = members.fillna(fields)
    fields = within_bounds(fields, part.settings)
    result = Target(fit, None, at_stations.cases).label(fields, "conditional_simulate", {}, standard=False)
    return with_diagnostics(result, draws, cases)


def _in_data_units(y: xr.Variable, part: Forecast) -> xr.Variable:
    observed = part.observed.from_gumbel(y.isel(component=0))
    predicted = part.predicted.from_gumbel(y.isel(component=1))
    return within_bounds(xr.Variable.concat([observed, predicted], "component"), part.settings)


def simulate_both(
    fit: Fit, n: int, streams: Streams, *, at: At | None, model: BivariateBrownResnick, exact: bool | None
) -> xr.DataArray:
    """In data units at the stations of a fit that has no centre or spread. Else unit Frechet."""
    target = Target(fit, at)
    sites = target.sites
    frame = fit.frame if fit.sample.horizontal else sites.frame
    sampler = both_components(model, frame.positions(sites), exact).maxima(streams)
    draws = draw_fields(sampler, n, sampler.group, len(COMPONENTS) * sites.size, lazy=target.lazy)
    y = as_fields(draws, {"component": len(COMPONENTS)}, sites)

    has_units = fit.kind == "forecast" and fit.has_margin and at is None
    fields = _in_data_units(y, fit.part(Forecast)) if has_units else xr.ufuncs.exp(y)
    result = target.label(fields, "simulate", sampler.attrs, standard=not has_units)
    return result.assign_coords(component=("component", list(COMPONENTS), attributes("component")))
