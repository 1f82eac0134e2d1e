"""Timing us and the peers, in CPU seconds on one thread.

XR_EXTREMES_PEERS=0 leaves the peers out.
XR_EXTREMES_DEESSE names a Python that has geone, which needs NumPy 1.
"""

import functools
import importlib.util
import os
import shutil
import subprocess
import sys
import time

import numpy as np
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

import xr_extremes as xe
from tests.support import ROOT, grid

_ONE_THREAD = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
# The conditioning values of the peer's workload, on the Halton points of `halton_sites`.
GIVEN = np.ravel(
    [
        [1.324, 2.841, 2.781, 2.539, 2.294],
        [0.852, 0.788, 0.819, 14.794, 2.489],
        [0.563, 0.634, 0.74, 1.068, 0.856],
        [2.369, 5.374, 1.628, 3.036, 1.519],
        [3.27, 1.672, 0.959, 1.235, 1.182],
    ]
).tolist()


def halton_sites(count):
    return 10 * qmc.Halton(2, scramble=False).random(count + 1)[1:]


def square(side, length=10):
    return grid(side, side, length / (side - 1))


def seconds(task, repeats=3, threads=1, clock=time.process_time):
    """The best of some runs, after one that compiles."""
    times = []
    with xe.set_options(threads=threads, progress=False), threadpool_limits(1):
        for _ in range(repeats + 1):
            start = clock()
            task()
            times.append(clock() - start)
    return min(times[1:] or times)


def wanted(tiny):
    return not tiny and os.environ.get("XR_EXTREMES_PEERS") != "0"


def python_peer(tiny, package, task, repeats=0):
    return seconds(task, repeats) if wanted(tiny) and importlib.util.find_spec(package) else None


def last_numbers(command, **environment):
    environment = _ONE_THREAD | environment
    done = subprocess.run(command, capture_output=True, text=True, env=environment, cwd=ROOT, check=False)
    return None if done.returncode else [float(word) for word in done.stdout.splitlines()[-1].split()]


@functools.cache
def r_peer(tiny, package, setup, call, more="NULL"):
    """CPU seconds of `call`, followed by the numbers of `more` if it is given."""
    if not wanted(tiny) or not shutil.which("Rscript"):
        return None
    script = f"library({package}); set.seed(1); {setup}; t <- system.time(r <- {call}); "
    script += f'cat("\\n", t[1] + t[2], {more})'
    found = last_numbers(["Rscript", "-e", script])
    return found if more != "NULL" or found is None else found[0]


def r_matrix(values):
    values = np.asarray(values)
    return f"matrix(c({','.join(map(repr, values.ravel().tolist()))}), {len(values)}, byrow=TRUE)"


def peer_conditional(tiny, sites, draws):
    """SpatialExtremes' seconds for one call that makes these draws on 441 points."""
    setup = (
        "a <- 0.1 + 0.49 * (0:20); at <- as.matrix(expand.grid(a, a)); s <- "
        f"{r_matrix(halton_sites(sites))}; z <- c({str(GIVEN[:sites])[1:-1]})"
    )
    return r_peer(
        tiny, "SpatialExtremes", setup, f'condrmaxstab({draws}, at, s, z, cov.mod="brown", range=3, smooth=1)'
    )


def peak_memory(code):
    """Seconds and peak GiB of a new process that runs `code`, whose last line is measured."""
    *setup, last = code.strip().splitlines()
    report = (
        "print(time.perf_counter() - t, "
        "int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) / 2**20)"
    )
    lines = [
        "import time, warnings, numpy as np, xarray as xr, xr_extremes as xe",
        "warnings.simplefilter('ignore')",
        *setup,
        "t = time.perf_counter()",
        last,
        report,
    ]
    return last_numbers([sys.executable, "-c", "\n".join(lines)])


def compared(what, ours, peer_name, peer, target):
    theirs = "not run" if peer is None else f"{peer:.3g} s, ratio {peer / ours:.4g}"
    return f"{what}: {ours:.3g} s; {peer_name} {theirs}; target {target}"
