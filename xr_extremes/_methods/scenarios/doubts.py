"""What makes lifted events wrong or doubtful."""

import math

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.types import Array
from xr_extremes._cf.sample import Sample
from xr_extremes._core.maxstable.empirical import extremogram, uniform_ranks
from xr_extremes._core.scenarios.lifting import risk_coefficient
from xr_extremes._margins.base import Margin

_LEAST_FIELDS = 30  # For each step of an event.
_ABOUT_EQUAL = 0.05

# The test for asymptotic independence.
_LEAST_STEPS = 200
_PROBED_STEPS = 50
_MOST_PAIRS = 150
_LEAST_EXCEEDANCES = 10
_RAREST = 0.01
_WEAK_DEPENDENCE = 0.5
_CLEAR_FALL = 0.77  # From one level to another that is ten times as rare.

_WILD = 4  # In distances from the mean to the record.
_TOP_SIZES = 15


def refuse_short_record(steps: int, length: int) -> None:
    if steps < _LEAST_FIELDS * length:
        raise ExtremesError(
            f"There are too few fields to lift: {steps}, and {_LEAST_FIELDS * length} are needed, better "
            "hundreds. Fit the margins to daily data with fit_margins('semiparametric')."
        )


def _about_equal(value: float, reference: float) -> bool:
    return abs(value - reference) <= _ABOUT_EQUAL * reference


def refuse_thinned_sample(sample: Sample, margin: Margin) -> None:
    """A return period counts the steps of a year, and those must be the steps that were fitted.

    A season or some years at the fitted time step are a record in their own right.
    """
    timeline = sample.timeline
    per_year = timeline.steps_per_year
    fitted_per_year = margin.settings.per_year
    if _about_equal(per_year, fitted_per_year):
        return

    fitted_steps = [sample.known.step_days or timeline.step]
    if margin.of_maxima:
        # Maxima lie a block apart, and remember only the step of the values that they were taken from.
        fitted_steps.append(timeline.year_days / fitted_per_year)
        # The labels of blocks such as weeks spill over the edges of a season, which makes it look longer.
        if per_year > fitted_per_year:
            return
    if timeline.regular and any(_about_equal(timeline.step, step) for step in fitted_steps):
        return

    edit = "thinned" if per_year < fitted_per_year else "given more time steps"
    raise ExtremesError(
        f"The sample was {edit} after the fit: it has {per_year:.4g} time steps a year, and the margins "
        f"were fitted to {fitted_per_year:.4g}, so the return periods would be wrong. Lift from the whole "
        "fit, or select the time steps before fit_margins()."
    )


def warn_of_independence(sample: Sample, values: xr.Variable, sign: int) -> None:
    """Under asymptotic dependence, neighbours exceed together about as often at any level."""
    sites = sample.sites
    steps = values.sizes[sample.dim]
    fields = sites.flatten(values)
    positions = sites.frame.positions(sites)
    has_data = np.isfinite(fields[:: max(1, steps // _PROBED_STEPS)]).any(axis=0)
    usable = np.flatnonzero(has_data & np.isfinite(positions).all(axis=1))
    if usable.size < 2 or steps < _LEAST_STEPS:
        return

    some = usable[:: math.ceil(usable.size / _MOST_PAIRS)]
    _, nearest = KDTree(positions[usable]).query(positions[some], k=2)
    neighbours = usable[nearest[:, 1]]
    uniform = uniform_ranks(sign * fields[:, np.append(some, neighbours)].T)
    first = np.arange(some.size)

    def exceeding_together(chance: float) -> float:
        shares = extremogram(uniform, 1 - chance, first, first + some.size)[0]
        return np.nan_to_num(shares).mean()

    rare = max(_RAREST, _LEAST_EXCEEDANCES / steps)
    common = 10 * rare
    when_common = exceeding_together(common)
    when_rare = exceeding_together(rare)
    if when_rare < min(_WEAK_DEPENDENCE, _CLEAR_FALL * when_common):
        warn(
            f"The data look asymptotically independent: neighbours exceed together {when_common:.0%} of the "
            f"time at the {1 - common:.2g} quantile, and {when_rare:.0%} at {1 - rare:.2g}. Lifting then "
            "overstates an event's extent."
        )


def warn_of_falling_coefficient(sizes: Array, coefficient: float, quantile: float) -> None:
    """The coefficient is the same at any threshold, if events keep their pattern."""
    top = 1 - _TOP_SIZES / np.isfinite(sizes).sum()
    if top <= quantile:
        return
    at_top = risk_coefficient(sizes, top)
    if at_top < 0.5 * coefficient:
        warn(
            f"The risk coefficient falls from {coefficient:.2g} at the {quantile:g} quantile to {at_top:.2g} "
            f"at {top:.4g}, so the lifted events are probably rarer than their return period says. Pass a "
            "higher quantile, or a smaller region."
        )


def warn_of_wild_values(observed: xr.Variable, lifted: xr.Variable, sign: int) -> None:
    values = observed.values
    present = ~np.isnan(values)
    usual = sign * np.mean(values, where=present, dtype=float)
    record = sign * (np.fmax if sign > 0 else np.fmin).reduce(values, axis=None)
    highest = np.nanmax(sign * lifted.values)
    if highest - usual > _WILD * (record - usual):
        warn(
            f"The lifted fields reach {sign * highest:.4g}, and the record is {sign * record:.4g}. Some "
            "fitted tail is very heavy: bound the shape in fit_margins(), as with shape=(0, 0.25), or use "
            "risk='max'."
        )
