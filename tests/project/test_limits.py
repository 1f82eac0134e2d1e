"""Limits of size, storage and text."""

import resource
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xr_extremes as xe
from tests.support import ROOT, annual, gev_sample

plt.switch_backend("agg")
DAYS = xe.tutorial.temperature(years=20).tasmax[:, 6:10, 9:13]


@pytest.mark.skipif(sys.platform != "linux", reason="needs limits on address space")
def test_what_cannot_fit_or_finish_is_refused_with_its_size():
    command = [sys.executable, "-m", "tests.project.oversized"]
    printed = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=True).stdout
    outcomes = dict(line.split("\t") for line in printed.splitlines())
    assert len(outcomes) > 30
    sized = ("GiB of memory", "CPU hours", "are possible")
    assert {name: said for name, said in outcomes.items() if not any(one in said for one in sized)} == {}


def test_the_limit_of_time_can_be_set():
    fit = DAYS.extremes.fit_margins(shape=0)
    with xe.set_options(longest_hours=1e-7), pytest.raises(xe.ExtremesError, match="longest_hours"):
        fit.extremes.return_level_interval(10, method="bootstrap")


def test_no_message_is_longer_than_a_screen():
    with pytest.raises(xe.ExtremesError, match=r"(?s)^tail=.*Use one of 'upper', 'lower'") as caught:
        DAYS.extremes.block_maxima(tail=list(range(10**5)))
    assert len(str(caught.value)) < 1100


def test_a_full_disk_or_a_damaged_cache_only_costs_a_compilation(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    code = """
import numpy as np
from xr_extremes._core.windows import largest_means as kernel
steps = np.arange(3)
found = kernel(np.array([[1.0, 3, 5]]), steps, 0 * steps, np.array([2]), 1, True)
print(found.item(), len(kernel.stats.cache_hits))
"""

    def run(**options):
        done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
        return done.stdout.split() or done.stderr

    assert run(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))) == ["4.0", "0"]
    assert run() == ["4.0", "0"]
    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(b"")
    assert run() == ["4.0", "0"]
    assert run() == ["4.0", "1"]


@pytest.mark.filterwarnings("ignore:.*[Zz]arr")
def test_results_do_not_inherit_the_codecs_of_their_store(tmp_path):
    DAYS.to_dataset().to_zarr(tmp_path / "in.zarr", zarr_format=2)
    days = xr.open_zarr(tmp_path / "in.zarr").tasmax
    fit = days.extremes.fit_margins(shape=0)
    results = [
        fit,
        fit.extremes.return_level(10),
        days.extremes.fit_margins("gpd"),
        days.extremes.block_maxima(),
    ]
    for number, result in enumerate([*results, days.extremes.events(quantile=0.99)]):
        result.to_zarr(tmp_path / f"{number}.zarr")
    xr.testing.assert_allclose(xr.open_zarr(tmp_path / "0.zarr").margin_scale, fit.margin_scale)
    assert "compressors" in days.lat.encoding


@pytest.mark.parametrize(
    "attrs", [{"long_name": "cost in $ as % of GDP", "units": "$"}, {"units": np.int32(1)}]
)
def test_labels_stay_text(attrs):
    losses = annual(gev_sample(0.1, (60, 2), 0)).rename("$ % $").assign_attrs(attrs)
    fit = losses.assign_coords(cell=["a $ % $", "b"]).extremes.fit_margins(shape=0)
    plots = [
        DAYS[0].assign_attrs(attrs).extremes.plot.map(),
        fit.extremes.plot.qq(),
        fit.extremes.plot.return_levels(),
    ]
    for axes in plots:
        np.ravel(axes)[0].figure.canvas.draw()
    assert plots[1][0].get_title() == "cell a $ % $"
    plt.close("all")
