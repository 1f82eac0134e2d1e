"""What a margin of every time step needs, if its whole distribution is to shift with covariates."""

from xr_extremes._base.errors import ExtremesError
from xr_extremes._cf.cellwise import unless
from xr_extremes._cf.timeline import Timeline
from xr_extremes._core.margins.shift import LEAST_YEARS
from xr_extremes._core.margins.status import Status
from xr_extremes._core.resampling import Resampler
from xr_extremes._margins.base import Margin
from xr_extremes._margins.settings import MarginSettings, Selection, refuse_conflicts


def is_shifted(margin: Margin) -> bool:
    return not margin.of_maxima and bool(margin.settings.location)


def _asked(settings: MarginSettings) -> str:
    return f"location={list(settings.location)} shifts the whole distribution of each cell"


def refuse_options(settings: MarginSettings, selection: Selection) -> None:
    asked = _asked(settings)
    refuse_conflicts(
        {
            f"{asked}, so the threshold cannot be a fixed value. Pass quantile= in place of threshold=.": (
                selection.threshold_given
            ),
            f"{asked}, and smooth=True cannot smooth that. Leave out smooth, or use distribution='gev'.": (
                settings.pooling == "smooth"
            ),
            f"{asked}, which link={settings.link!r} does not. Leave link out, or use link='log-scale'.": (
                settings.link not in ("identity", "log-scale")
            ),
        }
    )


def refuse_few_years(timeline: Timeline, settings: MarginSettings) -> None:
    years = Resampler.of(timeline.season_years).count
    if years < LEAST_YEARS:
        raise ExtremesError(
            f"{_asked(settings)}. That needs {LEAST_YEARS} years to tell a trend from the weather, and the "
            f"record has {years}. Use a longer one, or leave location out."
        )


def unless_atoms(margin: Margin) -> Margin:
    """Refuse a quantity that has an atom in most cells: now, or when a lazy margin is computed."""
    status = margin["status"]
    tied = (status == Status.MOSTLY_TIED).sum()
    judged = ((status != Status.EMPTY) & (status != Status.CONSTANT) & (status != Status.TOO_SHORT)).sum()
    names = list(margin.settings.location)
    message = (
        f"{_asked(margin.settings)}, but these values pile up at a bound that cannot move, as dry days do. "
        f"Use fit_margins('gpd', scale={names}), which stretches the tail alone."
    )
    checked = ("location", "coefficient", "status")
    faults = 2 * tied > judged
    arrays = {name: unless(faults, message, margin[name]).astype(margin[name].dtype) for name in checked}
    return margin.with_arrays(**arrays)
