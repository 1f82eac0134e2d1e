"""Confidence intervals for the return levels of a margin, in the sign of the upper tail."""

import functools
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import special

from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import elementwise, map_cells, spanning
from xr_extremes._core.margins import law
from xr_extremes._core.margins.profile import profile_interval
from xr_extremes._core.margins.sample import Family, Sample
from xr_extremes._margins.observations import Observations
from xr_extremes._margins.predictors import LOCATION, variance
from xr_extremes._margins.tail import TailMargin

BOUND = "bound"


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
    if settings.pooling == "smooth":
        # A record that lacks its large storms gives a low shape, and a small jackknife error with it. Towards
        # higher levels the error so grows about twice as fast as the height.
        skew = skew * xr.Variable(BOUND, [1.0, 2.0])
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
