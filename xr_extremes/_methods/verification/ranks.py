"""rank_histogram: where the observations fall among the members."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_count
from xr_extremes._cf.output import attributes, coords_along, finish
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.types import Data, Quantity
from xr_extremes._methods.verification.arranged import arranged, as_ensemble
from xr_extremes._methods.verification.options import mean_but_for

RANK = "rank"


def rank_histogram(
    sample: Sample, observed: Data | Quantity, bins: int | None, keep: Sequence[str], member: str | None
) -> xr.DataArray:
    ensemble = as_ensemble(sample, member)
    arrangement, values, (members,) = arranged(ensemble, observed, None, member, keep)
    ranks = members.shape[1] + 1
    if ranks < 3:
        raise ExtremesError("A rank histogram needs an ensemble, and this has one member. Pass several.")
    bins = ranks if bins is None else check_count("bins", bins, 2)
    if bins > ranks:
        raise ExtremesError(f"bins={bins} is more than the {ranks} ranks of this ensemble. Pass fewer.")

    lower = (members < values[:, None]).sum(axis=1)
    # An observation that ties with members, as on a dry day, is shared evenly among their ranks.
    width = (members == values[:, None]).sum(axis=1) + 1
    cumulative = []
    for edge in np.linspace(0, ranks, bins + 1):
        below = np.where(np.isnan(values), np.nan, np.clip((edge - lower) / width, 0, 1))
        cumulative.append(mean_but_for(arrangement.by_site(below), keep))
    shares = xr.Variable.concat(cumulative, RANK).transpose(..., RANK)

    name = "rank_histogram"
    attrs = attributes("share of the observations", "1", cases=int(np.isfinite(values).sum()))
    result = xr.DataArray(
        np.diff(shares.values), coords_along(ensemble.raw, shares.dims[:-1]), shares.dims, name, attrs
    )
    labels = xr.Variable(
        RANK, np.arange(1, bins + 1), attributes("rank of the observation among the members", "1")
    )
    return finish(result.assign_coords({RANK: labels}), ensemble.raw, name)
