"""Margins in which no cell with a wild shape can rule a region or an event."""

import functools
import math
import warnings
from collections.abc import Callable, Sequence
from typing import TypeGuard

import numpy as np
import xarray as xr

from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import map_cells, ordered
from xr_extremes._core.margins import law
from xr_extremes._core.margins.status import Status
from xr_extremes._margins.base import Margin
from xr_extremes._margins.tail import TailMargin

_FLAGGED = [
    Status.MOSTLY_TIED,
    Status.NOT_CONVERGED,
    Status.SHAPE_BELOW_MINUS_HALF,
    Status.SHAPE_ABOVE_ONE,
]
# From the typical shape. So much more triples the rise of the 100-year level over an ordinary year.
_ABSURD = 0.4
_QUARTILES = np.array([0.25, 0.5, 0.75])
_OWN_YEARS = 100.0  # Up to this return period a cell follows its own shape.
_WIDE = 0.9  # Among the scales of the sound cells.


def _typical_rows(shape: Array) -> dict[str, Array]:
    # The added 0 decides between two cells that disagree.
    padded = np.pad(shape.reshape(len(shape), -1), ((0, 0), (0, 1)))
    return {"shape": np.nanmedian(padded, axis=1)}


def _wide_scale(scale: Array, wild: Array) -> Array:
    with warnings.catch_warnings():
        # A row without sound cells has none.
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.nanquantile(np.where(wild, np.nan, scale), _WIDE, axis=1, keepdims=True)


def _tamed_rows(variates: Array, of_maxima: bool, bounded: bool, *fields: Array) -> dict[str, Array]:
    """Each row has all sites. `variates` are the reduced ones of the quartiles."""
    location, scale, shape, status = (field.reshape(len(field), -1) for field in fields)
    typical = _typical_rows(shape)["shape"][:, None]
    wild = np.isin(status, _FLAGGED) | (np.abs(shape - typical) > _ABSURD)
    if bounded:
        wild |= (shape > 0) & (typical < 0)

    # Even a wild fit describes the middle of its sample, so the new one keeps those quartiles.
    own = [law.growth(variate, shape) for variate in variates]
    new = [law.growth(variate, typical) for variate in variates]
    stretch = (own[2] - own[0]) / (new[2] - new[0]) if of_maxima else own[1] / new[1]
    new_scale = np.minimum(scale * stretch, np.fmax(scale, _wide_scale(scale, wild)))
    shift = scale * own[1] - new_scale * new[1] if of_maxima else 0.0
    tamed = {
        "location": np.where(wild, location + shift, location),
        "scale": np.where(wild, new_scale, scale),
        "shape": np.where(wild, typical, shape),
    }
    return {name: values.reshape(fields[0].shape) for name, values in tamed.items()}


def _has_own_shapes(margin: Margin, dims: Sequence[str]) -> TypeGuard[TailMargin]:
    """Whether each of several cells along `dims` has estimated its own."""
    if not isinstance(margin, TailMargin) or margin.settings.pooling != "none":
        return False
    least, most = margin.settings.shape_bounds
    return least < most and math.prod(margin.shape.sizes.get(dim, 0) for dim in dims) > 1


def _no_heavier_than_typical(margin: Margin, dims: Sequence[str]) -> Margin:
    """With every shape that lies above the median along `dims` lowered to it."""
    if not _has_own_shapes(margin, dims):
        return margin
    typical = map_cells(_typical_rows, [(margin.shape, dims)], {"shape": ((), float)}, "taming")["shape"]
    return margin.with_arrays(shape=margin.shape.where(~(margin.shape > typical), typical))


def tempered(
    margin: Margin,
    dims: Sequence[str],
    level: Callable[[xr.Variable], xr.Variable],
    y: xr.Variable,
    years: float = 0.0,
) -> xr.Variable:
    """The upper `level` at `y`. Beyond 100 years, or `years`, it rises like a typical cell at most.

    The peak of the largest among thousands of events has a period of millions of years. That far out a cell's
    chance shape would give metres of rain.
    """
    typical = _no_heavier_than_typical(margin, dims)
    if typical is margin:
        return level(y)
    knee = margin.gumbel_of_period(xr.Variable((), max(years, _OWN_YEARS)))
    beyond = typical.upper_from_gumbel(y.where(y > knee, knee)) - typical.upper_from_gumbel(knee)
    return level(y.where(~(y > knee), knee)) + beyond


def tamed(margin: Margin, dims: Sequence[str], *, bounded: bool = False) -> Margin:
    """A cell that is flagged, or has an absurd shape beside the others along `dims`, takes their median.

    For a `bounded` quantity, such as temperature, a heavy tail among bounded ones is absurd too.
    """
    if not _has_own_shapes(margin, dims):
        return margin
    status = margin.arrays.get("status", xr.zeros_like(margin.shape))
    fields = (margin.location, margin.scale, margin.shape, status)
    rows = functools.partial(_tamed_rows, margin.variate_of_chance(_QUARTILES), margin.of_maxima, bounded)
    outputs = dict.fromkeys(("location", "scale", "shape"), (dims, float))
    found = map_cells(rows, [(field, dims) for field in fields], outputs, "taming")
    found["location"] = margin.sign * found["location"]
    return margin.with_arrays(**{name: ordered(one, margin[name].dims) for name, one in found.items()})
