"""The benchmarks and the studies run at a tiny size, so that they cannot rot."""

import pytest

from tests.command import lines, topics

MODULES = [module for package in ("tests.benchmarks", "tests.studies") for module in topics(package).values()]


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_it_runs_and_gives_numbers(module):
    printed = list(lines(module, tiny=True))
    assert printed
    assert not [line for line in printed if "nan" in line.split()]
