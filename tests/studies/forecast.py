"""The bootstrap of Oesting, Schlather and Friederichs (2017), and skill on real forecasts."""

import itertools

import numpy as np
import xarray as xr

import xr_extremes as xe
from tests.support import load, points

# Their table 1: the range is a / sqrt(2), and the longest one lies at the angle -0.1 rad.
TABLE_1 = xe.BivariateBrownResnick(
    2.0, 425, 0.91, 1.5, 1.3, 0.3, 1.1, 0.4, 124 / np.sqrt(2), angle=174.3, ratio=1.2
)
PREDICTORS = ["gust_model", "wind_model"]


def simulated(model, stations, days, seed):
    sites = points(np.random.default_rng(seed).random((stations, 2)) * [600, 400])
    both = np.log(sites.extremes.simulate(days, model=model, seed=seed)).rename(realization="time")
    both = both.assign_coords(time=xr.date_range("2011-03-01", periods=days)).drop_attrs()
    return both.sel(component="observed", drop=True), both.sel(component="forecast", drop=True)


def bootstrap(tiny):
    observed, forecast = simulated(TABLE_1, *((8, 60) if tiny else (119, 360)), seed=0)
    replicates = observed.extremes.fit_forecast(forecast, anisotropy=True).extremes.bootstrap(
        2 if tiny else 100, seed=1
    )
    curves = np.sqrt(
        ((replicates.extremal_coefficient - replicates.fitted) ** 2).mean(
            ["replicate", "direction", "distance"]
        )
    )
    yield (
        f"RMSE of the empirical coefficients {replicates.rmse.mean('replicate').values.round(3)}, paper "
        f"0.039 0.041 0.037; of the fitted functions {curves.values.round(3)}"
    )


def gaussian_regression(train, test, n):
    draws, generator = [], np.random.default_rng(0)
    for station in train.station:
        past, new = (
            np.column_stack(
                [np.ones(data.time.size), *(data[name].sel(station=station) for name in PREDICTORS)]
            )
            for data in (train, test)
        )
        slopes, squares, *_ = np.linalg.lstsq(past, train.gust_obs.sel(station=station).values)
        draws.append(new @ slopes + np.sqrt(squares / len(past)) * generator.normal(size=(n, len(new))))
    return xr.DataArray(
        np.stack(draws, axis=-1),
        test.gust_obs.transpose("time", "station").coords,
        ("realization", "time", "station"),
        attrs=test.gust_obs.attrs,
    )


def gust_scores(train, test, variants, n):
    ensembles = {"raw model": test.gust_model, "Gaussian regression": gaussian_regression(train, test, n)}
    for center, neighbors in variants:
        fit = train.extremes.fit_forecast("gust_model", center=center, variable="gust_obs")
        ensembles[f"center={center}, neighbors={neighbors}"] = fit.extremes.conditional_simulate(
            test, n=n, neighbors=neighbors, seed=1
        )
    yield (
        f"{test.time.size} days, {n} members, fair scores: CRPS, energy, variogram, quantile score at 0.95 "
        "and 0.99; bias and 90% coverage where the model is in its top 0.2%"
    )
    storms = test.gust_model >= test.gust_model.quantile(0.998, "time").drop_vars("quantile")
    for name, ensemble in ensembles.items():
        scores, far = (
            ensemble.extremes.score(test.gust_obs, fair=True, quantile=level) for level in (0.95, 0.99)
        )
        members = ensemble if "realization" in ensemble.dims else ensemble.expand_dims("realization")
        bias = (members.mean("realization") - test.gust_obs).where(storms).mean()
        ranks = (members < test.gust_obs).sum("realization").where(storms & test.gust_obs.notnull())
        covered = (abs(ranks - n / 2) < 0.45 * (n + 1)).sum() / max(ranks.count(), 1)
        yield (
            f"{name}: {scores.crps:.3f} {scores.energy_score:.2f} {scores.variogram_score:.0f} "
            f"{scores.quantile_score:.3f} {far.quantile_score:.4f}; {bias:.1f} {covered:.2f}"
        )


def gusts(tiny):
    """Every variant on one day in seven, and the best of them on all days."""
    data = load("real/germany_gust_stations_rea6_2001-2018.nc").drop_sel(station="05426")
    data, n = (data.isel(station=slice(6)), 3) if tiny else (data, 50)
    train, test = data.sel(time=slice("2014")), data.sel(time=slice("2015", None))
    variants = itertools.product((None, "wind_model", PREDICTORS), (3, None))
    yield from gust_scores(train, test.isel(time=slice(None, None, 200 if tiny else 7)), variants, n)
    if not tiny:
        yield from gust_scores(train, test, [("wind_model", None)], n)


def ensemble(tiny):
    data = load("real/pacificnw_tas_uwme_ensemble_2004.nc").isel(station=slice(20 if tiny else None))
    center = data.tas_forecast.mean("member", keep_attrs=True)
    fit = data.tas_obs[:40].extremes.fit_forecast(data.tas_forecast, center=center)
    draws = fit.extremes.conditional_simulate(data.tas_forecast[40:], center=center, n=20, seed=1)
    scores = draws.extremes.score(data.tas_obs, reference=data.tas_forecast, fair=True, scores="crps")
    yield (
        f"Pacific Northwest, last 12 days: CRPS {scores.crps:.2f} K, {scores.crps_skill:.0%} below the raw "
        "ensemble's"
    )


def run(tiny):
    for part in (bootstrap, ensemble, gusts):
        yield from part(tiny)
