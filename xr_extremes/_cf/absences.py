"""Whether the steps that a record lacks are gaps, or dry.

Tables of rain often list only wet days, and users mask what is below a threshold. Such a record stands for
all its years, and one with gaps for fewer.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from xr_extremes._base.errors import choose, warn
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import map_cells
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.sign import is_amount
from xr_extremes._cf.timeline import Missing, Timeline

_PROBES = 16
_LEAST_VALUES = 50
_MANY_ROWS = 0.2  # The share of absent rows from which it matters what they are.
_MANY_NAN = 1 / 3  # NaN says that a value is missing, and it takes more of them to doubt that.
_MOSTLY_NAN = 0.9
_SCATTERED = 0.15  # The share of values that are followed by an absence.
_EVENT_LIST = 5  # With a median gap of more steps, a record is plainly one of events.
_REMEDY = "Pass missing='dry' if they were below every extreme, or missing='gaps' if they are unknown."


def _scattered_absences(timeline: Timeline, step: float | None = None) -> tuple[float, float]:
    """The share of absent steps, and the median gap in steps. The share is 0 unless they are scattered."""
    lattice = replace(timeline, missing="gaps")
    if step is not None and not lattice.even:
        return 0.0, 1.0
    steps = timeline.gaps / (step or lattice.step)
    on_lattice = (np.abs(steps - np.round(steps)) < 0.15).mean() > 0.95
    if not on_lattice or (steps > 1.5 * np.quantile(steps, 0.05)).mean() < _SCATTERED:
        return 0.0, 1.0
    return lattice.absent_share, float(np.median(steps))


def _has_atom(values: Array) -> bool:
    """Dry days are listed."""
    return bool((np.abs(values) <= 1e-5 * np.abs(values).max()).mean() > 0.02)


def _looks_cut(values: Array) -> bool:
    """The lowest values are the commonest, as above a threshold, and not rare, as in a whole distribution."""
    lowest, low, below_middle, above_middle = np.quantile(values, [0, 0.1, 0.45, 0.55])
    return not _has_atom(values) and low - lowest <= above_middle - below_middle


def _probes(sample: Sample) -> list[Array]:
    """The series of some cells that have enough values."""
    values = sample.data.variable.transpose(..., sample.dim).values
    cells = np.unique(np.linspace(0, np.prod(values.shape[:-1]) - 1, _PROBES).astype(int))
    rows = values[np.unravel_index(cells, values.shape[:-1])] if values.ndim > 1 else values[None]
    return [row for row in rows if np.isfinite(row).sum() >= _LEAST_VALUES]


def _of_absent_rows(sample: Sample, share: float, probes: list[Array]) -> Missing | None:
    timeline = sample.timeline
    series = [row[np.isfinite(row)] for row in probes]
    lacks = f"The record lacks {share:.0%} of its time steps, in many short gaps"
    if series and np.mean([_has_atom(row) for row in series]) > 0.5:
        return "gaps"
    if series and np.mean([_looks_cut(row) for row in series]) > 0.5:
        warn(f"{lacks}, and has no low values. The absent steps are taken as dry. {_REMEDY}")
        return "dry"
    # A few hours between readings hide no storm.
    if np.quantile(timeline.gaps, 0.9) < 1:
        return "irregular"
    if not timeline.regular or not series:
        warn(f"{lacks}. They are taken as {'gaps' if timeline.regular else 'dry'}. {_REMEDY}")
    return None


def _of_masked_values(sample: Sample, probes: list[Array]) -> Missing | None:
    timeline = sample.timeline
    shares = []
    for row in probes:
        valid = np.isfinite(row)
        doubtful = valid.mean() < 1 - _MANY_NAN and _looks_cut(row[valid])
        scattered = doubtful and _scattered_absences(timeline.keeping(valid), timeline.step)[0] > _MANY_NAN
        shares.append(1 - valid.mean() if scattered else 0.0)
    if not shares or (share := float(np.median(shares))) == 0:
        return None
    missing: Missing = "dry" if share > _MOSTLY_NAN else "gaps"
    warn(
        f"{share:.0%} of the values are missing, in many short gaps, and none of the others is low, as when "
        f"low values are masked. They are taken as {missing}. {_REMEDY}"
    )
    return missing


def _guess(sample: Sample) -> Missing | None:
    timeline = sample.timeline
    if timeline.annual or len(timeline.index) < _LEAST_VALUES:
        return None
    probes = _probes(sample) if sample.data.chunks is None else []
    share, median_gap = _scattered_absences(timeline)
    if share > _MANY_ROWS and median_gap <= _EVENT_LIST:
        return _of_absent_rows(sample, share, probes)
    return _of_masked_values(sample, probes) if timeline.regular else None


def _filled(series: Array, in_season: Array, years: Array, floor: float | None) -> Array:
    """One series with a value below all others for each NaN, in the years that it was kept."""
    valid = np.isfinite(series)
    if not valid.any():
        return series
    own = np.unique(years[valid])
    # Where values are rare, a year without any is no gap.
    kept = np.isin(years, own) if valid.sum() >= 12 * own.size else (years >= own[0]) & (years <= own[-1])
    lowest = series[valid].min() - np.ptp(series[valid]) if floor is None else floor
    return np.where(~valid & kept & in_season, lowest, series)


def _with_dry_steps(sample: Sample, sign: int) -> xr.Variable:
    timeline = sample.timeline
    floor = 0.0 if sign > 0 and is_amount(sample) else None
    in_season = timeline.within(timeline.covered_slots)

    def fill(rows: Array) -> dict[str, Array]:
        return {
            "values": sign
            * np.array([_filled(sign * row, in_season, timeline.season_years, floor) for row in rows])
        }

    values = sample.data.variable
    filled = map_cells(fill, [(values, [sample.dim])], {"values": ([sample.dim], values.dtype)}, "filling")
    return filled["values"].transpose(*values.dims)


def settled(sample: Sample, missing: str, sign: int) -> Sample:
    """The record as `missing` says. "auto" takes the likelier reading, and warns where both are possible."""
    asked = choose("missing", missing, ["auto", "gaps", "dry"])
    pooled = sample.pooled()
    if not pooled.timeline.dated or (asked == "auto" and sample.known.missing is not None):
        return sample
    found = _guess(pooled) if asked == "auto" else asked
    if found is None:
        return sample
    sample = sample.reading(found)  # type: ignore[arg-type]
    if found != "dry":
        return sample
    filled = sample.data.copy(deep=False, data=_with_dry_steps(sample, sign).data)
    return sample.with_data(sample.dataset.assign({sample.name: filled}))
