"""The command line of the benchmarks and the studies. Each module has ``run(tiny)``, which yields lines."""

import argparse
import importlib
import pkgutil

import pytest

from tests.support import quietly


def topics(package):
    modules = [
        importlib.import_module(f"{package}.{found.name}")
        for found in pkgutil.iter_modules(importlib.import_module(package).__path__)
        if not found.name.startswith(("_", "test_"))
    ]
    return {module.__name__.rsplit(".")[-1]: module for module in modules if hasattr(module, "run")}


def lines(module, tiny):
    with quietly():
        yield from module.run(tiny)


def main(package):
    modules = topics(package)
    parser = argparse.ArgumentParser(f"python -m {package}")
    parser.add_argument("topics", nargs="*", help=f"some of {', '.join(modules)}; the default is all")
    parser.add_argument("--tiny", action="store_true", help="only check that everything runs")
    options = parser.parse_args()
    for name in options.topics or modules:
        print(f"\n## {name}")
        try:
            for line in lines(modules[name], options.tiny):
                print(line, flush=True)
        except pytest.skip.Exception as reason:
            print(f"The rest is skipped: {reason}")
