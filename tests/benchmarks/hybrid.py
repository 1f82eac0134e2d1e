import functools
import importlib.util

import numpy as np
import xarray as xr

import xr_extremes as xe
from tests.benchmarks.timing import compared, peer_conditional, seconds
from tests.studies.forecast import TABLE_1, simulated
from tests.support import cell_means


def hybrid(tiny):
    """432 cells, of which 386 are land, under 12 coarse ones. As in the paper, 11 years calibrate."""
    rain = xe.tutorial.precipitation(years=19)[["pr", "orog"]]
    coarse = cell_means(rain.pr, 6)

    def whole(sites, years, n):
        fit = coarse.sel(time=slice("2012")).extremes.downscale(
            rain.sel(time=slice("2012")), method="hybrid", sites=sites
        )
        fit.extremes.conditional_simulate(coarse.sel(time=years), n=n, seed=1)

    n = 2 if tiny else 10
    ours = seconds(lambda: whole(None, slice("2013", "2013"), n), int(not tiny))
    peer = peer_conditional(tiny, 12, n)
    yield compared(f"Hybrid, calibration and {n} draws", ours, "SpatialExtremes, the draws alone,", peer, 1)

    n = 2 if tiny else 100
    for sites, target in ((None, 20), ("center", 20), ("random", 100)):
        ours = seconds(
            functools.partial(whole, sites, slice("2013", None), n), int(sites != "random" and not tiny)
        )
        yield f"Hybrid, sites={sites!r}, calibration and 8 x {n} draws: {ours:.3g} s; target {target} s"


def scores(tiny):
    members, truth = (np.random.default_rng(0).normal(size=shape) for shape in ((100, 50, 1000), (100, 1000)))
    ensemble, observed = (
        xr.DataArray(members, dims=("time", "realization", "site")),
        xr.DataArray(truth, dims=("time", "site")),
    )
    peers = {"energy_score": None, "crps": None}
    if importlib.util.find_spec("scoringrules") and not tiny:
        import scoringrules

        peers = {
            "energy_score": seconds(lambda: scoringrules.es_ensemble(truth, members)),
            "crps": seconds(lambda: scoringrules.crps_ensemble(truth, members, m_axis=1)),
        }
    for name, peer in peers.items():
        yield compared(
            f"{name}, 100 x 50 x 1,000",
            seconds(lambda name=name: ensemble.extremes.score(observed, scores=name)),
            "scoringrules",
            peer,
            1,
        )


def forecast(tiny):
    observed, predicted = simulated(TABLE_1, 8 if tiny else 108, 360, seed=0)
    fit, peer = observed.extremes.fit_forecast(predicted, method="paper"), peer_conditional(tiny, 12, 10)

    def a_case(n):
        return (
            seconds(lambda: fit.extremes.conditional_simulate(predicted[:5], n=n, seed=1), int(not tiny)) / 5
        )

    stations = observed.shape[1]
    yield compared(
        f"10 joint members for {stations} stations", a_case(10), "SpatialExtremes, given 12 sites,", peer, 1
    )
    yield f"20 joint members for {stations} stations: {a_case(20):.3g} s; target 4 s"


def run(tiny):
    for part in (hybrid, scores, forecast):
        yield from part(tiny)
