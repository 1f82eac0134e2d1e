"""Which time steps of a gappy network cover enough of a region to stand for it.

A mean of few gauges varies more than a mean of many, so thin steps would crowd the top of any ranking. When
gauges are taken from real networks, half of them exceed the whole network's 99% level about as often as all
do, and so do a dozen. Three do it up to twice as often, and for scattered showers several times.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_fraction, warn
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import deferred, map_cells, spanning
from xr_extremes._cf.sample import Sample

# As shares of the weight at the best covered step, since gauges that replace each other never all run.
_ENOUGH = 0.5
_ENOUGH_WITH_MANY = 0.25
_NEARLY_ALL = 0.9

_MANY_SITES = 12
_LARGE_PART = 0.25  # Of the record.
_ROUNDING = 1 - 1e-9


def present_weight(fields: Array, weights: Array) -> dict[str, Array]:
    """For each row, the weight of the region's sites that have a value, and their number."""
    used = weights > 0
    present = ~np.isnan(fields if used.all() else fields[:, used])
    return {"weight": np.einsum("ij,j->i", present, weights[used]), "count": present.sum(axis=1)}


def covers_enough(weight: Array, count: Array) -> Array:
    needed = np.where(count >= _MANY_SITES, _ENOUGH_WITH_MANY, _ENOUGH)
    return weight >= _ROUNDING * needed * weight.max(initial=0)


def covers_nearly_all(weight: Array, count: Array) -> Array:
    """For how often the maximum is high, which falls with every site that is absent.

    Where few steps are that complete, the best quarter of those that cover enough.
    """
    enough = covers_enough(weight, count)
    if not enough.any():
        return enough
    needed = min(_NEARLY_ALL * weight.max(), np.quantile(weight[enough], 0.75))
    return enough & (weight >= _ROUNDING * needed)


def _covers_share(weight: Array, whole: Array, share: float) -> Array:
    if weight.max() < _ROUNDING * share * whole:
        raise ExtremesError(
            f"No time step reaches min_coverage={share:g}: the best covers {weight.max() / whole:.1%} of "
            "the region. Pass less than that."
        )
    return weight >= _ROUNDING * share * whole


@dataclass(frozen=True)
class Coverage:
    """For each step, whether it is `ranked` among the events, and `counted` in how often they happen.

    Both are lazy if the values are. `settled` says that the user chose the rule.
    """

    ranked: Array
    counted: Array
    settled: bool

    @classmethod
    def of(
        cls, sample: Sample, values: xr.Variable, weights: Array, min_coverage: float | None, by_maximum: bool
    ) -> "Coverage":
        dims = sample.sites.dims
        values = spanning(values, sample.data.variable, dims)
        found = map_cells(
            lambda fields: present_weight(fields.reshape(len(fields), -1), weights),
            [(values, dims)],
            {"weight": ((), float), "count": ((), int)},
            "finding gaps",
        )
        weight = found["weight"].data
        count = found["count"].data

        if min_coverage is not None:
            share = check_fraction("min_coverage", min_coverage, closed=True)
            # A site that never has data, such as one at sea, is no gap.
            ever = values.notnull().any(sample.dim).transpose(*dims).data

            def reaches_share(weight: Array, ever: Array) -> Array:
                return _covers_share(weight, weights @ np.ravel(ever), share)

            enough = deferred(reaches_share, weight.shape, bool, weight, ever)
            return cls(enough, enough, settled=True)

        if by_maximum:
            # One gauge bounds the maximum from below, so an event in a thin step is a true one.
            nearly_all = deferred(covers_nearly_all, weight.shape, bool, weight, count)
            return cls(np.ones(weight.shape, bool), nearly_all, settled=False)
        enough = deferred(covers_enough, weight.shape, bool, weight, count)
        return cls(enough, enough, settled=False)


def is_large_part(left_out: int, steps: int) -> bool:
    return left_out > _LARGE_PART * steps


def warn_of_thin_steps(left_out: int, steps: int, lost_events: int) -> None:
    if not (lost_events or is_large_part(left_out, steps)):
        return
    lost = f", and {lost_events} of them would have been among the events" if lost_events else ""
    warn(
        f"Gaps leave too little of the region covered at {left_out} of {steps} time steps. They are not "
        f"ranked{lost}. Pass min_coverage=, the share of the region that a step needs: 0 ranks them all."
    )
