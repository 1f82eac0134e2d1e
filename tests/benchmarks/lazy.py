"""What laziness costs beside data in memory, the errors of L-moments, and dependence on a large grid."""

import dask
import numpy as np
import xarray as xr
from scipy import ndimage

import xr_extremes as xe
from tests.benchmarks.timing import seconds
from tests.support import grid


def semiparametric(data):
    return data.extremes.fit_margins("semiparametric").extremes


CHAINS = {
    "events": lambda data: data.extremes.events(n=10),
    "fit and lift": lambda data: semiparametric(data).lift(100),
    "fit and to_standard": lambda data: semiparametric(data).to_standard(),
}


def daily_fields(days, side):
    noise = np.random.default_rng(0).normal(size=(days, side, side))
    coords = {"time": xr.date_range("2001", periods=days), "y": range(side), "x": range(side)}
    return xr.DataArray(20 + 10 * ndimage.gaussian_filter(noise, (0, 2, 2)), coords, name="tas")


def annual_maxima(cells):
    values = np.random.default_rng(0).gumbel(size=(50, cells))
    return xr.DataArray(values, {"time": xr.date_range("1961", periods=50, freq="YS")}, ("time", "cell"))


def computing(chain, data, repeats):
    with dask.config.set(scheduler="synchronous"):
        return seconds(lambda: chain(data).compute(), repeats)


def chains(tiny):
    data = daily_fields(1095, 3) if tiny else daily_fields(3650, 40)
    repeats = 0 if tiny else 2
    for name, chain in CHAINS.items():
        eager = computing(chain, data, repeats)
        in_time, in_space = (computing(chain, data.chunk(cut), repeats) for cut in ({"time": 365}, {"y": 4}))
        yield (
            f"{name}: {eager:.3g} s in memory; {in_time / eager:.2f} times that in chunks of time, and "
            f"{in_space / eager:.2f} in chunks of space"
        )


def bootstrap(tiny):
    data = annual_maxima(10 if tiny else 1000)
    lazy = data.chunk(cell=data.sizes["cell"] // (1 if tiny else 10))

    def interval(data, n=20 if tiny else 200):
        return data.extremes.fit_margins().extremes.return_level_interval(
            100, method="bootstrap", n=n, seed=1
        )

    def tasks(result):
        return len(dask.optimize(result.data)[0].dask) / lazy.data.npartitions

    eager, chunked = (computing(interval, one, 0 if tiny else 1) for one in (data, lazy))
    level = lazy.extremes.fit_margins().extremes.return_level(100)
    return (
        f"fit and bootstrap: {eager:.3g} s in memory, {chunked / eager:.2f} times that in chunks; "
        f"tasks a chunk: {tasks(interval(lazy, 20)):.0f} for n=20, "
        f"{tasks(interval(lazy, 10_000)):.0f} for n=10,000, "
        f"{tasks(level):.0f} for the level alone"
    )


def lmoments(tiny):
    fit = annual_maxima(10 if tiny else 20_000).extremes.fit_margins
    by_moments = seconds(lambda: fit(method="lmoments"))
    by_likelihood = seconds(fit)
    return f"L-moments: {by_moments:.3g} s, {by_moments / by_likelihood:.2f} times the likelihood; target 1"


def dependence(tiny):
    sites = grid(5, 5) if tiny else grid(200, 300)
    fields = sites.extremes.simulate(30, model=xe.CoxExtremal(0, 1, 1, 2), seed=1)
    fields[:, :5, :5].extremes.fit_dependence()  # Compiles.
    for pairs in ("auto", 60):
        fits = []
        time = seconds(lambda: fits.append(fields.extremes.fit_dependence(pairs=pairs)), 0)  # noqa: B023
        fit = fits[0]
        yield (
            f"fit_dependence of {fields[0].size} cells, pairs={pairs}: {time:.3g} s for "
            f"{int(fit.dependence_pairs)} pairs; {fit.dependence.values.round(3)} with errors "
            f"{fit.dependence_se.values.round(3)}"
        )


def run(tiny):
    yield from chains(tiny)
    yield bootstrap(tiny)
    yield lmoments(tiny)
    yield from dependence(tiny)
