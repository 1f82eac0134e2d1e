import inspect
import json
import os
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from compliance_checker.suite import CheckSuite
from numpy.testing import assert_allclose, assert_array_equal

import xr_extremes as xe
from tests.cf.analyses import fits, use
from tests.cf.write_digests import FIXTURES, fixture_name, read_digests
from tests.pinned.digest import NOISE, digest_of, entries_agree
from tests.pinned.rounding import LAYOUT_ONLY, TOLERANCE, tolerance_of
from tests.support import ROOT
from xr_extremes._fit.header import FORMAT_VERSION

RELEASE = "4e401d1"
# The call that gave each answer which was saved beside a fit of the release.
RELEASED_CALLS = {
    "aggregate": lambda fit: fit.extremes.return_level(50),
    "forecast": lambda fit: parameters_of(fit.extremes.dependence, fit.parameter.values),
    "gev": lambda fit: fit.extremes.return_level([5, 50]),
    "gpd": lambda fit: fit.extremes.aggregate_coefficient(shape=0),
    "hybrid": lambda fit: fit.extremes.return_level(50),
    "lifted": lambda fit: fit.extremes.to_standard("gumbel"),
    "semiparametric": lambda fit: fit.extremes.from_standard(50, "pareto"),
    "surface": lambda fit: fit.extremes.extremal_coefficient().fitted,
    # This answer was saved with its periods cut off at 10,000 years.
    "trend": lambda fit: fit.extremes.return_period(41, at={"year": 2005}).clip(max=10_000),
}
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
    current = {path.stem for path in FIXTURES if path.parent.name == f"format_{FORMAT_VERSION}"}
    assert current == set(every_fit)


def last_step(result):
    """The name of the method that gave the result."""
    return re.findall(r": (\w+)", result.attrs["history"])[-1]


@pytest.mark.parametrize("path", FIXTURES, ids=fixture_name)
def test_fits_of_every_released_format_still_work(path):
    fit = xr.load_dataset(path)
    results = use(path.stem, fit)
    assert_allclose(results[0], xr.load_dataarray(path.with_suffix(".expected.nc")), rtol=1e-4)
    pins = read_digests()[fixture_name(path)]
    for result, pinned in zip(results, pins["results"], strict=True):
        digest = digest_of(result, fit)
        assert {name for name in digest if name in pinned or not name.endswith("_checksum")} == set(pinned)
        for name in pinned:
            tolerance = tolerance_of(f"{path.stem}:{last_step(result)}", name, pins["arithmetic"])
            assert entries_agree(digest[name], pinned[name], tolerance), name


def assert_same_variable(found, stored, name, tolerance):
    assert found.dims == stored.dims, name
    assert found.attrs.get("units") == stored.attrs.get("units"), name
    if stored.dtype.kind != "f":
        assert_array_equal(found, stored, err_msg=name)
        return
    if tolerance == LAYOUT_ONLY:
        assert_array_equal(found.isnull(), stored.isnull(), err_msg=name)
        return
    # An entry near zero, such as a covariance, is as uncertain as the typical entry beside it.
    sizes = np.abs(stored.values[np.isfinite(stored.values)])
    typical = np.median(sizes) if sizes.size else 0
    assert_allclose(found, stored, rtol=tolerance, atol=tolerance * typical + NOISE, err_msg=name)


def decoded(setting):
    """Settings are stored as JSON, which may hold more JSON."""
    return json.loads(setting) if isinstance(setting, str) and setting.startswith("{") else setting


def assert_same_setting(found, stored, name):
    found = decoded(found)
    stored = decoded(stored)
    if isinstance(stored, dict):
        for key in stored:
            assert key in found, f"{name} has lost {key}"
            assert_same_setting(found[key], stored[key], f"{name}.{key}")
    elif isinstance(stored, float):
        assert found == pytest.approx(stored, rel=TOLERANCE), name
    else:
        assert found == stored, name


@pytest.mark.parametrize("path", FIXTURES, ids=fixture_name)
def test_a_new_fit_holds_all_that_the_stored_one_does(every_fit, path):
    stored = xr.load_dataset(path)
    new = every_fit[path.stem]
    assert set(stored.variables) <= set(new.variables)
    if path.parent.name == "format_1" and path.stem in ("surface", "hybrid"):
        # Those called a cell good although it had no covariate, and so no estimate.
        stored["margin_status"] = stored.margin_status.where(stored.margin_location.notnull(), 1)
    written_on = read_digests()[fixture_name(path)]["arithmetic"]
    # A checksum changes with every setting that is added.
    checksums = ["margin_checksum", "downscale_checksum"]
    for name, variable in stored.drop_vars(checksums, errors="ignore").variables.items():
        tolerance = tolerance_of(f"{path.stem}:itself", name, written_on)
        assert_same_variable(new.variables[name], variable, name, tolerance)
    # These name the version that wrote the file.
    settings = {
        key: value for key, value in stored.attrs.items() if key not in ("history", "extremes_format")
    }
    assert_same_setting(new.attrs, settings, "attrs")


@pytest.fixture(scope="module")
def released():
    data = os.environ.get("XR_EXTREMES_DATA")
    folder = Path(data).parent / "released" / RELEASE if data else None
    if folder is None or not folder.is_dir():
        pytest.skip(f"there is no folder released/{RELEASE} beside XR_EXTREMES_DATA")
    return folder


def parameters_of(model, names):
    return xr.DataArray([model.parameters[name] for name in names], {"parameter": names})


def test_every_fit_of_the_release_has_its_call(released):
    assert {path.name.split(".")[0] for path in released.glob("*.fit.nc")} == set(RELEASED_CALLS)


@pytest.mark.parametrize("kind", RELEASED_CALLS)
def test_fits_of_the_release_give_the_same_answers(released, kind):
    answer = xr.load_dataarray(released / f"{kind}.answer.nc")
    found = RELEASED_CALLS[kind](xr.load_dataset(released / f"{kind}.fit.nc"))
    # Nothing is fitted here, so only rounding may differ.
    xr.testing.assert_allclose(found, answer, rtol=1e-6)
    assert found.attrs.get("units") == answer.attrs.get("units")


def public_object(name):
    """Properties are looked up on the class, so that they do not run."""
    owners = {
        "DataArray": type(xr.DataArray().extremes),
        "Dataset": type(xr.Dataset().extremes),
        "plot": type(xr.Dataset().extremes.plot),
        "xe": xe,
        "tutorial": xe.tutorial,
    }
    owner, attribute = name.split(".")
    return getattr(owners[owner], attribute)


def broken_calls(function, old_parameters):
    """Each way in which a call that suits the old parameters would now fail. ``**options`` are not listed."""
    parameters = inspect.signature(function).parameters
    for position, (name, kind, had_default) in enumerate(old_parameters):
        if name not in parameters:
            yield f"{name} is gone"
        elif parameters[name].kind.name != kind:
            yield f"{name} is no longer {kind}"
        elif kind.startswith("POSITIONAL") and list(parameters).index(name) != position:
            yield f"{name} has moved"
        elif (parameters[name].default is not inspect.Parameter.empty) != had_default:
            yield f"{name} has {'lost its' if had_default else 'gained a'} default"
    old_names = {name for name, _, _ in old_parameters}
    for name, parameter in parameters.items():
        is_required = parameter.default is parameter.empty and not parameter.kind.name.startswith("VAR_")
        if is_required and name not in old_names:
            yield f"{name} is new and required"


def test_the_signatures_of_the_release_still_bind():
    signatures = json.loads((ROOT / f"tests/cf/fixtures/signatures_{RELEASE}.json").read_text())
    faults = []
    for name, old_parameters in signatures.items():
        found = public_object(name)
        # Properties, errors and modules are listed without parameters, and need only exist.
        if old_parameters:
            faults += [f"{name}: {fault}" for fault in broken_calls(found, old_parameters)]
    assert signatures
    assert not faults, "\n".join(faults)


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
    with pytest.raises(xe.ExtremesError, match=rf"format {FORMAT_VERSION + 1}.*Upgrade"):
        every_fit["gev"].assign_attrs(extremes_format=FORMAT_VERSION + 1).extremes.return_level(10)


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
