"""Observations and references, put beside the ensemble."""

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._cf.align import along_time_of, in_units_of
from xr_extremes._cf.axes import member_dim
from xr_extremes._cf.blocks import block_days
from xr_extremes._cf.places import beside
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.types import Data, Quantity
from xr_extremes._cf.units import magnitude
from xr_extremes._fit.fit import Fit

_SAME_BLOCKS = 1.25  # The ratio of lengths up to which two blocks count as alike, as months do.


def with_members(sample: Sample, member: str | None) -> Sample:
    """With the dimension `member` under a name that marks it as that of the members."""
    if member is None or member not in sample.raw.dims or member == member_dim(sample.raw[sample.name]):
        return sample
    values = sample.raw[sample.name].drop_vars("realization", errors="ignore").rename({member: "realization"})
    return Sample(values, coords=sample.named_coords, role=sample.role)


def refuse_other_blocks(sample: Sample, other: Sample) -> None:
    """The label of a block is a date too, and would meet the value of that one day."""
    own = block_days(sample)
    theirs = block_days(other)
    if own is None or theirs is None:
        return
    own_days, own_are_blocks = own
    their_days, theirs_are_blocks = theirs
    if not (own_are_blocks or theirs_are_blocks):
        return
    short, long = sorted([own_days, their_days])
    # A lone block is of unknown length, and goes with any other blocks.
    lone_block = long == np.inf and own_are_blocks and theirs_are_blocks
    if long > _SAME_BLOCKS * short and not lone_block:
        finer = sample if own_days < their_days else other
        coarser = other if finer is sample else sample
        raise ExtremesError(
            f"There is a value every {short:.3g} days in {finer.role}, and longer blocks in {coarser.role}. "
            "Take the same blocks of both, with block_maxima()."
        )


def matched(ensemble: Sample, values: Data | Quantity, role: str, member: str | None = None) -> xr.Variable:
    """Other values at the labels, and in the units, of the ensemble."""
    if not isinstance(values, xr.DataArray | xr.Dataset) and np.ndim(values) == 0:  # type: ignore[arg-type]
        return xr.Variable((), float(magnitude(role, values, ensemble.units, ensemble.accumulation_days)))
    fit = Fit.read(values, ensemble.variable_in(values), None, ensemble.coords_in(values), role=role)
    if fit.has_margin and role == "reference":
        raise ExtremesError(
            "reference is a fit. Pass an ensemble from it, such as reference=fit.extremes.simulate(100)."
        )
    other = with_members(fit.sample, member).in_given_order()

    dims = [str(dim) for dim in ensemble.data.dims if dim != member_dim(ensemble.data)]
    # Past years that serve as members keep their dates, and are still no times to be paired.
    if set(dims) - set(other.data.dims) and other.optional_dim != member_dim(other.data):
        other = along_time_of(other, ensemble.optional_dim)
    refuse_other_blocks(ensemble, other)

    # A label that the ensemble was selected at, such as one date, selects from the other values too.
    own = ensemble.raw
    selected = [str(dim) for dim in other.data.dims if dim in own.coords and own[dim].ndim == 0]
    like = own.expand_dims(selected) if selected else own
    return in_units_of(other, beside(other, ensemble, [*dims, *selected], like).squeeze(selected), ensemble)
