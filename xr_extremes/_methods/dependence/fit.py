"""fit_dependence: from the arguments to the stored fit."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_count, check_fraction, choose, listing, warn
from xr_extremes._base.types import Array
from xr_extremes._cf import stored
from xr_extremes._cf.output import attributes, finish
from xr_extremes._cf.sites import Frame
from xr_extremes._cf.source import Source
from xr_extremes._core.margins.lmoments import jackknife_covariance
from xr_extremes._methods.dependence.estimators import Estimators, Solution
from xr_extremes._methods.dependence.sample import extra_dims, site_sample
from xr_extremes._methods.dependence.stored import METHOD, each_along, model_variables
from xr_extremes._models.base import Model, model_class
from xr_extremes._models.coding import Coding
from xr_extremes._models.maxstable import MaxStable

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
    "jackknife=20 allows for that."
)


def typical_distance(positions: Array) -> float:
    return float(np.linalg.norm(positions.std(axis=0))) or 1.0


def coding_for(model: Any, distance: float, anisotropy: bool, fixed: Any, nugget: bool = False) -> Coding:
    """A model that was passed is the start of the search, and gives the values of fixed parameters."""
    named = not isinstance(model, Model)
    start: Model = model_class(model)._typical(distance) if named else model
    names = [fixed] if isinstance(fixed, str) else list(fixed)
    if unknown := set(names) - set(start.bounds) - set(start._options):
        raise ExtremesError(
            f"fixed names {listing(sorted(unknown))}, but {start.name} has {listing(start.bounds, 15)}."
        )
    if isinstance(fixed, Mapping):
        start = dataclasses.replace(start, **fixed)
    elif named and (valueless := set(names) - {"nugget", "angle", "ratio"}):
        raise ExtremesError(
            f"fixed gives no value for {listing(sorted(valueless))}. Pass a dict such as "
            "fixed={'smoothness': 1}, or a model with that value."
        )
    if nugget and "nugget" not in start.bounds:
        raise ExtremesError(f"The {start.name} model has no nugget. Use 'extremal-t' or 'schlather'.")
    held = set(names) | (set() if anisotropy else {"angle", "ratio"})
    held |= set() if nugget or start.parameters.get("nugget") else {"nugget"}
    return Coding(start, [name for name in start.bounds if name not in held], distance)


def solution_variables(
    solution: Solution, coding: Coding, frame: Frame, doubt_parameters: bool = True
) -> xr.Dataset:
    """Also warns of what makes the solution doubtful."""
    model = coding.finished(solution.point)
    if not solution.converged:
        warn(
            f"The search for the dependence did not converge, and stopped at {model}. Fix a parameter, or "
            "try another model or method."
        )
    at_bound = [name for name, on in zip(coding.free, coding.on_bounds(solution.point), strict=True) if on]
    if at_bound and doubt_parameters:
        values = ", ".join(f"{name}={model.parameters[name]:.4g}" for name in at_bound)
        warn(
            f"The estimate is on a bound, at {values}, and has no standard error. Fix it there, or try "
            "another model."
        )
    errors = coding.standard_errors(solution.point, solution.covariance) if coding.free else {}
    # Where the objective is flat, so are the scores, and the sandwich can be small by accident.
    loose = [
        k for k, error in errors.items() if model.bounds[k].positive and not error < 2 * model.parameters[k]
    ]
    loose = loose or [name for name, flat in zip(coding.free, solution.flat, strict=False) if flat]
    if solution.converged and not at_bound and loose and doubt_parameters:
        warn(f"The data hardly determine {listing(loose)} in {model}. Fix a parameter, or try another model.")
    variables = model_variables(model, errors, frame)
    for name, value in {**solution.figures, "converged": np.int8(solution.converged)}.items():
        variables[f"dependence_{name}"] = ((), value, attributes(_FIGURES[name], "1"))
    return variables


def default_quantile(steps: int) -> float:
    """About a hundred exceedances a site."""
    return float(np.clip(1 - 100 / steps, 0.8, 0.98))


def without_dependence(source: Source) -> Source:
    return source.with_data(stored.without_fit(source.raw, ("dependence",)))


def with_dependence(source: Source, variables: xr.Dataset, method: str) -> xr.Dataset:
    fit = source.raw.assign(variables.data_vars)
    kept = {key: value for key, value in source.attrs.items() if stored.FORMAT in source.attrs}
    fit.attrs = {**kept, **source.fit_attrs(), **variables.attrs, METHOD: method}
    return finish(
        fit, source.raw, f"fit_dependence({variables.attrs['dependence_model']!r}, method={method!r})"
    )


def fit_dependence(
    source: Source,
    model: Any,
    *,
    method: str = "pairwise",
    anisotropy: bool = False,
    fixed: Any = (),
    nugget: bool = False,
    block: str | None = "auto",
    quantile: float | None = None,
    pairs: int | str = "auto",
    jackknife: int | None = None,
) -> xr.Dataset:
    method = choose("method", method, ["pairwise", "madogram", "censored", "gradient"])
    source = without_dependence(source.or_draws())
    on_maxima = method in ("pairwise", "madogram")
    if on_maxima and quantile is not None:
        raise ExtremesError(
            f"method={method!r} fits maxima and has no threshold. Leave quantile out, or use 'censored'."
        )

    def fit_one(source: Source) -> xr.Dataset:
        sample = site_sample(source, block if on_maxima or block != "auto" else None)
        coding = coding_for(model, typical_distance(sample.positions), anisotropy, fixed, nugget)
        if not isinstance(coding.model, MaxStable) or len(coding.model._profiles) > 1:
            raise ExtremesError(
                f"The {coding.model.name} model joins observations and forecasts. Use fit_forecast()."
            )
        if not on_maxima and coding.model._exponent == 2:
            raise ExtremesError(
                "Smoothness 2 has no density beyond three sites. Use method='pairwise' or 'madogram'."
            )

        level = (
            default_quantile(sample.y.shape[1]) if quantile is None else check_fraction("quantile", quantile)
        )
        pair = sample.pairs(pairs)
        arguments = () if on_maxima else (level,)
        solution = getattr(Estimators(sample, coding, pair, with_errors=jackknife is None), method)(
            *arguments
        )
        if jackknife is not None and coding.free:
            parts = sample.without_each_block(check_count("jackknife", jackknife, 2))
            points = [
                getattr(Estimators(part, coding, pair, solution.point, False), method)(*arguments).point
                for part in parts
            ]
            solution.covariance = jackknife_covariance(np.array(points).T[None])[0]
        variables = solution_variables(solution, coding, source.sites.frame)
        if method == "pairwise" and jackknife is None:
            variables["dependence_se"].attrs["comment"] = _SANDWICH
        return variables

    return with_dependence(source, each_along(source, extra_dims(source), fit_one), method)
