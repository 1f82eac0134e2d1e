"""fit_forecast: from the arguments to the fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, choose, listing, warn
from xr_extremes._base.types import Array
from xr_extremes._cf.blocks import timeless
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.sign import never_negative
from xr_extremes._cf.sites import Sites
from xr_extremes._cf.types import Data, Normalizer
from xr_extremes._cf.units import difference_units
from xr_extremes._core.margins.estimate import Estimate
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.forecast import Forecast
from xr_extremes._margins.gev import Gev
from xr_extremes._margins.settings import MarginSettings
from xr_extremes._methods.forecast.calibration import calibrate
from xr_extremes._methods.forecast.dependence import PairTable, bivariate_coding, fit_model
from xr_extremes._methods.forecast.margins import as_margin, fit_stations, with_checks
from xr_extremes._methods.forecast.record import ForecastRecord, forecast_record, read_both
from xr_extremes._methods.forecast.series import COMPONENTS, as_series, month_blocks, normalised
from xr_extremes._methods.margins.fit import report_statuses
from xr_extremes._methods.simulation.conditional import site_name
from xr_extremes._models.base import Model
from xr_extremes._models.bivariate import BivariateBrownResnick
from xr_extremes._models.protocol import DependenceSettings
from xr_extremes._models.spectral.estimate import as_estimate

_MEMBERS: tuple[Literal["max", "mean"], ...] = ("max", "mean")
_METHODS = ("regression", "paper")
_MOST_ZEROS = 0.25


def _in_data_units(sample: Sample, record: ForecastRecord) -> Array:
    """(component, station, time), with NaN where the centre or the spread is missing."""
    gaps = 0 * record.center * record.spread
    return np.array([as_series(sample, values + gaps) for values in (sample.data.variable, record.value)])


def _refuse_atoms(raw: Array) -> None:
    for component, values in zip(COMPONENTS, raw, strict=True):
        share = (values == 0).sum() / max(np.isfinite(values).sum(), 1)
        if share > _MOST_ZEROS:
            raise ExtremesError(
                f"{share:.0%} of the {component} values are 0, which a GEV cannot describe. Use maxima over "
                "longer periods, or only the days for which rain is forecast."
            )


def _warn_of_suspects(suspects: Array, sites: Sites) -> None:
    """`suspects` are counts by (component, station)."""
    if flagged := np.flatnonzero(suspects.any(axis=0)).tolist():
        names = listing(site_name(sites, index) for index in flagged)
        warn(
            f"{suspects.sum()} values are impossibly far out, at {names}. They are left out: see "
            "margin_status and margin_suspect_count."
        )


def _report_margins(estimates: Sequence[Estimate]) -> None:
    for component, estimate in zip(COMPONENTS, estimates, strict=True):
        if np.isnan(estimate["coefficient"]).all():
            raise ExtremesError(
                f"No station has a GEV for its {component} values: they are too few, or constant once "
                "center is taken off. Use a longer record or another center."
            )
    worst = np.maximum(estimates[0]["status"], estimates[1]["status"])
    report_statuses(xr.Variable("station", worst), has_shape_options=False)


def _fit_margins(sample: Sample, values: Array, suspects: Array) -> tuple[list[Estimate], list[Gev]]:
    """Of the observations and of the forecasts."""
    sites = sample.sites
    blocks = month_blocks(sample.pooled().timeline)
    settings = MarginSettings(pooling="shape", per_year=sample.pooled().timeline.steps_per_year)
    estimates = []
    margins = []
    for rows, counts in zip(values, suspects, strict=True):
        estimate = fit_stations(rows, blocks, doubted=counts > 0)
        estimates.append(estimate)
        margins.append(with_checks(as_margin(estimate, sites, settings), estimate, rows, counts, sites))
    _report_margins(estimates)
    return estimates, margins


def _warn_of_lowered_rho(model: BivariateBrownResnick, settings: DependenceSettings) -> None:
    if not isinstance(settings.fixed, Mapping) or "rho" not in settings.fixed:
        return
    asked = model.bounds["rho"].check(type(model).__name__, "rho", settings.fixed["rho"])
    if model.rho < asked - 1e-9:
        warn(f"rho={asked:g} is not valid with the fitted nu1 and nu2, and is lowered to {model.rho:.3g}.")


def _never_negative(sample: Sample, raw: Array) -> bool:
    if never_negative(sample):
        return True
    # Speeds have many names. Only a temperature may be positive throughout by chance.
    ratio_scale = sample.units is not None and difference_units(sample.units) == sample.units
    return bool(ratio_scale and np.nanmin(raw) >= 0)


def _by_regression(method: str | None, center: Normalizer | None, spread: Normalizer | None) -> bool:
    as_they_are = center is None and spread is None
    if method is None:
        return as_they_are
    regression = choose("method", method, _METHODS) == "regression"
    if regression and not as_they_are:
        raise ExtremesError(
            "method='regression' finds its own centre and spread. Leave out center and spread, or pass "
            "method='paper'."
        )
    return regression


def fit_forecast(
    given: Sample,
    forecast: Data | str,
    *,
    center: Normalizer | None,
    spread: Normalizer | None,
    method: str | None,
    members: str | None,
    model: Model | str | None,
    settings: DependenceSettings,
) -> xr.Dataset:
    by_regression = _by_regression(method, center, spread)
    if members is None:
        members = "mean" if by_regression else "max"
    reduction = choose("members", members, _MEMBERS)
    source, predicted = read_both(given, forecast, center, spread)
    record = forecast_record(source, predicted, center, spread, reduction)
    sample = source.knowing(source.describe()).with_data(timeless(source))
    sites = sample.sites

    values = normalised(sample, record.value, record.center, record.spread)
    raw = _in_data_units(sample, record)
    _refuse_atoms(raw)
    suspects = (np.isfinite(raw) & np.isnan(values)).sum(axis=2)
    _warn_of_suspects(suspects, sites)
    estimates, margins = _fit_margins(sample, values, suspects)

    positions = sites.frame.positions(sites)
    table = PairTable.of(values, estimates, positions, month_blocks(sample.pooled().timeline))
    coding = bivariate_coding(model, positions, settings)
    solution = fit_model(table, coding)
    fitted = coding.finished(solution.point)
    _warn_of_lowered_rho(fitted, settings)
    # Twelve parameters give three curves, so single ones are often loose or on a bound, and do no harm there.
    dependence = as_estimate(solution, coding, settings, doubt_parameters=False)

    part = Forecast(
        replace(
            record.settings,
            free=tuple(coding.free),
            never_negative=_never_negative(sample, raw),
            method="regression" if by_regression else None,
        ),
        observed=margins[0],
        predicted=margins[1],
        value=record.value,
        center=record.center,
        spread=record.spread,
        rmse=table.rmse(fitted),
        regression=record.regression,
        calibration=calibrate(values, sites, positions) if by_regression else None,
    )
    fit = Fit(sample).with_part(part).with_dependence([dependence], sites.frame)
    return fit.write("fit_forecast", source)
