"""What a new user waits for: the import, and compiling into an empty cache."""

import os
import subprocess
import sys
import tempfile
import time

from tests.benchmarks.timing import last_numbers

TIMED = "import time, xarray\n{}\nt = time.perf_counter()\n{}\nprint(time.perf_counter() - t)"
DATA = (
    "import numpy, xr_extremes\nx = xarray.DataArray(numpy.random.gumbel(size=(50, 9)), dims=('year', 's'))"
)


def run(tiny):
    importing = [sys.executable, "-c", TIMED.format("", "import xr_extremes")]
    yield f"Import, after xarray: {min(last_numbers(importing)[0] for _ in range(3)):.3f} s; target 0.2"
    if tiny:
        return
    with tempfile.TemporaryDirectory() as cache:
        fitting = [sys.executable, "-c", TIMED.format(DATA, "x.extremes.fit_margins()")]
        first, later = (last_numbers(fitting, NUMBA_CACHE_DIR=cache)[0] for _ in range(2))
    yield f"The first fit_margins: {first:.1f} s, and {later:.1f} s in a later process; target 10"
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "xr_extremes", "--output", folder],
            env={**os.environ, "NUMBA_CACHE_DIR": folder},
            capture_output=True,
            check=True,
        )
    yield f"The first tour: {time.perf_counter() - start:.0f} s; target 90"
