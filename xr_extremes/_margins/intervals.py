"""Confidence intervals for the return levels of a margin, in the sign of the upper tail."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import special

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.random import Streams
from xr_extremes._base.threads import batches
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import elementwise, map_cells, spanning
from xr_extremes._core.margins import law
from xr_extremes._core.margins.profile import profile_interval
from xr_extremes._core.margins.sample import SHAPE_LIMITS, Family, Sample
from xr_extremes._core.resampling import Resampler
from xr_extremes._margins.base import Margin
from xr_extremes._margins.observations import Observations
from xr_extremes._margins.predictors import LOCATION, variance
from xr_extremes._margins.tail import TailMargin, with_tail

BOUND = "bound"
_REPLICATE = "replicate"
_LEAST_YEARS = 5
_VALUES_A_BATCH = 2**22


def normal_quantile(level: float) -> float:
    return float(special.ndtri((1 + level) / 2))


def _shape_derivative(y: Array, shape: Array) -> Array:
    return law.growth_derivatives(y, shape)[1]


def level_error(
    margin: TailMargin, covariates: Sequence[xr.Variable], years: xr.Variable
) -> tuple[xr.Variable, xr.Variable]:
    """The standard error of the level, and that of its height above the location as a share of that height.

    The level is ``location + scale * growth(y, shape)``, and its gradient carries the covariance.
    """
    y = margin.variate_of_period(years)
    growth = elementwise(law.growth, y, margin.shape)
    in_shape = margin.scale * elementwise(_shape_derivative, y, margin.shape)
    gradient = margin.predictors(covariates).chained([margin.sign, growth, in_shape])
    in_variate = margin.scale * (1 + margin.shape * growth)
    spread = variance(margin["covariance"], gradient) + in_variate**2 * margin.variate_variance
    error = spread**0.5

    of_height = {term: slope for term, slope in gradient.items() if margin.family.owner[term] != LOCATION}
    height_variance = xr.ufuncs.minimum(variance(margin["covariance"], of_height), spread)
    # A level near the location has no height to speak of, and its error grows with the scale.
    height = margin.scale * xr.ufuncs.maximum(growth, 1.0)
    return error, (height_variance / (error.where(error > 0) * height)).fillna(0.0)


def delta(
    margin: TailMargin, covariates: Sequence[xr.Variable], years: xr.Variable, level: float
) -> xr.Variable:
    """Symmetric, as in Coles (2001), for the fits that textbooks and other packages make.

    But the error of a level's height above the location grows with that height. So smooth fits and those of
    spells take it as normal in the logarithm, which holds better and is the same for small errors.
    """
    error, skew = level_error(margin, covariates, years)
    settings = margin.settings
    if not (settings.pooling == "smooth" or settings.auto_clusters or settings.distribution == "d-gev"):
        skew = xr.Variable((), 0.0)
    root = normal_quantile(level)
    errors = elementwise(law.growth, xr.Variable(BOUND, [-root, root]), skew)
    return margin.fitted_level(years) + errors * error


def _profile_rows(
    family: Family, root: float, series: Array, y: Array, origin: Array, *columns: Array
) -> dict[str, Array]:
    """`columns` are the covariates of the sample, and then those at which the level is wanted."""
    slopes = family.slopes.size
    design = (np.stack(columns[:slopes], axis=1), np.stack(columns[slopes:], axis=1)) if slopes else ()
    ends = profile_interval(Sample(series - origin[:, None], family, *design), y, root)
    return {"ends": ends + origin[:, None]}


def profile(
    margin: TailMargin,
    observations: Observations,
    covariates: Sequence[xr.Variable],
    years: xr.Variable,
    level: float,
) -> xr.Variable:
    dim = observations.dim
    values = margin.likelihood_values(observations)
    # Levels through time are so many more problems, each on the whole sample.
    wanted = [xr.Variable(["_when" if d == dim else d for d in one.dims], one.data) for one in covariates]
    inputs: list[tuple[xr.Variable, Sequence[str]]] = [
        (values, [dim]),
        (margin.variate_of_period(years), ()),
        (margin.origin, ()),
        *((spanning(one, values, [dim]), [dim]) for one in observations.covariates),
        *((one, ()) for one in wanted),
    ]
    rows = functools.partial(_profile_rows, margin.family, normal_quantile(level))
    ends = map_cells(rows, inputs, {"ends": ([BOUND], float)}, "profiling", sizes={BOUND: 2}, cost=2)["ends"]
    return xr.Variable([dim if d == "_when" else d for d in ends.dims], ends.data)


def _replicates(
    margin: Margin, observations: Observations, generators: list[np.random.Generator]
) -> Observations:
    """All cells share the random numbers, so that an interval does not depend on the chunks."""
    dims = (_REPLICATE, observations.dim)
    if margin.redraws_years:
        years = Resampler.of(observations.timeline.season_years)
        return observations.at_steps(xr.Variable(dims, [years.redrawn(one) for one in generators]))
    steps = observations.values.sizes[observations.dim]
    y = xr.Variable(dims, [one.gumbel(size=steps) for one in generators])
    return replace(observations, values=margin.from_gumbel(y).where(observations.values.notnull()))


def _percentiles(tails: Array, levels: Array) -> dict[str, Array]:
    """NaN where half of the refits failed."""
    counts = (~np.isnan(levels)).sum(axis=1, keepdims=True)
    ranks = np.round(tails * (counts + 1)).astype(int) - 1
    ends = np.take_along_axis(np.sort(levels, axis=1), np.clip(ranks, 0, np.maximum(counts - 1, 0)), axis=1)
    return {"ends": np.where(2 * counts > levels.shape[1], ends, np.nan)}


def _reflected(fitted: TailMargin, refitted: TailMargin) -> tuple[xr.Variable, xr.Variable, xr.Variable]:
    """The location, scale and shape of the truth from which `fitted` would err as `refitted` errs from it.

    The errors of the shape, of the scale as a ratio, and of the location in scales hardly depend on the
    truth, unlike that of the level. So they are turned round, as for a generalised pivot (Weerahandi 1993).
    """
    ratio = fitted.scale / refitted.scale
    location = fitted.location - ratio * (refitted.location - fitted.location)
    shape = (2 * fitted.shape - refitted.shape).clip(*fitted.settings.shape_bounds)
    return location, ratio * fitted.scale, shape


def _reflected_level(fitted: TailMargin, refitted: TailMargin, years: xr.Variable) -> xr.Variable:
    y = 2 * fitted.variate_of_period(years) - refitted.variate_of_period(years)
    return elementwise(law.level, y, *_reflected(fitted, refitted))


def reflected_variate(fitted: TailMargin, refitted: TailMargin, values: xr.Variable) -> xr.Variable:
    """The reduced variate at which `_reflected_level` is `values`, which are in the data's own sign."""
    y = elementwise(law.variate, fitted.sign * values, *_reflected(fitted, refitted))
    return y if fitted.of_maxima else y + xr.ufuncs.log(refitted["rate"] / fitted["rate"])


def _central(levels: Sequence[xr.Variable], level: float) -> xr.Variable:
    rows = functools.partial(_percentiles, np.array([1 - level, 1 + level]) / 2)
    inputs = [(xr.Variable.concat(levels, _REPLICATE), [_REPLICATE])]
    return map_cells(rows, inputs, {"ends": ([BOUND], float)}, "bootstrap", sizes={BOUND: 2})["ends"]


def _spanning_both(one: xr.Variable, other: xr.Variable) -> xr.Variable:
    is_lower = xr.Variable(BOUND, [True, False])
    return xr.ufuncs.minimum(one, other).where(is_lower, xr.ufuncs.maximum(one, other))


def refits(
    margin: Margin, observations: Observations, covariates: Sequence[xr.Variable], n: int, streams: Streams
) -> Iterator[Margin]:
    """Batches of replicates of `margin`, which is the one at the observations, at these `covariates`."""
    if margin.redraws_years and Resampler.of(observations.timeline.season_years).count < _LEAST_YEARS:
        raise ExtremesError(
            f"The bootstrap redraws whole years, and there are fewer than {_LEAST_YEARS}. Use a longer "
            "record."
        )
    for batch in batches(n, _VALUES_A_BATCH // observations.values.size):
        generators = [streams.generator(draw) for draw in range(n)[batch]]
        yield margin.refit(_replicates(margin, observations, generators), covariates)


def replicated_ends(
    placed: Margin,
    replicates: Iterator[Margin],
    plain_of: Callable[[Margin], xr.Variable],
    reflected_of: Callable[[TailMargin, TailMargin], xr.Variable],
    level: float,
) -> xr.Variable:
    """For a quantity that is `plain_of` a replicate, and `reflected_of` the fitted tail and a replicate."""
    plain = []
    reflected = []
    for refitted in replicates:
        plain.append(plain_of(refitted))
        if isinstance(placed, TailMargin):
            reflected.append(reflected_of(placed, with_tail(refitted)))

    if not reflected:
        return _central(plain, level)
    least, most = placed.settings.shape_bounds
    if least == most or (least, most) == SHAPE_LIMITS:
        return _central(reflected, level)
    # From a shape on its bound the refits err only inwards, and no reflection lies on that side.
    return _spanning_both(_central(reflected, level), _central(plain, level))


def bootstrap(
    margin: Margin,
    placed: Margin,
    observations: Observations,
    covariates: Sequence[xr.Variable],
    years: xr.Variable,
    level: float,
    n: int,
    streams: Streams,
) -> xr.Variable:
    """`margin` is the one at the observations, and `placed` that at the `covariates` of the level."""
    return replicated_ends(
        placed,
        refits(margin, observations, covariates, n, streams),
        lambda refitted: refitted.fitted_level(years),
        functools.partial(_reflected_level, years=years),
        level,
    )
