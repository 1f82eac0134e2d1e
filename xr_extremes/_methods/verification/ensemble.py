"""The scores of an ensemble, and of its reference."""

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
from xr_extremes._core.scores import distribution_distances
from xr_extremes._methods.verification.options import (
    LONG_NAMES,
    OF_DISTRIBUTIONS,
    POINTWISE,
    ScoreOptions,
    mean_but_for,
)
from xr_extremes._methods.verification.pairing import matched
from xr_extremes._methods.verification.scorer import Scorer

_AFFORDABLE = 5e8  # Values times sites, up to which the variogram score is among the defaults.


def _without_empty_members(members: Array) -> Array:
    # The first value of each member nearly always settles it.
    if not np.isnan(members[0, :, 0]).any():
        return members
    present = np.asarray(~np.isnan(members).all(axis=(0, 2)))
    return members if present.all() or not present.any() else members[:, present]


@dataclass(frozen=True)
class _Arrangement:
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

    def labelled(self, name: str, scores: Array) -> xr.Variable:
        sizes = self.cases | self.places if name in POINTWISE else self.cases
        return xr.Variable(list(sizes), scores.reshape(tuple(sizes.values())))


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
) -> _Arrangement:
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
    return _Arrangement(cases, {dim: sizes[dim] for dim in space})


def _chosen_scores(ensemble: Sample, arrangement: _Arrangement, options: ScoreOptions) -> list[str]:
    possible = list(POINTWISE if set(options.keep) & set(arrangement.places) else LONG_NAMES)
    if not ensemble.horizontal:
        possible = [name for name in possible if name != "variogram_rmse"]
    if options.scores is not None:
        return [choose("With these coordinates and keep, scores", name, possible) for name in options.scores]
    affordable = ensemble.data.size * arrangement.site_count <= _AFFORDABLE
    return [name for name in possible if affordable or name != "variogram_score"]


def _distances(
    members: Array, observed: Array, arrangement: _Arrangement, keep: Sequence[str]
) -> dict[str, xr.Variable]:
    """Between the distributions of all values that share their labels along `keep`."""
    cases = arrangement.cases
    kept = {dim: size for dim, size in cases.items() if dim in keep}
    if kept:
        numbers = xr.Variable(list(cases), np.arange(len(observed)).reshape(tuple(cases.values())))
        groups = numbers.transpose(*kept, ...).values.reshape(math.prod(kept.values()), -1)
        distances = [distribution_distances(members[rows], observed[rows]) for rows in groups]
    else:
        distances = [distribution_distances(members, observed)]
    return {
        name: xr.Variable(list(kept), column.reshape(tuple(kept.values())))
        for name, column in zip(OF_DISTRIBUTIONS, np.transpose(distances), strict=True)
    }


def _mean_scores(
    scorer: Scorer, members: Array, arrangement: _Arrangement, names: Sequence[str]
) -> dict[str, xr.Variable]:
    keep = scorer.options.keep
    found = {
        name: mean_but_for(arrangement.labelled(name, scores), keep)
        for name, scores in scorer(members, names).items()
    }
    if set(names) & set(OF_DISTRIBUTIONS):
        found |= _distances(members, scorer.observed, arrangement, keep)
    return {name: found[name] for name in names}


def score_ensemble(
    ensemble: Sample,
    observed: Data | Quantity,
    reference: Data | Quantity | None,
    member: str | None,
    options: ScoreOptions,
) -> list[dict[str, xr.Variable]]:
    """Its scores, and then those of the reference if there is one. Both are taken where all have values."""
    truth = matched(ensemble, observed, "observed")
    _refuse_unnamed_members(ensemble, truth, options.keep)
    if (dim := member_dim(truth)) and truth.sizes[dim] == 1:
        truth = truth.squeeze(dim)
    forecasts = [ensemble.data.variable]
    if reference is not None:
        forecasts.append(matched(ensemble, reference, "reference", member))
    if any(values.size == 0 for values in (truth, *forecasts)):
        raise ExtremesError("The ensemble, or what it is compared with, is empty. Check the selection.")

    arrangement = _arrangement(ensemble, truth, forecasts, options.keep)
    require_memory(24.0 * ensemble.data.size, "Scoring", "Score some times at once.")
    arrays = [arrangement.members(values) for values in forecasts]
    gaps = np.any([np.isnan(members.sum(axis=1)) for members in arrays], axis=0)
    values = np.where(gaps, np.nan, arrangement.observations(truth))
    if np.isnan(values).all():
        raise ExtremesError(
            "The ensemble and the observations have no value at the same place and time. Check their labels."
        )

    names = _chosen_scores(ensemble, arrangement, options)
    scorer = Scorer(ensemble, values, options)
    return [_mean_scores(scorer, members, arrangement, names) for members in arrays]
