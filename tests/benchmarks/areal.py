"""The conditional model: an event set, and many catchments of a large grid."""

import time

import numpy as np
import xarray as xr
from scipy import ndimage

from tests.benchmarks.timing import peak_memory, seconds
from tests.studies.areal_levels import conditional, real, simulated
from tests.support import grid

LARGE = """
from tests.benchmarks.areal import catchment_levels, large_rain
xe.set_options(threads=1)
catchment_levels(large_rain(10, 10, 10))
rain = large_rain(200, 300, 40)
catchment_levels(rain)
"""


def large_rain(rows, columns, years):
    """Daily, in single precision. Showers are some twenty cells wide."""
    values = np.empty((365 * years, rows, columns), np.float32)
    generator = np.random.default_rng(0)
    for start in range(0, len(values), 73):
        coarse = generator.standard_normal((73, rows // 10, columns // 10), np.float32)
        fine = ndimage.uniform_filter(coarse.repeat(10, axis=1).repeat(10, axis=2), (0, 15, 15))
        values[start : start + 73] = 12 * np.maximum(fine, 0) ** 1.8
    days = xr.date_range("1981", periods=len(values), calendar="noleap", use_cftime=True)
    coords = {"time": days, **grid(rows, columns, 5.0).coords}
    return xr.DataArray(values, coords, ("time", "y", "x"), name="pr", attrs={"units": "mm"})


def catchment_levels(rain):
    """Of 100 catchments that tile the grid."""
    row, column = (10 * np.arange(rain.sizes[dim]) // rain.sizes[dim] for dim in "yx")
    numbers = xr.DataArray(10 * row[:, None] + column, {"y": rain.y, "x": rain.x}, ("y", "x"))
    start = time.perf_counter()
    fit = conditional(rain)
    fitted = time.perf_counter()
    fit.extremes.aggregate_return_level([10, 100], region=[numbers == one for one in range(100)])
    print(f"fit {fitted - start:.0f} s, levels {time.perf_counter() - fitted:.0f} s")


def run(tiny):
    rain = simulated("Gaussian rain", 0, 5) if tiny else real("Iberian rain")
    n = 100 if tiny else 100_000

    def events():
        conditional(rain).extremes.simulate(n, process="events", seed=0).compute(scheduler="synchronous")

    yield f"Margins, the conditional model and {n:,} events: {seconds(events):.2f} s; target 3"
    if tiny:
        return
    elapsed, memory = peak_memory(LARGE)
    yield f"200 x 300 cells, 40 years, 100 catchments: {elapsed:.0f} s, {memory:.1f} GiB; targets 300 and 8"
