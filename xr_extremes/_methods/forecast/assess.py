"""The parametric bootstrap and the cross-validation of a forecast fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_count
from xr_extremes._base.memory import require_time
from xr_extremes._base.random import Streams
from xr_extremes._base.threads import map_threads
from xr_extremes._base.types import Array
from xr_extremes._cf.cells import on_sites
from xr_extremes._cf.draws import as_fields, as_rows, draw_fields
from xr_extremes._cf.output import attributes, finish
from xr_extremes._core.margins import law
from xr_extremes._core.margins.estimate import Estimate
from xr_extremes._core.maxstable.exact import ExtremalFunctions
from xr_extremes._core.resampling import Resampler
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.forecast import Forecast
from xr_extremes._margins.predictors import PARAMETERS
from xr_extremes._methods.forecast.calibration import calibrate, regressed_members, regressed_stations
from xr_extremes._methods.forecast.dependence import BivariateCoding, PairTable, fit_model, station_distance
from xr_extremes._methods.forecast.margins import as_margin, fit_stations
from xr_extremes._methods.forecast.sampler import ForecastSampler, forecast_to_gumbel, within_bounds
from xr_extremes._methods.forecast.series import COMPONENTS, case_labels, month_blocks, normalised
from xr_extremes._methods.forecast.simulate import bivariate_model
from xr_extremes._methods.simulation.conditional import DIAGNOSTICS
from xr_extremes._methods.simulation.target import Target
from xr_extremes._models.bivariate import BivariateBrownResnick
from xr_extremes._models.spectral.layout import both_components

_KINDS = {"observed-observed": (0, 0), "observed-forecast": (0, 1), "forecast-forecast": (1, 1)}
_DIRECTIONS = (0.0, 90.0)
_DISTANCES = 50


@dataclass(frozen=True)
class _Refit:
    """`margins` are those of the observations and of the forecasts."""

    margins: Sequence[Estimate]
    model: BivariateBrownResnick
    rmse: Array


class _Refitter:
    """Makes a forecast fit again, from other normalised (component, station, time) values than its own."""

    def __init__(self, fit: Fit) -> None:
        if fit.kind != "forecast":
            raise ExtremesError("This step is for the result of fit_forecast(). Call that first.")
        self.sample = fit.sample
        self.part = fit.part(Forecast)
        self.model = bivariate_model(fit)
        self.positions = fit.frame.positions(fit.sample.sites)
        self.coding = BivariateCoding(self.model, self.part.settings.free, station_distance(self.positions))
        self.values = normalised(fit.sample, self.part.value, self.part.center, self.part.spread)
        self.blocks = month_blocks(fit.sample.timeline)

    def __call__(self, values: Array, blocks: Resampler) -> _Refit:
        margins = [fit_stations(rows, blocks) for rows in values]
        table = PairTable.of(values, margins, self.positions, blocks)
        model = self.coding.finished(fit_model(table, self.coding).point)
        return _Refit(margins, model, table.rmse(model))


def _simulated_refits(refit: _Refitter, n: int, streams: Streams) -> list[_Refit]:
    sites = refit.sample.sites
    margins = (refit.part.observed, refit.part.predicted)
    parameters = [np.array([sites.flatten(one[name]) for one in margins])[..., None] for name in PARAMETERS]
    layout = both_components(refit.model, refit.positions, None)
    functions = ExtremalFunctions(layout.structure, layout.gaussian)
    gaps = 0 * refit.values

    def replicate(number: int) -> _Refit:
        by_step = layout.scatter(functions.draw(gaps.shape[-1], streams.generator(number)))
        values = law.level(by_step.T.reshape(gaps.shape), *parameters)
        return refit(values + gaps, refit.blocks)

    return map_threads(replicate, range(n), "bootstrap")


def _curves(model: BivariateBrownResnick, distances: Array) -> Array:
    """Extremal coefficients by (kind, direction, distance)."""
    directions = np.array(_DIRECTIONS)[:, None]
    return np.array([model.extremal_coefficient(distances, directions, pair) for pair in _KINDS.values()])


def bootstrap(fit: Fit, n: int, streams: Streams) -> xr.Dataset:
    fit = fit.pooled()
    refit = _Refitter(fit)
    n = check_count("n", n)
    require_time(0.02 * n, f"A bootstrap of n={n:,}", "A few hundred replicates are enough.")
    replicates = _simulated_refits(refit, n, streams)

    known = refit.positions[np.isfinite(refit.positions).all(axis=1)]
    distances = np.linspace(0, np.ptp(known, axis=0).max(), _DISTANCES)
    names = list(fit.dependence.parameters)
    parameters = [[one.model.parameters[name] for name in names] for one in replicates]
    shapes = [[np.nanmedian(margin["coefficient"][:, 2]) for margin in one.margins] for one in replicates]
    curves = [_curves(one.model, distances) for one in replicates]
    rmse = [one.rmse for one in replicates]

    curve = ("kind", "direction", "distance")
    variables = {
        "dependence": (
            ("replicate", "parameter"),
            parameters,
            attributes("parameters of the refitted model"),
        ),
        "shape": (("replicate", "component"), shapes, attributes("refitted shape", "1")),
        "extremal_coefficient": (
            ("replicate", *curve),
            curves,
            attributes("refitted extremal coefficient", "1"),
        ),
        "fitted": (
            curve,
            _curves(refit.model, distances),
            attributes("extremal coefficient of the fit", "1"),
        ),
        "rmse": (
            ("replicate", "kind"),
            rmse,
            attributes("misfit of the empirical extremal coefficients", "1"),
        ),
    }
    of_directions = attributes("direction counter-clockwise from east", "degree")
    coords = {
        "parameter": names,
        "component": list(COMPONENTS),
        "kind": list(_KINDS),
        "direction": ("direction", list(_DIRECTIONS), of_directions),
        "distance": ("distance", distances, attributes("distance", fit.frame.units)),
    }
    return finish(xr.Dataset(variables, coords), fit.sample.raw, "bootstrap")


def _conditioned(
    refit: _Refitter, held: Array, n: int, neighbors: int | None, streams: Streams, regressed: Array | None
) -> xr.Variable:
    part = refit.part
    sites = refit.sample.sites
    dim = refit.sample.dim
    found = refit(refit.values[..., ~held], Resampler.of(refit.blocks.block[~held]))
    observed = as_margin(found.margins[0], sites, part.observed.settings)
    predicted = as_margin(found.margins[1], sites, part.predicted.settings)

    forecasts = refit.values[1]
    count = on_sites(sites, np.isfinite(forecasts[:, ~held]).sum(axis=1))
    y = forecast_to_gumbel(on_sites(sites, forecasts[:, held].T, (dim,)), predicted, count)
    rows, cases = as_rows(y, sites)
    valid = sites.flatten(observed.valid & predicted.valid)
    sampler = ForecastSampler(found.model, refit.positions, valid, neighbors, streams, regressed)
    draws = draw_fields(sampler, n, n, sampler.width, rows)

    values = observed.from_gumbel(as_fields(draws[..., :-DIAGNOSTICS], cases, sites))
    centers = part.center.isel({dim: held}, missing_dims="ignore")
    spreads = part.spread.isel({dim: held}, missing_dims="ignore")
    return values * spreads + centers


def _held_out(refit: _Refitter, held: Array, n: int, neighbors: int | None, streams: Streams) -> xr.Variable:
    """Ensembles for the `held` steps, from a fit to the others."""
    if refit.part.calibration is None:
        return _conditioned(refit, held, n, neighbors, streams, None)
    sites = refit.sample.sites
    calibration = calibrate(refit.values[..., ~held], sites, refit.positions)
    forecasts = on_sites(sites, refit.values[1][:, held].T, (refit.sample.dim,))
    members = regressed_members(
        calibration, forecasts, sites, refit.positions, n, streams, joint=neighbors is None
    )
    if not (members.isnull() & refit.part.observed.valid).any():
        return members
    regressed = regressed_stations(calibration, sites)
    return members.fillna(_conditioned(refit, held, n, neighbors, streams, regressed))


def cross_validate(fit: Fit, n: int, neighbors: int | None, streams: Streams) -> xr.DataArray:
    fit = fit.pooled()
    refit = _Refitter(fit)
    n = check_count("n", n)
    neighbors = None if neighbors is None else check_count("neighbors", neighbors)
    dim = fit.sample.dim
    months = fit.sample.timeline.months
    if np.unique(months).size < 2:
        raise ExtremesError(
            "Cross-validation leaves out one calendar month at a time, and the record has only one. Use a "
            "longer record."
        )
    by_month = [
        _held_out(refit, months == month, n, neighbors, streams.branch(month))
        for month in np.unique(months).tolist()
    ]
    time_order = np.argsort(np.argsort(months, kind="stable"))
    fields = within_bounds(xr.Variable.concat(by_month, dim)[{dim: time_order}], refit.part.settings)
    return Target(fit, None, case_labels(fit.sample)).label(fields, "cross_validate", {}, standard=False)
