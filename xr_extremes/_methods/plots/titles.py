"""The words for a place, a time or another selection."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xr_extremes._cf.axes import has_dates
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.windows import DURATION

_PERIOD = "return_period"
_REFERENCE = "reference_"
_SOURCE = "source_time"
_OF_STATIONS = ("station", "station_name", "site", "location", "region")
_NO_COVARIATE = {"axis", "positive", "standard_name", "grid_mapping_name", "crs_wkt"}


def spelled(hours: float) -> str:
    if hours < 1:
        return f"{60 * hours:.3g} min"
    return f"{hours:.3g} h" if hours < 48 else f"{hours / 24:.3g} d"


def _words(label: xr.DataArray, with_hours: bool = False) -> str:
    """For one value of a coordinate."""
    if label.dtype.kind == "m":
        return spelled(float(label / np.timedelta64(1, "h")))
    if has_dates(label.variable):
        return str(label.dt.strftime("%Y-%m-%d %H:%M" if with_hours else "%Y-%m-%d").item())
    value = label.item()
    if isinstance(value, float):
        return f"{value:.4g}" if abs(value) < 1000 else f"{value:.0f}"
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def cell_title(cell: Sample, whole: Sample, dims: Sequence[str]) -> str:
    """`cell` was taken from `whole` along `dims`. One that has no name is known by its position."""
    single = {str(name): one for name, one in cell.raw.coords.items() if one.ndim == 0}
    stations = [name for name, one in single.items() if name in _OF_STATIONS or "cf_role" in one.attrs]
    position: tuple[str, ...] = ()
    if whole.horizontal and not stations:
        sites = whole.sites
        is_named = any(dim in single and dim not in sites.names for dim in sites.dims)
        position = () if is_named else tuple(sites.names)
    names = [name for name in dict.fromkeys([*dims, *stations, *position, DURATION]) if name in single]
    return ", ".join(
        _words(single[name]) if name == "station_name" else f"{name} {_words(single[name])}" for name in names
    )


def _shares_days(label: xr.DataArray) -> bool:
    if not has_dates(label.variable):
        return False
    days = label.dt.strftime("%Y-%m-%d").values
    return np.unique(days).size < np.unique(label.values).size


def _phrase(field: xr.DataArray, name: str, with_hours: bool) -> str:
    label = field.coords[name].squeeze()
    words = _words(label, with_hours)
    if name == _PERIOD:
        if "level" in str(field.name):
            return f"{float(label):g}-year level"
        return f"return period {float(label):,.0f} years" if label >= 10 else f"return period {words} years"
    if name == _SOURCE:
        return f"event made from {words}"
    if name == "bound":
        return f"{words} bound"
    if has_dates(label.variable):
        # The date of a block is its label, and not the day of the extreme.
        return f"block of {words}" if str(field.attrs.get("long_name")).startswith("block m") else words
    return f"{name.replace(_REFERENCE, 'reference ')} {words}"


def _selected(field: xr.DataArray) -> list[str]:
    """The coordinates with one value that say what a field is."""
    single = {str(name): one for name, one in field.coords.items() if one.size == 1 and one.notnull().all()}
    names = [name for name in (_PERIOD, "bound", DURATION, "time", _SOURCE) if name in single]
    is_level = str(field.name).startswith("return_level")
    compares = any(name.startswith(_REFERENCE) for name in single)
    if not is_level and not compares and not str(field.name).startswith(_PERIOD):
        return names
    # The rest are the covariates of a trend.
    covariates = [
        name
        for name, one in single.items()
        if name not in names and one.dtype.kind in "iuf" and not _NO_COVARIATE & set(one.attrs)
    ]
    if _PERIOD in str(field.name):
        # A period holds in one of the two climates of an attribution.
        of_reference = str(field.name).startswith(_REFERENCE)
        covariates = [name for name in covariates if name.startswith(_REFERENCE) == of_reference]
    return [name for name in names if is_level or name != _PERIOD] + covariates


def map_title(data: xr.DataArray, dim: str | None = None, index: int = 0) -> str:
    """For the field at `index` along `dim`, or for the only one."""
    names = _selected(data)
    if dim is None:
        return ", ".join(_phrase(data, name, False) for name in names)
    along = _SOURCE if dim == "event" and _SOURCE in data.coords else dim
    field = data.isel({dim: index})
    shared = [name for name in names if name != along]
    phrases = [_phrase(field, name, False) for name in shared]
    if along not in data.coords:
        return ", ".join([*phrases, f"{dim} {index}"])
    own = _phrase(field, along, _shares_days(data.coords[along]))
    return ", ".join([own, *phrases] if along == _PERIOD else [*phrases, own])
