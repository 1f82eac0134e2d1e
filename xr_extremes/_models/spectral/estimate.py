"""From the options of a fit to the estimate of a max-stable model."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import TypeVar

import numpy as np

from xr_extremes._base.errors import ExtremesError, check_count, check_fraction, choose, listing, warn
from xr_extremes._base.types import Array
from xr_extremes._core.resampling import jackknife_covariance
from xr_extremes._models.base import Model
from xr_extremes._models.coding import Coding
from xr_extremes._models.maxstable import MaxStable
from xr_extremes._models.protocol import DependenceSettings, Estimate, figure
from xr_extremes._models.record import Record, SiteSample
from xr_extremes._models.spectral.estimators import Estimators, Solution

Kind = TypeVar("Kind", bound=Model)

_ON_MAXIMA = ("pairwise", "madogram")
_ON_EXCEEDANCES = ("censored", "gradient")
_MOST_PAIRS = 400_000
_FIGURES = {
    "log_likelihood": "log-likelihood of the dependence",
    "tic": "Takeuchi information criterion",
    "sum_of_squares": "weighted sum of squares",
    "gradient_score": "gradient score",
    "events": "number of events in the likelihood",
    "pairs": "number of pairs of sites",
    "converged": "whether the search converged",
}
_SANDWICH = (
    "The sandwich takes the margins as known, so the true error of the range can be twice as large. "
    "Without sandwich=True, fit_dependence allows for that."
)


def typical_distance(positions: Array) -> float:
    return float(np.linalg.norm(positions.std(axis=0))) or 1.0


def default_quantile(steps: int) -> float:
    """About a hundred exceedances a site."""
    return float(np.clip(1 - 100 / steps, 0.8, 0.98))


def coding_for(model: Kind | type[Kind], distance: float, settings: DependenceSettings) -> Coding[Kind]:
    """An instance is the start of the search, and gives the values of fixed parameters."""
    start = model._typical(distance) if isinstance(model, type) else model
    fixed = set(settings.fixed)
    if unknown := fixed - set(start.bounds) - set(start._options):
        raise ExtremesError(
            f"fixed names {listing(sorted(unknown))}, but {start.name} has {listing(start.bounds, 15)}."
        )
    if isinstance(settings.fixed, Mapping):
        start = dataclasses.replace(start, **settings.fixed)
    elif isinstance(model, type) and (valueless := fixed - {"nugget", "angle", "ratio"}):
        raise ExtremesError(
            f"fixed gives no value for {listing(sorted(valueless))}. Pass a dict such as "
            "fixed={'smoothness': 1}, or a model with that value."
        )
    if settings.nugget and "nugget" not in start.bounds:
        raise ExtremesError(f"The {start.name} model has no nugget. Use 'extremal-t' or 'schlather'.")

    if not settings.anisotropy:
        fixed |= {"angle", "ratio"}
    if not settings.nugget and not start.parameters.get("nugget"):
        fixed.add("nugget")
    return Coding(start, [name for name in start.bounds if name not in fixed], distance)


def _undetermined(model: Model, errors: Mapping[str, float], flat: Iterable[str]) -> list[str]:
    """Where the objective is flat, so are the scores, and the sandwich can be small by accident."""
    positive = [name for name in errors if model.bounds[name].positive]
    return [name for name in positive if not errors[name] < 2 * model.parameters[name]] or list(flat)


def _warn_of_parameters(
    model: Model, errors: Mapping[str, float], solution: Solution, coding: Coding
) -> None:
    on_bounds = coding.on_bounds(solution.point)
    if at_bound := [name for name, on in zip(coding.free, on_bounds, strict=True) if on]:
        values = ", ".join(f"{name}={model.parameters[name]:.4g}" for name in at_bound)
        warn(
            f"The estimate is on a bound, at {values}, and has no standard error. Fix it there, or try "
            "another model."
        )
        return
    flat = (name for name, is_flat in zip(coding.free, solution.flat, strict=False) if is_flat)
    if solution.converged and (loose := _undetermined(model, errors, flat)):
        values = ", ".join(f"{name}={value:.4g}" for name, value in model.parameters.items())
        warn(
            f"The data hardly determine {listing(loose)} in {type(model).__name__}({values}). "
            "Fix a parameter, or try another model."
        )


def as_estimate(
    solution: Solution, coding: Coding, settings: DependenceSettings, *, doubt_parameters: bool = True
) -> Estimate:
    """Also warns of what makes the solution doubtful."""
    model = coding.finished(solution.point)
    if not solution.converged:
        warn(
            f"The search for the dependence did not converge, and stopped at {model}. Fix a parameter, or "
            "try another model or method."
        )
    errors = coding.standard_errors(solution.point, solution.covariance) if coding.free else {}
    if doubt_parameters:
        _warn_of_parameters(model, errors, solution, coding)
    figures = {**solution.figures, "converged": np.int8(solution.converged)}
    held = tuple(name for name in model.bounds if name not in coding.free)
    return Estimate(
        model,
        errors,
        dataclasses.replace(settings, fixed=held),
        {name: figure(value, _FIGURES[name]) for name, value in figures.items()},  # type: ignore[arg-type]
    )


def _resolved(settings: DependenceSettings, record: Record) -> DependenceSettings:
    method = choose("method", settings.method, _ON_MAXIMA + _ON_EXCEEDANCES)
    if method in _ON_MAXIMA and settings.quantile is not None:
        raise ExtremesError(
            f"method={method!r} fits maxima and has no threshold. Leave quantile out, or use 'censored'."
        )
    standardize = choose("standardize", settings.standardize, ["auto", "median-ranks", "ranks", "margins"])
    if standardize == "auto":
        standardize = "ranks" if record.margin is None else "median-ranks"
    every_step = method in _ON_EXCEEDANCES and settings.block == "auto"
    block = None if every_step else settings.block
    return dataclasses.replace(settings, method=method, block=block, standardize=standardize)


def _pairs_to_fit(sample: SiteSample, pairs: int | str) -> tuple[Array, Array]:
    """All pairs share the same years, so beyond a point more of them add time and no precision."""
    first, second = sample.pairs(pairs)
    if pairs != "auto" or first.size <= _MOST_PAIRS:
        return first, second
    kept = np.sort(np.random.default_rng(0).choice(first.size, _MOST_PAIRS, replace=False))
    return first[kept], second[kept]


def estimate(model: MaxStable | type[MaxStable], record: Record, settings: DependenceSettings) -> Estimate:
    settings = _resolved(settings, record)
    sample = record.by_site(settings.block, standardize=settings.standardize)
    coding = coding_for(model, typical_distance(sample.positions), settings)
    if settings.method in _ON_EXCEEDANCES:
        if coding.model._exponent == 2:
            raise ExtremesError(
                "Smoothness 2 has no density beyond three sites. Use method='pairwise' or 'madogram'."
            )
        level = default_quantile(sample.y.shape[1]) if settings.quantile is None else settings.quantile
        settings = dataclasses.replace(settings, quantile=check_fraction("quantile", level))
    pair = _pairs_to_fit(sample, settings.pairs)

    def solve(part: SiteSample, near: Array | None) -> Solution:
        return Estimators(part, coding, pair, near, with_errors=settings.jackknife is None).solve(settings)

    solution = solve(sample, None)
    if settings.jackknife is not None and coding.free:
        blocks = sample.resampler.merged(check_count("jackknife", settings.jackknife, 2))
        points = blocks.jackknife(lambda kept: solve(sample.keeping(kept), solution.point).point)
        solution.covariance = jackknife_covariance(np.array(points).T)

    by_sandwich = settings.method == "pairwise" and settings.jackknife is None and settings.sandwich
    return dataclasses.replace(
        as_estimate(solution, coding, settings), caveat=_SANDWICH if by_sandwich else None
    )
