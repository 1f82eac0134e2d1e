"""aggregate_return_level_interval."""

import numpy as np
import xarray as xr
from scipy import special

from xr_extremes._base.errors import ExtremesError, check_count, check_fraction, warn
from xr_extremes._base.memory import require_time
from xr_extremes._base.random import Streams
from xr_extremes._base.threads import stop_if_cancelled
from xr_extremes._base.types import Array
from xr_extremes._cf.output import attributes
from xr_extremes._cf.room import require_replicates
from xr_extremes._cf.types import Quantities
from xr_extremes._fit.fit import Fit
from xr_extremes._margins.bootstrap import RETURN_LEVEL, Bootstrap
from xr_extremes._margins.intervals import BOUND
from xr_extremes._methods.aggregation.direct import DirectFit
from xr_extremes._methods.aggregation.levels import modelled_levels
from xr_extremes._methods.aggregation.question import Question
from xr_extremes._methods.aggregation.regions import RegionSet, functional_name
from xr_extremes._methods.aggregation.replicates import Replicates, in_memory, quietly
from xr_extremes._methods.margins.intervals import within_range
from xr_extremes._methods.margins.levels import level_attributes, periods
from xr_extremes._methods.members import Position, each_member, member_streams, model_members

_NAME = "return_level_interval"
_STEP = "aggregate_return_level_interval"
_DIRECT_REPLICATES = 1000
_LEAST_DIRECT = 20
_MODEL_REPLICATES = 30
_LEAST_MODEL = 5
# Redrawn years hold no storm beyond the record, and so understate the error of an estimated shape. Unwidened,
# 95% intervals hold 83 to 90% at 100 years.
_WIDENING = 1.25
_MOST_LEAN = 0.3  # Of half the width. With it, simulated records miss about as often on either side.
_ANCHORS = np.array([2.0, 10.0])  # Years. Their levels lie about two scales of a GEV apart.


def _attributes(fit: Fit, question: Question, level: float) -> dict[str, object]:
    what = f"{level:.0%} interval for the return level of the regional {functional_name(question.functional)}"
    return level_attributes(fit.sample, what)


def _in_data_sign(ends: xr.Variable, sign: int, fit: Fit) -> xr.Variable:
    return within_range(ends if sign > 0 else -ends[{BOUND: slice(None, None, -1)}], fit)


def _with_bounds(ends: xr.DataArray) -> xr.DataArray:
    bound = xr.Variable(BOUND, ["lower", "upper"], attributes("end of the interval"))
    return ends.assign_coords({BOUND: bound}).transpose(BOUND, ...)


def direct_interval(
    direct: DirectFit, period: Quantities, question: Question, level: float, n: int | None
) -> xr.DataArray:
    margin = direct.margin
    years = periods(period, margin.shortest_period)
    n = check_count("n", _DIRECT_REPLICATES if n is None else n, _LEAST_DIRECT)
    require_replicates(n, 1, 1)
    bootstrap = Bootstrap(margin, margin, direct.observations, (), years)
    ends = bootstrap.ends(RETURN_LEVEL, level, n, question.streams)
    ends = _in_data_sign(ends, margin.sign, Fit(direct.series))
    attrs = _attributes(Fit(direct.record), question, level)
    return _with_bounds(direct.label(ends, _NAME, attrs, _STEP, years))


def _replicate_levels(
    replicates: Replicates, regions: RegionSet, years: Array, question: Question, streams: Streams
) -> Array:
    """(risk, period), and NaN where these years give no fit."""
    stop_if_cancelled()
    try:
        fit, model = replicates.draw(streams)
        again = regions.refitted(fit)
        aggregates = again.aggregates(question.draws, streams.branch(2), question.tame)
        levels = model._return_levels(aggregates, years)
    except ExtremesError:
        return np.full((len(regions.risks), years.size), np.nan)
    return again.for_all(levels)[regions.held]


def _student_ends(
    levels: Array, replicated: Array, anchors: Array, level: float, years: int, widening: float
) -> Array:
    """(bound, risk, period). NaN where half of the replicates failed.

    The error of a level grows with its height above an ordinary year. The inverse hyperbolic sine evens that
    out: it is linear near the median of the annual maxima, and a logarithm far from it.
    """
    median, decadal = anchors.T[..., None]
    scale = (decadal - median) / 2
    scale = np.where(scale > 0, scale, np.nan)
    evened = np.ma.masked_invalid(np.arcsinh((replicated - median) / scale))
    count = evened.count(axis=0)
    # Redrawn years spread less than new ones, by the factor by which a sample's variance is too small.
    error = np.ma.filled(evened.std(axis=0, ddof=1), np.nan) * np.sqrt(years / (years - 1))
    error[2 * count <= len(replicated)] = np.nan
    # The error is uncertain through the years and through the replicates.
    freedom = 1 / (1 / np.maximum(count - 1, 1) + 1 / (years - 1))
    reach = widening * special.stdtrit(freedom, (1 + level) / 2) * error
    # A record that missed the rare events has a low level and a small error too, so the ends lean upward.
    lean = np.minimum(reach / 2, _MOST_LEAN)
    ends = np.arcsinh((levels - median) / scale) + reach * np.array([lean - 1, lean + 1])
    return median + scale * np.sinh(ends)


def _model_interval(
    fit: Fit, period: Quantities, question: Question, level: float, n: int | None
) -> xr.DataArray:
    question.refuse_direct_options(fit)
    n = check_count("n", _MODEL_REPLICATES if n is None else n, _LEAST_MODEL)
    require_time(0.02 * n, f"Fitting the model n={n:,} times", "A few dozen times are enough.")
    fit = in_memory(fit)

    def of_member(member: Fit, position: Position) -> xr.DataArray:
        replicates = Replicates(member, question.model)
        years = periods(period, member.margin.shortest_period)
        wanted = years.values.ravel()
        regions, levels = modelled_levels(member, wanted, question)
        streams = member_streams(question.streams, position)
        with quietly():
            aggregates = regions.aggregates(question.draws, streams, question.tame)
            anchors = replicates.model._return_levels(aggregates, _ANCHORS)
            replicated = [
                _replicate_levels(replicates, regions, wanted, question, streams.branch(number))
                for number in range(n)
            ]
        least, most = member.margin.settings.shape_bounds
        widening = _WIDENING if least < most else 1.0
        ends = _student_ends(levels, np.array(replicated), anchors, level, replicates.years.count, widening)
        if lacking := int((np.isnan(ends[0]) & ~np.isnan(levels)).sum()):
            warn(
                f"{lacking} intervals are NaN, since the fit fails on most redrawn records. Fit with "
                "smooth=True or shape='shared', or use a longer record."
            )

        dims = ("risk", "period", BOUND)
        ends_in_range = _in_data_sign(xr.Variable(dims, np.moveaxis(ends, 0, -1)), member.margin.sign, member)
        values = regions.for_all(ends_in_range.transpose(*dims).values)
        attrs = _attributes(member, question, level)
        bound = xr.Variable(BOUND, [0, 1])
        return regions.label(values, _NAME, attrs, _STEP, return_period=years, bound=bound)

    return _with_bounds(each_member(fit, model_members(fit, question.model), of_member))


def aggregate_return_level_interval(
    fit: Fit, period: Quantities, question: Question, level: float, n: int | None
) -> xr.DataArray:
    level = check_fraction("level", level)
    if question.is_direct(fit):
        return direct_interval(question.direct_fit(fit), period, question, level, n)
    return _model_interval(fit, period, question, level, n)
