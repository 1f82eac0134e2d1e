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
    coarse, n, peer = cell_means(rain.pr, 6), 2 if tiny else 100, peer_conditional(tiny, 12, 10)
    for sites, target in ((None, 1), ("center", 1), ("random", 0.2)):

        def whole(sites=sites):
            fit = coarse.sel(time=slice("2012")).extremes.downscale(
                rain.sel(time=slice("2012")), method="hybrid", sites=sites
            )
            fit.extremes.conditional_simulate(coarse.sel(time=slice("2013", None)), n=n, seed=1)

        yield compared(
            f"Hybrid, sites={sites!r}, calibration and 8 x {n} draws",
            seconds(whole, int(sites != "random")),
            "SpatialExtremes, 5 draws given 12 sites,",
            peer and peer / 2,
            target,
        )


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
    ours = seconds(lambda: fit.extremes.conditional_simulate(predicted[:5], n=20, seed=1), 1) / 5
    yield compared(
        f"20 joint members for {observed.shape[1]} stations",
        ours,
        "SpatialExtremes, one draw given 12 sites,",
        peer and peer / 10,
        1,
    )


def run(tiny):
    for part in (hybrid, scores, forecast):
        yield from part(tiny)
