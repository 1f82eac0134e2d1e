import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from compliance_checker.suite import CheckSuite
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.cf.analyses import fits, use
from tests.support import ROOT

FIXTURES = sorted(
    path for path in Path(__file__).parent.glob("fixtures/*/*.nc") if "expected" not in path.name
)
REOPEN = """
import pickle, sys, xarray as xr
from pathlib import Path
from tests.cf.analyses import use
folder = Path(sys.argv[1])
for path in [*folder.glob("*.nc"), *folder.glob("*.zarr")]:
    fit = xr.open_zarr(path) if path.suffix == ".zarr" else xr.open_dataset(path, decode_coords="all")
    before = pickle.loads(path.with_suffix(".pickle").read_bytes())
    for found, expected in zip(use(path.stem, fit), before, strict=True):
        xr.testing.assert_equal(found.compute(), expected)
    print(path.name)
"""


@pytest.fixture(scope="module")
def every_fit():
    return fits()


@pytest.mark.filterwarnings("ignore:.*Zarr")
def test_fits_give_identical_numbers_in_a_new_process(every_fit, tmp_path):
    for kind, fit in every_fit.items():
        fit.to_netcdf(tmp_path / f"{kind}.nc")
        fit.to_zarr(tmp_path / f"{kind}.zarr")
        (tmp_path / f"{kind}.pickle").write_bytes(pickle.dumps(use(kind, fit)))
    done = subprocess.run(
        [sys.executable, "-c", REOPEN, tmp_path], cwd=ROOT, capture_output=True, text=True, check=False
    )
    assert len(done.stdout.split()) == 2 * len(every_fit), done.stdout + done.stderr[-1500:]


def test_there_is_a_fixture_of_each_kind(every_fit):
    assert {path.stem for path in FIXTURES} == set(every_fit)


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_fits_of_every_released_format_still_work(path):
    first, *others = use(path.stem, xr.load_dataset(path))
    assert_allclose(first, xr.load_dataarray(path.with_suffix(".expected.nc")), rtol=1e-4)
    assert all(len(result) for result in others if getattr(result, "ndim", 1))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_fits_and_results_pass_the_cf_checker(every_fit, tmp_path):
    suite, faults = CheckSuite(), set()
    suite.load_all_available_checkers()
    for kind, fit in every_fit.items():
        for number, result in enumerate([fit, *use(kind, fit)]):
            dataset = (
                result
                if isinstance(result, xr.Dataset)
                else result.to_dataset().assign_attrs(Conventions="CF-1.10")
            )
            dataset.to_netcdf(path := tmp_path / f"{kind}{number}.nc")
            groups, crashes = suite.run_all(suite.load_dataset(str(path)), ["cf:1.10"])["cf:1.10"]
            faults |= {
                f"{message}"
                for group in groups
                if group.weight == 3 and group.value not in (True, (np.max(group.value),) * 2)
                for message in group.msgs
            }
            # That check cannot read labels that are strings.
            faults |= set(crashes) - {"check_coordinate_variables_strict_monotonicity"}
    assert not faults, "\n".join(sorted(faults))


def test_a_newer_format_is_refused(every_fit):
    with pytest.raises(xe.ExtremesError, match=r"format 2.*Upgrade"):
        every_fit["gev"].assign_attrs(extremes_format=2).extremes.return_level(10)


def test_slices_work_or_say_why_not(every_fit):
    part = {"lat": slice(3, 6), "lon": slice(3, 9)}
    for kind in ("gev", "surface", "aggregate", "hybrid"):
        xr.testing.assert_equal(
            every_fit[kind].isel(part).extremes.return_level(10),
            every_fit[kind].extremes.return_level(10).isel(part),
        )
        assert every_fit[kind].isel(part).extremes.simulate(seed=1).shape == (1, 3, 6)
    assert use("aggregate", every_fit["aggregate"].isel(part))[1].count() == 18
    for fit, call, cause in (
        (every_fit["hybrid"].isel(part), lambda fit: use("hybrid", fit), "sliced"),
        (
            every_fit["gev"].isel(time=slice(10)),
            lambda fit: fit.extremes.return_level_interval(10, method="bootstrap"),
            "sample was changed",
        ),
        (
            every_fit["gev"].isel(parameter=[0]),
            lambda fit: fit.extremes.simulate(),
            "lost some of its parameters",
        ),
        (
            every_fit["gev"].drop_vars("tasmax"),
            lambda fit: fit.extremes.to_standard(),
            "needs the fitted sample",
        ),
    ):
        with pytest.raises(xe.ExtremesError, match=cause):
            call(fit)
