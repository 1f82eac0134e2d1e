"""Extremes of aggregates over regions (Engelke, de Fondeville and Oesting 2019, section 2)."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_count, check_fraction, choose, listing, warn
from xr_extremes._base.random import Streams
from xr_extremes._base.threads import batches, map_threads
from xr_extremes._base.types import Array
from xr_extremes._cf.align import on_grid_of
from xr_extremes._cf.output import attributes, finish
from xr_extremes._cf.source import Source
from xr_extremes._cf.timeline import duration_days
from xr_extremes._cf.units import magnitude
from xr_extremes._core.aggregation import coefficient
from xr_extremes._core.margins import law
from xr_extremes._core.maxstable.empirical import uniform_ranks
from xr_extremes._core.maxstable.pareto import SpectralFunctions
from xr_extremes._core.risk import Functional, Risk
from xr_extremes._methods.dependence.fit import default_quantile
from xr_extremes._methods.dependence.stored import frame_of, resolve_maxstable
from xr_extremes._methods.margins.events import without_extra_dims
from xr_extremes._methods.margins.fitted import Margin
from xr_extremes._methods.margins.levels import level_attributes, margin_periods
from xr_extremes._methods.margins.settings import Settings, has_margins
from xr_extremes._methods.regions import region_risk, region_shares
from xr_extremes._methods.simulation.target import Layout, never_negative
from xr_extremes._methods.simulation.unconditional import place_weights, sites_with_data
from xr_extremes._models.maxstable import MaxStable

_SAMPLED_VALUES = 2**23
_GRID_STEP = 0.5


class Regions:
    """The risk of each region, over the sites that any of them holds."""

    def __init__(self, source: Source, functional: Functional, region: Any) -> None:
        self.source, shares = source, region_shares(source, region)
        self.margin = Margin(source) if has_margins(source) else None
        if self.margin is not None:
            self.margin.refuse_trends("An aggregate")
            valid = self.on_sites(self.margin.location + self.margin.scale) > -np.inf
        else:
            valid = sites_with_data(source)
        risks = [
            region_risk(source, "functional", functional, row, valid)
            for row in shares.values.reshape(-1, shares.sizes["site"])
        ]
        self.like = shares.isel(site=0, drop=True)
        self.index = np.flatnonzero(sum(risk.weights for risk in risks))
        self.risks = [risk.over(risk.weights[self.index]) for risk in risks]

    def on_sites(self, variable: xr.Variable) -> Array:
        return self.source.sites.flatten(variable).reshape(self.source.sites.size)

    def parameter(self, name: str) -> Array:
        return self.on_sites(getattr(self.margin, name))[self.index]

    def label(
        self, values: Any, name: str, attrs: dict[str, Any], step: str, **coords: xr.Variable
    ) -> xr.DataArray:
        extra = {
            dim: size
            for variable in coords.values()
            for dim, size in variable.sizes.items()
            if dim not in self.like.dims
        }
        result = xr.DataArray(
            np.reshape(values, (*self.like.shape, *extra.values())),
            dims=(*self.like.dims, *extra),
            name=name,
            attrs=attrs,
        )
        return finish(result.assign_coords(self.like.coords).assign_coords(coords), self.source.raw, step)


class Process:
    """A model on the sites of some regions, repeated at `lags` in time, which are measured in km."""

    def __init__(self, regions: Regions, model: MaxStable, lags: Array) -> None:
        self.model, self.steps, sites = model, lags.size, regions.source.sites
        self.positions, self.shape, self.index = (
            frame_of(regions.source).positions(sites),
            sites.shape,
            regions.index,
        )
        if self.steps > 1:
            # Time takes the place of the vertical, which a region hardly has.
            self.positions = np.vstack(
                [
                    self.positions[self.index] * [1, 1, 0] + [0, 0, lag / np.sqrt(model.parameters["ratio"])]
                    for lag in lags
                ]
            )
            self.shape, self.index = (len(self.positions),), np.arange(len(self.positions))

    def to_region(self, weights: Array) -> Array | None:
        """The mean semivariogram, where it is a power."""
        if np.isnan(self.model._exponent):
            return None
        return coefficient.mean_variogram(
            self.positions[self.index] @ self.model._unit_range, weights, self.model._exponent
        )

    @cached_property
    def layout(self) -> Layout:
        return Layout(
            self.model, self.positions, self.shape, np.isin(np.arange(len(self.positions)), self.index)
        )

    def sample(
        self,
        weights: Array,
        n: int | None,
        streams: Streams,
        reduce: Callable[[Array], Array],
        values: int = _SAMPLED_VALUES,
    ) -> Array:
        """`reduce` of about `n` log spectral functions."""
        layout, place = self.layout, self.layout.place[self.index]
        spread = np.zeros(len(self.positions))
        spread[self.index] = weights
        functions = SpectralFunctions(layout.structure, layout.gaussian, place_weights(layout, spread))
        if (to_region := self.to_region(weights)) is not None:
            to_region = to_region[np.unique(place, return_index=True)[1]]
        n = int(np.clip(values // place.size, 200, 40_000)) if n is None else check_count("n", n, 2)
        count = -(-n // (layout.gaussian.batch * (1 if to_region is None else 2)))

        def run(part: slice) -> Array:
            return reduce(
                np.vstack(
                    list(coefficient.spectral_sample(functions, to_region, streams, range(count)[part]))
                )[:, place]
            )

        return np.concatenate(
            map_threads(run, batches(count, 2**15 // (layout.gaussian.batch * place.size)), "integrating")
        )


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


def _scale_field(regions: Regions, scale: Any) -> Array:
    if scale is None:
        # An order statistic of the standardised field gives the classical extremal coefficient.
        by_margins = regions.margin is not None and regions.risks[0].kind != "quantile"
        return regions.parameter("scale") if by_margins else np.ones(regions.index.size)
    if isinstance(scale, xr.DataArray):
        scale = regions.on_sites(
            on_grid_of(Source(scale, role="scale"), regions.source.raw, regions.source.sites.dims).variable
        )[regions.index]
    if np.shape(scale) not in ((), regions.index.shape) or not np.all(np.asarray(scale) > 0):
        raise ExtremesError(
            "scale must be a DataArray on the sites of the data, and positive all over the region."
        )
    return np.broadcast_to(np.asarray(scale, float), regions.index.shape)


def _modelled(
    process: Process, risk: Risk, scale: Array, shape: float, method: str, n: int | None, streams: Streams
) -> tuple[float, float]:
    risk, scale = risk.over(np.tile(risk.weights, process.steps)), np.tile(scale, process.steps)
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
    sign, steps = Settings.of(source).sign if has_margins(source) else 1, _window_steps(source, window)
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
    count, above = int(np.isfinite(sizes).sum()), int((sizes > risk(np.tile(limits, steps)[None])).sum())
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
    model = None if method == "empirical" else resolve_maxstable(source, model)
    regions = Regions(source, functional, region)
    if model is None:
        found = [_empirical(regions, risk, quantile, window) for risk in regions.risks]
    else:
        process, field = (
            Process(regions, model, _window_lags(source, model, window, time_range)),
            _scale_field(regions, scale),
        )
        if shape is None:
            shape = float(np.median(regions.parameter("shape"))) if regions.margin else 0.0
        shape = float(magnitude("shape", shape, None))
        found = [_modelled(process, risk, field, shape, method, n, streams) for risk in regions.risks]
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


def _curves(
    regions: Regions, process: Process, risks: list[Risk], grid: Array, n: int | None, streams: Streams
) -> Array:
    """(function, region, grid): the aggregate of each spectral function at each height, in the upper tail's
    sign.
    """
    margin = regions.margin and regions.margin.at_sites(xr.Variable("site", regions.index))
    floor = 0.0 if margin and never_negative(regions.source) else -np.inf

    def reduce(y: Array) -> Array:
        heights = xr.Variable(
            ("height", "site"), np.maximum(y[:, None] + grid[:, None], -500).reshape(-1, y.shape[1])
        )
        fields = (
            np.maximum(margin.from_gumbel(heights).values.reshape(heights.shape), floor)
            if margin
            else np.exp(heights.values)
        )
        return (margin.sign if margin else 1) * np.stack(
            [risk(fields).reshape(len(y), -1) for risk in risks], axis=1
        )

    return process.sample(
        np.sum([risk.weights / risk.weights.sum() for risk in risks], axis=0),
        n,
        streams,
        reduce,
        _SAMPLED_VALUES // 16,
    )


def _height_grid(heights: Array, sites: int) -> Array:
    return np.concatenate(
        [
            np.arange(heights.min() - np.log(sites) - 8, heights.max() + 8, _GRID_STEP),
            heights.max() + np.geomspace(8, 60, 8),
        ]
    )


def aggregate_return_level(
    source: Source,
    period: Any,
    functional: Functional,
    *,
    region: Any,
    model: Any,
    n: int | None,
    streams: Streams,
) -> xr.DataArray:
    margin, model, regions = (
        Margin(source),
        resolve_maxstable(source, model),
        Regions(source, functional, region),
    )
    years, process, shapes = (
        margin_periods(margin, period),
        Process(regions, model, np.zeros(1)),
        regions.parameter("shape"),
    )
    heights = (
        source.sites.flatten(margin.gumbel_of_period(years))
        .reshape(years.size, -1)[:, regions.index]
        .mean(axis=1)
    )
    levels = []
    for risk in regions.risks:
        if (
            risk.linear
            and np.ptp(shapes) == 0
            and not margin.settings.has_threshold
            and not (shapes[0] > 0 and never_negative(source))
        ):
            theta = _modelled(process, risk, regions.parameter("scale"), shapes[0], "auto", n, streams)[0]
            levels.append(
                law.level(
                    heights + np.log(theta),
                    risk(regions.parameter("location")[None]),
                    risk(regions.parameter("scale")[None]),
                    shapes[0],
                )
            )
        else:
            grid = _height_grid(heights, regions.index.size)
            curves = _curves(regions, process, [risk], grid, n, streams)[:, 0]
            levels.append(
                np.array([coefficient.level_at_rate(curves, grid, np.exp(-height)) for height in heights])
            )
    if np.isnan(levels).any():
        warn(
            "The model all but never makes the whole region extreme at once, so some levels are NaN. Use a "
            "smaller region."
        )
    attrs = level_attributes(
        source, f"return level of the regional {getattr(functional, '__name__', functional)}"
    )
    return regions.label(
        margin.sign * np.array(levels), "return_level", attrs, "aggregate_return_level", return_period=years
    )


def joint_exceedance(
    source: Source,
    levels: Any,
    *,
    region: Any,
    functional: Functional,
    how: str,
    model: Any,
    n: int | None,
    streams: Streams,
) -> xr.DataArray:
    how, model, regions = (
        choose("how", how, ["all", "any"]),
        resolve_maxstable(source, model),
        Regions(source, functional, region),
    )
    margin, like = regions.margin, regions.like
    levels = magnitude("levels", levels, source.units if margin else None, source.accumulation_days)
    try:
        levels = (
            xr.align(like, levels, join="left")[1]
            if isinstance(levels, xr.DataArray)
            else like.copy(data=np.broadcast_to(levels, like.shape))
        )
    except ValueError as error:
        raise ExtremesError(
            f"levels does not match the {like.size} regions. Pass one level for each, or one for all."
        ) from error
    levels = levels.broadcast_like(like).transpose(..., *like.dims)
    if levels.isnull().any():
        raise ExtremesError(
            f"levels lacks a value for some regions along {listing(like.dims)}. Pass one for each."
        )
    rows = (margin.sign if margin else 1) * levels.values.reshape(-1, like.size)
    grid = _height_grid(
        np.array([0.0, 10 + (np.log(margin.settings.per_year) if margin else 0)]), regions.index.size
    )
    curves = _curves(regions, Process(regions, model, np.zeros(1)), regions.risks, grid, n, streams)
    rates = []
    for row in rows:
        reached = np.array(
            [coefficient.variates_reaching(curves[:, k], grid, level) for k, level in enumerate(row)]
        )
        rates.append(np.exp(-(reached.max(axis=0) if how == "all" else reached.min(axis=0))).mean())
    yearly = 1.0 if margin is None else margin.settings.per_year
    if margin is not None and margin.settings.has_threshold:
        yearly = float(
            np.nanmean(regions.on_sites(margin.stored("rate") / margin.stored("probability"))[regions.index])
        )
    like = levels.isel(dict.fromkeys(like.dims, 0), drop=True)
    result = like.copy(data=-np.expm1(-yearly * np.reshape(rates, like.shape))).rename("joint_exceedance")
    result.attrs = attributes(
        f"chance in a year of an event that exceeds the level in {how} of the regions", "1"
    )
    return finish(result, source.raw, "joint_exceedance")
