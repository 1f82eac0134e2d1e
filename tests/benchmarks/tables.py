"""Reading long tables, against pandas' own read of the same file."""

import functools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import xr_extremes as xe
from tests.benchmarks.timing import seconds


def _write(file, stations, days, spreadsheet):
    """Station after station. A spreadsheet writes semicolons, decimal commas and the day first."""
    rng = np.random.default_rng(0)
    dates = pd.date_range("1950-01-01", periods=days).strftime("%d.%m.%Y" if spreadsheet else "%Y-%m-%d")
    dates = dates.tolist()
    separator, mark = ";," if spreadsheet else ",."
    amounts = np.array(["", *(f"{tenths // 10}{mark}{tenths % 10}" for tenths in range(1000))], object)
    with file.open("w", newline="\r\n" if spreadsheet else "\n") as out:
        out.write(separator.join(["date", "station", "rain (mm)\n"]))
        for station in range(stations):
            rain = rng.choice(amounts, days)
            middle = f"{separator}{station:05}{separator}"
            out.write("".join(f"{date}{middle}{one}\n" for date, one in zip(dates, rain, strict=True)))


def run(tiny):
    days = 50 if tiny else 20_000
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "gauges.csv")
        for stations, spreadsheet in [(50, False), (500, False), (500, True)]:
            _write(file, stations, days, spreadsheet)
            dialect = {"sep": ";", "decimal": ","} if spreadsheet else {}
            ours = seconds(functools.partial(xe.read_table, file), 0 if tiny else 2)
            theirs = seconds(functools.partial(pd.read_csv, file, **dialect), 0 if tiny else 2)
            yield (
                f"{stations * days:,} rows{' from a spreadsheet' * spreadsheet}: {ours:.3g} s; "
                f"pandas.read_csv {theirs:.3g} s; {ours / max(theirs, 1e-9):.2g} times, target at most 3"
            )
