"""return_level_interval."""

import xarray as xr

from xr_extremes._base.errors import check_count, check_fraction, choose, warn
from xr_extremes._base.random import Streams
from xr_extremes._cf.output import attributes
from xr_extremes._cf.shares import whole
from xr_extremes._cf.types import At, Quantities
from xr_extremes._fit.downscaled import Downscaled
from xr_extremes._fit.fit import Fit
from xr_extremes._margins import intervals
from xr_extremes._margins.base import TERM, TERM_2, IntervalMethod
from xr_extremes._margins.bootstrap import RETURN_LEVEL, Bootstrap
from xr_extremes._margins.intervals import BOUND
from xr_extremes._margins.observations import Observations
from xr_extremes._margins.shifted import is_shifted
from xr_extremes._margins.tail import TailMargin, with_tail
from xr_extremes._methods.margins.levels import level_attributes, periods
from xr_extremes._methods.margins.placed import Placed, placed
from xr_extremes._methods.margins.scatter import with_site_scatter

_METHODS: tuple[IntervalMethod, ...] = ("profile", "delta", "bootstrap")
LEAST_REPLICATES = 20


def possible_method(fit: Fit, method: str) -> IntervalMethod:
    asked = choose("method", method, _METHODS)
    possible = fit.margin.interval_methods
    if asked in possible:
        return asked
    # A downscaled, smooth or shifted fit has no profile. A warning that the default always gives is none.
    never_profiled = possible == ("delta",) or is_shifted(fit.margin)
    if not (never_profiled and asked == "profile"):
        warn(
            f"This fit has no {asked} interval, so method={possible[0]!r} is used. Pass that to silence this."
        )
    return possible[0]


def with_covariance(where: Placed) -> TailMargin:
    """A downscaled point has that of its coarse cell."""
    margin = with_tail(where.margin)
    if where.fit.kind != "downscaled":
        return margin
    cells = where.fit.part(Downscaled)
    covariance = xr.Variable(("cell", TERM, TERM_2), cells.covariance)
    if cells.climate is not None:
        from xr_extremes._methods.downscaling.climates import covariance_in, named_climate

        covariance = covariance_in(cells, named_climate(where.fit, where.like))
    return margin.with_arrays(covariance=covariance[{"cell": cells.index.compute()}])


def fitted_observations(fit: Fit) -> Observations:
    remedy = "Fit again, or use method='delta'." if "delta" in fit.margin.interval_methods else "Fit again."
    return fit.pooled().unchanged_observations(remedy)


def bound_labels() -> xr.Variable:
    return xr.Variable(BOUND, ["lower", "upper"], attributes("end of the interval"))


def _ends(
    where: Placed, method: IntervalMethod, years: xr.Variable, level: float, n: int, streams: Streams
) -> xr.Variable:
    """In the sign of the upper tail."""
    if method == "delta":
        return intervals.delta(with_covariance(where), where.covariates, years, level)

    fit = where.fit.pooled()
    observations = fitted_observations(fit)
    if method == "profile":
        ends = intervals.profile(with_tail(fit.margin), observations, where.covariates, years, level)
    else:
        n = check_count("n", n, LEAST_REPLICATES)
        where.require_replicates(years, n)
        bootstrap = Bootstrap(fit.margin, where.margin, observations, where.covariates, years)
        ends = bootstrap.ends(RETURN_LEVEL, level, n, streams)
    return ends.where(where.margin.valid)


def within_range(ends: xr.Variable, fit: Fit) -> xr.Variable:
    """The truth cannot lie outside the range of the variable, so no coverage is lost."""
    ends = ends.where(~(fit.never_negative & (ends < 0)), 0.0)
    most = whole(fit.sample)
    if most is None:
        return ends
    return ends.where(most.isnull(), xr.ufuncs.minimum(ends.clip(0.0), most))


def return_level_interval(
    fit: Fit, period: Quantities, at: At | None, level: float, method: str, n: int, streams: Streams
) -> xr.DataArray:
    where = placed(fit, at)
    margin = where.margin
    method = possible_method(where.fit, method)
    years = periods(period, margin.shortest_period)
    level = check_fraction("level", level)

    where.require_room(years, copies=4)
    ends = _ends(where, method, years, level, n, streams)
    ends = with_site_scatter(ends, where, years, level)
    if ends.chunks is None and (missing := int((ends.isnull().any(BOUND) & margin.valid).sum())):
        warn(
            f"{missing} intervals lack an end, which is NaN: the shape is near or below -0.5, or the level "
            "is below the threshold. Try a bounded or shared shape, or a longer period."
        )
    if margin.sign < 0:
        ends = -ends[{BOUND: slice(None, None, -1)}]
    ends = within_range(ends, fit)

    attrs = level_attributes(fit.sample, f"{level:.0%} {method} interval for the return level")
    bound = bound_labels()
    name = "return_level_interval"
    return where.label(ends.transpose(BOUND, ...), name, attrs, name, return_period=years, bound=bound)
