"""aggregate_coefficient."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_count, check_fraction, choose, warn
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.calendar import duration_days
from xr_extremes._cf.coverage import covers_enough, covers_nearly_all, is_large_part, present_weight
from xr_extremes._cf.output import attributes
from xr_extremes._cf.places import beside
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.series import without_extra_dims
from xr_extremes._cf.types import Duration, Functional, Regions
from xr_extremes._cf.units import magnitude
from xr_extremes._core.maxstable.empirical import uniform_ranks
from xr_extremes._core.risk import Risk
from xr_extremes._fit.fit import Fit
from xr_extremes._margins.tail import with_gev_tail
from xr_extremes._methods.aggregation.regions import RegionSet, functional_name
from xr_extremes._methods.members import Position, each_member, model_members
from xr_extremes._models.base import Model
from xr_extremes._models.maxstable import MaxStable, with_spectral_functions
from xr_extremes._models.spectral.aggregates import Process
from xr_extremes._models.spectral.estimate import default_quantile

_LEAST_STEPS = 10


def _window_steps(sample: Sample, window: int | Duration | None) -> int:
    if window is None or isinstance(window, int | np.integer):
        return check_count("window", 1 if window is None else window)
    return max(1, round(duration_days("window", window) / sample.accumulation_days))


def _window_lags(sample: Sample, model: MaxStable, steps: int, time_range: Duration | None) -> Array | None:
    """In km, by the rule that a lag of `time_range` counts as much as the model's range."""
    if steps == 1:
        return None
    if time_range is None:
        raise ExtremesError(
            "A window needs time_range, the lag that counts as much as the model's range, such as '2D'."
        )
    days = np.arange(steps) * sample.accumulation_days
    return days / duration_days("time_range", time_range) * model.parameters["range"]


def _in_the_plane(fit: Fit, windowed: bool) -> Fit:
    """A transect along x alone, or one series with a window in time, as sites."""
    sample = fit.sample
    raw = sample.raw
    if sample.horizontal is not None or "y" in raw.coords:
        return fit
    if "x" in raw.coords and "y" not in raw:
        line = raw.assign_coords(y=((), 0.0, {"units": raw["x"].attrs.get("units", "1")}))
        return fit.with_sample(Sample(line, known=sample.known))
    if not windowed or sample.data.ndim > 1:
        return fit
    return Fit(Sample(sample.data.rename("series").assign_coords(x=0.0, y=0.0), dim=sample.dim))


def _parameter(regions: RegionSet, name: str) -> Array:
    margin = with_gev_tail(regions.fit.margin)
    variable = margin.scale if name == "scale" else margin.shape
    margin.refuse_trends(
        regions.sites, "An aggregate", {str(dim): size for dim, size in variable.sizes.items()}
    )
    return regions.on_sites(variable)


def _scale_field(regions: RegionSet, scale: xr.DataArray | None) -> Array:
    sample = regions.fit.sample
    count = int(regions.used.sum())
    if scale is None:
        # An order statistic of the standardised field gives the classical extremal coefficient.
        by_margins = regions.fit.has_margin and regions.risks[0].kind != "quantile"
        return _parameter(regions, "scale") if by_margins else np.ones(count)
    if isinstance(scale, xr.DataArray):
        field = regions.on_sites(beside(sample.alike(scale, "scale"), sample, regions.sites.dims))
    else:
        field = np.asarray(scale)
    if field.shape not in ((), (count,)) or not np.all(field > 0):
        raise ExtremesError(
            "scale must be a DataArray on the sites of the data, and positive all over the region."
        )
    return np.broadcast_to(field.astype(float), count)


def _tail_shape(regions: RegionSet, shape: float | None) -> float:
    if shape is not None:
        return float(magnitude("shape", shape, None))
    return float(np.median(_parameter(regions, "shape"))) if regions.fit.has_margin else 0.0


def _covered_steps(fields: Array, risk: Risk) -> Array:
    """Those at which enough of the region has data to stand for it."""
    present = present_weight(fields, risk.weights)
    enough = covers_enough(**present)
    has_data = present["count"] > 0
    left_out = int((has_data & ~enough).sum())
    if is_large_part(left_out, has_data.sum()):
        warn(
            f"Gaps leave too little of the region covered at {left_out} of {has_data.sum()} time steps, so "
            "the coefficient is that of the others. Select the years or the sites that have data."
        )
    # The extremes over the sites change with every site that is absent.
    return covers_nearly_all(**present) if risk.level in (0, 1) else enough


def _empirical(regions: RegionSet, risk: Risk, quantile: float | None, steps: int) -> tuple[float, float]:
    """How often the aggregate exceeds the aggregate of the sites' quantiles, over how often one site does."""
    sample = regions.fit.sample.or_draws().pooled()
    sign = regions.fit.margin.sign if regions.fit.has_margin else 1
    values = without_extra_dims(sample, sample.data.variable, "The coefficient")
    days = sample.timeline.days
    fields = sign * sample.sites.flatten(values)[:, regions.used].astype(float)
    covered = _covered_steps(fields, risk)
    # The sites' quantiles are those of the steps that count.
    fields[~covered] = np.nan
    level = default_quantile(len(fields)) if quantile is None else check_fraction("quantile", quantile)
    if risk.kind == "quantile":
        fields = uniform_ranks(fields.T).T
        limits = np.full(fields.shape[1], level)
    else:
        has_data = ~np.isnan(fields).all(axis=0)
        limits = np.full(fields.shape[1], np.nan)
        limits[has_data] = np.nanquantile(fields[:, has_data], level, axis=0)

    lengths = days[steps - 1 :] - days[: days.size - steps + 1]
    starts = np.flatnonzero(lengths < (steps - 0.5) * sample.timeline.step)
    starts = starts[np.all([covered[starts + lag] for lag in range(steps)], axis=0)]
    risk = risk.over(np.tile(risk.weights, steps))
    windows = np.hstack([fields[starts + lag] for lag in range(steps)])
    sizes = risk(windows)
    # Each step is compared with the quantiles of the sites that it has.
    limits = np.tile(limits, steps)[None]
    gaps = np.isnan(windows)
    thresholds = risk(np.where(gaps, np.nan, limits) if gaps.any() else limits)
    count = int(np.isfinite(sizes).sum())
    above = int((sizes > thresholds).sum())
    if min(above, count - above) < _LEAST_STEPS:
        warn(
            f"The aggregate exceeds its threshold in {above} of {count} steps, so the estimate is rough. "
            "Change quantile, or use a model."
        )
    if above == count:
        return np.nan, np.nan
    # The aggregate stays below with the chance level ** theta, and the count is binomial.
    theta = np.log1p(-above / count) / np.log(level)
    return theta, np.sqrt(max(above, 1) / (count * (count - above))) / -np.log(level)


def aggregate_coefficient(
    fit: Fit,
    functional: Functional,
    *,
    region: Regions | None,
    model: Model | str | None,
    shape: float | None,
    scale: xr.DataArray | None,
    method: str,
    window: int | Duration | None,
    time_range: Duration | None,
    quantile: float | None,
    n: int | None,
    streams: Streams,
) -> xr.DataArray:
    method = choose("method", method, ["auto", "analytic", "monte-carlo", "empirical"])

    def of_member(member: Fit, _: Position) -> xr.DataArray:
        member = _in_the_plane(member, window is not None)
        dependence = None if method == "empirical" else with_spectral_functions(member.model(model))
        regions = RegionSet(member, functional, region)
        regions.warn_of_bad_regions()
        steps = _window_steps(member.sample, window)
        risks = regions.risks
        if member.has_margin and member.margin.sign < 0:
            # The process is that of minus the data, whose maximum is their minimum.
            risks = [replace(risk, level=1 - risk.level) for risk in risks]

        tail_shape = shape
        if dependence is None:
            found = [_empirical(regions, risk, quantile, steps) for risk in risks]
        else:
            lags = _window_lags(member.sample, dependence, steps, time_range)
            process = Process(with_spectral_functions(regions.model(model)), regions.points, n, streams, lags)
            field = _scale_field(regions, scale)
            tail_shape = _tail_shape(regions, shape)
            found = [process.coefficient(risk, field, tail_shape, method) for risk in risks]

        values, errors = regions.for_all(np.array(found)).T
        of_errors = attributes("standard error of the estimate or the integration", "1")
        error = xr.Variable(regions.like.dims, errors.reshape(regions.like.shape), of_errors)
        attrs = attributes(
            f"extremal coefficient of the {functional_name(functional)}", "1", tail_shape=tail_shape
        )
        name = "aggregate_coefficient"
        return regions.label(values, name, attrs, name, standard_error=error)

    return each_member(fit, model_members(fit, model), of_member)
