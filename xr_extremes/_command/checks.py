"""The levels against the record, over all places together."""

import pandas as pd
import xarray as xr
from scipy import stats

from xr_extremes._base.errors import warn
from xr_extremes._cf.sample import Sample
from xr_extremes._command.climate import Climate
from xr_extremes._command.table import MISFITTED, PERIOD

_SIGNIFICANCE = 0.05
_RARE = 0.005
# Places share their storms, so their counts stray further than independent ones would.
_LARGEST_RATIO = 1.5
_LARGEST_REJECTED_SHARE = 0.2
# Chance marks 1 place in 1,000, and so this share in at most 1 record in 20, however places go together.
_MISFITTED_SHARE = 0.02
_LEAST_USED_SHARE = 2 / 3


def _verdict(passed: float, expected: float, is_testable: bool) -> str:
    if not is_testable:
        return "too rare for this record to tell"
    if passed > _LARGEST_RATIO * expected and stats.poisson.sf(passed - 1, expected) < _RARE:
        return "passed too often"
    if passed < expected / _LARGEST_RATIO and stats.poisson.cdf(passed, expected) < _RARE:
        return "passed too seldom"
    return "agrees"


def exceedances(rows: pd.DataFrame, places: str) -> pd.DataFrame:
    """A period is judged if a typical record is twice as long. Warns where the record disagrees."""
    totals = rows.groupby(PERIOD)[["times_passed", "times_expected"]].sum().round(1).reset_index()
    years = rows.loc[rows["return_level"].notna(), "years_used"].median()
    verdicts = []
    for period, passed, expected in totals.itertuples(index=False):
        verdicts.append(_verdict(passed, expected, 2 * period <= years))
        if verdicts[-1].startswith("passed"):
            warn(
                f"The record passed the {period:g}-year levels of the {places} {passed:.0f} times, where "
                f"{expected:.0f} are expected. Look at the curves, and for faults or a trend in the data."
            )
    return totals.assign(verdict=verdicts)


def warn_of_lost_years(years_used: xr.DataArray, record: Sample, climate: Climate | None) -> None:
    """Against the years that the values would fill without gaps, of which a sound record loses few."""
    usable = record.data.notnull()
    if climate:
        usable &= climate.beside(record).notnull()
    held = usable.sum(record.dim) / record.timeline.steps_per_year
    used = float(years_used.where(held > 0).median())
    typical = float(held.where(held > 0).median())
    if used < _LEAST_USED_SHARE * typical:
        warn(
            f"A typical place has {typical:.0f} years' worth of values, and only {used:.0f} years are "
            "complete enough to be used. A lower --min-coverage takes more, "
            "though their gaps may hide extremes."
        )


def _one_row_a_fit(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows[PERIOD] == rows[PERIOD].max()]


def goodness(rows: pd.DataFrame, places: str) -> str:
    """Warns where far more fits are rejected than chance explains, or some of few fail outright."""
    fits = _one_row_a_fit(rows)
    misfitted = int((fits["status"] == MISFITTED).sum())
    p_values = fits["fit_p_value"].dropna()
    rejected = int((p_values < _SIGNIFICANCE).sum())
    words = (
        f"The Anderson-Darling test rejects {rejected:,} of the {len(p_values):,} fits to the {places} at "
        f"the 5% level, where chance alone rejects {round(_SIGNIFICANCE * len(p_values), 2):g}."
    )
    beyond_chance = stats.binom.sf(rejected - 1, len(p_values), _SIGNIFICANCE) < 1.01 * _SIGNIFICANCE
    if rejected > _LARGEST_REJECTED_SHARE * len(p_values) and beyond_chance:
        warn(f"{words} Look at the curves of those with a small fit_p_value, and for faults in their data.")
    elif misfitted and misfitted >= _MISFITTED_SHARE * len(p_values):
        warn(
            f"The fit misses the record at {misfitted:,} of the {len(p_values):,} {places}. Look for faults "
            "in the data of those whose status is doubtful."
        )
    return words


def statuses(rows: pd.DataFrame) -> pd.DataFrame:
    return _one_row_a_fit(rows)["status"].value_counts().reset_index()
