"""Return levels from a Zarr store that is 4 times the memory of the workers, and growth with size."""

import tempfile
import time

import dask.array
import distributed
import xarray as xr

import xr_extremes as xe
from tests.benchmarks.timing import peak_memory
from tests.support import grid

GROWTH = """
from tests.benchmarks.scale import {task}
{task}(1)()
task = {task}({size})
task()
"""
WORKER_BYTES = 700e6


def return_levels(size):
    days = xr.DataArray(
        dask.array.random.default_rng(0).random((7305, 400 * size), "f4").compute(),
        {"time": xr.date_range("2001", periods=7305)},
        ("time", "cell"),
    )
    return lambda: days.extremes.fit_margins("gpd").extremes.return_level(100)


def dependence(size):
    fields = grid(25, 25 * size).extremes.simulate(30, model=xe.CoxExtremal(0, 1, 1, 2), seed=1)
    return lambda: fields.extremes.fit_dependence("smith")


def from_store(folder, cells):
    values = dask.array.random.default_rng(0).standard_exponential(
        (365 * 40, cells), chunks=(73, -1), dtype="f4"
    )
    data = xr.DataArray(
        values,
        {"time": xr.date_range("1981", periods=365 * 40, calendar="noleap")},
        ("time", "cell"),
        name="pr",
    )
    data.to_zarr(folder, encoding={"pr": {"compressors": None}}, consolidated=False)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "memory_limit": WORKER_BYTES,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster):
        start = time.perf_counter()
        levels = (
            xr.open_zarr(folder, consolidated=False)
            .extremes.fit_margins()
            .extremes.return_level(100)
            .compute()
        )
    return (
        f"A store of {data.nbytes / 1e9:.2f} GB on 2 workers of {WORKER_BYTES / 1e9} GB: "
        f"{time.perf_counter() - start:.0f} s, median level {levels.median():.2f}, true 10.50"
    )


def run(tiny):
    with tempfile.TemporaryDirectory() as folder:
        yield from_store(f"{folder}/pr.zarr", 10 if tiny else int(8 * WORKER_BYTES / (4 * 365 * 40)))
    for task in () if tiny else ("return_levels", "dependence"):
        small, large = (peak_memory(GROWTH.format(task=task, size=size)) for size in (2, 20))
        yield (
            f"{task} at 1 and 10 times the size: {small[0]:.2f} and {large[0]:.2f} s, {small[1]:.2f} and "
            f"{large[1]:.2f} GiB"
        )
