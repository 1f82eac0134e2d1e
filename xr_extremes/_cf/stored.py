"""The stored format of a fit. docs/conventions.md describes it."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from xr_extremes._base.errors import ExtremesError

FORMAT_VERSION = 1
FORMAT, VARIABLE, DIM, COORDS, UNITS, STEP = (
    f"extremes_{key}" for key in ("format", "variable", "dim", "coords", "units", "step_days")
)
_PREFIXES = (
    "extremes_",
    "margin_",
    "dependence",
    "downscale_",
    "cell_",
    "lift_",
    "risk_coefficient",
    "forecast_fit",
    "hybrid_",
)


def check_format(attrs: Mapping[Any, Any]) -> None:
    if (version := attrs.get(FORMAT, FORMAT_VERSION)) > FORMAT_VERSION:
        raise ExtremesError(
            f"This fit is stored in format {version}, and this release reads formats up to {FORMAT_VERSION}. "
            "Upgrade xr_extremes."
        )


def describe(
    name: str, dim: str | None, coords: Sequence[str] | None, units: str | None
) -> dict[str, object]:
    named = None if coords is None else json.dumps(list(coords))
    attrs = {FORMAT: FORMAT_VERSION, VARIABLE: name, DIM: dim, COORDS: named, UNITS: units}
    return {key: value for key, value in attrs.items() if value is not None}


def named_coords(attrs: Mapping[Any, Any]) -> list[str] | None:
    return json.loads(attrs[COORDS]) if COORDS in attrs else None


def without_fit(dataset: xr.Dataset, prefixes: tuple[str, ...] = _PREFIXES) -> xr.Dataset:
    """A fit without the results of earlier steps, which a new fit would outdate."""
    if FORMAT not in dataset.attrs:
        return dataset
    # A user's own cell_area stays.
    prefixes = tuple(p for p in prefixes if p != "cell_" or "cell_index" in dataset)
    outdated = [name for name in dataset.variables if str(name).startswith(prefixes)]
    dataset = dataset.drop_vars([name for name in outdated if name != dataset.attrs.get(VARIABLE)])
    if "dependence" in prefixes:
        dataset = dataset.drop_dims("parameter", errors="ignore")
    dataset.attrs = {key: value for key, value in dataset.attrs.items() if not str(key).startswith(prefixes)}
    return dataset
