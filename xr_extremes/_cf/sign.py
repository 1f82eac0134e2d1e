"""Whether a quantity can be negative, from its unit, its standard name and its values."""

import re

import numpy as np
import xarray as xr

from xr_extremes._cf.sample import Sample
from xr_extremes._cf.units import converts_to, is_temperature

# Standard names are a controlled vocabulary, so their words can be trusted.
_SIGNED_WORDS = re.compile(
    r"(^|_)(anomaly|tendency|change|difference|net|temperature|altitude|height_above"
    r"|eastward|northward|upward|downward|x|y)(_|$)"
)
_AMOUNT_WORDS = re.compile(r"(^|_)(precipitation|rainfall|snowfall|runoff|speed|discharge)(_|$)")
# Depths and fluxes of water convert to the first, and so do speeds.
_AMOUNT_UNITS = ("mm", "m3 s-1")
_NOISE = 1e-3  # Models write dry days as tiny numbers of either sign.
_LEAST_ZEROS = 0.02


def _standard_name(sample: Sample) -> str:
    return str(sample.raw.variables[sample.name].attrs.get("standard_name", "")) if sample.has_data else ""


def is_signed(sample: Sample) -> bool:
    return is_temperature(sample.units) or _SIGNED_WORDS.search(_standard_name(sample)) is not None


def _has_amount_metadata(sample: Sample) -> bool:
    in_amount_units = any(converts_to(sample.units, units) for units in _AMOUNT_UNITS)
    return in_amount_units or _AMOUNT_WORDS.search(_standard_name(sample)) is not None


def is_amount(sample: Sample) -> bool:
    """Or a speed, by its unit and its standard name alone."""
    return not is_signed(sample) and _has_amount_metadata(sample)


def _range(values: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
    """With gaps as 0. Data in memory are not copied."""
    if values.chunks is not None:
        filled = values.fillna(0)
        return filled.min(), filled.max()
    least, most = (extreme.reduce(values.values, axis=None, initial=0) for extreme in (np.fmin, np.fmax))
    return xr.Variable((), least), xr.Variable((), most)


def never_negative(sample: Sample) -> xr.Variable:
    """True for an amount or a speed whose values agree. Lazy if the data are."""
    if is_signed(sample) or not sample.has_data:
        return xr.Variable((), is_amount(sample))

    values = sample.data.variable
    least, most = _range(values)
    none_negative = least >= -_NOISE * abs(most)
    if is_amount(sample):
        return none_negative
    # Where nothing says what the quantity is, values that pile up at 0 show its bound.
    return none_negative & ((values == 0).sum() > _LEAST_ZEROS * values.count())
