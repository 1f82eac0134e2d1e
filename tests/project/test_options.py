"""Options, seeds, threads and the limits of the machine."""

import threading
from concurrent.futures import CancelledError

import pytest

import xr_extremes as xe
from tests.support import grid
from xr_extremes._base import memory
from xr_extremes._base.options import OPTIONS
from xr_extremes._base.threads import map_threads, stop_if_cancelled

MODEL = xe.BrownResnick(5, 1)


@pytest.mark.parametrize("hours", [0, "3h", float("nan")])
def test_a_refused_option_changes_none(hours):
    before = dict(OPTIONS)
    with pytest.raises(xe.ExtremesError, match="is no time"):
        xe.set_options(threads=7, longest_hours=hours)
    assert before == OPTIONS


@pytest.mark.parametrize("seed", [-1, 1.5, "one"])
def test_what_is_no_seed_is_refused(seed):
    with pytest.raises(xe.ExtremesError, match="is not a seed"):
        grid(2, 2).extremes.simulate(model=MODEL, seed=seed)


def test_the_package_lists_its_public_names():
    assert set(dir(xe)) == set(xe.__all__)
    assert not hasattr(xe, "Gaussian")


@pytest.mark.parametrize("platform", ["linux", "darwin"])
def test_the_share_of_memory_on_jupyterhub_is_a_limit(monkeypatch, platform):
    monkeypatch.setenv("MEM_LIMIT", str(2**28))
    monkeypatch.setattr(memory.sys, "platform", platform)
    memory.require_memory(2**27 + 1, "A task", "Ask for less.")
    with pytest.raises(xe.ExtremesError, match="Ask for less"):
        memory.require_memory(2**29, "A task", "Ask for less.")


def test_an_error_stops_the_long_loops_of_other_threads():
    running = threading.Event()
    cancelled = threading.Event()

    def task(fails):
        if fails:
            running.wait(10)
            raise ValueError("first")
        running.set()
        try:
            for _ in range(1000):
                stop_if_cancelled()
                cancelled.wait(0.01)
        except CancelledError:
            cancelled.set()

    with xe.set_options(threads=2), pytest.raises(ValueError, match="first"):
        map_threads(task, [True, False], "waiting")
    assert cancelled.is_set()
