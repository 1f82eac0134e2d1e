"""An ensemble and its observations as plain arrays of cases, members and sites."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, choose, listing
from xr_extremes._base.memory import require_memory
from xr_extremes._base.types import Array
from xr_extremes._cf.axes import member_dim
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.types import Data, Quantity
from xr_extremes._methods.verification.options import POINTWISE
from xr_extremes._methods.verification.pairing import matched, with_members


def as_ensemble(sample: Sample, member: str | None) -> Sample:
    if member is not None:
        choose("member", member, map(str, sample.raw[sample.name].dims))
    return with_members(sample, member).in_given_order()


def _without_empty_members(members: Array) -> Array:
    # The first value of each member nearly always settles it.
    if not np.isnan(members[0, :, 0]).any():
        return members
    present = np.asarray(~np.isnan(members).all(axis=(0, 2)))
    return members if present.all() or not present.any() else members[:, present]


@dataclass(frozen=True)
class Arrangement:
    """The sizes of the dimensions that are flattened into cases, and into sites."""

    cases: dict[str, int]
    places: dict[str, int]

    @property
    def case_count(self) -> int:
        return math.prod(self.cases.values())

    @property
    def site_count(self) -> int:
        return math.prod(self.places.values())

    def observations(self, values: xr.Variable) -> Array:
        """(case, site)."""
        array = np.asarray(values.set_dims(self.cases | self.places).values, float)
        return array.reshape(self.case_count, self.site_count)

    def members(self, values: xr.Variable) -> Array:
        """(case, member, site). A single field is an ensemble of one."""
        dim = member_dim(values) or "realization"
        sizes = self.cases | {dim: values.sizes.get(dim, 1)} | self.places
        array = np.asarray(values.set_dims(sizes).values, float)
        return _without_empty_members(array.reshape(self.case_count, -1, self.site_count))

    def by_site(self, values: Array) -> xr.Variable:
        sizes = self.cases | self.places
        return xr.Variable(list(sizes), values.reshape(tuple(sizes.values())))

    def labelled(self, name: str, scores: Array) -> xr.Variable:
        if name in POINTWISE:
            return self.by_site(scores)
        return xr.Variable(list(self.cases), scores.reshape(tuple(self.cases.values())))


def _refuse_unnamed_members(ensemble: Sample, observed: xr.Variable, keep: Sequence[str]) -> None:
    if member_dim(ensemble.data):
        return
    explained = (*observed.dims, *keep, *(ensemble.sites.dims if ensemble.horizontal else ()))
    for dim, size in ensemble.data.sizes.items():
        if size > 1 and dim not in explained:
            raise ExtremesError(
                f"observed has no dimension {dim!r}. Pass member={dim!r} if it holds the members, or "
                f"keep={dim!r} to score each by itself."
            )


def _arrangement(
    ensemble: Sample, observed: xr.Variable, forecasts: Sequence[xr.Variable], keep: Sequence[str]
) -> Arrangement:
    own = ensemble.data
    sizes = {
        str(dim): size
        for values in (observed, *forecasts)
        for dim, size in values.sizes.items()
        if dim != member_dim(values)
    }
    if ensemble.horizontal:
        space = list(ensemble.horizontal.dims)
    else:
        space = [dim for dim in ensemble.space_dims if dim != member_dim(own)]

    unknown_dims = not {*space, *keep} <= set(sizes)
    several_more_dims = len(set(sizes) - set(own.dims)) > 1
    observed_nowhere = bool(space) and not set(space) & set(observed.dims)
    if member_dim(observed) or unknown_dims or several_more_dims or observed_nowhere:
        raise ExtremesError(
            f"observed has {listing(observed.dims)}, and the ensemble {listing(own.dims)}. Give both the "
            "same dimensions, but for the members, and keep only those."
        )
    cases = {dim: size for dim, size in sizes.items() if dim not in space}
    return Arrangement(cases, {dim: sizes[dim] for dim in space})


def arranged(
    ensemble: Sample,
    observed: Data | Quantity,
    reference: Data | Quantity | None,
    member: str | None,
    keep: Sequence[str],
) -> tuple[Arrangement, Array, list[Array]]:
    """The observations, which are NaN where any input has a gap, and the members of each ensemble."""
    truth = matched(ensemble, observed, "observed")
    _refuse_unnamed_members(ensemble, truth, keep)
    if (dim := member_dim(truth)) and truth.sizes[dim] == 1:
        truth = truth.squeeze(dim)
    forecasts = [ensemble.data.variable]
    if reference is not None:
        forecasts.append(matched(ensemble, reference, "reference", member))
    if any(values.size == 0 for values in (truth, *forecasts)):
        raise ExtremesError("The ensemble, or what it is compared with, is empty. Check the selection.")

    arrangement = _arrangement(ensemble, truth, forecasts, keep)
    require_memory(24.0 * ensemble.data.size, "Scoring", "Score some times at once.")
    arrays = [arrangement.members(values) for values in forecasts]
    gaps = np.any([np.isnan(members.sum(axis=1)) for members in arrays], axis=0)
    values = np.where(gaps, np.nan, arrangement.observations(truth))
    if np.isnan(values).all():
        raise ExtremesError(
            "The ensemble and the observations have no value at the same place and time. Check their labels."
        )
    return arrangement, values, arrays
