"""Aggregates of a max-stable process (Engelke, de Fondeville and Oesting 2019, section 2)."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_count, warn
from xr_extremes._base.memory import require_memory, require_time
from xr_extremes._base.random import Streams
from xr_extremes._base.threads import batches, map_threads
from xr_extremes._base.types import Array
from xr_extremes._core.aggregation import coefficient, curves
from xr_extremes._core.margins import law
from xr_extremes._core.maxstable.pareto import SpectralFunctions
from xr_extremes._core.risk import Risk
from xr_extremes._margins.tail import TailMargin
from xr_extremes._models.aggregates import Aggregates
from xr_extremes._models.maxstable import MaxStable
from xr_extremes._models.protocol import Points
from xr_extremes._models.spectral.layout import Layout
from xr_extremes._models.spectral.raising import raising

_SAMPLED_VALUES = 2**23


class Process:
    """A model on the valid points, repeated at any `lags` in time, which are measured in km."""

    def __init__(
        self, model: MaxStable, points: Points, n: int | None, streams: Streams, lags: Array | None = None
    ) -> None:
        self.model = model
        self.n = n
        self.streams = streams
        self.steps = 1 if lags is None else lags.size
        if lags is not None and lags.size > 1:
            # Time takes the place of the vertical, which a region hardly has.
            flat = points.positions[points.valid] * [1, 1, 0]
            heights = lags / np.sqrt(model.parameters["ratio"])
            positions = np.vstack([flat + np.array([0, 0, height]) for height in heights])
            points = Points(positions, (len(positions),), np.ones(len(positions), bool))
        self.points = points

    def to_region(self, weights: Array) -> Array | None:
        """The mean semivariogram, where it is a power."""
        if np.isnan(self.model._exponent):
            return None
        positions = self.points.positions[self.points.valid] @ self.model._unit_range
        return coefficient.mean_variogram(positions, weights, self.model._exponent)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.model, self.points)

    def sample(
        self, weights: Array, reduce: Callable[[Array], Array], values: int = _SAMPLED_VALUES
    ) -> Array:
        """`reduce` of about `n` log spectral functions. The default makes about this many `values`."""
        layout = self.layout
        place = layout.place[self.points.valid]
        spread = np.zeros(len(layout.place))
        spread[self.points.valid] = weights
        functions = SpectralFunctions(layout.structure, layout.gaussian, layout.gather(spread))
        if (to_region := self.to_region(weights)) is not None:
            to_region = to_region[np.unique(place, return_index=True)[1]]

        n = int(np.clip(values // place.size, 200, 40_000)) if self.n is None else check_count("n", self.n, 2)
        purpose = f"An integral over n={n:,} fields of {place.size:,} points"
        require_time(2e-8 * n * place.size, purpose, "Pass a smaller n.")
        require_memory(32.0 * n, purpose, "Pass a smaller n.")
        # With a power variogram each batch comes with a second, tilted one.
        per_batch = layout.gaussian.batch * (1 if to_region is None else 2)
        count = -(-n // per_batch)

        def run(part: slice) -> Array:
            drawn = coefficient.spectral_sample(functions, to_region, self.streams, range(count)[part])
            return reduce(np.vstack(list(drawn))[:, place])

        parts = batches(count, 2**15 // (layout.gaussian.batch * place.size))
        return np.concatenate(map_threads(run, parts, "integrating"))

    def coefficient(
        self, risk: Risk, scale: Array, shape: float, method: str = "auto"
    ) -> tuple[float, float]:
        """The extremal coefficient of a risk (theorem 1), and the error of its integration."""
        risk = risk.over(np.tile(risk.weights, self.steps))
        scale = np.tile(scale, self.steps)
        weights = risk.weights * scale / (risk.weights @ scale)
        closed = risk.linear and (shape == 1 or (shape == 0 and np.isfinite(self.model._exponent)))
        if method == "analytic" and not closed:
            raise ExtremesError(
                "The closed form is for the mean under Brown-Resnick with shape 0, and here the shape is "
                f"{shape:.3g}. Pass shape=0, or use method='monte-carlo'."
            )
        if closed and method != "monte-carlo":
            if shape == 1:
                return 1.0, 0.0
            within = self.to_region(weights) @ weights
            return float(np.exp(coefficient.log_mean_coefficient(within, 0))), 0.0

        if self.model._dof > 0 and shape <= 0 and risk.kind != "quantile":
            warn(
                "With a shape <= 0 the theory needs positive spectral functions, which extremal-t lacks. The "
                "coefficient is too low: use Brown-Resnick."
            )
        terms = self.sample(weights, lambda y: coefficient.coefficient_terms(y, risk, scale, shape))
        if not np.isfinite(terms).all():
            raise ExtremesError(
                "The functional must be homogeneous, and not 0 on a constant field. Use one such as np.mean "
                "or np.max."
            )
        return float(terms.mean()), float(terms.std() / np.sqrt(terms.size))

    def curves(self, regions: Aggregates, heights: Array) -> tuple[Array, Array]:
        """A grid around the heights, and on it the aggregates as (spectral function, region, grid)."""
        grid, reduce = raising(regions, heights)
        weights = np.sum([risk.weights / risk.weights.sum() for risk in regions.risks], axis=0)
        return grid, self.sample(weights, reduce, _SAMPLED_VALUES // 16)


def _on_own_sites(regions: Aggregates) -> Aggregates:
    """Without the sites of other regions. A cell on its own rules nothing, and keeps even a wild margin."""
    own = np.any([risk.weights > 0 for risk in regions.risks], axis=0)
    valid = regions.points.valid.copy()
    valid[valid] = own
    margin = regions.margin
    if regions.tamed is not None and any(np.count_nonzero(risk.weights) > 1 for risk in regions.risks):
        margin = regions.tamed()
    if margin is not None:
        margin = margin.isel({"site": own})
    risks = [risk.over(risk.weights[own]) for risk in regions.risks]
    return replace(regions, risks=risks, points=replace(regions.points, valid=valid), margin=margin)


def _closed_levels(process: Process, regions: Aggregates, heights: Array) -> Array | None:
    """A mean of GEVs with one shape has their mean parameters, and is extreme theta times as often."""
    margin = regions.margin
    (risk,) = regions.risks
    if not (risk.linear and isinstance(margin, TailMargin) and margin.of_maxima):
        return None

    def on_sites(parameter: xr.Variable) -> Array:
        return np.broadcast_to(parameter.values.ravel(), regions.size)

    shapes = on_sites(margin.shape)
    # A heavy tail's formula reaches below 0, where the sites of an amount stay at 0.
    if np.ptp(shapes) != 0 or (shapes[0] > 0 and regions.never_negative):
        return None
    location = on_sites(margin.location)
    scale = on_sites(margin.scale)
    theta = process.coefficient(risk, scale, shapes[0])[0]
    return law.level(heights + np.log(theta), risk(location[None]), risk(scale[None]), shapes[0])


def aggregate_levels(model: MaxStable, regions: Aggregates, heights: Array) -> Array:
    def levels(region: Aggregates) -> Array:
        process = Process(model, region.points, region.n, region.streams)
        if (closed := _closed_levels(process, region, heights)) is not None:
            return closed
        grid, found = process.curves(region, heights)
        own = np.ascontiguousarray(found[:, 0])
        return np.array([curves.level_of_height(own, grid, height) for height in heights])

    return np.array([levels(_on_own_sites(regions.only(risk))) for risk in regions.risks])


def exceedance_rate(
    model: MaxStable, regions: Aggregates, levels: Array, how: Literal["all", "any"]
) -> Array:
    """Theorem 2: a function that reaches the levels from the height y on does so at the rate exp(-y)."""
    regions = _on_own_sites(regions)
    per_year = regions.margin.settings.per_year if regions.margin else 1.0
    process = Process(model, regions.points, regions.n, regions.streams)
    grid, found = process.curves(regions, np.array([0.0, 10 + np.log(per_year)]))
    by_region = np.ascontiguousarray(found.swapaxes(0, 1))
    rates = []
    for row in levels.astype(float):
        heights = [
            curves.heights_reaching(own, grid, level) for own, level in zip(by_region, row, strict=True)
        ]
        needed = np.max(heights, axis=0) if how == "all" else np.min(heights, axis=0)
        rates.append(np.exp(-needed).mean())
    return np.array(rates)
