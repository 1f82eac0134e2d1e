"""fit_forecast: from the arguments to the stored fit."""

import dataclasses
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, choose, listing, warn
from xr_extremes._base.types import Array
from xr_extremes._cf.cells import on_sites
from xr_extremes._cf.output import attributes, finish
from xr_extremes._cf.source import Source
from xr_extremes._cf.timeline import Timeline
from xr_extremes._cf.units import difference_units
from xr_extremes._core.margins.estimate import Estimate
from xr_extremes._core.margins.status import Status
from xr_extremes._core.maxstable.empirical import merged_blocks
from xr_extremes._methods.dependence.fit import coding_for, solution_variables, typical_distance
from xr_extremes._methods.forecast.estimate import (
    BivariateCoding,
    PairTable,
    checks,
    fit_component,
    fit_model,
    suspect_values,
)
from xr_extremes._methods.forecast.inputs import FORECAST
from xr_extremes._methods.forecast.record import as_series, observations, with_inputs
from xr_extremes._methods.margins.fit import parameter_attributes, report_statuses
from xr_extremes._methods.margins.settings import Settings
from xr_extremes._methods.simulation.conditional import site_name
from xr_extremes._methods.simulation.target import never_negative
from xr_extremes._models.bivariate import BivariateBrownResnick

PREFIXES = ("margin_", "forecast_fit_")
COMPONENTS = ("observed", "forecast")
_MOST_ZEROS = 0.25


def month_blocks(timeline: Timeline) -> Array:
    """For the jackknife: months, merged where there are many, and cut where there are fewer than 6."""
    months = np.asarray(timeline.index.year) * 12 + timeline.months if timeline.dated else np.zeros(1)
    return merged_blocks(
        months if np.unique(months).size >= 6 else np.arange(len(timeline.index)),
        24 if np.unique(months).size >= 6 else 12,
    )


def normalised(source: Source) -> Array:
    """(component, station, time) of a fit, with NaN for suspect values and for stations that lack either
    part.
    """
    fit = source.dataset.variables
    values = np.array(
        [
            as_series(source, (v - fit["forecast_fit_center"]) / fit["forecast_fit_spread"])
            for v in (source.data.variable, fit["forecast_fit_value"])
        ]
    )
    return np.where(suspect_values(values), np.nan, values)


def _margin_variables(
    source: Source, estimate: Estimate, values: Array, suspect: Array, units: str | None
) -> dict[str, xr.Variable]:
    attrs = parameter_attributes(units)
    errors = np.sqrt(np.einsum("sii->si", estimate["covariance"]))
    constancy, fits = checks(values, estimate)
    columns = {name: estimate["coefficient"][:, k] for k, name in enumerate(("location", "scale", "shape"))}
    columns |= {f"{name}_se": errors[:, k] for k, name in enumerate(list(columns))}
    columns |= {
        "count": estimate["count"].astype(np.int32),
        "log_likelihood": estimate["log_likelihood"],
        "p_value": fits,
        "suspect_count": suspect.astype(np.int32),
    }
    columns["status"] = np.where(
        (suspect > 0) & (estimate["status"] == 0), Status.SUSPECT_VALUES, estimate["status"]
    ).astype(np.int8)
    names = {
        "count": "number of values",
        "log_likelihood": "log-likelihood",
        "p_value": "p-value of the Kolmogorov-Smirnov test of the GEV",
        "suspect_count": "number of impossible values that were left out",
    }
    attrs |= {name: attributes(text, "1") for name, text in names.items()}
    variables = {
        name: xr.Variable(source.sites.dims, on_sites(source.sites, column).data, attrs[name])
        for name, column in columns.items()
    }
    variables["covariance"] = xr.Variable(
        (*source.sites.dims, "margin_term", "margin_term_2"),
        estimate["covariance"].reshape(*source.sites.shape, 3, 3),
        attributes("covariance of location, scale and shape"),
    )
    for name, p in zip(("location", "scale", "shape"), constancy, strict=True):
        variables[f"{name}_p_value"] = xr.Variable(
            (), p, attributes(f"p-value of the test that the {name} is constant in space", "1")
        )
    return variables


def bivariate_coding(model: Any, positions: Array, anisotropy: bool, fixed: Any) -> BivariateCoding:
    distance = typical_distance(positions[np.isfinite(positions).all(axis=1)])
    start = BivariateBrownResnick._typical(distance) if model is None else model
    if isinstance(start, BivariateBrownResnick) and isinstance(fixed, Mapping):
        # The bound on rho moves with the smoothnesses.
        smooth = {name: fixed[name] for name in ("nu1", "nu2") if name in fixed}
        start = dataclasses.replace(start, rho=None, **smooth) if smooth else start  # type: ignore[arg-type]
    plain = coding_for(start, distance, anisotropy, fixed)
    if not isinstance(plain.model, BivariateBrownResnick):
        raise ExtremesError(
            f"model must be a BivariateBrownResnick, and not {plain.model.name}. Leave it out for the "
            "default start."
        )
    return BivariateCoding(plain.model, plain.free, distance)


def _refuse_atoms(values: Array) -> None:
    """`values` is (component, station, time)."""
    counts = np.isfinite(values).sum(axis=2)
    for component, zeros, count in zip(COMPONENTS, (values == 0).sum(axis=2), counts, strict=True):
        if (share := zeros.sum() / max(count.sum(), 1)) > _MOST_ZEROS:
            raise ExtremesError(
                f"{share:.0%} of the {component} values are 0, which a GEV cannot describe. Use maxima over "
                "longer periods, or only the days for which rain is forecast."
            )


def fit_forecast(
    source: Source,
    forecast: Any,
    *,
    center: Any,
    spread: Any,
    members: str,
    model: Any,
    anisotropy: bool,
    fixed: Any,
) -> xr.Dataset:
    source = observations(source, forecast, center, spread)
    fit, settings = with_inputs(source, forecast, center, spread, choose("members", members, ["max", "mean"]))
    sample = source.with_data(fit)
    blocks = month_blocks(source.timeline)
    plain = center is None and spread is None
    values = normalised(sample)
    raw = [
        as_series(sample, v + 0 * fit.variables["forecast_fit_center"] * fit.variables["forecast_fit_spread"])
        for v in (sample.data.variable, fit.variables["forecast_fit_value"])
    ]
    _refuse_atoms(np.array(raw))
    suspect = (np.isfinite(raw) & np.isnan(values)).sum(axis=2)
    if (flagged := np.flatnonzero(suspect.any(axis=0))).size:
        names = listing(site_name(source.sites, index) for index in flagged.tolist())
        warn(
            f"{suspect.sum()} values are impossibly far out, at {names}. They are left out: see "
            "margin_status and margin_suspect_count."
        )
    estimates = [
        fit_component(rows, blocks, counts > 0) for rows, counts in zip(values, suspect, strict=True)
    ]
    for prefix, estimate, rows, counts in zip(PREFIXES, estimates, values, suspect, strict=True):
        fit = fit.assign(
            {
                prefix + name: v
                for name, v in _margin_variables(
                    source, estimate, rows, counts, source.units if plain else "1"
                ).items()
            }
        )
    for component, estimate in zip(COMPONENTS, estimates, strict=True):
        if np.isnan(estimate["coefficient"]).all():
            raise ExtremesError(
                f"No station has a GEV for its {component} values: they are too few, or constant once "
                "center is taken off. Use a longer record or another center."
            )
    report_statuses(xr.Variable("station", np.maximum(estimates[0]["status"], estimates[1]["status"])))
    positions = source.sites.frame.positions(source.sites)
    fitted = np.isfinite([estimate["coefficient"][:, :1] for estimate in estimates])
    table = PairTable.of(np.where(fitted, values, np.nan), positions, blocks)
    coding = bivariate_coding(model, positions, anisotropy, fixed)
    solution = fit_model(table, coding)
    if (
        isinstance(fixed, Mapping)
        and (rho := coding.finished(solution.point).rho) < fixed.get("rho", -1) - 1e-9
    ):
        warn(f"rho={fixed['rho']:g} is not valid with the fitted nu1 and nu2, and is lowered to {rho:.3g}.")
    # Twelve parameters give three curves, so single ones are often loose or on a bound, and do no harm there.
    dependence = solution_variables(solution, coding, source.sites.frame, doubt_parameters=False)
    fit = fit.assign(dependence.data_vars)
    fit["forecast_fit_rmse"] = (
        "forecast_fit_kind",
        table.errors(coding.finished(solution.point)),
        attributes("misfit of the extremal coefficients with 0, 1 and 2 forecasts in the pair", "1"),
    )
    # Speeds have many names. Only a temperature may be positive throughout by chance.
    ratio_scale = source.units is not None and difference_units(source.units) == source.units
    amounts = never_negative(source) or (ratio_scale and np.nanmin(raw) >= 0)
    settings |= {"free": coding.free, "never_negative": bool(amounts)}
    margins = Settings(pooling="shape", per_year=source.timeline.steps_per_year).attrs() if plain else {}
    fit.attrs = {**source.fit_attrs(), **margins, **dependence.attrs, FORECAST: json.dumps(settings)}
    return finish(fit, source.raw, "fit_forecast")
