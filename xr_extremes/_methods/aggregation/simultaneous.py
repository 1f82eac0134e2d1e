"""Whether the values of each time step happened together, as those of an aggregate must."""

from xr_extremes._base.errors import ExtremesError, warn_once
from xr_extremes._cf.accumulation import holds_extremes
from xr_extremes._cf.blocks import BLOCK_START, block_days
from xr_extremes._cf.sample import Sample
from xr_extremes._fit.fit import Fit

_ABOUT_A_DAY = 1.5
_WITHOUT_RECORD = ("downscaled", "hybrid", "lifted")


def _step_days(sample: Sample) -> float:
    """Values without dates are one a year."""
    found = block_days(sample)
    return sample.timeline.year_days if found is None else found[0]


def _made_of_blocks(fit: Fit) -> bool:
    sample = fit.sample
    if fit.has_margin and fit.recipe.margins.per_year <= 1 and fit.margin.of_maxima:
        return True
    marked = sample.dates is not None and sample.raw[sample.dates].attrs.get("long_name") == BLOCK_START
    return marked and _step_days(sample) > _ABOUT_A_DAY


def _says_extremes(sample: Sample) -> bool:
    """Of steps longer than days, since daily maxima are the usual record of heat and wind."""
    return holds_extremes(sample.data, sample.dim) and _step_days(sample) > _ABOUT_A_DAY


def holds_record(fit: Fit) -> bool:
    """Whether it has fields in time, and not only each site's maxima."""
    return fit.kind not in _WITHOUT_RECORD and fit.sample.has_data and not _made_of_blocks(fit)


def check_simultaneous(fit: Fit, block: str | None) -> None:
    """`block=None` is the user's word that the values are to be fitted as they are."""
    sample = fit.sample
    remedy = "Call this on the daily or hourly data themselves, or use fit_dependence() and method='model'."
    if fit.kind in _WITHOUT_RECORD or not sample.has_data:
        raise ExtremesError(f"The direct way needs a record of fields, and this fit holds none. {remedy}")
    apart = "which fall on different days, so their aggregate is that of no event"
    if _made_of_blocks(fit):
        raise ExtremesError(
            f"The direct way needs whole fields, and {sample.name!r} holds only each site's block maxima, "
            f"{apart}. {remedy}"
        )
    if "frequency" in sample.raw.coords and sample.raw["frequency"].dims == (sample.dim,):
        raise ExtremesError(
            "The direct way needs a record in time, and this is a set of events, each with its own "
            "frequency. Call this on the fit that they came from."
        )
    if block is None:
        return

    days = _step_days(sample)
    is_annual = sample.timeline.annual
    together = "If the values of each step did happen together, pass"
    if _says_extremes(sample):
        raise ExtremesError(
            f"By its cell_methods {sample.name!r} holds each site's extremes of {days:.0f} days, "
            f"{apart}. {remedy} {together} block=None to fit them as they are."
        )
    if is_annual or (block == "auto" and days > _ABOUT_A_DAY and sample.timeline.regular):
        warn_once(
            f"{sample.name!r} has one value {'a year' if is_annual else f'in {days:.0f} days'}. If those are "
            "each site's maxima, they fall on different days and the level is too extreme: use the daily "
            f"data. {together} block={None if is_annual else 'YS'!r}."
        )
