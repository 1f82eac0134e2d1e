"""Whether a site's own record can support its return levels."""

import xarray as xr

from xr_extremes._base.errors import warn
from xr_extremes._margins.intervals import level_error
from xr_extremes._margins.tail import TailMargin
from xr_extremes._methods.margins.placed import Placed

# The standard error of a level, over its height above the location. At this the 95% interval of that height
# runs from a fifth of it to five times it.
_UNSUPPORTED = 0.8
_MANY = 0.01  # Of the levels. On a large grid, chance alone gives a few.


def warn_if_unsupported(where: Placed, years: xr.Variable) -> None:
    margin = where.margin
    if not isinstance(margin, TailMargin) or margin.settings.pooling != "none":
        return
    known = {"covariance", "count", *(["coefficient"] if margin.settings.covariates else [])}
    if not known <= set(margin.arrays) or any(one.chunks is not None for one in margin.arrays.values()):
        return
    if where.moved_to is None and margin.settings.covariates and not where.fit.sample.has_data:
        return
    longest = years.max()
    error, relative = level_error(margin, where.covariates, longest)
    if error.chunks is not None:
        return
    record_years = margin["count"] / (margin.settings.per_year if margin.of_maxima else margin["rate"])
    # Where a year gives several values, their count overstates the record, and the error alone decides.
    beyond_record = (longest > record_years) | (not margin.independent_values)
    unsupported = int(((relative > _UNSUPPORTED) & beyond_record).sum())
    if unsupported > _MANY * int(error.count()):
        warn(
            f"The record cannot support {unsupported} of the {int(error.count())} levels for "
            f"{float(longest):g} years: their error is about as large as their rise over an ordinary year. "
            "Fit with smooth=True, which borrows from neighbouring sites, or use a shorter period. "
            "return_level_interval shows the doubt."
        )
