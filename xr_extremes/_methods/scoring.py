"""score: an ensemble, or a fitted GEV, against observations."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_fraction, choose, listing
from xr_extremes._base.memory import require_memory
from xr_extremes._base.threads import batches, map_threads
from xr_extremes._base.types import Array
from xr_extremes._cf.align import in_units_of, on_grid_of
from xr_extremes._cf.axes import member_dim
from xr_extremes._cf.output import attributes, coords_along, finish
from xr_extremes._cf.source import Source
from xr_extremes._cf.units import difference_units
from xr_extremes._core import scores as core
from xr_extremes._core.fields.neighbours import choose_pairs
from xr_extremes._core.margins import law
from xr_extremes._methods.margins.fitted import Margin
from xr_extremes._methods.margins.settings import has_margins

_NAMES = {
    "crps": "continuous ranked probability score",
    "quantile_score": "quantile score",
    "energy_score": "energy score",
    "variogram_score": "variogram score",
    "ks": "Kolmogorov-Smirnov distance",
    "cvm": "Cramer-von Mises distance",
    "variogram_rmse": "root mean square error of the semivariogram",
}
_POINTWISE = ("crps", "quantile_score")
_AFFORDABLE, _DISTANCE_CLASSES = 5e8, 12


class _Scorer:
    """For (case, site) observations, with NaN wherever any of the inputs has a gap."""

    def __init__(
        self, source: Source, observed: Array, fair: bool, quantile: float, order: float, weights: Any
    ) -> None:
        self.source, self.observed, self.fair, self.quantile, self.order, self.weights = (
            source,
            observed,
            fair,
            quantile,
            order,
            weights,
        )

    def _by_case(self, function: Any, members: Array, size: int = 1) -> list[Any]:
        return map_threads(
            lambda part: function(members[part], self.observed[part]), batches(len(members), size), "scoring"
        )

    @cached_property
    def _classes(self) -> tuple[tuple[Array, Array], Array]:
        """Pairs up to half the largest distance, which is as far as a variogram can be trusted."""
        positions = self.source.sites.frame.positions(self.source.sites)
        used = np.flatnonzero(np.isfinite(self.observed).any(axis=0) & np.isfinite(positions).all(axis=1))
        first, second = (
            used[part] for part in choose_pairs(positions[used], None if used.size <= 300 else 20)
        )
        distances = np.linalg.norm(positions[first] - positions[second], axis=1)
        reach = max(distances.max(initial=1e-9) / 2, np.median(distances) if distances.size else 0) * (
            1 + 1e-9
        )
        near = distances < reach
        return (first[near], second[near]), (distances[near] / reach * _DISTANCE_CLASSES).astype(int)

    def __call__(self, members: Array, names: Sequence[str]) -> dict[str, Array]:
        """Scores by case and site, or by case. The distances between distributions come later."""
        found: dict[str, Array] = {}
        size = max(1, 2**17 // members[0].size)
        if set(names) & set(_POINTWISE):
            parts = self._by_case(
                lambda x, y: core.crps_and_quantile_score(x, y, self.fair, self.quantile), members, size
            )
            found |= dict(zip(_POINTWISE, map(np.concatenate, zip(*parts, strict=True)), strict=True))
        if "energy_score" in names:
            found["energy_score"] = np.concatenate(
                self._by_case(lambda x, y: core.energy_score(x, y, self.fair), members, size)
            )
        if "variogram_score" in names:
            require_memory(30.0 * members.shape[2] ** 2, "The variogram score", "Score a part of the domain.")
            pairs: Any = np.triu_indices(members.shape[2], 1)
            weights = (
                1.0
                if self.weights is None
                else (np.asarray(self.weights) + np.transpose(self.weights))[pairs] / 2
            )
            found["variogram_score"] = np.array(
                self._by_case(
                    lambda x, y: core.variogram_score(x[0], y[0], pairs, self.order, weights), members
                )
            )
        if "variogram_rmse" in names:
            classes = self._classes
            found["variogram_rmse"] = np.array(
                self._by_case(lambda x, y: core.variogram_error(x[0], y[0], *classes), members)
            )
        return found


def _beside(source: Source, obj: Any, role: str) -> xr.Variable:
    """Other values at the labels, and in the units, of the ensemble."""
    if not isinstance(obj, xr.DataArray | xr.Dataset) and np.ndim(obj) == 0:
        return xr.Variable((), float(obj))
    other = source.companion(obj, role).in_given_order()
    scalars = [k for k in other.data.dims if k in source.raw.coords and source.raw[k].ndim == 0]
    dims = [str(dim) for dim in source.data.dims if dim != member_dim(source.data)]
    like = source.raw.expand_dims(scalars) if scalars else source.raw
    return in_units_of(
        other, on_grid_of(other, like, [*dims, *map(str, scalars)]).squeeze(scalars).variable, source
    )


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
    source: Source, observed: Any, reference: Any, keep: Sequence[str], quantile: float
) -> xr.Dataset:
    given = source.companion(observed, "observed").in_given_order()
    margin = Margin.matching(source, given)
    if margin.settings.has_threshold or reference is not None:
        raise ExtremesError(
            "A fit is scored in closed form only if it is a GEV, and without a reference. Score an "
            "ensemble from simulate()."
        )
    values = margin.sign * in_units_of(given, given.data.variable, source)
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
    return _dataset(
        source,
        [{"crps": _mean(crps, keep), "quantile_score": _mean(miss * (quantile - (miss < 0)), keep)}],
        margin.like,
        0,
    )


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
) -> xr.Dataset:
    keep, quantile = [keep] if isinstance(keep, str) else list(keep), check_fraction("quantile", quantile)
    if has_margins(source):
        return _score_margins(source, observed, reference, keep, quantile)
    source = source.in_given_order()
    own, truth = source.data.variable, _beside(source, observed, "observed")
    truth = truth.squeeze([dim for dim in truth.dims if dim == member_dim(truth) and truth.sizes[dim] == 1])
    members = [own, *([] if reference is None else [_beside(source, reference, "reference")])]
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
    cases, places = (
        {dim: size for dim, size in sizes.items() if dim not in space},
        {dim: sizes[dim] for dim in space},
    )
    count, width = int(np.prod(list(cases.values()))), int(np.prod(list(places.values())))
    require_memory(24.0 * own.size, "Scoring", "Score some times at once.")
    arrays = [
        np.asarray(
            v.set_dims({**cases, member_dim(v): v.sizes[member_dim(v)], **places}).values, float
        ).reshape(count, -1, width)
        for v in members
    ]
    values = np.asarray(truth.set_dims({**cases, **places}).values, float).reshape(count, width)
    values = np.where(sum(np.isnan(array.sum(axis=1)) for array in arrays), np.nan, values)
    if np.isnan(values).all():
        raise ExtremesError(
            "The ensemble and the observations have no value at the same place and time. Check their labels."
        )
    possible = [
        n
        for n in _NAMES
        if (n in _POINTWISE or not set(keep) & set(space)) and (n != "variogram_rmse" or source.horizontal)
    ]
    if scores is None:
        names = [name for name in possible if name != "variogram_score" or own.size * width <= _AFFORDABLE]
    else:
        names = [
            choose("With these coordinates and keep, scores", name, possible)
            for name in ([scores] if isinstance(scores, str) else scores)
        ]
    scorer, found = _Scorer(source, values, fair, quantile, order, weights), []
    numbers = xr.Variable(list(cases), np.arange(count).reshape(*cases.values()) if cases else 0).transpose(
        *(d for d in cases if d in keep), ...
    )
    for array in arrays:
        result = {}
        for name, raw in scorer(array, names).items():
            dims = {**cases, **places} if name in _POINTWISE else cases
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
