"""What a JupyterHub does to a library, each in a process of its own."""

import os
import signal
import subprocess
import sys
import time

import pytest
from threadpoolctl import threadpool_info

from xr_extremes._base.threads import map_threads, single_threaded_blas

FIT = """
import numpy as np, xarray as xr, xr_extremes as xe
data = xr.DataArray(np.random.default_rng(0).gumbel(size=(80, 6000)), dims=("year", "cell"))
def fit(data=data): return round(float(data.extremes.fit_margins("gumbel").margin_scale.mean()), 1)
"""


def start(code, **environment):
    return subprocess.Popen(
        [sys.executable, "-c", code],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env={**os.environ, **environment},
    )


def output(process):
    printed, errors = process.communicate(timeout=240)
    assert process.returncode == 0, errors
    return printed.split()


def test_the_import_is_light_and_leaves_pint_alone():
    code = """
import sys, xarray, pint
registry, loaded = pint.get_application_registry().get(), set(sys.modules)
import xr_extremes as xe
print(*{name.split(".")[0] for name in set(sys.modules) - loaded} - set(sys.stdlib_module_names))
xe.tutorial.stations(count=3).extremes.fit_margins("gpd", threshold="1 cm/day")
print(pint.get_application_registry().get() is registry)
"""
    assert output(start(code)) == ["xr_extremes", "True"]


def test_nothing_needs_to_be_writable():
    # Folders under a device cannot be made, even by root.
    code = f"import tempfile\ntempfile.tempdir = '/dev/null/tmp'\n{FIT}print(fit())"
    assert output(
        start(code, HOME="/dev/null/home", XDG_CACHE_HOME="", NUMBA_CACHE_DIR="", PYTHONDONTWRITEBYTECODE="1")
    ) == ["1.0"]


def test_processes_compile_at_once_say_so_and_share_the_cache(tmp_path):
    code = (
        f"{FIT}import sys\nsys.stderr = sys.stdout\nxe.set_options(progress=True)\nprint(fit(data[:, :900]))"
    )
    for process in [start(code, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)]:
        printed = output(process)
        assert (printed[2], printed[-1]) == ("compiling.", "1.0")
    assert output(start(code, NUMBA_CACHE_DIR=str(tmp_path))) == ["1.0"]


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
def test_dask_threads_forks_and_affinity():
    code = """
import multiprocessing, os
from xr_extremes._base.options import thread_count
print(fit(), fit(data.chunk(cell=500)))
with multiprocessing.get_context("fork").Pool(2) as pool: print(*pool.map(fit, [data] * 2))
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
print(thread_count())
"""
    assert output(start(FIT + code)) == ["1.0"] * 4 + ["1"]


@pytest.mark.parametrize("order", ["import xclim\n{}", "{}import xclim\n"], ids=["before", "after"])
def test_xclim_does_not_disturb_units(order):
    pytest.importorskip("xclim")
    code = "fit = data.assign_attrs(units='mm').extremes.fit_margins('gumbel')\n"
    code += "print(round(float(fit.extremes.return_period('0.225 cm').median())))"
    assert output(start(order.format(FIT) + code)) == ["10"]


def test_an_interrupt_is_heard():
    code = """
import signal, numpy as np, xarray as xr, xr_extremes as xe
signal.signal(signal.SIGINT, signal.default_int_handler)
def draw(side, n):
    xr.Dataset(coords={"x": range(side), "y": range(side)}).extremes.simulate(n, model=xe.BrownResnick(1, 1))
draw(45, 1)
print(flush=True)
draw(300, 8)
"""
    process = start(code)
    process.stdout.readline()
    time.sleep(3)
    process.send_signal(signal.SIGINT)
    assert "KeyboardInterrupt" in process.communicate(timeout=10)[1]


def test_blas_has_one_thread_inside_and_its_own_again_after():
    def counts(_=None):
        return [library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"]

    with single_threaded_blas():
        pass
    before = counts()
    assert {count for found in map_threads(counts, [0, 1], "") for count in found} == {1}
    assert counts() == before
