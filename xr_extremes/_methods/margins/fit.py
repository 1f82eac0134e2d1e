"""fit_margins: from the arguments to the stored fit."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_fraction, choose, listing, warn
from xr_extremes._cf.cellwise import ordered
from xr_extremes._cf.output import attributes, finish, flag_attributes
from xr_extremes._cf.places import beside
from xr_extremes._cf.source import Source
from xr_extremes._cf.timeline import duration_days
from xr_extremes._cf.units import difference_units, magnitude
from xr_extremes._core.margins.status import Status
from xr_extremes._methods.margins.blocks import reduce_to_blocks, tail_level, tail_sign, timeless
from xr_extremes._methods.margins.covariates import covariate_names, refuse_dates, with_yearly_covariates
from xr_extremes._methods.margins.estimator import TERM, TERM_2, Estimator, sample_covariates
from xr_extremes._methods.margins.fitted import Predictors
from xr_extremes._methods.margins.settings import Settings, distribution_and_method, has_margins, shape_choice

_DEFAULT_QUANTILES = {"gpd": 0.95, "semiparametric": 0.9}
_LONG_NAMES = {
    "log_likelihood": "log-likelihood of the margin",
    "count": "number of values in the likelihood",
    "tic": "Takeuchi information criterion",
    "shape_p_value": "p-value of the test that the shape is constant in space",
    "probability": "probability that a time step is beyond the threshold",
    "extremal_index": "clusters per exceedance",
    "bulk_probability": "distribution function at the knots below the threshold",
}


def _refuse_conflicts(settings: Settings, threshold: Any, block: Any, shape: Any) -> None:
    distribution = settings.distribution
    other_method = settings.method != "mle"
    over_threshold = any(value is not None for value in (threshold, settings.quantile, settings.separation))
    conflicts = {
        "threshold, quantile and separation are for 'gpd' and 'semiparametric'. Choose one of those": (
            over_threshold and not settings.has_threshold
        ),
        "threshold and quantile both set the threshold. Pass one": settings.quantile is not None
        and threshold is not None,
        f"{distribution!r} uses every time step. Leave block out": settings.has_threshold
        and block not in ("auto", None),
        "A Gumbel distribution has shape 0. Leave shape out, or use 'gev'": distribution == "gumbel"
        and shape not in ("free", 0),
        "Covariates and a shared shape need method='mle'": other_method
        and (bool(settings.covariates) or settings.pooling == "shape"),
        "The threshold is the location of a GPD. Pass covariates in scale only": distribution == "gpd"
        and bool(settings.location),
        "A semi-parametric margin takes no covariates and no shared shape. Use 'gpd' or 'gev'": (
            distribution == "semiparametric" and (bool(settings.covariates) or settings.pooling == "shape")
        ),
        "pooled=True gives all sites one margin. Leave out covariates, and thresholds by cell": (
            settings.pooling == "all" and (bool(settings.covariates) or np.size(threshold) > 1)
        ),
        "link applies to covariates. List them, or leave link out": settings.link != "identity"
        and not settings.covariates,
        "A lower tail has no logarithmic location. Use link='log-scale'": settings.family.log_location
        and settings.sign < 0,
    }
    for message, applies in conflicts.items():
        if applies:
            raise ExtremesError(f"{message}.")


def _threshold(source: Source, threshold: Any, sign: int) -> xr.Variable:
    value = magnitude("threshold", threshold, source.units, source.accumulation_days)
    if isinstance(value, xr.DataArray):
        value = beside(source.companion(value, "threshold"), source, map(str, source.data.dims))
    elif value.ndim == 0 and np.isfinite(value):
        value = xr.Variable((), value)
    if not isinstance(value, xr.Variable) or not set(value.dims) <= set(source.data.dims) - {source.dim}:
        raise ExtremesError(
            "threshold must be one number, or a DataArray with one for each cell and no time."
        )
    if source.data.chunks is None and value.chunks is None:
        extreme = (source.data.max if sign > 0 else source.data.min)(source.dim).variable
        if extreme.notnull().any() and not (sign * (extreme - value) > 0).any():
            level = sign * float((sign * value).min())
            reached = sign * float((sign * extreme).max())
            side, word = ("above", "maximum") if sign > 0 else ("below", "minimum")
            raise ExtremesError(
                f"The threshold {level:g} is {side} all the data, whose {word} is {reached:g} "
                f"{source.units or ''}. Check its unit, or pass quantile=."
            )
    return value


def _check_length(sample: Source, settings: Settings) -> None:
    steps = sample.data.sizes[sample.dim]
    least = settings.family.least_count
    if steps < least and settings.pooling == "none":
        raise ExtremesError(
            f"The record is too short: it gives {steps} value{'s' * (steps != 1)} a cell, and this fit needs "
            f"{least}. Use a longer record, shorter blocks, a fixed or shared shape, or distribution='gpd'."
        )
    if settings.has_threshold and sample.timeline.dated and np.ptp(sample.timeline.days) < 364:
        warn(
            "The record is shorter than a year, so return periods assume that the rest of the year has no "
            "extremes."
        )


def report_statuses(status: xr.Variable) -> None:
    if status.chunks is not None:
        return
    counts = np.bincount(status.values.ravel(), minlength=len(Status))
    if counts[Status.EMPTY] == status.size:
        warn("Every cell is empty, so every estimate is NaN. Check the selection, the mask and min_coverage.")
    elif bad := int(counts[Status.EMPTY + 1 :].sum()):
        kinds = ", ".join(
            f"{counts[s]} {s.name.lower().replace('_', ' ')}" for s in Status if s and counts[s]
        )
        advice = " Short records give wild shapes: try shape='shared' or bounds." * bool(counts[5:8].any())
        advice += " Fit cells with another season apart." * bool(counts[Status.PART_OF_YEAR])
        warn(f"{bad} of {status.size} cells have no sound fit ({kinds}). See margin_status.{advice}")


def parameter_attributes(units: str | None) -> dict[str, dict[str, Any]]:
    spread = difference_units(units)
    attrs = {
        "location": attributes("location of the margin", units),
        "scale": attributes("scale of the margin", spread),
        "shape": attributes("shape of the margin, positive for a heavy tail", "1"),
    }
    for name, unit in (("location", spread), ("scale", spread), ("shape", "1")):
        attrs[f"{name}_se"] = attributes(f"standard error of the {name}", unit)
    attrs["status"] = flag_attributes("status of the fit", {s.value: s.name.lower() for s in Status})
    return attrs


@functools.lru_cache(maxsize=16)
def _term_coordinates(terms: tuple[str, ...]) -> xr.Coordinates:
    return xr.Coordinates(
        {dim: (dim, list(terms), attributes("term of the margin")) for dim in (TERM, TERM_2)}
    )


def _stored_variables(
    sample: Source, settings: Settings, estimate: dict[str, xr.Variable], covariates: list[xr.Variable]
) -> dict[str, xr.Variable]:
    if settings.sign < 0:
        signs = xr.Variable(TERM, settings.signs)
        other = xr.Variable(TERM_2, settings.signs)
        estimate["coefficient"], estimate["covariance"] = (
            estimate["coefficient"] * signs,
            estimate["covariance"] * signs * other,
        )
        estimate |= {name: -estimate[name] for name in ("threshold", "bulk_value") if name in estimate}
    predictors = Predictors(settings, estimate["coefficient"], estimate["covariance"], covariates)
    variables = {}
    for owner, name in enumerate(("location", "scale", "shape")):
        variables[name] = predictors.value(owner)
        variables[f"{name}_se"] = predictors.standard_error(owner)
        if settings.pooling == "surface":
            cells = estimate["status"]
            variables |= {
                key: variables[key].set_dims({**cells.sizes, **variables[key].sizes})
                for key in (name, f"{name}_se")
            }
    if settings.distribution == "semiparametric":
        variables["scale_se"] = variables["scale_se"] * np.nan
    if not settings.covariates:
        del estimate["coefficient"]
    attrs = parameter_attributes(sample.units) | {
        name: attributes(text, "1") for name, text in _LONG_NAMES.items()
    }
    attrs |= {
        "coefficient": attributes("coefficients of the margin"),
        "covariance": attributes("covariance of the coefficients of the margin"),
        "threshold": attributes("threshold", sample.units),
        "bulk_value": attributes("knots of the distribution below the threshold", sample.units),
        "rate": attributes("independent exceedances a year", "year-1"),
    }
    stored = {}
    for name, variable in (variables | estimate).items():
        variable = variable.transpose(*(dim for dim in sample.data.dims if dim in variable.dims), ...)
        stored[f"margin_{name}"] = xr.Variable(variable.dims, variable.data, attrs[name])
    return stored


def _with_rank_dependence(fit: xr.Dataset, source: Source) -> xr.Dataset:
    """A dependence that was fitted through ranks does not rest on any margins, so it stays."""
    attrs = {key: value for key, value in source.attrs.items() if key.startswith("dependence_")}
    if (
        not attrs
        or has_margins(source)
        or attrs.get("dependence_model") in ("cox", "bivariate-brown-resnick")
    ):
        return fit
    names = [name for name in source.raw.data_vars if str(name).startswith("dependence")]
    return fit.assign(source.raw[names].data_vars).assign_attrs(attrs)


def fit_margins(
    source: Source,
    distribution: str,
    *,
    method: str = "mle",
    block: str | None = "auto",
    min_coverage: float = 0.8,
    threshold: Any = None,
    quantile: float | None = None,
    separation: Any = None,
    shape: Any = "free",
    location: Any = (),
    scale: Any = (),
    link: str = "identity",
    tail: str = "upper",
    pooled: bool = False,
) -> xr.Dataset:
    source = source.or_draws()
    distribution, method = distribution_and_method(distribution, method)
    bounds, shared = shape_choice(shape)
    settings = Settings(
        distribution,
        method,
        tail_sign(tail),
        (0.0, 0.0) if distribution == "gumbel" else bounds,
        "all" if pooled else "shape" if shared else "none",
        covariate_names("location", location),
        covariate_names("scale", scale),
        choose("link", link, ["identity", "log", "log-scale"]),
        quantile=None if quantile is None else check_fraction("quantile", quantile),
        separation=None if separation is None else duration_days("separation", separation),
    )
    _refuse_conflicts(settings, threshold, block, shape)
    source = with_yearly_covariates(source, settings.covariates)
    refuse_dates(source, settings.covariates)
    if settings.has_threshold or block is None:
        dataset = timeless(source, settings.covariates)
        per_year = source.timeline.steps_per_year
    else:
        dataset = reduce_to_blocks(source, block, min_coverage, settings.sign, settings.covariates)
        yearly = source.timeline.steps_per_year if source.timeline.annual else 1.0
        per_year = yearly if block == "auto" else source.timeline.blocks_per_year(block)
    sample = source.with_data(dataset)
    if dataset.sizes[source.dim] == source.data.sizes[source.dim]:
        sample.data = source.data
        sample.timeline = source.timeline
    covariates = sample_covariates(sample, settings)
    if spatial := [
        n for n, c in zip(settings.covariates, covariates, strict=True) if sample.dim not in c.dims
    ]:
        if settings.has_threshold or not sample.space_dims:
            raise ExtremesError(
                f"{listing(spatial)} does not change in time, so it gives one surface for all sites. That "
                "needs several sites, and distribution='gev' or 'gumbel'."
            )
        settings = replace(settings, pooling="surface")
    if settings.has_threshold and threshold is None:
        # For a lower tail, 0.05 and 0.95 both mean the coldest twentieth.
        level = settings.quantile or _DEFAULT_QUANTILES[distribution]
        settings = replace(
            settings,
            quantile=tail_level(level, settings.sign),
            above_atom=quantile is None,
        )
    settings = replace(settings, per_year=float(per_year))
    _check_length(sample, settings)
    if settings.family.log_location and sample.data.chunks is None and (sample.data < 0).any():
        raise ExtremesError(
            "link='log' needs a positive location, and some maxima are negative. Use link='log-scale'."
        )
    levels = None if threshold is None else _threshold(sample, threshold, settings.sign)
    estimate = Estimator(settings, sample)(sample.data.variable, levels, covariates)
    report_statuses(ordered(estimate["status"], sample.data.dims))
    variables = {str(name): dataset.variables[name] for name in dataset.data_vars}
    variables |= _stored_variables(sample, settings, estimate, covariates)
    terms = _term_coordinates(tuple(settings.terms))
    coords = xr.Coordinates(
        {**dataset.coords.variables, **terms.variables}, {**dataset.xindexes, **terms.xindexes}
    )
    fit = xr.Dataset(variables, coords)
    fit.attrs = {**source.fit_attrs(), **settings.attrs()}
    fit = _with_rank_dependence(fit, source) if settings.sign > 0 else fit
    return finish(fit, source.raw, f"fit_margins({distribution!r})")
