"""fit_dependence, for the Cox extremal model."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, choose, listing, warn
from xr_extremes._base.random import Streams
from xr_extremes._base.threads import map_threads
from xr_extremes._base.types import Array
from xr_extremes._cf.output import attributes
from xr_extremes._cf.source import Source
from xr_extremes._cf.units import magnitude
from xr_extremes._core.cox import contrast
from xr_extremes._core.cox.moments import LARGEST_VARIANCE, SHORTEST_RANGE, MomentFit, field_sums
from xr_extremes._core.maxstable.empirical import merged_blocks
from xr_extremes._methods.cox.estimate import Storms
from xr_extremes._methods.cox.plane import Fields
from xr_extremes._methods.dependence.fit import with_dependence, without_dependence
from xr_extremes._methods.dependence.stored import OWN_SHAPE, model_variables
from xr_extremes._methods.margins.settings import has_margins
from xr_extremes._models.base import matern
from xr_extremes._models.cox import CoxExtremal

_POINTS_PER_STORM_AREA = 1.65  # The density of the completed pattern, as in the paper's study.
_FEW_FIELDS = 10
_FEW_STORMS = 200


def pair_sums(patterns: list[Array], fields: Fields, radii: Array) -> Array:
    """For each pattern: its number of points, its area, and its pair density at the radii."""
    valid = np.isfinite(fields.values)
    areas = valid.sum(axis=(1, 2)) * fields.steps.prod()
    half_width = 0.15 * np.sqrt(areas.sum() / max(sum(map(len, patterns)), 1))

    def one(number: int) -> Array:
        def inside(places: Array) -> Array:
            cells = np.clip(np.round(places / fields.steps).astype(int), 0, np.array(valid.shape[1:]) - 1)
            return valid[number][cells[..., 0], cells[..., 1]]

        density = contrast.pair_density(
            patterns[number], radii, half_width, fields.window, None if valid[number].all() else inside
        )
        return np.array([len(patterns[number]), areas[number], *density])

    return np.array(map_threads(one, range(len(patterns)), "pairing storms"))


def fit_patterns(
    sums: Array, radii: Array, smoothness: float, fixed: dict[str, float]
) -> tuple[float, float]:
    """The patterns share one mean density, so that differences between whole fields count as variance too."""
    count, area, *density = sums.sum(axis=0)
    return contrast.minimum_contrast(
        radii, np.array(density) * area / max(count, 1) ** 2, lambda u: matern(u, smoothness), fixed
    )


def contrast_radii(fields: Fields, size: float) -> Array:
    longest = min(np.ptp(fields.window, axis=0).min() / 4, 20 * size)
    return np.linspace(min(size / 4, longest / 8), longest, 48)


def completed_patterns(storms: Storms, streams: Streams) -> list[Array]:
    """Lemma 15, at a density that does not depend on the unit of length or of the values."""
    numbers = range(len(storms.centres))
    steps = storms.fields.steps
    maps = map_threads(
        lambda number: storms.intensity(number, storms.bandwidth, smooth_factor=False), numbers, "smoothing"
    )
    unit = _POINTS_PER_STORM_AREA / storms.model.storm_size**2 / np.nanmean([one for one, _ in maps])
    return [
        contrast.as_cox_sample(centres, factor / unit, estimate * unit, steps, streams.generator(k))
        for k, centres, (estimate, factor) in zip(numbers, storms.centres, maps, strict=True)
    ]


def _warn_of_limits(found: CoxExtremal, estimated: list[str], size: float, longest: float) -> None:
    """Without variance the range means nothing, and may be anywhere."""
    resolved = 1.01 * SHORTEST_RANGE * size < found.range < 1.9 * longest
    doubts = {
        "variance": found.variance > 0.99 * LARGEST_VARIANCE,
        "range": found.variance > 0.25 and not resolved,
    }
    for name in estimated:
        if doubts.get(name):
            warn(
                f"The {name} of {getattr(found, name):.3g} is at the limit of what these fields can tell. "
                "Fix it with fixed=, or use a larger region."
            )


def fit_dependence(
    source: Source, model: Any, fixed: Any, method: str | None, streams: Streams
) -> xr.Dataset:
    method = choose("For the Cox model, method", method or "refined", ["refined", "contrast"])
    source = without_dependence(source)
    given = model if isinstance(model, CoxExtremal) else None
    known = CoxExtremal._typical(1.0).bounds
    listed = [fixed] if isinstance(fixed, str) else list(fixed)
    if set(listed) - set(known) or (listed and given is None and not isinstance(fixed, Mapping)):
        raise ExtremesError(
            f"fixed={fixed!r} is not possible. Pass a dict with values for some of {listing(known)}."
        )
    held = dict(fixed) if isinstance(fixed, Mapping) else {name: getattr(given, name) for name in listed}
    held |= {name: float(magnitude(name, value, "km")) for name, value in held.items() if known[name].length}
    fields = Fields.of(source)
    if not has_margins(source) and fields.source.units not in (None, "1"):
        warn(
            f"The fields are in {fields.source.units!r}, and the model is for a unit Frechet tail, so the "
            "estimates only describe them. Call fit_margins() first."
        )
    storms = Storms(fields, given, held.get("storm_size"))
    storms.model = dataclasses.replace(storms.model, **held)
    count = sum(map(len, storms.centres))
    if count < 3:
        raise ExtremesError(
            f"Only {count} storms were found. The fields need local maxima, on a grid that is finer than a "
            "storm."
        )
    if len(fields.values) < _FEW_FIELDS or count < _FEW_STORMS:
        warn(
            f"There are too few fields or storms for a firm estimate: {len(fields.values)} fields with "
            f"{count} storms, where {_FEW_FIELDS} and {_FEW_STORMS} are needed."
        )
    radii = contrast_radii(fields, storms.model.storm_size)
    smoothness = storms.model.smoothness
    sums = pair_sums(completed_patterns(storms, streams), fields, radii)
    blocks = merged_blocks(np.arange(len(sums)), 20)
    size = storms.model.storm_size
    free = np.array(["variance" not in held, "range" not in held, not storms.size_known])
    by_contrast = fit_patterns(sums, radii, smoothness, held)
    if method == "contrast" or storms.model.storm_shape is not None or not free[:2].any():
        method = "contrast"
        left_out = range(blocks.max() + 1 if len(sums) > 1 else 0)
        estimates = np.array(
            [
                by_contrast,
                *(fit_patterns(sums[blocks != block], radii, smoothness, held) for block in left_out),
            ]
        )
    else:
        lags, moments = field_sums(np.log(fields.values), fields.steps / size, 2.4 * radii[-1] / size)
        moments = np.array([moments[blocks == block].sum(axis=0) for block in range(blocks.max() + 1)])
        # On islands, some lags join no two cells.
        used = (moments[:, 1] > 0).sum(axis=0) >= min(2, len(moments))
        lags = lags[used[:-2]]
        moments = moments[..., used]
        estimates = MomentFit(lags, lambda u: matern(u, smoothness))(
            moments, np.divide(by_contrast, [1, size]), free
        ) * [1, size, size]
    names = ("variance", "range", "storm_size")[: estimates.shape[1]]
    spread = (
        estimates[1:].std(axis=0) * np.sqrt(len(estimates) - 2)
        if len(sums) > 1
        else np.full(len(names), np.nan)
    )
    errors = {"storm_size": np.nan} | dict(zip(names, spread, strict=True))
    errors = {
        name: errors[name]
        for name, estimated in zip(("variance", "range", "storm_size"), free, strict=True)
        if estimated
    }
    found = dataclasses.replace(storms.model, **dict(zip(names, estimates[0], strict=True)))
    _warn_of_limits(found, list(errors), size, radii[-1])
    variables = model_variables(found, errors, source.sites.frame)
    if found.storm_shape is not None:
        variables.attrs[OWN_SHAPE] = "a function, which is not stored"
    variables["dependence_storms"] = ((), count, attributes("number of storms found", "1"))
    for name, value in zip(("variance", "range"), by_contrast, strict=True):
        variables[f"dependence_contrast_{name}"] = ((), value, attributes(f"{name} by minimum contrast"))
    return with_dependence(fields.source, variables, method).isel(fields.undo)
