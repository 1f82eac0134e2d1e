"""What marks a Dataset as a fit, and what tells its sample from the rest."""

import json
import numbers
import typing
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._cf.accumulation import STEP_ASSUMED, STEP_DAYS, remembered_days, step_attributes
from xr_extremes._cf.known import Known
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.timeline import Missing
from xr_extremes._cf.types import Dims
from xr_extremes._cf.units import DIFFERENCE, Difference, unit_attributes
from xr_extremes._fit.downscaled import CELL_NAMES
from xr_extremes._fit.stored import Stored, refuse_damage

FORMAT_VERSION = 2
FORMAT = "extremes_format"
UNITS = "extremes_units"
_UNITS_METADATA = "extremes_units_metadata"
_VARIABLE = "extremes_variable"
_DIM = "extremes_dim"
_COORDS = "extremes_coords"
_STEP_NUMBER = "extremes_step_number"
_RUNS = "extremes_runs"
_MISSING = "extremes_missing"
HEADER = (FORMAT, _VARIABLE, _DIM, _COORDS, UNITS, _UNITS_METADATA, STEP_DAYS, STEP_ASSUMED, _RUNS, _MISSING)
_PREFIXES = (
    "extremes_",
    "margin_",
    "dependence",
    "downscale_",
    "lift_",
    "risk_coefficient",
    "forecast_fit_",
    "hybrid_",
)


def _check_format(version: object) -> None:
    if not isinstance(version, numbers.Real) or version not in range(1, 1000):
        refuse_damage(f"The attribute {FORMAT} of this fit is damaged: {version!r} is no version number.")
    if float(version) > FORMAT_VERSION:
        raise ExtremesError(
            f"This fit is stored in format {version}, and this release reads formats up to {FORMAT_VERSION}. "
            "Upgrade xr_extremes."
        )


def _names(stored: Stored, name: str) -> tuple[str, ...] | None:
    if name not in stored.attrs:
        return None
    text = stored.text(name)
    try:
        names = json.loads(text)
    except ValueError:
        names = None
    if not isinstance(names, list):
        refuse_damage(f"The attribute {name} of this fit is damaged: {text[:60]!r} is no list of names.")
    return tuple(names)


def _known(stored: Stored) -> Known:
    def text(name: str) -> str | None:
        return stored.text(name) if name in stored.attrs else None

    step = stored.attrs.get(STEP_DAYS)
    if not (isinstance(step, numbers.Real) and float(step) > 0):
        refuse_damage(f"The attribute {STEP_DAYS} of this fit is damaged: {step!r} is no number of days.")
    missing = text(_MISSING)
    if missing not in (None, *typing.get_args(Missing)):
        refuse_damage(f"This fit has {_MISSING}={missing!r}, which is unknown.")
    return Known(
        variable=stored.text(_VARIABLE),
        dim=text(_DIM),
        coords=_names(stored, _COORDS),
        units=Difference(stored.text(UNITS)) if text(_UNITS_METADATA) == DIFFERENCE else text(UNITS),
        step_days=remembered_days(float(step), stored.attrs),
        runs=_names(stored, _RUNS) or (),
        missing=typing.cast(Missing | None, missing),
    )


def is_fit(stored: Stored) -> bool:
    return FORMAT in stored.attrs


def header(known: Known) -> Stored:
    units = unit_attributes(known.units)
    attrs = {
        FORMAT: FORMAT_VERSION,
        _VARIABLE: known.variable,
        _DIM: known.dim,
        _COORDS: None if known.coords is None else json.dumps(list(known.coords)),
        UNITS: units.get("units"),
        _UNITS_METADATA: units.get("units_metadata"),
        **step_attributes(known.step_days or 1.0),
        _RUNS: json.dumps(known.runs) if known.runs else None,
        _MISSING: known.missing,
    }
    return Stored(attrs={name: value for name, value in attrs.items() if value is not None})


def _separated(dataset: xr.Dataset) -> tuple[xr.Dataset, Stored]:
    """The user's part of a fit, and ours."""
    attrs: Mapping[str, object] = {str(name): value for name, value in dataset.attrs.items()}
    # Users have names such as cell_area too.
    exact = {"parameter"} if "dependence" in dataset.variables else set()
    exact |= CELL_NAMES if "downscale_settings" in attrs else set()
    names = [
        name
        for name in map(str, dataset.variables)
        if (name.startswith(_PREFIXES) or name in exact) and name != attrs.get(_VARIABLE)
    ]
    ours = {name: value for name, value in attrs.items() if name.startswith(_PREFIXES)}
    rest = dataset.drop_vars(names)
    rest.attrs = {name: value for name, value in attrs.items() if name not in ours}
    return rest, Stored.of(dataset, names, ours)


def _in_time_order(sample: Sample, stored: Stored) -> tuple[Sample, Stored]:
    """A sample sorts its dates and drops repeated ones. All else that changes in time stays beside them."""
    dim = sample.known.dim
    if not any(dim in variable.dims for variable in stored.variables.values()):
        return sample, stored
    if not sample.has_data or dim != sample.optional_dim or sample.dataset is sample.raw:
        return sample, stored
    numbered = sample.raw.assign_coords({_STEP_NUMBER: (dim, np.arange(sample.raw.sizes[dim]))})
    steps = {sample.dim: sample.with_data(numbered).dataset[_STEP_NUMBER].values}
    return sample.isel(steps), stored.isel(steps)


def split(
    obj: object, variable: str | None, dim: Dims, coords: Sequence[str] | None, role: str
) -> tuple[Sample, Stored]:
    """Any input as its sample and the fit that it holds. Naming another variable leaves the fit out."""
    if not isinstance(obj, xr.DataArray | xr.Dataset):
        raise ExtremesError(f"{role} must be an xarray DataArray or Dataset, not {type(obj).__name__}.")
    if isinstance(obj, xr.DataArray) or not (FORMAT in obj.attrs or _VARIABLE in obj.attrs):
        return Sample(obj, variable, dim, coords, role=role), Stored()

    _check_format(obj.attrs.get(FORMAT))
    if variable is not None and variable != obj.attrs.get(_VARIABLE):
        rest = _separated(obj)[0]
        rest = rest.assign({variable: obj[variable]}) if variable in obj.data_vars else rest
        return Sample(rest, variable, dim, coords, role=role), Stored()
    rest, stored = _separated(obj)
    return _in_time_order(Sample(rest, variable, dim, coords, role=role, known=_known(stored)), stored)
