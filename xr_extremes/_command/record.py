"""The record that levels are estimated from, and the notes on how it was read."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xr_extremes import tutorial
from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.sample import Sample
from xr_extremes._command.arguments import ReaderOptions
from xr_extremes._command.choices import MONTHS, season_months
from xr_extremes._command.files import is_table, open_file
from xr_extremes._command.joining import joined
from xr_extremes._command.wording import in_flags
from xr_extremes._fit.inputs import read_sample


def reader_notes(file: str, dataset: xr.Dataset) -> list[str]:
    return list(map(in_flags, dataset.attrs.get("comment", "").splitlines())) if is_table(file) else []


def read_record(
    files: Sequence[str], variable: str | None, reader_options: ReaderOptions, notes: list[str]
) -> Sample:
    if not files:
        return read_sample(tutorial.temperature(), "the data", variable)
    if (unused := set(reader_options) - {"units"}) and not any(map(is_table, files)):
        flag = min(unused).replace("_", "-")
        raise ExtremesError(f"--{flag} is for tables, and no file is one. Leave it out.")

    datasets = {file: open_file(file, reader_options) for file in files}
    for file, dataset in datasets.items():
        notes.extend(f"{file}: {note}" if len(files) > 1 else note for note in reader_notes(file, dataset))
    dataset = joined(datasets, variable, notes) if len(datasets) > 1 else datasets[files[0]]
    sample = read_sample(dataset, "the data", variable)

    if (units := reader_options.get("units")) and units != sample.units and not all(map(is_table, files)):
        notes.append(f"The unit is taken as {units}, in place of {sample.units or 'none'}.")
        stated = dataset[sample.name].assign_attrs(units=units)
        return read_sample(dataset.assign({sample.name: stated}), "the data", variable)
    return sample


def calendar_years(sample: Sample) -> Array:
    """Of each time step."""
    timeline = sample.timeline
    return np.asarray(timeline.index.year if timeline.dated else np.floor(timeline.years), int)


def in_season(sample: Sample, season: str, notes: list[str]) -> Sample:
    months = season_months(season)
    if sample.timeline.annual:
        raise ExtremesError(f"{sample.name!r} has one value a year, and so no seasons. Leave out --season.")
    names = [MONTHS[month - 1] for month in months]
    kept = np.isin(sample.timeline.months + 1, months)
    if not kept.any():
        raise ExtremesError(f"The record has no time step in {listing(names, 12)}. Check --season.")
    notes.append(f"Only {', '.join(names)} are kept, so the levels are those of that season.")
    return sample.with_data(sample.dataset.isel({sample.dim: kept}))


def description(sample: Sample) -> list[str]:
    data = sample.data
    years = calendar_years(sample)
    sizes = ", ".join(f"{dim} {size:,}" for dim, size in data.sizes.items())
    span = f", from {years.min()} to {years.max()}" if sample.timeline.dated else ""
    lines = [f"The data are {sample.name} in {sample.units or 'no stated unit'}{span} ({sizes})."]

    counts = data.count(sample.dim)
    steps = int((counts > 0).sum()) * data.sizes[sample.dim]
    if gaps := steps - int(counts.sum()):
        lines.append(f"Where there are data, {gaps:,} values are missing ({gaps / steps:.1%}).")
    return lines
