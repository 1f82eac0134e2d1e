"""Spatial extreme-value analysis for xarray. Importing this adds the ``extremes`` accessor."""

import importlib
from typing import TYPE_CHECKING, Any

import xr_extremes.accessor  # noqa: F401
from xr_extremes._base.errors import ExtremesError, ExtremesWarning
from xr_extremes._base.options import set_options
from xr_extremes._base.version import __version__

if TYPE_CHECKING:
    from xr_extremes import tutorial
    from xr_extremes._models.catalogue import (
        BivariateBrownResnick,
        BrownResnick,
        ConditionalExtremes,
        CoxExtremal,
        ExtremalT,
        Schlather,
        Smith,
    )
    from xr_extremes._tables.read import read_table

__all__ = [
    "BivariateBrownResnick",
    "BrownResnick",
    "ConditionalExtremes",
    "CoxExtremal",
    "ExtremalT",
    "ExtremesError",
    "ExtremesWarning",
    "Schlather",
    "Smith",
    "__version__",
    "read_table",
    "set_options",
    "tutorial",
]


def __getattr__(name: str) -> Any:
    """Models and the tutorial need scipy, so they load on first use, as does the reader of tables."""
    if name == "tutorial":
        return importlib.import_module("xr_extremes.tutorial")
    if name == "read_table":
        return importlib.import_module("xr_extremes._tables.read").read_table
    if name in __all__:
        return getattr(importlib.import_module("xr_extremes._models.catalogue"), name)
    raise AttributeError(f"module 'xr_extremes' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
