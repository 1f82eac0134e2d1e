"""A sample without dates is one value a year, unless its labels say otherwise."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.types import Array
from xr_extremes._cf.axes import has_dates, is_named
from xr_extremes._cf.calendar import MONTHS
from xr_extremes._cf.date_numbers import time_unit
from xr_extremes._cf.date_text import as_text
from xr_extremes._cf.timeline import Timeline

_CLOCK_NAME = re.compile(r".*time.*|t|dates?|datenum|m?jd|julian.*", re.I)
_SHORT_NAME = re.compile(r"(minute|hour|day|week|pentad|month)s?|day_?of_?year|doy", re.I)
_DATE_TEXT = re.compile(rf"\d+[-/.]\d+[-/.]\d+|\d:\d\d|(?<![A-Z])({'|'.join(MONTHS)})|\d{{4}}[-/ ]?[QWM]?\d")
_YEAR_IN = {"months": 12, "weeks": 52, "days": 360, "hours": 8640, "minutes": 518_400, "seconds": 31_104_000}
_MOST_YEARS = 1000  # Along a dimension that is just called time, more are likelier days.
_LAST_YEAR = 3000
_REPEATS = 4  # Of each year, which is more than resampling gives.


def _labels(data: xr.DataArray, dim: str, stacked: bool) -> xr.Variable | None:
    """Those of the sample dimension, or of the level that is time where runs are stacked."""
    coords = data.coords.variables
    levels = [name for name, one in coords.items() if one.dims == (dim,) and is_named("time", name)]
    return coords.get(levels[0] if stacked and levels else dim)


def _refuse_unread_text(dim: str, index: pd.Index) -> None:
    text = as_text(index.unique().to_numpy(object))
    if not all(_DATE_TEXT.search(label) for label in text[:: max(len(text) // 10, 1)]):
        return
    years = text.str.extract(r"(?<!\d)([12]\d{3})(?!\d)", expand=False)
    if 1.5 * years.nunique() < len(text) and years.notna().any():
        raise ExtremesError(
            f"{dim!r} holds text such as {str(index[-1])!r}, with several values a year, which cannot be "
            f"read as dates in just one way. Assign dates, as with assign_coords({dim}=pd.to_datetime("
            f"data[{dim!r}].values, format='%d/%m/%Y'))."
        )
    if years.isna().all():
        _warn(dim, f"holds text such as {str(index[-1])!r}, which cannot be read as dates")


def _warn(dim: str, finding: str) -> None:
    warn(
        f"{dim!r} {finding}. Its values are taken as one value a year. If they are not, assign dates, as "
        f"with assign_coords({dim}=pd.date_range(...)). If they are, rename it 'year' and give it years."
    )


def _doubt_about_numbers(dim: str, values: Array, unit: str | None, is_clock: bool) -> str | None:
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if distinct.size < 2:
        return None
    step = float(np.median(np.diff(distinct)))
    span = f"runs from {distinct[0]:.10g} to {distinct[-1]:.10g}"
    if unit not in (None, "years"):
        return None if step >= _YEAR_IN.get(unit, np.inf) else f"{span} {unit}, without a date to count from"
    is_year = unit == "years" or dim.lower() in ("year", "years")
    if not (is_clock or is_year) or 360 <= step <= 366:
        return None
    if step < 0.75:
        return f"{span} in steps of {step:.3g}, which are less than a year"
    if np.median(counts) >= _REPEATS and (np.diff(values) >= 0).all():
        return f"has each label about {np.median(counts):.0f} times"
    if not is_year and distinct[-1] > _LAST_YEAR:
        return f"{span}, which look like the numbers of days or hours and not like years"
    return None


def _doubt_about_companions(data: xr.DataArray, dim: str) -> str | None:
    """Other coordinates may show that the values are closer than a year."""
    for name, variable in data.coords.variables.items():
        if dim not in variable.dims or variable.chunks is not None or name == dim:
            continue
        if variable.ndim == 2 and is_named("time", name) and has_dates(variable):
            dates = variable.transpose(..., dim).values[0]
            gaps = pd.to_timedelta(np.diff(np.sort(dates[~pd.isna(dates)])))
            if gaps.size and gaps.median().days < 60:
                return f"has the dates {name!r}, which lie close but differ along another dimension"
        elif variable.ndim == 1 and str(name).lower() == "year" and _CLOCK_NAME.fullmatch(dim):
            years = variable.to_index()
            if years.size >= _REPEATS * years.nunique() and years.is_monotonic_increasing:
                return f"has several values for each {name!r}"
    return None


def _doubt(data: xr.DataArray, dim: str, labels: xr.Variable | None, index: pd.Index) -> str | None:
    is_clock = _CLOCK_NAME.fullmatch(dim) is not None or (
        labels is not None and labels.attrs.get("axis") == "T"
    )
    numeric = index.dtype.kind in "iuf"
    unit = None if labels is None else time_unit(labels.attrs.get("units"))
    values = index.to_numpy(float, na_value=np.nan) if numeric else np.arange(len(index), dtype=float)
    twelve = numeric and len(index) == 12 and not 12 < index.max() < 1e19
    if index.dtype.kind == "m" or (twelve and is_named("time", dim) and "time" in dim.lower()):
        return f"holds {len(index)} values from {index[0]}, which look like lead times or months"
    if numeric and labels is not None and (found := _doubt_about_numbers(dim, values, unit, is_clock)):
        return found
    if unit is None and _SHORT_NAME.fullmatch(dim):
        return "is named after a time shorter than a year, and has no dates"
    # Whole years of the last millennia do not begin at 0 or 1.
    if unit is None and is_clock and len(index) > _MOST_YEARS and values.min() <= 1:
        return f"has {len(index):,} values and no dates"
    return _doubt_about_companions(data, dim)


def undated_timeline(data: xr.DataArray, dim: str, run: Array | None, *, is_fit: bool) -> Timeline:
    """The labels of a fit were judged when it was made."""
    labels = _labels(data, dim, run is not None)
    index = pd.RangeIndex(data.sizes[dim]) if labels is None else labels.to_index()
    if index.dtype.kind in "iuf" and 1.5e7 < index.min() <= index.max() < 2.5e7:
        raise ExtremesError(
            f"{dim!r} holds values such as {index[0]}, which look like YYYYMMDD, but not all are dates. "
            f"Assign dates, as with assign_coords({dim}=pd.to_datetime(data[{dim!r}].values, "
            "format='%Y%m%d', errors='coerce'))."
        )
    if index.dtype.kind in "iuf" and 1e7 < index.min() < 1e19:
        raise ExtremesError(
            f"{dim!r} holds values such as {index[0]}, without a unit, which are neither dates nor "
            "years. Assign dates, for Unix seconds with "
            f"assign_coords({dim}=pd.to_datetime(data.{dim}, unit='s'))."
        )
    if not is_fit and dim not in ("event", "realization"):
        if index.dtype.kind in "OSUT":
            _refuse_unread_text(dim, index)
        # Each of the stacked runs repeats the labels, so the first stands for all.
        first = slice(None) if run is None else run == run[0]
        if doubt := _doubt(data if run is None else data.isel({dim: first}), dim, labels, index[first]):
            _warn(dim, doubt)
    return Timeline(index, dated=False, run=run)
