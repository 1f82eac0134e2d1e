"""score: an ensemble, or a fitted GEV, against observations."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_fraction, choose, listing
from xr_extremes._base.memory import require_memory
from xr_extremes._base.types import Array
from xr_extremes._cf.align import in_units_of
from xr_extremes._cf.axes import member_dim
from xr_extremes._cf.output import attributes, coords_along, finish
from xr_extremes._cf.source import Source
from xr_extremes._cf.units import difference_units
from xr_extremes._core import scores as core
from xr_extremes._core.margins import law
from xr_extremes._methods.margins.fitted import Margin
from xr_extremes._methods.margins.settings import has_margins
from xr_extremes._methods.verification.pairing import matched, refuse_other_blocks, with_members
from xr_extremes._methods.verification.scorer import POINTWISE, Scorer

_NAMES = {
    "crps": "continuous ranked probability score",
    "quantile_score": "quantile score",
    "energy_score": "energy score",
    "variogram_score": "variogram score",
    "ks": "Kolmogorov-Smirnov distance",
    "cvm": "Cramer-von Mises distance",
    "variogram_rmse": "root mean square error of the semivariogram",
}
_AFFORDABLE = 5e8


def _valid_members(members: Array) -> Array:
    """Without those that hold nothing at all."""
    present: Any = ~np.isnan(members[0, :, 0])
    if not present.all():
        present = ~np.isnan(members).all(axis=(0, 2))
    return members if present.all() or not present.any() else members[:, present]


def _units(name: str, units: str | None, order: float) -> str | None:
    spread = difference_units(units)
    power = {"ks": 0, "variogram_rmse": 2, "variogram_score": 2 * order}.get(name, 1)
    return (
        "1"
        if power == 0
        else spread
        if power == 1 or not spread
        else f"({spread})^{power:g}"
        if power % 1 == 0
        else None
    )


def _dataset(
    source: Source, scores: list[dict[str, xr.Variable]], like: xr.Dataset, order: float
) -> xr.Dataset:
    result = xr.Dataset()
    for name, values in scores[0].items():
        result[name] = (values.dims, values.data, attributes(_NAMES[name], _units(name, source.units, order)))
        if len(scores) > 1 and name in scores[1]:
            skill = 1 - values / scores[1][name].where(scores[1][name] != 0)
            result[f"{name}_skill"] = (
                skill.dims,
                skill.data,
                attributes(f"skill in the {_NAMES[name]}", "1"),
            )
    return finish(result.assign_coords(coords_along(like, result.dims)), source.raw, "score")


def _mean(values: xr.Variable, keep: Sequence[str]) -> xr.Variable:
    dims = [dim for dim in values.dims if dim not in keep]
    return values.sum(dims) / values.count(dims).where(values.count(dims) > 0)


def _score_margins(
    source: Source, observed: Any, reference: Any, scores: Any, keep: Sequence[str], quantile: float
) -> xr.Dataset:
    given = source.companion(observed, "observed").in_given_order()
    margin = Margin.matching(source, given)
    if margin.settings.has_threshold or reference is not None:
        raise ExtremesError(
            "A fit is scored in closed form only if it is a GEV, and without a reference. Score an "
            "ensemble from simulate()."
        )
    refuse_other_blocks(source, given)
    values = margin.sign * in_units_of(given, given.data.variable, source)
    quantile = quantile if margin.sign > 0 else 1 - quantile
    miss = values - xr.apply_ufunc(
        law.level, -np.log(-np.log(quantile)), margin.location, margin.scale, margin.shape, dask="allowed"
    )
    crps = xr.apply_ufunc(
        core.crps_gev,
        values,
        margin.location,
        margin.scale,
        margin.shape,
        dask="parallelized",
        keep_attrs=False,
    )
    found = {"crps": crps, "quantile_score": miss * (quantile - (miss < 0))}
    keep = [choose("keep", dim, list(map(str, crps.dims))) for dim in keep]
    names = [choose("For a fit, scores", name, POINTWISE) for name in scores or POINTWISE]
    return _dataset(source, [{name: _mean(found[name], keep) for name in names}], margin.like, 0)


def score(
    source: Source,
    observed: Any,
    *,
    reference: Any,
    scores: Any,
    keep: Any,
    fair: bool,
    quantile: float,
    order: float,
    weights: Any,
    member: str | None,
) -> xr.Dataset:
    keep = [keep] if isinstance(keep, str) else list(keep)
    quantile = check_fraction("quantile", quantile)
    scores = [scores] if isinstance(scores, str) else scores
    if not order > 0:
        raise ExtremesError(
            f"order={order!r} is not a power for the variogram score. Pass one above 0, such as 0.5."
        )
    if has_margins(source):
        return _score_margins(source, observed, reference, scores, keep, quantile)
    if member is not None:
        choose("member", member, list(map(str, source.raw[source.name].dims)))
    source = with_members(source, member).in_given_order()
    own = source.data.variable
    truth = matched(source, observed, "observed", None)
    lone = [str(dim) for dim, size in own.sizes.items() if size > 1 and dim not in (*truth.dims, *keep)]
    if not member_dim(own) and (
        lone := [dim for dim in lone if not source.horizontal or dim not in source.sites.dims]
    ):
        raise ExtremesError(
            f"observed has no dimension {lone[0]!r}. Pass member={lone[0]!r} if it holds the members, or "
            f"keep={lone[0]!r} to score each by itself."
        )
    truth = truth.squeeze([dim for dim in truth.dims if dim == member_dim(truth) and truth.sizes[dim] == 1])
    members = [own, *([] if reference is None else [matched(source, reference, "reference", member)])]
    members = [
        values if member_dim(values) else values.set_dims({"realization": 1, **values.sizes})
        for values in members
    ]
    sizes = {
        str(dim): size
        for values in (truth, *members)
        for dim, size in values.sizes.items()
        if dim != member_dim(values)
    }
    space = (
        list(source.horizontal.dims)
        if source.horizontal
        else [dim for dim in source.space_dims if dim != member_dim(own)]
    )
    if (
        member_dim(truth)
        or not set(space) <= set(sizes)
        or not set(keep) <= set(sizes)
        or len(set(sizes) - set(own.dims)) > 1
        or (space and not set(space) & set(truth.dims))
    ):
        raise ExtremesError(
            f"observed has {listing(truth.dims)}, and the ensemble {listing(own.dims)}. Give both the same "
            "dimensions, but for the members, and keep only those."
        )
    cases = {dim: size for dim, size in sizes.items() if dim not in space}
    places = {dim: sizes[dim] for dim in space}
    count = int(np.prod(list(cases.values())))
    width = int(np.prod(list(places.values())))
    require_memory(24.0 * own.size, "Scoring", "Score some times at once.")
    arrays = [
        np.asarray(
            v.set_dims({**cases, member_dim(v): v.sizes[member_dim(v)], **places}).values, float
        ).reshape(count, -1, width)
        for v in members
    ]
    arrays = [_valid_members(array) for array in arrays]
    values = np.asarray(truth.set_dims({**cases, **places}).values, float).reshape(count, width)
    values = np.where(sum(np.isnan(array.sum(axis=1)) for array in arrays), np.nan, values)
    if np.isnan(values).all():
        raise ExtremesError(
            "The ensemble and the observations have no value at the same place and time. Check their labels."
        )
    possible = [
        n
        for n in _NAMES
        if (n in POINTWISE or not set(keep) & set(space)) and (n != "variogram_rmse" or source.horizontal)
    ]
    if scores is None:
        names = [name for name in possible if name != "variogram_score" or own.size * width <= _AFFORDABLE]
    else:
        names = [choose("With these coordinates and keep, scores", name, possible) for name in scores]
    scorer = Scorer(source, values, fair, quantile, order, weights)
    found = []
    numbers = xr.Variable(list(cases), np.arange(count).reshape(*cases.values()) if cases else 0).transpose(
        *(d for d in cases if d in keep), ...
    )
    for array in arrays:
        result = {}
        for name, raw in scorer(array, names).items():
            dims = {**cases, **places} if name in POINTWISE else cases
            result[name] = _mean(xr.Variable(list(dims), raw.reshape(tuple(dims.values()))), keep)
        if {"ks", "cvm"} & set(names):
            kept = {dim: size for dim, size in cases.items() if dim in keep}
            groups: Any = (
                numbers.values.reshape(int(np.prod(list(kept.values()))), -1) if kept else [slice(None)]
            )
            distances = np.array([core.distribution_distances(array[rows], values[rows]) for rows in groups])
            result |= {
                name: xr.Variable(list(kept), column.reshape(tuple(kept.values())))
                for name, column in zip(("ks", "cvm"), distances.T, strict=True)
            }
        found.append({name: result[name] for name in names})
    return _dataset(source, found, source.raw, order)
