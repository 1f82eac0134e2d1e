"""The covariate, and the value of it that levels are for."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._cf.sample import Sample
from xr_extremes._command.arguments import READER_FLAGS
from xr_extremes._command.choices import Choices
from xr_extremes._command.files import open_file
from xr_extremes._command.record import calendar_years, reader_notes
from xr_extremes._fit.inputs import read_sample

COVARIATE = "covariate"


@dataclass(frozen=True)
class Climate:
    by_year: pd.Series
    value: float

    @property
    def at(self) -> dict[str, float]:
        return {COVARIATE: self.value}

    def beside(self, sample: Sample) -> xr.Variable:
        return xr.Variable(sample.dim, self.by_year.reindex(calendar_years(sample)).to_numpy())


def _yearly_means(file: str, variable: str | None, notes: list[str]) -> pd.Series:
    try:
        # The reader's flags are for the record, and a covariate seldom comes from the same source.
        dataset = open_file(file, {} if variable is None else {"layout": "variables"})
        series = read_sample(dataset, file, variable)
        count = series.data.size // series.data.sizes[series.dim]
    except ExtremesError as error:
        message = str(error).replace("variable=", "covariate_variable=")
        if any(f"{flag}=" in message for flag in READER_FLAGS):
            message += " The flags for tables do not apply to it, and columns of year and value need none."
        raise ExtremesError(f"In the covariate's file: {message}") from error
    if count > 1:
        raise ExtremesError(
            f"The covariate in {file} has {count:,} series. Pass a file with one, or name a column of a "
            "table with --covariate-variable."
        )
    notes.extend(f"{file}: {note}" for note in reader_notes(file, dataset))
    values = pd.Series(series.data.values.ravel(), name=series.name)
    by_year = values.groupby(calendar_years(series)).mean().dropna()
    if by_year.nunique() < 2:
        raise ExtremesError(f"The covariate in {file} has no two years that differ. Pass one that changes.")
    return by_year


def read_climate(file: str, choices: Choices, record: Sample, notes: list[str]) -> Climate:
    by_year = _yearly_means(file, choices.covariate_variable, notes)
    years = np.unique(calendar_years(record))
    covered = np.intersect1d(years, by_year.index)
    span = f"{by_year.index.min()} to {by_year.index.max()}"
    if not covered.size:
        raise ExtremesError(
            f"The covariate runs from {span}, and the record from {years[0]} to {years[-1]}. Pass a "
            "covariate for the years of the record."
        )
    if covered.size < years.size:
        warn(f"The covariate lacks {years.size - covered.size} years of the record, which are left out.")

    year = choices.climate_year or int(covered[-1])
    if year not in by_year.index:
        raise ExtremesError(f"The covariate has no value in {year}: it runs from {span}. Pass --climate.")
    value = float(by_year[year]) if choices.climate is None else choices.climate
    when = f", as in {year}" if choices.climate is None else ""
    fitted = by_year[covered]
    notes.append(
        f"The levels are for the climate in which {by_year.name} is {value:.4g}{when}. Its yearly means, "
        f"from {file}, run from {fitted.min():.4g} to {fitted.max():.4g} over the record."
    )
    return Climate(by_year, value)
