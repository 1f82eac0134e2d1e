"""Confidence intervals for return levels."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from xr_extremes._base.errors import ExtremesError, check_count, check_fraction, choose, warn
from xr_extremes._base.random import Streams
from xr_extremes._base.threads import batches
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import elementwise, map_cells
from xr_extremes._cf.output import attributes
from xr_extremes._core.margins import law
from xr_extremes._core.margins.profile import profile_interval
from xr_extremes._core.margins.sample import Sample
from xr_extremes._methods.margins.estimator import TERM, Estimator, sample_covariates, spanning
from xr_extremes._methods.margins.fitted import Margin, Predictors, variance
from xr_extremes._methods.margins.levels import level_attributes, margin_periods


def _variate(margin: Margin, years: xr.Variable, rate: xr.Variable | None = None) -> xr.Variable:
    """The reduced variate of the level. NaN where the level lies below the threshold."""
    if not margin.settings.has_threshold:
        return margin.gumbel_of_period(years)
    clusters = (margin.stored("rate") if rate is None else rate) * years
    return np.log(clusters.where(clusters >= 1))


def _predictors(margin: Margin) -> Predictors:
    if margin.settings.covariates:
        return margin.predictors or margin.predictors_at(None)
    if margin.settings.pooling == "downscaled":
        covariance = margin.fit.variables["cell_covariance"][
            {"cell": margin.fit.variables["cell_index"].compute()}
        ]
    else:
        covariance = margin.stored("covariance")
    return Predictors(margin.settings, xr.Variable(TERM, np.zeros(3)), covariance, [])


def _delta(margin: Margin, years: xr.Variable, root: float) -> xr.Variable:
    y = _variate(margin, years)
    predictors = _predictors(margin)
    curve = elementwise(law.growth, y, margin.shape)
    bend = elementwise(lambda y, shape: law.growth_derivatives(y, shape)[1], y, margin.shape)
    slopes = margin.sign, curve, margin.scale * bend
    gradient = {
        k: slopes[owner] * value for owner in range(3) for k, value in predictors.gradient(owner).items()
    }
    spread = variance(predictors.covariance, gradient)
    if margin.settings.has_threshold:
        of_rate = (1 - margin.stored("probability")) / margin.stored("count").where(
            margin.stored("count") > 0
        )
        spread = spread + (margin.scale * (1 + margin.shape * curve)) ** 2 * of_rate
    return margin.location + margin.scale * curve + xr.Variable("bound", [-root, root]) * spread**0.5


def _profile_rows(
    estimator: Estimator, root: float, series: Array, y: Array, origin: Array, *columns: Array
) -> dict[str, Array]:
    settings = estimator.settings
    half = len(columns) // 2
    series = settings.sign * series
    if settings.has_threshold:
        series = estimator.split(series, origin, bool(columns)).excesses
    design = (np.stack(columns[:half], axis=1), np.stack(columns[half:], axis=1)) if columns else ()
    ends = profile_interval(Sample(series, settings.family, *design), y, root)
    return {"ends": ends + origin[:, None] if settings.has_threshold else ends}


def _profile(margin: Margin, years: xr.Variable, root: float) -> xr.Variable:
    source = margin.source
    settings = margin.settings
    values = source.data.variable
    dim = source.dim
    predictors = _predictors(margin)
    # Levels through time are so many more problems, each on the whole sample.
    centres = [predictors.columns[term] for term in settings.family.slopes]
    centres = [xr.Variable(["_when" if d == dim else d for d in c.dims], c.data) for c in centres]
    origin = margin.location if settings.has_threshold else xr.Variable((), 0.0)
    inputs: list[Any] = [(values, [dim]), (_variate(margin, years), ()), (origin, ())]
    inputs += [(spanning(c, values, [dim]), [dim]) for c in sample_covariates(source, settings)]
    inputs += [(centre, ()) for centre in centres]
    rows = functools.partial(_profile_rows, Estimator(settings, source), root)
    ends = map_cells(rows, inputs, {"ends": (["bound"], float)}, "profiling", sizes={"bound": 2}, cost=2)[
        "ends"
    ]
    ends = xr.Variable([dim if d == "_when" else d for d in ends.dims], ends.data)
    return ends.where(margin.shape.notnull())


def _replicate_levels(margin: Margin, years: xr.Variable, streams: Streams, draws: range) -> xr.Variable:
    """All cells share the random numbers, so that an interval does not depend on the chunks."""
    source = margin.source
    settings = margin.settings
    dim = margin.source.dim
    values = source.data.variable
    covariates = sample_covariates(source, settings)
    estimator = Estimator(settings, source)
    generators = [streams.generator(draw) for draw in draws]
    if settings.pooling == "none" and not settings.has_threshold:
        y = xr.Variable(("replicate", dim), [g.gumbel(size=values.sizes[dim]) for g in generators])
        values = Margin(source).from_gumbel(y).where(values.notnull())
    else:
        steps = xr.Variable(
            ("replicate", dim), [_redrawn_years(source.timeline.season_years, g) for g in generators]
        )
        values, *covariates = (
            v[{dim: steps}].where(steps >= 0) if dim in v.dims else v for v in (values, *covariates)
        )
    fixed = margin.stored("threshold") if settings.has_threshold and settings.quantile is None else None
    estimate = estimator(values, fixed, covariates)
    columns = _predictors(margin).columns
    refitted = Predictors(
        settings,
        estimate["coefficient"],
        estimate["covariance"],
        [columns[k] for k in settings.family.slopes],
    )
    return elementwise(
        law.level, _variate(margin, years, estimate.get("rate")), *map(refitted.value, range(3))
    )


def _redrawn_years(years: Array, generator: np.random.Generator) -> Array:
    """The steps of years drawn with replacement, each in the place of one year; -1 where it is shorter."""
    _, starts, place, lengths = np.unique(years, return_index=True, return_inverse=True, return_counts=True)
    drawn = generator.integers(starts.size, size=starts.size)[place]
    offset = np.arange(years.size) - starts[place]
    return np.where(offset < lengths[drawn], starts[drawn] + offset, -1)


def _percentiles(tails: Array, levels: Array) -> dict[str, Array]:
    ascending = np.sort(levels, axis=1)
    counts = np.isfinite(levels).sum(axis=1)
    ranks = np.clip(
        np.round(tails * (counts[:, None] + 1)).astype(int) - 1, 0, np.maximum(counts[:, None] - 1, 0)
    )
    return {
        "ends": np.where(
            2 * counts[:, None] > levels.shape[1], np.take_along_axis(ascending, ranks, axis=1), np.nan
        )
    }


def _bootstrap(margin: Margin, years: xr.Variable, level: float, n: int, streams: Streams) -> xr.Variable:
    source = margin.source
    parametric = margin.settings.pooling == "none" and not margin.settings.has_threshold
    if not parametric and np.unique(source.timeline.season_years).size < 5:
        raise ExtremesError(
            "The bootstrap redraws whole years, and there are fewer than 5. Use a longer record."
        )
    draws = range(check_count("n", n, 20))
    parts = [
        _replicate_levels(margin, years, streams, draws[rows])
        for rows in batches(n, 2**22 // source.data.size)
    ]
    rows = functools.partial(_percentiles, np.array([1 - level, 1 + level]) / 2)
    inputs = [(xr.Variable.concat(parts, "replicate"), ["replicate"])]
    ends = map_cells(rows, inputs, {"ends": (["bound"], float)}, "bootstrap", sizes={"bound": 2})["ends"]
    return ends.where(margin.shape.notnull())


def _refuse_changed_sample(margin: Margin) -> None:
    source = margin.source
    count = margin.stored("count")
    if margin.settings.pooling == "all" or source.data.chunks is not None or count.chunks is not None:
        return
    if margin.settings.has_threshold:
        above = (margin.sign * (source.data.variable - margin.stored("threshold")) > 0).sum(source.dim)
        changed = (
            abs(above * margin.stored("extremal_index") - count)
            > 0.5 + margin.settings.family.slopes.size * count
        )
    else:
        present = source.data.variable.count(source.dim)
        changed = present < count if margin.settings.covariates else present != count
    if changed.any():
        raise ExtremesError(
            "The sample was changed after the fit, and this interval needs it. Fit again, or use "
            "method='delta'."
        )


def _possible_method(margin: Margin, method: str) -> str:
    settings = margin.settings
    if settings.pooling == "downscaled":
        return "delta"
    if settings.distribution == "semiparametric" or settings.pooling == "all":
        possible = "bootstrap"
    else:
        joint = replace(settings, method="mle", pooling="none") != settings or settings.family.log_location
        possible = "delta" if method == "profile" and joint else method
    if possible != method:
        warn(f"This fit has no {method} interval, so method={possible!r} is used. Pass that to silence this.")
    return possible


def return_level_interval(
    margin: Margin, period: Any, level: float, method: str, n: int, streams: Streams
) -> xr.DataArray:
    method = _possible_method(margin, choose("method", method, ["profile", "delta", "bootstrap"]))
    years = margin_periods(margin, period)
    level = check_fraction("level", level)
    root = float(special.ndtri((1 + level) / 2))
    if method != "delta":
        _refuse_changed_sample(Margin(margin.source))
    if method == "bootstrap":
        ends = _bootstrap(margin, years, level, n, streams)
    else:
        ends = (_profile if method == "profile" else _delta)(margin, years, root)
    if ends.chunks is None and (
        missing := int((ends.isnull().any("bound") & margin.location.notnull()).sum())
    ):
        warn(
            f"{missing} intervals lack an end, which is NaN: the shape is near or below -0.5, or the level "
            "is below the threshold. Try a bounded or shared shape, or a longer period."
        )
    ends = (ends if margin.sign > 0 else -ends[{"bound": slice(None, None, -1)}]).transpose("bound", ...)
    attrs = level_attributes(margin.source, f"{level:.0%} {method} interval for the return level")
    bound = xr.Variable("bound", ["lower", "upper"], attributes("end of the interval"))
    return margin.label(
        ends, "return_level_interval", attrs, "return_level_interval", return_period=years, bound=bound
    )
