"""The bootstrap of Oesting, Schlather and Friederichs (2017), and skill on real forecasts."""

import numpy as np
import xarray as xr

import xr_extremes as xe
from tests.support import load, points, quietly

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
    replicates = observed.extremes.fit_forecast(forecast, method="paper", anisotropy=True).extremes.bootstrap(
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


def gaussian_regression(observed, past, new, n):
    """At each station by itself. `past` and `new` are lists of (time, station) predictors."""
    draws, generator = np.full((n, *new[0].shape), np.nan), np.random.default_rng(0)
    for station, y in enumerate(observed.values.T):
        x, x_new = (
            np.column_stack([np.ones(len(one[0])), *(column.values[:, station] for column in one)])
            for one in (past, new)
        )
        known = np.isfinite(y + x.sum(axis=1))
        if known.sum() >= 20:
            slopes = np.linalg.lstsq(x[known], y[known])[0]
            deviation = np.std(y[known] - x[known] @ slopes, ddof=slopes.size)
            draws[..., station] = x_new @ slopes + deviation * generator.normal(size=(n, len(x_new)))
    return xr.DataArray(draws, new[0].coords, ("realization", *new[0].dims), attrs=observed.attrs)


def reliability(members, observed, where=True):
    """The bias, and the share of the observations within the central 90% of the members."""
    n = members.sizes["realization"]
    errors = (members.mean("realization") - observed).where(where)
    # Of the n + 1 ranks, one in twenty lies at each end: exactly so for 19, 39 or 59 members.
    inside = abs((members < observed).sum("realization") - n / 2) < 0.45 * (n + 1)
    return f"{errors.mean():.2f} {inside.where(errors.notnull()).mean():.3f}"


def gust_scores(title, train, test, variants, n):
    past, new = ([data[name] for name in PREDICTORS] for data in (train, test))
    ensembles = {"Gaussian regression": gaussian_regression(train.gust_obs, past, new, n)}
    for options in variants:
        with quietly():
            fit = train.extremes.fit_forecast("gust_model", variable="gust_obs", **options)
            ensembles[f"options {options}"] = fit.extremes.conditional_simulate(test, n=n, seed=1)
    yield (
        f"{title}, {test.station.size} stations, {test.time.size} days: fair CRPS, energy, variogram, "
        "quantile score at 0.99; bias and 90% coverage on all days; where the model is in its top 0.2%"
    )
    storms = test.gust_model >= test.gust_model.quantile(0.998, "time").drop_vars("quantile")
    for name, members in ensembles.items():
        scores = members.extremes.score(test.gust_obs, fair=True, quantile=0.99)
        yield (
            f"{name}: {scores.crps:.3f} {scores.energy_score:.2f} {scores.variogram_score:.0f} "
            f"{scores.quantile_score:.3f}; {reliability(members, test.gust_obs)}; "
            f"{reliability(members, test.gust_obs, storms)}"
        )


def german_gusts(tiny):
    data = load("real/germany_gust_stations_rea6_2001-2018.nc").drop_sel(station="05426")
    return (data.isel(station=slice(6), time=slice(None, None, 10)), 3) if tiny else (data, 59)


def training_years(tiny):
    """The method was chosen on these: each run of years up to 2014, from a fit to the others."""
    data, n = german_gusts(tiny)
    data = data.sel(time=slice("2014"))
    fold = (data.time.dt.year - 2001) * 4 // 14
    for held in range(1 if tiny else 4):
        yield from gust_scores(
            f"Fold {held}", data.sel(time=fold != held), data.sel(time=fold == held), [{}], n
        )


def later_years(tiny):
    data, n = german_gusts(tiny)
    regions = {
        "All": data,
        "South": data.sel(station=data.lat < 50),
        "North": data.sel(station=data.lat > 52),
    }
    for title, region in list(regions.items())[: 1 if tiny else None]:
        train, test = region.sel(time=slice("2014")), region.sel(time=slice("2015", None))
        yield from gust_scores(title, train, test, [{}], n)
    if not tiny:
        south = regions["South"]
        train, test = south.sel(time=slice("2010", "2014")), south.sel(time=slice("2009"))
        yield from gust_scores("South, 2001 to 2009 from 2010 to 2014", train, test, [{}], n)


def papers_variant(tiny):
    """On one day in seven, since it is slow."""
    data, n = german_gusts(tiny)
    train, test = data.sel(time=slice("2014")), data.sel(time=slice("2015", None, 20 if tiny else 7))
    yield from gust_scores("One day in seven", train, test, [{}, {"method": "paper"}], n)


def ensemble(tiny):
    data = load("real/pacificnw_tas_uwme_ensemble_2004.nc").isel(station=slice(200 if tiny else None))
    data, n = data.sel(station=data.tas_obs[:40].count("time") >= 30), 3 if tiny else 59
    data = data.isel(station=slice(10 if tiny else None))
    train, test = data.isel(time=slice(40)), data.isel(time=slice(40, None))
    past, new = ([one.tas_forecast.mean("member")] for one in (train, test))
    with quietly():
        fit = train.tas_obs.extremes.fit_forecast(train.tas_forecast)
        default = fit.extremes.conditional_simulate(test.tas_forecast, n=n, seed=1)
    ensembles = {
        "raw ensemble": test.tas_forecast.rename(member="realization"),
        "Gaussian regression": gaussian_regression(train.tas_obs, past, new, n),
        "default": default,
    }
    observed = test.tas_obs.where(new[0].notnull())
    yield f"Pacific Northwest, {data.station.size} stations: fair CRPS, energy, variogram; bias, 90% coverage"
    for name, members in ensembles.items():
        scores = members.extremes.score(observed, fair=True)
        yield (
            f"{name}: {scores.crps:.3f} {scores.energy_score:.2f} {scores.variogram_score:.0f}; "
            f"{reliability(members, observed) if members.realization.size == n else 'too few members'}"
        )


def run(tiny):
    for part in (bootstrap, training_years, later_years, ensemble, papers_variant):
        yield from part(tiny)
