"""Observations and references, put beside the ensemble."""

from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._cf.align import along_time_of, in_units_of
from xr_extremes._cf.axes import member_dim
from xr_extremes._cf.places import beside
from xr_extremes._cf.source import Source
from xr_extremes._cf.units import magnitude
from xr_extremes._methods.margins.blocks import block_days
from xr_extremes._methods.margins.settings import has_margins


def matched(source: Source, obj: Any, role: str, member: str | None) -> xr.Variable:
    """Other values at the labels, and in the units, of the ensemble."""
    if not isinstance(obj, xr.DataArray | xr.Dataset) and np.ndim(obj) == 0:
        return xr.Variable((), float(magnitude(role, obj, source.units, source.accumulation_days)))
    other = with_members(source.companion(obj, role), member).in_given_order()
    if has_margins(other) and role == "reference":
        raise ExtremesError(
            "reference is a fit. Pass an ensemble from it, such as reference=fit.extremes.simulate(100)."
        )
    if set(source.data.dims) - set(other.data.dims) - {member_dim(source.data)}:
        other = along_time_of(other, source.optional_dim)
    refuse_other_blocks(source, other)
    scalars = [str(k) for k in other.data.dims if k in source.raw.coords and source.raw[k].ndim == 0]
    dims = [str(dim) for dim in source.data.dims if dim != member_dim(source.data)]
    like = source.raw.expand_dims(scalars) if scalars else source.raw
    return in_units_of(other, beside(other, source, [*dims, *scalars], like).squeeze(scalars), source)


def with_members(source: Source, member: str | None) -> Source:
    if member is None or member not in source.raw.dims or member == member_dim(source.raw[source.name]):
        return source
    values = source.raw[source.name].drop_vars("realization", errors="ignore").rename({member: "realization"})
    return Source(values, coords=source.named_coords, role=source.role)


def refuse_other_blocks(source: Source, other: Source) -> None:
    """The label of a block is a date too, and would meet the value of that one day."""
    own = block_days(source)
    theirs = block_days(other)
    if own is None or theirs is None or not (own[1] or theirs[1]):
        return
    short, long = sorted([own[0], theirs[0]])
    # A lone block is of unknown length, and goes with any other blocks.
    if long > 1.25 * short and not (long == np.inf and own[1] and theirs[1]):
        finer, coarser = (source, other) if own[0] < theirs[0] else (other, source)
        raise ExtremesError(
            f"There is a value every {short:.3g} days in {finer.role}, and longer blocks in {coarser.role}. "
            "Take the same blocks of both, with block_maxima()."
        )
