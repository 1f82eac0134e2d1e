"""Downscaling at size: the fit beside the pairwise fit of the same cells, and a continent."""

import tempfile

import distributed
import numpy as np
import xarray as xr
from scipy import ndimage

from tests.benchmarks.timing import peak_memory, seconds
from tests.support import cell_means, months, quietly

STEP = 0.25


def smooth_noise(generator, shape, width):
    """With a variance of 1, along the last two axes."""
    noise = ndimage.gaussian_filter(generator.standard_normal(shape, "f4"), width, mode="wrap", axes=(-2, -1))
    return (noise - noise.mean()) / noise.std()


def continent(rows, columns, factor, years=30):
    """Summer heat on cells, and a terrain. Eastwards the weather is more local and the lapse rate steeper."""
    generator = np.random.default_rng(0)
    lat = 32 + STEP * (np.arange(rows * factor) + 0.5) / factor
    lon = -25 + STEP * (np.arange(columns * factor) + 0.5) / factor
    relief = sum(
        width**0.6 * smooth_noise(generator, (lat.size, lon.size), width) for width in (1, 4, 16, 64)
    )
    orog = xr.DataArray(np.maximum(500 + 50 * relief, 0), {"lat": lat, "lon": lon}, name="orog")
    east = xr.DataArray(np.linspace(0, 1, lon.size), {"lon": lon})
    climate = 38 - 0.45 * (orog.lat - 32) - (0.005 + 0.003 * east) * orog

    time = months(xr.Dataset(coords={"time": xr.date_range("1991", str(1991 + years))}), 6, 7, 8).time
    local = np.linspace(0.1, 0.5, columns, dtype="f4")
    shape = (time.size // years, rows, columns)
    weather = np.concatenate(
        [
            np.sqrt(1 - local**2) * smooth_noise(generator, shape, 10)
            + local * smooth_noise(generator, shape, 1.5)
            for _ in range(years)
        ]
    )
    means = cell_means(climate.transpose("lat", "lon"), factor).astype("f4")
    heat = xr.DataArray(3 * weather, {"time": time, **means.coords}, ("time", "lat", "lon")) + means
    return heat.rename("tasmax").assign_attrs(units="degC"), orog.assign_attrs(units="m")


def chain(heat, orog):
    fit = heat.extremes.downscale(orog, location=["orog"])
    day = heat.isel(time=[int(heat.mean(["lat", "lon"]).argmax("time"))])
    return (
        fit,
        fit.extremes.return_level(100).compute(),
        fit.extremes.conditional_simulate(day, seed=1).compute(),
    )


def on_cluster(*size):
    """The worker shares this process, so that its memory counts, but all goes through sockets."""
    heat, orog = continent(*size)
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with tempfile.TemporaryDirectory() as folder:
        heat.chunk(time=92).to_zarr(folder + "/heat.zarr", consolidated=False)
        del heat
        cluster = distributed.LocalCluster(processes=False, protocol="tcp", **options)
        with cluster, distributed.Client(cluster):
            chain(xr.open_zarr(folder + "/heat.zarr", consolidated=False).tasmax, orog)


def over_pairwise(rows, columns, years):
    heat, orog = continent(rows, columns, 3, years)
    with quietly():
        ours = seconds(lambda: heat.extremes.downscale(orog, location=["orog"]), 2)
        pairwise = seconds(lambda: heat.extremes.fit_margins().extremes.fit_dependence(), 2)
    return (
        f"The fit of {rows * columns:,} cells: {ours:.2f} s, {ours / pairwise:.1f} pairwise fits; target 10"
    )


def run(tiny):
    for rows, columns in [(3, 4)] if tiny else [(6, 8), (12, 20), (40, 60), (80, 120)]:
        yield over_pairwise(rows, columns, 10 if tiny else 30)
    if tiny:
        return
    for name, call in {"in memory": "chain(*continent(*size))", "on a cluster": "on_cluster(*size)"}.items():
        elapsed, memory = peak_memory(f"from {__name__} import *\nsize = 160, 280, 10\n{call}")
        yield f"160 x 280 cells, tenfold, {name}: {elapsed:.0f} s, {memory:.1f} GiB; targets 900 and 8"
