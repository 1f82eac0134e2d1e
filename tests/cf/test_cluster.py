import os
import time

import distributed
import pytest
import xarray as xr

from tests.cf.analyses import weather
from tests.support import quietly, without_computing

DATA = weather()
COARSE = DATA.tasmax.coarsen(lat=3, lon=3).mean()


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def results(data, coarse, downscaled):
    semiparametric = data.extremes.fit_margins("semiparametric", shape=(-0.3, 0))
    lifted = semiparametric.extremes.lift(100, events=3)
    return [
        data.extremes.fit_margins().extremes.return_level([10, 100]),
        data.extremes.fit_margins(),
        semiparametric.extremes.to_standard(),
        data.tasmax.extremes.events(n=3).variable,
        lifted,
        lifted.extremes.resample(6, seed=1),
        downscaled.extremes.conditional_simulate(coarse[:6], n=40, seed=1),
    ]


def test_a_cluster_equals_eager_work_even_if_a_worker_dies(client):
    with quietly():
        downscaled = COARSE.extremes.downscale(DATA.orog, location=["orog"])
        eager = results(DATA, COARSE, downscaled)
    with without_computing():
        lazy = results(DATA.chunk(time=300, lat=4), COARSE.chunk(time=2), downscaled)
    futures = client.compute(lazy)
    while not (holders := [worker for worker, keys in client.has_what().items() if keys]):
        assert all(future.status in ("pending", "finished") for future in futures)
        time.sleep(0.01)
    os.kill(client.run(os.getpid, workers=holders[:1])[holders[0]], 9)
    for found, expected in zip(client.gather(futures), eager, strict=True):
        xr.testing.assert_equal(found, expected)
