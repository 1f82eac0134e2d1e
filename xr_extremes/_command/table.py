"""The table of design values, and return_levels.csv."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes._cf.windows import DURATION
from xr_extremes._core.margins.status import Status
from xr_extremes._methods.plots.titles import spelled

PERIOD = "return_period"
LEVELS = ["return_level", "lower", "upper", "record"]
RESULTS = [PERIOD, *LEVELS[:3], "unit", "years_used", "status"]
CHECKS = ["record", "times_passed", "times_expected", "fit_p_value"]

STATUS_WORDS = {
    Status.GOOD: "good",
    Status.EMPTY: "no data",
    Status.CONSTANT: "all extremes are equal",
    Status.TOO_SHORT: "record too short",
    Status.MOSTLY_TIED: "most extremes are equal",
    Status.NOT_CONVERGED: "the fit did not settle",
    Status.SHAPE_BELOW_MINUS_HALF: "doubtful: the tail ends abruptly",
    Status.SHAPE_ABOVE_ONE: "doubtful: the tail is implausibly heavy",
    Status.SUSPECT_VALUES: "the record has suspect values",
    Status.PART_OF_YEAR: "the record covers only part of the year",
    Status.INCOMPLETE: "no complete year",
}
MISFITTED = "doubtful: the fit misses the record"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_DIGITS = 5
_MISFIT = 0.001  # A p-value so small that chance marks few cells of a grid.


def _rounded(rows: pd.DataFrame) -> pd.DataFrame:
    """Levels all get the decimals that suit a typical one."""
    sizes = rows["return_level"].abs()
    typical = sizes[sizes > 0].median()
    decimals = _DIGITS - 1 - int(np.log10(typical) // 1) if np.isfinite(typical) else 0
    levels = dict.fromkeys(LEVELS, max(decimals, 0))
    return rows.round(levels | {"years_used": 1, "times_expected": 2, "fit_p_value": 4})


def design_rows(values: xr.Dataset, *, keep_empty: bool = True) -> pd.DataFrame:
    """One for each place, duration and period, with the columns that name the place first."""
    levels = values["return_level"]
    inner = [dim for dim in (DURATION, PERIOD) if dim in levels.dims]
    order = [dim for dim in levels.dims if dim not in inner] + inner
    mappings = [name for name, one in values.coords.items() if "grid_mapping_name" in one.attrs]
    rows = values.drop_vars(mappings).to_dataframe(order).reset_index()

    status = rows["status"].fillna(Status.EMPTY)
    rows["status"] = status.map(STATUS_WORDS)
    is_good = status == Status.GOOD
    rows.loc[is_good & (rows["fit_p_value"] < _MISFIT), "status"] = MISFITTED
    rows.loc[is_good & rows[["lower", "upper"]].isna().any(axis=1), "status"] = "doubtful: no full interval"
    rows.loc[is_good & rows["return_level"].isna(), "status"] = "no level for this period"
    rows.loc[rows["return_level"].isna(), ["times_passed", "times_expected"]] = 0
    rows["unit"] = levels.attrs.get("units", "")
    if DURATION in rows and rows[DURATION].dtype.kind == "m":
        rows[DURATION] = (rows[DURATION] / pd.Timedelta(hours=1)).map(spelled)

    names = [name for name in rows if name not in (*RESULTS, *CHECKS)]
    for name in names:
        if rows[name].dtype.kind in "SO":
            rows[name] = rows[name].map(
                lambda one: one.decode(errors="replace") if isinstance(one, bytes) else one
            )
    # Whole numbers that name places stay so beside the rows of regions, which have none.
    rows = rows.astype({name: "Int64" for name in names if rows[name].dtype.kind in "iu"})
    kept = rows if keep_empty or (status == Status.EMPTY).all() else rows[status != Status.EMPTY]
    return _rounded(kept[[*names, *RESULTS, *CHECKS]])


def as_text(value: object) -> object:
    """An apostrophe keeps a spreadsheet from running a name as a formula."""
    if isinstance(value, str) and (
        value.startswith(_FORMULA_STARTS) or value.lstrip().startswith(_FORMULA_STARTS)
    ):
        return f"'{value}"
    return value


def write_csv(parts: list[pd.DataFrame], path: Path) -> None:
    rows = pd.concat(parts, ignore_index=True)
    results = [*RESULTS, *CHECKS]
    rows = rows[[*rows.columns.drop(results), *results]].rename(columns=as_text)
    for name in rows.select_dtypes(exclude="number"):
        rows[name] = rows[name].map(as_text)
    # Excel needs the byte-order mark to read UTF-8. Quotes keep a name whole where it splits at semicolons.
    rows.to_csv(path, index=False, encoding="utf-8-sig", quoting=csv.QUOTE_NONNUMERIC)
