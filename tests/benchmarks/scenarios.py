import os
import time

import numpy as np
import xarray as xr
from scipy import ndimage, stats

from tests.benchmarks.dependence import text_file
from tests.benchmarks.timing import compared, last_numbers, seconds, wanted
from tests.studies.fields import lag_correlation, smoothed_noise
from tests.studies.resampling import PLAIN_SCAN, roughness
from tests.support import grid, quietly

LAGS = (1, 3, 6, 12)
DEESSE = """
import time, numpy as np, geone
image = geone.img.Img(100, 100, 1, nv=1, val=np.loadtxt("{}").reshape(1, 1, 100, 100), varname="v")
settings = geone.deesseinterface.DeesseInput(nx=100, ny=100, nz=1, nv=1, varname="v", TI=image,
    distanceType="continuous", nneighboringNode=20, distanceThreshold=0.05, maxScanFraction=0.5,
    npostProcessingPathMax=0, seed=1, nrealization=5)
start = time.process_time()
drawn = geone.deesseinterface.deesseRun(settings, nthreads=1, verbose=0)["sim"]
fields = np.array([field.val[0, 0] for field in drawn])
print((time.process_time() - start) / 5, np.corrcoef(fields[..., 1:].ravel(), fields[..., :-1].ravel())[0, 1])
"""


def noise_fields(count, rows, columns):
    noise = np.random.default_rng(0).standard_normal((count, rows, columns), np.float32)
    values = ndimage.gaussian_filter(noise, (0, 3, 3), mode="wrap")
    coords = {"time": xr.date_range("2000", periods=count), **grid(rows, columns).coords}
    return xr.DataArray(values / values.std(), coords, ("time", "y", "x"), name="z")


def lifted_events(rows, columns):
    """Six of them, from days that share a regional anomaly."""
    days = noise_fields(400, rows, columns)
    days += np.random.default_rng(1).normal(size=(400, 1, 1))
    with quietly():
        return days.extremes.fit_margins("semiparametric", shape=0).extremes.lift(100, events=6)


def cost_and_quality(training, n, **options):
    """Microseconds a cell, and a line on the variogram and the histogram."""
    drawn = []
    elapsed = seconds(lambda: drawn.append(training.extremes.resample(n, seed=1, **options).values), 1)
    fields, real = drawn[0], training.z.values
    variogram = " ".join(f"{(roughness(fields, lag) / roughness(real, lag)) ** 2:.2f}" for lag in LAGS)
    histogram = stats.ks_2samp(fields.ravel(), real.ravel()).statistic
    return 1e6 * elapsed / fields.size, f"variogram ratios {variogram}, KS distance {histogram:.3f}"


def scaling(tiny):
    small, large = ((14, 16), (20, 30)) if tiny else ((63, 95), (200, 300))
    makers = {
        "A plain field": lambda *shape: noise_fields(1, *shape).to_dataset(),
        "Lifted events": lifted_events,
    }
    for name, make in makers.items():
        costs = []
        for shape in (small, large):
            cost, quality = cost_and_quality(make(*shape), 6)
            costs.append(cost)
            yield f"{name}, {shape}: {cost:.1f} microseconds a cell, {quality}"
        yield f"{name}: a cell of the large grid costs {costs[1] / costs[0]:.2f} times as much; target 1.5"
        cost, quality = cost_and_quality(make(*small), 6, **PLAIN_SCAN)
        yield f"{name}, {small}, scanning half: {cost:.1f} microseconds a cell, {quality}"


def run(tiny):
    image, python = smoothed_noise(), os.environ.get("XR_EXTREMES_DEESSE")
    peer = (
        last_numbers([python, "-c", DEESSE.format(text_file(image.values))])
        if python and wanted(tiny)
        else None
    )
    ours = seconds(lambda: image.extremes.resample(threshold=0.05, seed=1))
    yield compared("Direct Sampling, 100 x 100", ours, "DeeSse", peer and peer[0], 3)
    theirs = f", DeeSse {peer[1]:.3f}" if peer else ""
    yield (
        f"Lag-1 correlation: {lag_correlation(image.extremes.resample(5, threshold=0.05, seed=1)):.3f}, "
        f"image {lag_correlation(image):.3f}{theirs}; target 0.93"
    )
    events, n = xr.concat([smoothed_noise(seed=seed) for seed in range(6)], "event"), 2 if tiny else 250
    elapsed = seconds(
        lambda: events.extremes.resample(n, coordinate_weight=0.1, seed=1), 0, 2, time.perf_counter
    )
    yield f"{n} realizations of 10,000 cells from 6 events, default options: {elapsed:.0f} s on two threads"
    yield from scaling(tiny)
