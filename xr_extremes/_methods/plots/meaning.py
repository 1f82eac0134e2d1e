"""What kind of quantity a map shows, which decides its colours, and where it is significant."""

import re

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, choose
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.units import pint_spelling
from xr_extremes._fit.margins import slope_shown
from xr_extremes._plot.colours import SCALES, Scale
from xr_extremes._plot.layout import axis_label

_RATIO = re.compile(r"\b(probability|risk) ratio\b")
_PERIOD = re.compile(r"^(reference )?return period\b")
_CHANGE = re.compile(r"\b(change|difference|anomaly|slope|trend)\b")
_NO_EFFECT: dict[Scale, float] = {"ratio": 1.0, "change": 0.0}


def _words(shown: Sample) -> list[str]:
    attrs = shown.raw[shown.name].attrs
    names = [shown.name, attrs.get("long_name", ""), attrs.get("standard_name", "")]
    return [str(name).lower().replace("_", " ") for name in names]


def colour_label(shown: Sample) -> str:
    if (term := slope_shown(shown.data)) is None:
        return axis_label(shown.data.attrs, shown.name)
    return "slope of the {} in {}".format(*term.split("_", 1))


def class_names(shown: Sample) -> dict[int, str]:
    """The meanings of the codes, if the variable is a status or another flag."""
    attrs = shown.raw[shown.name].attrs
    meanings = str(attrs.get("flag_meanings", "")).split()
    codes = np.ravel(attrs.get("flag_values", []))
    if len(meanings) != codes.size or codes.dtype.kind not in "iuf":
        return {}
    return {int(code): meaning.replace("_", " ") for code, meaning in zip(codes, meanings, strict=True)}


def colour_scale(shown: Sample, asked: str, values: np.ndarray) -> Scale:
    if choose("color_scale", asked, ["auto", *SCALES]) != "auto":
        return choose("color_scale", asked, SCALES)
    words = _words(shown)
    of_errors = any("standard error" in one or "p-value" in one for one in words)
    if not (values < 0).any():
        if any(_RATIO.search(one) for one in words):
            return "ratio"
        if any(_PERIOD.search(one) for one in words):
            return "log"
    changes = slope_shown(shown.data) is not None or any(_CHANGE.search(one) for one in words)
    return "change" if changes and not of_errors else "linear"


def colour_map(data: xr.DataArray, scale: Scale = "linear") -> str:
    units = pint_spelling(str(data.attrs.get("units", "")))
    of_water = units.startswith(("mm", "kg"))
    if scale in _NO_EFFECT:
        return "BrBG" if of_water else "RdBu_r"
    if units in ("degC", "K", "degF"):
        return "YlOrRd"
    return "YlGnBu" if of_water else "viridis"


def insignificant(shown: Sample, scale: Scale, significant: xr.DataArray | bool) -> xr.DataArray | None:
    """By the mask that was passed. Else by the variable's own interval, or by the coordinate it carries."""
    data = shown.raw[shown.name]
    if isinstance(significant, xr.DataArray):
        try:
            mask = xr.align(data, significant, join="exact")[1]
        except ValueError as error:
            raise ExtremesError("significant is not on the sites of the map. Select both alike.") from error
        if not set(mask.dims) <= set(data.dims) or not np.isin(mask.fillna(0), [0, 1]).all():
            raise ExtremesError(
                f"significant must be true or false, along no more dimensions than {shown.name!r}. For "
                "p-values pass p.extremes.significant()."
            )
        return (mask.fillna(0) == 0).broadcast_like(data)
    if not significant or scale not in _NO_EFFECT:
        return None
    interval = shown.raw.get(f"{shown.name}_interval")
    if interval is not None and "bound" in interval.dims:
        # An end that is NaN rules nothing out.
        is_above = interval.isel(bound=0, drop=True) > _NO_EFFECT[scale]
        is_below = interval.isel(bound=-1, drop=True) < _NO_EFFECT[scale]
        return ~(is_above | is_below)
    return (data.coords["significant"] == 0).broadcast_like(data) if "significant" in data.coords else None
