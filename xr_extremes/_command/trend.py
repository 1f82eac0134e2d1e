"""Whether the record contradicts a steady climate."""

import pandas as pd
import xarray as xr
from scipy import stats

from xr_extremes._base.errors import warn
from xr_extremes._command.record import calendar_years
from xr_extremes._fit.fit import Fit
from xr_extremes._margins.tail import with_tail

_SIGNIFICANCE = 0.01
_LEAST_YEARS = 10


def _severity(fit: Fit) -> xr.Variable:
    """From 0 to 1 at every place: the rank of a block's extreme in its law, or whether a step is a peak."""
    margin = with_tail(fit.margin)
    observations = margin.observations(fit.sample)
    extremes = margin.likelihood_values(observations)
    if margin.of_maxima:
        gumbel = margin.to_gumbel(margin.sign * extremes)
        return gumbel.copy(data=stats.gumbel_r.cdf(gumbel.values.clip(min=-10)))
    return extremes.notnull().where(observations.values.notnull())


def warn_of_trend(fit: Fit) -> None:
    """By the Mann-Kendall test. Places share their weather, so it is their mean that is tested."""
    pooled = fit.pooled()
    severity = _severity(pooled)
    steps = severity.mean([dim for dim in severity.dims if dim != pooled.sample.dim])
    yearly = pd.Series(steps.values).groupby(calendar_years(pooled.sample)).mean().dropna()
    if len(yearly) < _LEAST_YEARS:
        return
    test = stats.kendalltau(yearly.index, yearly)
    if test.pvalue < _SIGNIFICANCE:
        change, fault = ("more", "mild") if test.statistic > 0 else ("less", "severe")
        warn(
            f"The extremes grow {change} severe through the record, beyond chance (p = {test.pvalue:.1g}). "
            f"The levels are for its average climate, and may be too {fault} for its last years. Check the "
            "data for a break, or pass a series such as the global mean temperature as --covariate."
        )
