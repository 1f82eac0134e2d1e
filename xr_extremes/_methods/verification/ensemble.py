"""The scores of an ensemble, and of its reference."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, choose, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.types import Data, Quantity
from xr_extremes._core.scores import distribution_distances
from xr_extremes._methods.verification.arranged import Arrangement, arranged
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


def _chosen_scores(ensemble: Sample, arrangement: Arrangement, options: ScoreOptions) -> list[str]:
    possible = list(POINTWISE if set(options.keep) & set(arrangement.places) else LONG_NAMES)
    if not ensemble.horizontal:
        possible = [name for name in possible if name != "variogram_rmse"]
    if options.threshold is None:
        possible.remove("twcrps")
    if options.scores is not None:
        return [choose("With these coordinates and keep, scores", name, possible) for name in options.scores]
    affordable = ensemble.data.size * arrangement.site_count <= _AFFORDABLE
    return [name for name in possible if affordable or name != "variogram_score"]


def _distances(
    members: Array, observed: Array, arrangement: Arrangement, keep: Sequence[str]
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
    scorer: Scorer, members: Array, arrangement: Arrangement, names: Sequence[str]
) -> dict[str, xr.Variable]:
    keep = scorer.options.keep
    found = {
        name: mean_but_for(arrangement.labelled(name, scores), keep)
        for name, scores in scorer(members, names).items()
    }
    if set(names) & set(OF_DISTRIBUTIONS):
        found |= _distances(members, scorer.observed, arrangement, keep)
    return {name: found[name] for name in names}


def _thresholds(ensemble: Sample, arrangement: Arrangement, options: ScoreOptions) -> Array | None:
    if options.threshold is None:
        return None
    threshold = matched(ensemble, options.threshold, "threshold")
    if foreign := set(threshold.dims) - {*arrangement.cases, *arrangement.places}:
        raise ExtremesError(f"threshold runs along {listing(foreign)}. Pass one value, or one for each site.")
    return arrangement.observations(threshold)


def score_ensemble(
    ensemble: Sample,
    observed: Data | Quantity,
    reference: Data | Quantity | None,
    member: str | None,
    options: ScoreOptions,
) -> list[dict[str, xr.Variable]]:
    """Its scores, and then those of the reference if there is one. Both are taken where all have values."""
    arrangement, values, arrays = arranged(ensemble, observed, reference, member, options.keep)
    names = _chosen_scores(ensemble, arrangement, options)
    scorer = Scorer(ensemble, values, options, _thresholds(ensemble, arrangement, options))
    return [_mean_scores(scorer, members, arrangement, names) for members in arrays]
