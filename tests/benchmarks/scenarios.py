import os
import time

import xarray as xr

from tests.benchmarks.dependence import text_file
from tests.benchmarks.timing import compared, last_numbers, seconds, wanted
from tests.studies.fields import lag_correlation, smoothed_noise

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
