"""Second inputs, such as given values and targets. Any of them may be a fit, of which the sample is meant."""

from collections.abc import Sequence

import xarray as xr

from xr_extremes._cf.layouts import kept_apart
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.time_bounds import with_bounds_of
from xr_extremes._fit.header import split


def read_sample(
    obj: object, role: str, variable: str | None = None, coords: Sequence[str] | None = None
) -> Sample:
    return split(obj, variable, None, coords, role)[0]


def read_companion(obj: object, role: str, like: Sample) -> Sample:
    """Other values of the same quantity, read with the names of `like` where they have them too."""
    if isinstance(obj, xr.DataArray):
        obj = with_bounds_of(like.raw, obj)
    if isinstance(obj, xr.DataArray | xr.Dataset):
        obj = kept_apart(like.raw, obj)
    return read_sample(obj, role, like.variable_in(obj), like.coords_in(obj))


def read_places(obj: object, role: str, like: Sample) -> Sample:
    """A target: places and covariates, of which no variable is the data."""
    return read_sample(obj, role, None, like.coords_in(obj)).as_places()
