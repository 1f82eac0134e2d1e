"""Whether the GEV fit finds the maximum, and how often intervals hold the truth."""

import functools
import warnings

import numpy as np
import xarray as xr
from scipy import optimize, signal, special, stats

import xr_extremes as xe
from tests.support import annual, gev_sample

PERIODS = np.array([10, 100])
YEARS = 30
DAYS = 365
EVERY_METHOD = ("profile", "delta", "bootstrap")
# The options of each fit, and the intervals that it has.
DAILY_FITS = {
    "gev": ({}, EVERY_METHOD),
    "gev l-moments": ({"method": "l-moments"}, ("delta", "bootstrap")),
    "shared shape": ({"shape": "shared"}, ("delta", "bootstrap")),
    "gpd": ({"distribution": "gpd"}, EVERY_METHOD),
    "semiparametric": ({"distribution": "semiparametric"}, EVERY_METHOD),
}


def careful_maximum(values):
    """Nelder-Mead from several shapes, on a likelihood that shares no code with the package."""
    z = (values - values.mean()) / values.std()

    def loss(p):
        y = np.log1p(p[2] * (z - p[0]) / np.exp(p[1])) / p[2]
        return (
            z.size * p[1] + np.sum((1 + p[2]) * y + np.exp(-y))
            if np.isfinite(y).all() and -1 < p[2] < 5
            else 1e9
        )

    starts = (
        [-0.4, np.log(max(0.8, 1.2 * np.max(-shape * (z + 0.4)))), shape]
        for shape in (-0.7, -0.3, 0.05, 0.4, 0.9)
    )
    with np.errstate(all="ignore"):
        return -min(
            optimize.minimize(loss, start, method="Nelder-Mead", options={"fatol": 1e-7, "maxiter": 2000}).fun
            for start in starts
        ) - z.size * np.log(values.std())


def maxima_found(tiny):
    generator, series = np.random.default_rng(0), 50 if tiny else 100_000
    shapes = generator.uniform(-0.4, 0.5, series)
    values = 30 + 10 * np.expm1(shapes * generator.gumbel(size=(100, series))) / shapes
    values[np.arange(100)[:, None] >= generator.integers(20, 101, series)] = np.nan
    fit = annual(values).extremes.fit_margins()
    checked = np.flatnonzero(fit.margin_status == 0)[:: 10 if tiny else 40]
    gaps = (
        np.array([careful_maximum(values[np.isfinite(values[:, k]), k]) for k in checked])
        - fit.margin_log_likelihood.values[checked]
    )
    yield (
        f"{series:,} series, by status {np.bincount(fit.margin_status).tolist()}; of {checked.size} good "
        f"ones the largest shortfall is {gaps.max():.1e}"
    )


def persistent_noise(correlation, years, cells, generator):
    """Standard normal (day, cell) values, with this correlation from one day to the next."""
    warm_up = 50
    noise = generator.standard_normal((cells, DAYS * years + warm_up))
    return signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[:, warm_up:].T


def season(years):
    return -np.cos(2 * np.pi * (np.arange(DAYS * years) - 15) / DAYS)[:, None]


def heat(years, cells, generator):
    return 20 + 10 * season(years) + 3 * persistent_noise(0.75, years, cells, generator)


def rain(years, cells, generator):
    """A third of the days are wet, in spells, and their amounts have a tail of shape 0.1."""
    survival = special.ndtr(-persistent_noise(0.5, years, cells, generator))
    exponential = -np.log(np.minimum(3 * survival, 1))
    return (6 + 2 * season(years)) * np.expm1(0.1 * exponential) / 0.1


def dated(values, units):
    time = xr.date_range("1981", periods=len(values), calendar="noleap", use_cftime=True)
    return xr.DataArray(values, {"time": time}, ("time", "cell"), name="x", attrs={"units": units})


def held(fit, truth, method, **options):
    """(period, cell) for the cells with a good status. An interval that lacks an end does not hold."""
    ends = fit.extremes.return_level_interval(PERIODS, method=method, **options)
    low, high = ends.transpose("bound", "return_period", "cell").values[..., fit.margin_status == 0]
    return (low <= truth[:, None]) & (truth[:, None] <= high)


def coverage(fits, truth, method, n, **options):
    """The cells of a fit share their random numbers and perhaps a shape, so there are several fits."""
    rounds = [held(fit, truth, method, n=n, seed=seed, **options) for seed, fit in enumerate(fits)]
    return f"{method} " + "/".join(f"{share:.0%}" for share in np.hstack(rounds).mean(axis=1))


def coverage_on_maxima(tiny):
    rounds, cells, n = (1, 10, 20) if tiny else (8, 125, 199)
    trend = 0.3 * np.arange(1 - YEARS, 1)[:, None]
    kinds = {
        "gev": (0.0, {}, None, EVERY_METHOD),
        "gev l-moments": (0.0, {"method": "l-moments"}, None, ("delta", "bootstrap")),
        "trend, in the last year": (trend, {"location": ["year"]}, {"year": 1699 + YEARS}, EVERY_METHOD),
    }
    yield f"Coverage of 95% intervals for the 10/100-year level, on {YEARS} GEV maxima"
    for name, (shift, options, at, methods) in kinds.items():
        for shape in (-0.2, 0.0, 0.2):
            records = [annual(gev_sample(shape, (YEARS, cells), seed) + shift) for seed in range(rounds)]
            fits = [record.extremes.fit_margins(**options) for record in records]
            truth = stats.genextreme.isf(1 / PERIODS, -shape, 30, 10)
            shares = (coverage(fits, truth, method, n, at=at) for method in methods)
            yield f"{name}, shape {shape}: " + ", ".join(shares)


def coverage_on_days(tiny):
    rounds, cells, n = (1, 4, 20) if tiny else (12, 20, 39)
    generator = np.random.default_rng(0)
    yield f"Coverage of 95% intervals for the 10/100-year level, on {YEARS} years of seasonal, clustered days"
    for weather, units in ((heat, "degC"), (rain, "mm")):
        draw = functools.partial(weather, generator=generator)
        maxima = [draw(1, 5000).max(axis=0) for _ in range(1 if tiny else 20)]
        records = [dated(draw(YEARS, cells), units) for _ in range(rounds)]
        for name, (options, methods) in DAILY_FITS.items():
            # The period of a threshold margin is the mean time between clusters.
            chance = np.exp(-1 / PERIODS) if "distribution" in options else 1 - 1 / PERIODS
            truth = np.quantile(maxima, chance)
            fits = [record.extremes.fit_margins(**options) for record in records]
            shares = (coverage(fits, truth, method, n) for method in methods)
            yield f"{weather.__name__}, {name}: " + ", ".join(shares)


def passed_in_new_years(tiny):
    """A level that is right on average is still passed too often, since its errors do not cancel."""
    yield "True chance of passing the fitted 50-year level, for the shapes -0.25, 0 and 0.1"
    for years in (15,) if tiny else (15, 40, 75):
        chances = []
        for shape in (-0.25, 0, 0.1):
            fit = annual(gev_sample(shape, (years, 10 if tiny else 2000), 1)).extremes.fit_margins()
            chances.append(np.nanmean(stats.genextreme(-shape, 30, 10).sf(fit.extremes.return_level(50))))
        yield f"{years} years: " + ", ".join(f"{chance:.1%}" for chance in chances)


def run(tiny):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xe.ExtremesWarning)
        yield from maxima_found(tiny)
        yield from passed_in_new_years(tiny)
        yield from coverage_on_maxima(tiny)
        yield from coverage_on_days(tiny)
