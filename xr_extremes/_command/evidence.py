"""What the record says of a fit at each place."""

import numpy as np
import xarray as xr

from xr_extremes._fit.fit import Fit
from xr_extremes._margins.tail import with_tail
from xr_extremes._methods.margins.goodness import goodness_of_fit
from xr_extremes._methods.margins.levels import period_of


def evidence(fit: Fit, periods: xr.Variable) -> dict[str, xr.Variable]:
    """With a covariate, each extreme is held against the level of its own year."""
    pooled = fit.pooled()
    margin = with_tail(pooled.margin)
    observations = margin.observations(pooled.sample)
    dim = observations.dim

    # Block extremes, or the peaks of clusters. They come with the sign of an upper tail.
    extremes = margin.likelihood_values(observations)
    rarity = period_of(margin, margin.sign * extremes)
    count = extremes.count(dim)
    judged = rarity.count(dim)
    if margin.of_maxima:
        per_year = margin.settings.per_year
        # A block without a covariate is not judged. Nor is any, where the fit has failed.
        years = judged.where(judged > 0, count) / per_year
        expected = judged * (1 - (1 - 1 / periods) ** (1 / per_year))
    else:
        years = observations.values.count(dim) / observations.timeline.steps_per_year
        expected = years.where(judged > 0, 0) / periods

    return {
        "years_used": years,
        "status": margin["status"],
        "record": margin.sign * extremes.reduce(np.fmax.reduce, dim),
        "times_passed": (rarity > periods).sum(dim),
        "times_expected": expected,
        "fit_p_value": goodness_of_fit(fit)["p_value"].variable,
    }
