"""How often 95% intervals hold the true areal level, on simulated records of 40 summers."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special
from scipy.spatial.distance import cdist

import xr_extremes as xe
from tests.support import grid

PERIODS = np.array([10, 100])
SITES = grid(4, 4, 20.0)
DAYS = 92


def gaussian_copula(days, seed):
    """(day, y, x) on the Gumbel scale. Its extremes get more local as they get rarer."""
    positions = np.stack(np.meshgrid(SITES.x, SITES.y), axis=-1).reshape(-1, 2)
    factor = np.linalg.cholesky(np.exp(-cdist(positions, positions) / 100))
    normal = np.random.default_rng(seed).standard_normal((days, len(positions))) @ factor.T
    return -np.log(-special.log_ndtr(normal)).reshape(days, 4, 4)


def max_stable(days, seed):
    frechet = SITES.extremes.simulate(days, model=xe.BrownResnick(80, 1), seed=seed)
    return np.log(frechet.transpose("realization", "y", "x").values)


def rain(dependence, years, seed):
    """Each cell's annual maximum is a GEV with the location 30 mm, the scale 8 mm and the shape 0.1."""
    y = dependence(years * DAYS, seed) - np.log(DAYS)
    return np.maximum(30 + 8 * np.expm1(0.1 * y) / 0.1, 0)


def record(dependence, seed, years=40):
    days = pd.date_range("1981-06-01", f"{1980 + years}-08-31")
    coords = {"time": days[days.month.isin([6, 7, 8])], **SITES.coords}
    values = rain(dependence, years, seed)
    return xr.DataArray(values, coords, ("time", "y", "x"), name="pr", attrs={"units": "mm"})


def true_levels(dependence, runs, years=1000):
    means = (rain(dependence, years, 10**6 + run).mean(axis=(1, 2)) for run in range(runs))
    maxima = np.concatenate([run.reshape(-1, DAYS).max(axis=1) for run in means])
    return np.quantile(maxima, 1 - 1 / PERIODS)


def direct(data, seed, tiny):
    return data.extremes.aggregate_return_level_interval(PERIODS, n=20 if tiny else None, seed=seed)


def by_model(model, draws, *margins, **options):
    def interval(data, seed, tiny):
        fit = data.extremes.fit_margins(*margins, **options).extremes.fit_dependence(model)
        n = 5 if tiny else None
        return fit.extremes.aggregate_return_level_interval(PERIODS, n=n, draws=draws, seed=seed)

    return interval


WAYS = {
    "direct": (direct, 500, (gaussian_copula, max_stable)),
    "GEV and Brown-Resnick": (by_model("brown-resnick", 1000), 100, (max_stable,)),
    "conditional": (by_model("conditional", None, "semiparametric"), 100, (gaussian_copula, max_stable)),
}


def coverage(interval, dependence, truth, records, tiny=False):
    # The lean of a model's interval and its width were chosen on the seeds below 200.
    seeds = range(200, 200 + records)
    ends = np.array([interval(record(dependence, seed), seed, tiny).values for seed in seeds])
    lower = ends[:, 0]
    upper = ends[:, 1]
    held = ((lower <= truth) & (truth <= upper)).mean(axis=0)
    width = np.median(upper - lower, axis=0) / truth
    return f"holds {held.round(2)}, too low {(upper < truth).mean(axis=0).round(2)}, width {width.round(2)}"


def run(tiny):
    yield "4 x 4 cells. At 10 and 100 years: coverage, the share wholly below the truth, and width over truth"
    size = (1, 100) if tiny else (40, 1000)
    truths = {one: true_levels(one, *size) for one in (gaussian_copula, max_stable)}
    for name, (interval, records, kinds) in WAYS.items():
        records = 1 if tiny else records
        for dependence in kinds:
            found = coverage(interval, dependence, truths[dependence], records, tiny)
            yield f"{name} on {dependence.__name__}, {records} records: {found}"
