"""aggregate_coefficient."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_count, check_fraction, choose, warn
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.output import attributes
from xr_extremes._cf.places import beside
from xr_extremes._cf.source import Source
from xr_extremes._cf.timeline import duration_days
from xr_extremes._cf.units import magnitude
from xr_extremes._core.aggregation import coefficient
from xr_extremes._core.maxstable.empirical import uniform_ranks
from xr_extremes._core.risk import Functional, Risk
from xr_extremes._methods.aggregation.process import Process, Regions
from xr_extremes._methods.dependence.fit import default_quantile
from xr_extremes._methods.dependence.stored import resolve_maxstable
from xr_extremes._methods.margins.events import without_extra_dims
from xr_extremes._methods.margins.settings import Settings, has_margins
from xr_extremes._models.maxstable import MaxStable


def _window_lags(source: Source, model: MaxStable, window: Any, time_range: Any) -> Array:
    steps = _window_steps(source, window)
    if steps == 1:
        return np.zeros(1)
    if time_range is None:
        raise ExtremesError(
            "A window needs time_range, the lag that counts as much as the model's range, such as '2D'."
        )
    return (
        np.arange(steps)
        * source.accumulation_days
        / duration_days("time_range", time_range)
        * model.parameters["range"]
    )


def _window_steps(source: Source, window: Any) -> int:
    if window is None or isinstance(window, int | np.integer):
        return check_count("window", 1 if window is None else window)
    return max(1, round(duration_days("window", window) / source.accumulation_days))


def _placed(source: Source, window: Any) -> Source:
    """A transect along x alone, or one series with a window in time, as sites in the plane."""
    if source.horizontal is not None or "y" in source.raw.coords:
        return source
    if "x" in source.raw.coords and "y" not in source.raw:
        return Source(
            source.raw.assign_coords(y=((), 0.0, {"units": source.raw["x"].attrs.get("units", "1")}))
        )
    if window is None or source.data.ndim > 1:
        return source
    return Source(source.data.rename("series").assign_coords(x=0.0, y=0.0), dim=source.dim)


def _scale_field(regions: Regions, scale: Any) -> Array:
    if scale is None:
        # An order statistic of the standardised field gives the classical extremal coefficient.
        by_margins = regions.margin is not None and regions.risks[0].kind != "quantile"
        return regions.parameter("scale") if by_margins else np.ones(regions.index.size)
    if isinstance(scale, xr.DataArray):
        scale = regions.on_sites(
            beside(regions.source.companion(scale, "scale"), regions.source, regions.source.sites.dims)
        )[regions.index]
    if np.shape(scale) not in ((), regions.index.shape) or not np.all(np.asarray(scale) > 0):
        raise ExtremesError(
            "scale must be a DataArray on the sites of the data, and positive all over the region."
        )
    return np.broadcast_to(np.asarray(scale, float), regions.index.shape)


def modelled_coefficient(
    process: Process, risk: Risk, scale: Array, shape: float, method: str, n: int | None, streams: Streams
) -> tuple[float, float]:
    risk = risk.over(np.tile(risk.weights, process.steps))
    scale = np.tile(scale, process.steps)
    weights = risk.weights * scale / (risk.weights @ scale)
    closed = risk.linear and (shape == 1 or (shape == 0 and np.isfinite(process.model._exponent)))
    if method == "analytic" and not closed:
        raise ExtremesError(
            "The closed form is for the mean under Brown-Resnick with shape 0, and here the shape is "
            f"{shape:.3g}. Pass shape=0, or use method='monte-carlo'."
        )
    if closed and method != "monte-carlo":
        return (
            1.0
            if shape == 1
            else float(np.exp(coefficient.log_mean_coefficient(process.to_region(weights) @ weights, 0)))
        ), 0.0
    if process.model._dof > 0 and shape <= 0 and risk.kind != "quantile":
        warn(
            "With a shape <= 0 the theory needs positive spectral functions, which extremal-t lacks. The "
            "coefficient is too low: use Brown-Resnick."
        )
    terms = process.sample(
        weights, n, streams, lambda y: coefficient.coefficient_terms(y, risk, scale, shape)
    )
    if not np.isfinite(terms).all():
        raise ExtremesError(
            "The functional must be homogeneous, and not 0 on a constant field. Use one such as np.mean or "
            "np.max."
        )
    return float(terms.mean()), float(terms.std() / np.sqrt(terms.size))


def _empirical(regions: Regions, risk: Risk, quantile: float | None, window: Any) -> tuple[float, float]:
    """How often the aggregate exceeds the aggregate of the sites' quantiles, over how often one site does."""
    source = regions.source.or_draws()
    sign = Settings.of(source).sign if has_margins(source) else 1
    steps = _window_steps(source, window)
    days = source.timeline.days
    fields = sign * source.sites.flatten(without_extra_dims(source, source.data.variable, "The coefficient"))[
        :, regions.index
    ].astype(float)
    level = default_quantile(len(fields)) if quantile is None else check_fraction("quantile", quantile)
    fields = uniform_ranks(fields.T).T if risk.kind == "quantile" else fields
    limits = (
        np.full(fields.shape[1], level) if risk.kind == "quantile" else np.nanquantile(fields, level, axis=0)
    )
    starts = np.flatnonzero(
        days[steps - 1 :] - days[: days.size - steps + 1] < (steps - 0.5) * source.timeline.step
    )
    risk = risk.over(np.tile(risk.weights, steps))
    sizes = risk(np.hstack([fields[starts + lag] for lag in range(steps)]))
    count = int(np.isfinite(sizes).sum())
    above = int((sizes > risk(np.tile(limits, steps)[None])).sum())
    if min(above, count - above) < 10:
        warn(
            f"The aggregate exceeds its threshold in {above} of {count} steps, so the estimate is rough. "
            "Change quantile, or use a model."
        )
    if above == count:
        return np.nan, np.nan
    return np.log1p(-above / count) / np.log(level), np.sqrt(
        max(above, 1) / (count * (count - above))
    ) / -np.log(level)


def aggregate_coefficient(
    source: Source,
    functional: Functional,
    *,
    region: Any,
    model: Any,
    shape: float | None,
    scale: Any,
    method: str,
    window: Any,
    time_range: Any,
    quantile: float | None,
    n: int | None,
    streams: Streams,
) -> xr.DataArray:
    method = choose("method", method, ["auto", "analytic", "monte-carlo", "empirical"])
    source = _placed(source, window)
    model = None if method == "empirical" else resolve_maxstable(source, model)
    regions = Regions(source, functional, region)
    if regions.margin is not None and regions.margin.sign < 0:
        # The process is that of minus the data, whose maximum is their minimum.
        regions.risks = [replace(risk, level=1 - risk.level) for risk in regions.risks]
    if model is None:
        found = [_empirical(regions, risk, quantile, window) for risk in regions.risks]
    else:
        process = Process(regions, model, _window_lags(source, model, window, time_range))
        field = _scale_field(regions, scale)
        if shape is None:
            shape = float(np.median(regions.parameter("shape"))) if regions.margin else 0.0
        shape = float(magnitude("shape", shape, None))
        found = [
            modelled_coefficient(process, risk, field, shape, method, n, streams) for risk in regions.risks
        ]
    values, errors = np.transpose(found)
    error = xr.Variable(
        regions.like.dims,
        errors.reshape(regions.like.shape),
        attributes("standard error of the estimate or the integration", "1"),
    )
    attrs = attributes(
        f"extremal coefficient of the {getattr(functional, '__name__', functional)}", "1", tail_shape=shape
    )
    return regions.label(
        values, "aggregate_coefficient", attrs, "aggregate_coefficient", standard_error=error
    )
