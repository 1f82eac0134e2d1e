"""Forecasts that are fitted to earlier cases and judged on later ones."""

import numpy as np

from tests.studies import forecast
from tests.studies.downscaling import crps
from tests.studies.hybrid import crps as plain_crps
from tests.studies.record.table import Check, Row
from tests.support import load

FILES = {
    "German gusts": "real/germany_gust_stations_rea6_2001-2018.nc",
    "Pacific Northwest temperature": "real/pacificnw_tas_uwme_ensemble_2004.nc",
}


def cases(name, tiny):
    """The observations, the forecasts over `member`, and how many of the times are for the fit."""
    if name == "German gusts":
        data, _ = forecast.german_gusts(tiny)
        return data.gust_obs, data.gust_model, (data.time.dt.year < 2015).sum().item()
    data = load(FILES[name])
    data = data.sel(station=data.tas_obs[:40].count("time") >= 30)
    return data.tas_obs, data.tas_forecast, 40


def later_cases(name, tiny):
    observed, forecasts, count = cases(name, tiny)
    past, new = {"time": slice(count)}, {"time": slice(count, None)}
    n = 3 if tiny else 59
    fit = observed[past].extremes.fit_forecast(forecasts[past])
    ours = fit.extremes.conditional_simulate(forecasts[new], n=n, seed=1).values

    members = forecasts if "member" in forecasts.dims else forecasts.expand_dims("member")
    mean = members.mean("member")
    regression = forecast.gaussian_regression(observed[past], [mean[past]], [mean[new]], n).values
    raw = members[new].transpose("member", ...).values
    truth = np.where(np.isfinite(ours[0] + regression[0] + raw.sum(axis=0)), observed[new], np.nan)
    score = crps(ours, truth)
    return {"raw": (score, plain_crps(raw, truth)), "regression": (score, crps(regression, truth))}


FORECASTS = Check(
    later_cases,
    FILES,
    (
        Row("Forecasts", "CRPS", "the raw forecast", "raw"),
        Row("Forecasts", "CRPS", "a regression", "regression"),
    ),
)
