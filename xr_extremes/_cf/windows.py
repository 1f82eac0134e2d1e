"""The block maxima of running windows, such as the wettest 6 hours or the hottest 3 days of each year."""

import functools
import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes._base.errors import ExtremesError, choose
from xr_extremes._base.types import Array
from xr_extremes._cf.accumulation import STEP_ASSUMED, STEP_DAYS, holds_extremes
from xr_extremes._cf.blocks import BlockMaxima, block_extreme
from xr_extremes._cf.calendar import duration_days
from xr_extremes._cf.cellwise import map_cells
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.sign import is_amount
from xr_extremes._cf.timeline import Timeline
from xr_extremes._cf.units import converts_to, is_rate, pint_spelling
from xr_extremes._core.windows import fixed_interval_factor, largest_means

DURATION = "duration"
_BLOCK = "_block"
_OFF_THE_LATTICE = 0.15  # Of a step. Months differ that much from their mean.
_SHORTEST_MONTH = 27
_WATER = re.compile(r"precipitation|rainfall|snowfall|runoff|evaporation|\bsum\b")


def _spelled(days: float) -> str:
    unit, per_day = next((pair for pair in (("D", 1), ("h", 24)) if days * pair[1] > 0.99), ("min", 1440))
    return f"{days * per_day:.4g}{unit}"


def _durations(duration: object) -> Array:
    """In days, with no dimension for a single one."""
    values = duration.values[()] if isinstance(duration, xr.DataArray) else duration
    if isinstance(values, str) or not isinstance(values, Sequence | np.ndarray | pd.Index):
        return np.array(_one_duration(values))
    days = np.array([_one_duration(one) for one in values])
    if days.size == 0 or np.unique(days).size < days.size:
        raise ExtremesError(f"duration={duration!r} must list each duration once, such as ['1h', '1D'].")
    return days


def _one_duration(value: object) -> float:
    if isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, np.timedelta64):
        raise ExtremesError(f"duration={value} has no unit. Pass one such as '{value}h' or '{value}D'.")
    return duration_days("duration", value)


def _places(timeline: Timeline) -> Array:
    """The number of each time step, where absent steps count too."""
    if timeline.annual:
        raise ExtremesError("duration needs the record itself, and this has one value a year. Leave it out.")
    steps = np.diff(timeline.days) / timeline.step
    within_runs = timeline.gaps / timeline.step
    # A long gap may shift the hour of the readings, since no window spans it.
    doubtful = np.abs(within_runs - np.round(within_runs))[within_runs < 10] > _OFF_THE_LATTICE
    if doubtful.any() or (timeline.regular and not timeline.even):
        raise ExtremesError(
            "Running windows need one time step throughout, and this record has several. Resample it to the "
            "longest, or select a period with one step."
        )
    return np.append(0, np.cumsum(np.round(steps))).astype(np.int64)


def _widths(days: Array, step: float) -> Array:
    steps = days / step
    slack = _OFF_THE_LATTICE if step > _SHORTEST_MONTH else 0.01
    wrong = (np.abs(steps - np.round(steps)) > slack) | (steps < 0.5)
    if wrong.any():
        raise ExtremesError(
            f"The duration {_spelled(days[wrong][0])} is no multiple of the time step, {_spelled(step)}. "
            "Pass multiples of that. A 'd-gev' fit then gives levels at any duration."
        )
    return np.round(steps).astype(np.int64)


def _adds_up(sample: Sample, statistic: str) -> bool:
    """Amounts of water do. Rates, temperatures and all else are averaged."""
    if choose("statistic", statistic, ["auto", "sum", "mean"]) != "auto":
        return statistic == "sum"
    remedy = "Pass statistic='sum' for amounts in each step, or 'mean' for rates and states."
    units = sample.units
    if not units:
        raise ExtremesError(f"{sample.name!r} has no units, so it may be an amount or a rate. {remedy}")
    if not converts_to(units, "mm") or is_rate(units) or not is_amount(sample):
        return False
    attrs = sample.data.attrs
    described = f"{attrs.get('standard_name', '')} {attrs.get('cell_methods', '')}"
    if pint_spelling(units) in ("m", "meter", "metre", "meters", "metres") and not _WATER.search(described):
        raise ExtremesError(f"Values in {units!r} may be rain, or a height such as that of waves. {remedy}")
    return True


@dataclass(frozen=True)
class _Windows:
    widths: Array
    sign: int
    gaps_are_zero: bool

    def of_rows(self, places: Array, labels: Array, series: Array) -> dict[str, Array]:
        """`labels` number the blocks from 0."""
        rows = np.ascontiguousarray(self.sign * series, float)
        count = int(labels.max()) + 1
        largest = largest_means(rows, places, labels, self.widths, count, self.gaps_are_zero)
        return {"extremes": self.sign * largest}

    def in_memory(self, values: xr.Variable, places: Array, labels: Array) -> Array:
        """From (..., time) to (..., duration, block)."""
        found = map_cells(
            functools.partial(self.of_rows, places, labels),
            [(values, [str(values.dims[-1])])],
            {"extremes": ((DURATION, _BLOCK), values.dtype)},
            "running windows",
            sizes={DURATION: self.widths.size, _BLOCK: int(labels.max()) + 1},
        )
        return found["extremes"].data

    def _of_chunk(self, values: Array, steps: Array) -> Array:
        """`steps` has the places and the blocks, with the end of the chunk before."""
        places, blocks = steps
        own = blocks >= 0
        labels = np.full(own.size, -1)
        labels[own] = np.unique(blocks[own], return_inverse=True)[1]
        rows = self.of_rows(places, labels, values.reshape(-1, own.size))["extremes"]
        return rows.reshape(*values.shape[:-1], *rows.shape[1:]).astype(values.dtype)

    def lazily(self, values: xr.Variable, places: Array, labels: Array) -> Array:
        """Each chunk is reduced where it lies, so a block need not fit in memory."""
        import dask.array

        halo = min(int(self.widths.max()), places.size) - 1
        axis = values.ndim - 1
        along = dask.array.overlap.ensure_minimum_chunksize(halo, values.data.chunks[axis])
        padded = dask.array.overlap.overlap(values.data.rechunk({axis: along}), {axis: (halo, 0)}, "none")

        steps = []
        blocks = []
        for start, stop in itertools.pairwise([0, *np.cumsum(along)]):
            first = max(start - halo, 0)
            steps.append([places[first:stop], np.append(np.full(start - first, -1), labels[start:stop])])
            blocks.append(np.unique(labels[start:stop]))
        lazy_steps = dask.array.from_array(np.hstack(steps), ((2,), padded.chunks[axis]))

        cells = tuple(map(str, range(axis)))
        parts = dask.array.blockwise(
            self._of_chunk,
            (*cells, DURATION, _BLOCK),
            padded,
            (*cells, _BLOCK),
            lazy_steps,
            ("both", _BLOCK),
            new_axes={DURATION: self.widths.size},
            adjust_chunks={_BLOCK: tuple(one.size for one in blocks)},
            concatenate=True,
            meta=np.empty((0,) * (axis + 2), values.dtype),
        )
        edges = np.searchsorted(np.concatenate(blocks), np.arange(labels.max() + 2))
        extremes = [block_extreme(parts[..., a:b], axis + 1, self.sign) for a, b in itertools.pairwise(edges)]
        return np.stack(extremes, axis=-1)


class WindowMaxima(BlockMaxima):
    """A window belongs to the block in which it ends."""

    def __init__(
        self,
        sample: Sample,
        block: object,
        min_coverage: float,
        sign: int,
        *,
        duration: object,
        statistic: str,
        corrected: bool,
    ) -> None:
        super().__init__(sample, block, min_coverage, sign)
        if DURATION in sample.raw.variables or DURATION in sample.raw.dims:
            raise ExtremesError("The data already have a 'duration'. Pass the record itself, or rename that.")
        self.places = _places(sample.timeline)
        self.days = _durations(duration)
        widths = _widths(np.atleast_1d(self.days), sample.timeline.step)
        self.adds_up = _adds_up(sample, statistic)
        self.corrected = corrected
        never_negative = is_amount(sample) or (self.adds_up and not sample.units)
        self.windows = _Windows(widths, sign, gaps_are_zero=never_negative and sign > 0)
        self._check()

    def _check(self) -> None:
        sample = self.sample
        longest = self.blocks.in_season.max()
        if self.days.max() > longest + 1:
            raise ExtremesError(
                f"The duration {_spelled(self.days.max())} is longer than a block, which has {longest:.0f} "
                "days. Pass shorter durations or a longer block."
            )
        if self.adds_up and holds_extremes(sample.data, sample.dim):
            raise ExtremesError(
                "These values are already extremes in time, and do not add up. Pass the record itself."
            )
        if not self.windows.gaps_are_zero and self.corrected:
            raise ExtremesError("The correction for fixed intervals is for maxima of rain. Leave it out.")
        if not self.windows.gaps_are_zero and sample.known.missing == "dry":
            raise ExtremesError(
                "These windows need a value for each step, and the dry steps have none. Fill them in."
            )

    def _extremes(self) -> xr.Variable:
        dim = self.sample.dim
        values = self.sample.data.variable.transpose(..., dim)
        blocks, labels = np.unique(self.blocks.of_steps, return_inverse=True)
        compute = self.windows.in_memory if values.chunks is None else self.windows.lazily
        means = compute(values, self.places, labels)[..., np.searchsorted(blocks, self.kept)]

        widths = self.windows.widths
        factors = (widths if self.adds_up else np.ones(widths.size)).astype(float)
        if self.corrected:
            factors *= fixed_interval_factor(widths)
        scaled = means * factors[:, None].astype(values.dtype)
        extremes = xr.Variable((*values.dims[:-1], DURATION, dim), scaled)
        extremes = extremes.transpose(DURATION, *self.sample.data.dims)
        return extremes if self.days.ndim else extremes.squeeze(DURATION)

    def _by_own_steps(self, complete: xr.Variable) -> xr.Variable:
        """A daily gauge among hourly ones has no hourly windows."""
        return complete

    def _attributes(self) -> dict[str, object]:
        attrs = super()._attributes()
        word = "sum" if self.adds_up else "mean"
        *earlier, axis, extreme = str(attrs["cell_methods"]).split()
        if earlier[-2:] != [axis, word]:
            earlier += [axis, word]
        attrs["cell_methods"] = " ".join([*earlier, axis, extreme])
        attrs["long_name"] = str(attrs["long_name"]).replace(" of ", f" of the running {word} of ", 1)
        if self.corrected:
            attrs["comment"] = "corrected for fixed observation intervals (Weiss 1964)"
        # The coordinate says over what time these fell.
        return {key: value for key, value in attrs.items() if key not in (STEP_DAYS, STEP_ASSUMED)}

    def _coords(self) -> dict[str, xr.Variable]:
        lengths = np.round(self.days * 86400).astype("m8[s]").astype("m8[ns]")
        durations = xr.Variable((DURATION,) * self.days.ndim, lengths, {"long_name": "duration"})
        return {**super()._coords(), DURATION: durations}
