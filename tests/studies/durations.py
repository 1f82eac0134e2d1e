"""Duration curves against a known truth, and against separate fits of each duration."""

import numpy as np
import xarray as xr
from scipy import special, stats

import xr_extremes as xe
from tests.support import quietly

HOURS = np.array([1, 2, 3, 6, 12, 24, 48, 72])
DURATIONS = HOURS.astype("m8[h]").astype("m8[ns]")
_FALL = (HOURS + 0.4) ** -0.75
_LAW = stats.genextreme(-0.1, 18, 6)


def _as_maxima(intensities):
    """From (site, year, duration)."""
    coords = {"year": 1950 + np.arange(intensities.shape[1]), "duration": DURATIONS}
    return xr.DataArray(intensities, coords, ("site", "year", "duration"), "pr", {"units": "mm/h"})


def curve_maxima(years, sites, seed):
    """They follow the curve exactly, and neighbouring durations have a correlation of about 0.85."""
    apart = np.abs(np.log(HOURS[:, None] / HOURS))
    normal = np.random.default_rng(seed).standard_normal((sites, years, HOURS.size))
    return _as_maxima(_LAW.ppf(special.ndtr(normal @ np.linalg.cholesky(np.exp(-apart / 4)).T)) * _FALL)


def true_levels(periods):
    levels = _LAW.isf(1 / np.array(periods))[:, None] * _FALL
    return xr.DataArray(levels, {"return_period": np.array(periods, float), "duration": DURATIONS})


def _storm_years(records):
    """(year, duration) intensities of the storms of the tutorial."""
    rains = (xe.tutorial.hourly_rain(years=300, cells=1, seed=seed).pr for seed in range(records))
    maxima = [rain.extremes.block_maxima(duration=DURATIONS).squeeze(["x", "y"]) for rain in rains]
    return np.concatenate([one.transpose("time", "duration").values for one in maxima]) / HOURS


def _judged(what, maxima, truth):
    periods = truth.return_period.values
    with quietly():
        fit = maxima.extremes.fit_margins("d-gev")
        lower, upper = fit.extremes.return_level_interval(periods)
        errors = [
            np.log(one.extremes.return_level(periods) / truth) for one in (fit, maxima.extremes.fit_margins())
        ]
    held = ((lower < truth) & (truth < upper)).mean("site")
    for period in periods:
        own = held.sel(return_period=period)
        joint, apart = (error.sel(return_period=period) for error in errors)
        yield (
            f"{what}, {period:g}-year level: intervals hold {own.mean():.1%} ({own.min():.1%} to "
            f"{own.max():.1%} by duration); error {(joint**2).mean() ** 0.5:.1%}, of separate fits "
            f"{(apart**2).mean() ** 0.5:.1%}; largest bias {abs(joint.median('site')).max():.1%}"
        )


def run(tiny):
    sites = 10 if tiny else 1000
    periods = [2, 10, 100]
    pool = _storm_years(1 if tiny else 100)
    of_storms = true_levels(periods).copy(data=np.quantile(pool, 1 - 1 / np.array(periods), axis=0))
    for years in (30,) if tiny else (30, 70):
        yield from _judged(f"Exact curve, {years} years", curve_maxima(years, sites, 0), true_levels(periods))
        drawn = np.random.default_rng(years).integers(len(pool), size=(sites, years))
        yield from _judged(f"Storms, {years} years", _as_maxima(pool[drawn]), of_storms)
