"""From the options of a fit to the estimate of a Cox extremal model."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from xr_extremes._base.errors import ExtremesError, choose, listing, refuse_unused, warn
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.units import magnitude
from xr_extremes._core.cox.moments import LARGEST_VARIANCE, SHORTEST_RANGE, MomentFit, field_sums
from xr_extremes._core.resampling import Resampler, jackknife_errors
from xr_extremes._models.base import matern
from xr_extremes._models.cox import CoxExtremal
from xr_extremes._models.protocol import DependenceSettings, Estimate, figure
from xr_extremes._models.record import Record
from xr_extremes._models.storms.centres import Storms
from xr_extremes._models.storms.patterns import completed_patterns, contrast_radii, fit_patterns, pair_sums
from xr_extremes._models.storms.plane import Fields

# Minimum contrast gives the first two, and the refinement all three.
_ESTIMATED = ("variance", "range", "storm_size")
_LEAST_STORMS = 3
_FEW_STORMS = 200
_FEW_FIELDS = 10
_JACKKNIFE_BLOCKS = 20
_LONGEST_LAG = 2.4  # Of the variogram, over the longest radius of the contrast.
_SLIGHT_VARIANCE = 0.25


def _method(settings: DependenceSettings) -> str:
    """Also refuses the options that are for other models."""
    refuse_unused(
        "The Cox model",
        anisotropy=settings.anisotropy,
        nugget=settings.nugget,
        block=settings.block not in ("auto", None),
        quantile=settings.quantile is not None,
        pairs=settings.pairs != "auto",
        jackknife=settings.jackknife is not None,
    )
    if settings.method == DependenceSettings.method:
        return "refined"
    return choose("For the Cox model, method", settings.method, ["refined", "contrast"])


def _fixed_values(
    model: CoxExtremal | type[CoxExtremal], fixed: Sequence[str] | Mapping[str, object]
) -> dict[str, float]:
    """With lengths in km. Bare names take their values from an instance."""
    is_family = isinstance(model, type)
    start = model._typical(1.0) if isinstance(model, type) else model
    valueless = bool(fixed) and is_family and not isinstance(fixed, Mapping)
    if valueless or set(fixed) - set(start.bounds):
        raise ExtremesError(
            f"fixed={fixed!r} is not possible. Pass a dict with values for some of {listing(start.bounds)}."
        )
    if not isinstance(fixed, Mapping):
        return {name: start.parameters[name] for name in fixed}

    def checked(name: str, value: object) -> float:
        bounds = start.bounds[name]
        number = magnitude(name, value, "km") if bounds.length else value
        return bounds.check(type(start).__name__, name, number)

    return {name: checked(name, value) for name, value in fixed.items()}


def _find_storms(
    record: Record, model: CoxExtremal | type[CoxExtremal], fixed: dict[str, float], method: str
) -> Storms:
    fields = Fields.of(record.sample, record.margin)
    if fields.units not in (None, "1"):
        warn(
            f"The fields are in {fields.units!r}, and the model is for a unit Frechet tail, so the "
            "estimates only describe them. Call fit_margins() first."
        )
    # The paper's method keeps to the size from the Smith limit.
    storms = Storms.of(fields, model, fixed.get("storm_size"), by_curvature=method != "contrast")
    storms = replace(storms, model=replace(storms.model, **fixed))  # type: ignore[arg-type]
    if storms.count < _LEAST_STORMS:
        raise ExtremesError(
            f"Only {storms.count} storms were found. The fields need local maxima, on a grid that is finer "
            "than a storm."
        )
    if fields.count < _FEW_FIELDS or storms.count < _FEW_STORMS:
        warn(
            f"There are too few fields or storms for a firm estimate: {fields.count} fields with "
            f"{storms.count} storms, where {_FEW_FIELDS} and {_FEW_STORMS} are needed."
        )
    return storms


def _by_contrast(
    storms: Storms, radii: Array, fixed: dict[str, float], streams: Streams, blocks: Resampler | None
) -> Array:
    """Rows of variance and range: from all the fields, and then without each of the `blocks`."""
    sums = pair_sums(completed_patterns(storms, streams), storms.fields, radii)
    smoothness = storms.model.smoothness
    estimates = [fit_patterns(sums, radii, smoothness, fixed)]
    if blocks is not None and blocks.count > 1:
        estimates += blocks.jackknife(lambda kept: fit_patterns(sums[kept], radii, smoothness, fixed))
    return np.array(estimates)


@functools.cache
def _correlation(smoothness: float) -> Callable[[Array], Array]:
    """One function for each smoothness, since it is the key to tables that fits share."""
    return lambda u: matern(u, smoothness)


def _refined(
    storms: Storms, start: Array, free: Sequence[str], longest: float, blocks: Resampler
) -> tuple[Array, Array]:
    """The variance, range and size that match the variogram of the fields' logarithm, and their errors."""
    fields = storms.fields
    size = storms.model.storm_size
    smoothness = storms.model.smoothness
    lags, by_field = field_sums(np.log(fields.values), fields.steps / size, _LONGEST_LAG * longest / size)
    by_block = blocks.sums(by_field.reshape(fields.count, -1)).reshape(-1, *by_field.shape[1:])

    # On islands, some lags join no two cells. The last two statistics belong to no lag.
    counts = by_block[:, 1]
    used = (counts > 0).sum(axis=0) >= min(2, blocks.count)
    match = MomentFit(lags[used[:-2]], _correlation(smoothness))

    # It measures lengths in storm sizes.
    units = np.array([1, size, size])
    is_free = np.array([name in free for name in _ESTIMATED])
    values, errors = match(by_block[..., used], start / units[:2], is_free)
    return values * units, errors * units


def _warn_of_limits(found: CoxExtremal, free: Sequence[str], size: float, longest: float) -> None:
    resolved = 1.01 * SHORTEST_RANGE * size < found.range < 1.9 * longest
    at_limit = {
        "variance": found.variance > 0.99 * LARGEST_VARIANCE,
        # Without variance the range means nothing, and may be anywhere.
        "range": found.variance > _SLIGHT_VARIANCE and not resolved,
    }
    for name in free:
        if at_limit.get(name):
            warn(
                f"The {name} of {found.parameters[name]:.3g} is at the limit of what these fields can tell. "
                "Fix it with fixed=, or use a larger region."
            )


def estimate(
    model: CoxExtremal | type[CoxExtremal], record: Record, settings: DependenceSettings, streams: Streams
) -> Estimate:
    """Every field is a replicate of one process."""
    method = _method(settings)
    fixed = _fixed_values(model, settings.fixed)
    storms = _find_storms(record, model, fixed, method)
    size = storms.model.storm_size

    free = [name for name in ("variance", "range") if name not in fixed]
    # The refinement is for Gaussian storms, and for a parameter of the intensity.
    if storms.model.storm_shape is not None or not free:
        method = "contrast"
    if not storms.size_known:
        free.append("storm_size")

    radii = contrast_radii(storms.fields, size)
    blocks = Resampler(np.arange(storms.fields.count)).merged(_JACKKNIFE_BLOCKS)
    estimates = _by_contrast(storms, radii, fixed, streams, blocks if method == "contrast" else None)
    by_contrast = estimates[0]
    if method == "contrast":
        values = by_contrast
        spread = jackknife_errors(estimates[1:]) if len(estimates) > 2 else np.full(2, np.nan)
    else:
        values, spread = _refined(storms, by_contrast, free, radii[-1], blocks)

    found = replace(storms.model, **dict(zip(_ESTIMATED, values, strict=False)))
    _warn_of_limits(found, free, size, radii[-1])
    figures = {
        "storms": figure(storms.count, "number of storms found"),
        "contrast_variance": figure(by_contrast[0], "variance by minimum contrast", None),
        "contrast_range": figure(by_contrast[1], "range by minimum contrast", None),
    }
    held = tuple(name for name in found.bounds if name not in free)
    # Minimum contrast gives no error for the size.
    known_errors = dict(zip(_ESTIMATED, spread, strict=False))
    errors = {name: known_errors.get(name, np.nan) for name in free}
    return Estimate(found, errors, replace(settings, method=method, fixed=held), figures)
