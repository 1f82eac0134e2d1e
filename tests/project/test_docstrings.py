import doctest
import importlib
import pkgutil

import matplotlib.pyplot as plt
import pytest
import xarray as xr

import xr_extremes as xe
from tests.support import ROOT

MODULES = [module.name for module in pkgutil.iter_modules(xe.accessor.__path__, "xr_extremes.accessor.")]
EXAMPLES = [
    example
    for name in [*MODULES, "xr_extremes._models.maxstable", "xr_extremes._tables.read"]
    for example in doctest.DocTestFinder().find(
        importlib.import_module(name), extraglobs={"xr": xr, "xe": xe}
    )
    if example.examples
]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name.rsplit(".")[-1])
def test_docstring_example(example):
    assert doctest.DocTestRunner().run(example).failed == 0
    plt.close("all")


@pytest.mark.parametrize("page", ["README.md", "docs/index.md"])
def test_the_first_example_of_a_page_draws_a_map(page):
    plt.close("all")
    exec((ROOT / page).read_text().split("```python\n")[1].split("```")[0], {})
    assert plt.gcf().axes
    plt.close("all")


def test_the_page_of_questions_runs_and_its_claims_hold():
    found = {}
    for part in (ROOT / "docs/questions.md").read_text().split("```python\n")[1:]:
        exec(part.split("```")[0], found)
    at_points = found["levels"].sel(lon=slice(-28, -27), lat=slice(41.5, 42.5)).mean(["lat", "lon"])
    assert (found["areal"] < at_points).all()
    assert found["ratio"].median() > 1


def test_every_method_has_a_page_with_its_result_and_an_example():
    listed = (ROOT / "docs/api.rst").read_text().split()
    for holder in (xe.accessor.ExtremesAccessor, xe.accessor.Plots):
        names = [name for name in dir(holder) if not name.startswith("_") and name != "plot"]
        assert [name for name in names if f"~{holder.__name__}.{name}" not in listed] == []
        for section in ("Returns", "Examples"):
            assert [name for name in names if f"{section}\n" not in getattr(holder, name).__doc__] == []
