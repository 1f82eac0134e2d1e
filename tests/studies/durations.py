"""Duration curves against a known truth, and against separate fits of each duration."""

import numpy as np
import xarray as xr
from scipy import special, stats

import xr_extremes as xe
from tests.support import load, quietly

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


def _braunschweig():
    rain = load("practice/braunschweig_pr_hourly_1997-2023.nc").pr
    maxima = rain.extremes.block_maxima(duration=DURATIONS)
    hours = xr.DataArray(HOURS, dims="duration")
    joint = maxima.extremes.fit_margins("d-gev").extremes.return_level([2, 10, 100]) * hours
    apart = maxima.extremes.fit_margins().extremes.return_level([2, 10, 100])
    for name, levels in (("one curve", joint), ("separate fits", apart)):
        passed = (maxima > levels).sum(["time", "duration"]) / maxima.count()
        yield f"Braunschweig, {name}: levels in mm {levels.values.round().tolist()}"
        yield f"  passed by {passed.values.round(3).tolist()} of {int(maxima.count())} maxima"


def _reduction_factors():
    """Over every square that is all land: the level of its mean rain, over the mean level of its cells."""
    rain = load("real/balearics_pr_spread5km_2000-2010.nc").pr

    def levels(field):
        maxima = field.extremes.block_maxima(duration=["1D", "2D", "3D", "5D"])
        fit = maxima.extremes.fit_margins("d-gev", shape=0.1)
        return fit.extremes.return_level([2, 10]), maxima.mean("time")

    def over_squares(field, side):
        return field.rolling(x=side).mean().rolling(y=side).mean().assign_attrs(field.attrs)

    point, point_maxima = levels(rain)
    for side in (3, 5, 7):
        areal, areal_maxima = levels(over_squares(rain, side))
        factors = (areal / over_squares(point, side)).mean(["x", "y"])
        plain = (areal_maxima / over_squares(point_maxima, side)).mean(["x", "y"]).astype(float)
        yield (
            f"Mallorca, {25 * side**2} km2, 1 to 5 days: factors for 2 and 10 years "
            f"{factors.values.round(2).tolist()}; of the mean maxima {plain.values.round(2).tolist()}"
        )


def _smooth(tiny):
    """Sites that are independent, and wetter to the east."""
    side = 4 if tiny else 20
    east, north = (("site", one.ravel(), {"units": "km"}) for one in np.indices((side, side), float))
    wetter = 1 + xr.DataArray(east[1], dims="site") / side
    truth = true_levels([100]) * wetter
    found = []
    for seed in range(1 if tiny else 20):
        maxima = (curve_maxima(30, side**2, seed) * wetter).assign_attrs(units="mm/h")
        maxima = maxima.assign_coords(x=east, y=north)
        smooth, apart = (maxima.extremes.fit_margins("d-gev", smooth=one) for one in (True, False))
        lower, upper = smooth.extremes.return_level_interval([100])
        errors = [(np.log(one.extremes.return_level([100]) / truth) ** 2).mean() for one in (smooth, apart)]
        found.append([*errors, ((lower < truth) & (truth < upper)).mean()])
    of_smooth, of_apart, held = np.mean(found, axis=0)
    yield f"Smooth, 100-year level: error {of_smooth**0.5:.1%}, apart {of_apart**0.5:.1%}; held {held:.1%}"


def run(tiny):
    sites = 10 if tiny else 1000
    periods = [2, 10, 100]
    pool = _storm_years(1 if tiny else 100)
    of_storms = true_levels(periods).copy(data=np.quantile(pool, 1 - 1 / np.array(periods), axis=0))
    for years in (30,) if tiny else (30, 70):
        yield from _judged(f"Exact curve, {years} years", curve_maxima(years, sites, 0), true_levels(periods))
        drawn = np.random.default_rng(years).integers(len(pool), size=(sites, years))
        yield from _judged(f"Storms, {years} years", _as_maxima(pool[drawn]), of_storms)
    yield from _smooth(tiny)
    if not tiny:
        yield from _braunschweig()
        yield from _reduction_factors()
