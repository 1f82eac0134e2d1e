"""Every kind of fit against every verb, so that a change of behaviour cannot go unseen.

The pins record what the package does, and other tests show that it is right. Select cells with, for example,
``-k 'hybrid: and :simulate'``. After a change that was meant, see `tests.pinned.write`.
"""

import itertools

import numpy as np
import pytest
import xarray as xr

from tests.pinned.cells import cell_name, differences, observe, read_pins
from tests.pinned.digest import entries_agree, of_array
from tests.pinned.kinds import KINDS
from tests.pinned.rounding import TOLERANCE
from tests.pinned.verbs import VERBS

PINS = read_pins()
CELLS = list(itertools.product(KINDS, VERBS))


def parameter(kind, verb):
    name = cell_name(kind, verb)
    crash = PINS.get(name, {}).get("crashes")
    marks = [pytest.mark.xfail(reason=f"crashes with {crash}", strict=False)] if crash else []
    return pytest.param(kind, verb, id=name, marks=marks)


@pytest.mark.parametrize(("kind", "verb"), [parameter(kind, verb) for kind, verb in CELLS])
def test_cell(kind, verb):
    pin = PINS[cell_name(kind, verb)]
    outcome = observe(kind, verb)
    if "crashes" in pin:
        assert outcome.digest or outcome.refusal
        return
    changes = differences(cell_name(kind, verb), outcome, pin)
    assert not changes, "\n".join(changes)


def test_the_file_holds_every_cell_and_no_other():
    assert list(PINS) == [cell_name(kind, verb) for kind, verb in CELLS]


def test_every_public_method_has_a_result_pinned():
    accessor = xr.Dataset().extremes
    methods = {name for name in dir(accessor) if not name.startswith("_")} - {"plot"}
    plots = {f"plot.{name}" for name in dir(accessor.plot) if not name.startswith("_")}
    answered = {verb for kind, verb in CELLS if "result" in PINS[cell_name(kind, verb)]}
    assert answered == set(VERBS)
    assert methods | plots <= {verb.split("-")[0] for verb in answered}


@pytest.mark.parametrize("size", [4, 200])
def test_a_digest_ignores_rounding_and_sees_changes(size):
    generator = np.random.default_rng(0)
    values = 1 / generator.exponential(size=size)
    pinned = of_array(values, "")
    rounded = values * (1 + generator.uniform(-0.5, 0.5, size) * TOLERANCE)
    assert entries_agree(of_array(rounded, ""), pinned, TOLERANCE)
    changes = {
        "scaled": values * 1.001,
        "reversed": values[::-1],
        "two swapped": values[[1, 0, *range(2, size)]],
        "one changed": np.r_[values[:-1], 1.1 * values[-1]],
        "one lost": np.r_[values[:-1], np.nan],
    }
    for name, changed in changes.items():
        assert not entries_agree(of_array(changed, ""), pinned, TOLERANCE), name
