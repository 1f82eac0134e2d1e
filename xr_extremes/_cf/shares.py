"""Whether a quantity is a share of a whole, such as humidity or cloud cover."""

import re

import xarray as xr

from xr_extremes._cf.sample import Sample

_WHOLE_OF_UNIT = {"%": 100.0, "percent": 100.0, "fraction": 1.0, "(0 - 1)": 1.0, "0-1": 1.0}
# The unit "1" is also that of indices and ratios, so there the standard name decides.
_SHARE_WORDS = re.compile(r"(^|_)(fraction|relative_humidity|albedo)(_|$)")
_UNBOUNDED_WORDS = re.compile(r"anomal|change|difference|tendency|normal")


def _stated_whole(sample: Sample) -> float | None:
    attrs = sample.raw.variables[sample.name].attrs
    standard_name = str(attrs.get("standard_name", ""))
    if _UNBOUNDED_WORDS.search(f"{sample.name} {standard_name} {attrs.get('long_name', '')}".lower()):
        return None
    if sample.units == "1" and _SHARE_WORDS.search(standard_name):
        return 1.0
    return _WHOLE_OF_UNIT.get((sample.units or "").lower())


def whole(sample: Sample) -> xr.Variable | None:
    """100 for a percentage and 1 for a fraction, or NaN if the values leave that range. Lazy if they are.

    None where nothing says that the quantity is a share.
    """
    stated = _stated_whole(sample) if sample.has_data else None
    if stated is None:
        return None
    values = sample.data.variable
    outside = ((values < 0) | (values > stated)).any()
    return xr.Variable((), stated).where(~outside)
