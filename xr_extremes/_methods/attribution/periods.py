"""return_period_interval."""

from collections.abc import Sequence

import xarray as xr
from scipy import special

from xr_extremes._base.errors import check_count, check_fraction, warn
from xr_extremes._base.random import Streams
from xr_extremes._cf.output import attributes
from xr_extremes._cf.types import At, Quantities
from xr_extremes._fit.fit import Fit
from xr_extremes._margins.attribution import (
    Climate,
    below_threshold,
    period_of_variate,
    profiled_ends,
    reduced_variate,
)
from xr_extremes._margins.base import IntervalMethod
from xr_extremes._margins.bootstrap import Bootstrap, Quantity, reflected_variate
from xr_extremes._margins.intervals import BOUND
from xr_extremes._margins.scatter import variate_scatter
from xr_extremes._margins.tail import TailMargin, with_tail
from xr_extremes._methods.margins.intervals import (
    LEAST_REPLICATES,
    bound_labels,
    fitted_observations,
    possible_method,
    with_covariance,
)
from xr_extremes._methods.margins.levels import period_of, placed_values
from xr_extremes._methods.margins.placed import Placed
from xr_extremes._methods.margins.scatter import site_scatter

# The scatter between sites is measured among the variates of a record, and is not carried far beyond them.
_MEASURED_VARIATES = (-3.0, 10.0)


def _between_sites(where: Placed, event: xr.Variable) -> xr.Variable:
    """The standard deviation of the event's variate among the sites of a surface. 0 for other fits."""
    scatter = site_scatter(where)
    if scatter is None:
        return xr.Variable((), 0.0)
    y = reduced_variate(with_tail(where.margin), event)
    return variate_scatter(scatter, y.clip(*_MEASURED_VARIATES)).fillna(0.0)


def profiled(
    where: Placed, event: xr.Variable, climates: Sequence[Climate], method: IntervalMethod, level: float
) -> dict[str, xr.Variable]:
    """The ends over the likelihood, or for the delta method over its normal approximation."""
    margin = with_covariance(where)
    doubt = (_between_sites(where, event) ** 2 + margin.variate_variance) ** 0.5
    if method == "delta":
        return profiled_ends(margin, None, event, climates, doubt, level)
    fit = where.fit.pooled()
    return profiled_ends(with_tail(fit.margin), fitted_observations(fit), event, climates, doubt, level)


def _reflected_period(fitted: TailMargin, refitted: TailMargin, values: xr.Variable) -> xr.Variable:
    return period_of_variate(fitted, reflected_variate(fitted, refitted, values))


def _bootstrapped(where: Placed, values: xr.Variable, level: float, n: int, streams: Streams) -> xr.Variable:
    margin = where.margin

    n = check_count("n", n, LEAST_REPLICATES)
    where.require_replicates(values, n)
    fit = where.fit.pooled()
    bootstrap = Bootstrap(fit.margin, margin, fitted_observations(fit), where.covariates, values)
    ends = bootstrap.ends(Quantity(period_of, _reflected_period), level, n, streams)
    if margin.settings.pooling != "surface":
        return ends

    # The logarithm of a long period is its variate, and the squares of independent errors add.
    reach = float(special.ndtri((1 + level) / 2)) * _between_sites(where, values)
    of_surface = abs(xr.ufuncs.log(ends / period_of(margin, values)))
    widening = (xr.ufuncs.hypot(of_surface, reach) - of_surface).fillna(0.0)
    return (ends * xr.ufuncs.exp(xr.Variable(BOUND, [-1, 1]) * widening)).clip(min=margin.shortest_period)


def return_period_interval(
    fit: Fit,
    values: Quantities | xr.Dataset,
    at: At | None,
    level: float,
    method: str,
    n: int,
    streams: Streams,
) -> xr.DataArray:
    where, variable = placed_values(fit, values, at, in_data_units=True)
    margin = where.margin
    method = possible_method(where.fit, method)
    level = check_fraction("level", level)

    where.require_room(variable, copies=4)
    if method == "bootstrap":
        ends = _bootstrapped(where, variable, level, n, streams)
    else:
        variates = profiled(where, variable, [where.covariates], method, level)["variate"]
        ends = period_of_variate(with_tail(margin), variates)
    asked = margin.valid & variable.notnull()
    ends = ends.where(asked)
    if isinstance(margin, TailMargin):
        ends = ends.where(~below_threshold(margin, variable))
    if ends.chunks is None and (missing := int((ends.isnull().any(BOUND) & asked).sum())):
        warn(
            f"{missing} intervals lack an end, which is NaN: the shape is near or below -0.5, or the value "
            "is below the threshold. Try a bounded or shared shape, or a lower threshold."
        )

    attrs = attributes(f"{100 * level:g}% {method} interval for the return period", "year")
    name = "return_period_interval"
    return where.label(ends.transpose(BOUND, ...), name, attrs, name, bound=bound_labels())
