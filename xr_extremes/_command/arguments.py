"""The flags."""

import argparse
import re
from dataclasses import fields
from pathlib import Path
from typing import Any

from xr_extremes._command.choices import Choices

# The arguments of read_table. argparse has checked their types.
ReaderOptions = dict[str, Any]
READER_FLAGS = (
    "stations",
    "units",
    "dayfirst",
    "decimal",
    "sheet",
    "na_values",
    "columns",
    "layout",
    "encoding",
)
CHOICE_FLAGS = tuple(field.name for field in fields(Choices))


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",") if part]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no number of years, such as 10 or 10,100") from None


def _sheet(text: str) -> str | int:
    """A sheet may be named after a year."""
    return int(text) if text.isdecimal() and len(text) < 3 else text


def _column(text: str) -> tuple[str, str]:
    role, _, header = text.partition("=")
    if not header:
        raise argparse.ArgumentTypeError(f"{text!r} is not a role and a header, such as time=Beginn")
    return role, header


def _add_choices(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("design values", "Any of these implies --levels-only.").add_argument
    add("--periods", nargs="+", type=_numbers, metavar="YEARS", help="return periods (2 5 10 20 50 100)")
    add("--tail", choices=["upper", "lower"], help="lower is for minima, such as frost or low flow")
    add("--season", help="the months to keep, such as JJA, Nov-Mar or 6,7,8")
    add("--block", help="the blocks that give one extreme each, such as YS-OCT for water years")
    add("--min-coverage", type=float, metavar="SHARE", help="of its time steps that a block needs (0.8)")
    add("--threshold", help="fit all peaks beyond a value, such as 30 or '30 mm', a quantile (98%%), or auto")
    add("--durations", nargs="+", metavar="LENGTH", help="of rain, such as 1h 6h 24h")
    add("--missing", choices=["gaps", "dry"], help="what absent time steps are")
    add("--covariate", metavar="FILE", help="a series that the extremes change with, such as global warming")
    add("--covariate-variable", metavar="NAME", help="its name, if that file holds several")
    add("--regions", type=Path, metavar="FILE", help="outlines or a netCDF mask, for levels of their means")
    either = parser.add_argument_group("the climate that levels are for").add_mutually_exclusive_group()
    either.add_argument("--climate", type=float, metavar="VALUE", help="a value of the covariate")
    either.add_argument("--climate-year", type=int, metavar="YEAR", help="its year (the last of the record)")


def _add_reader(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("tables", "An error says when one of these is needed.").add_argument
    add("--stations", metavar="FILE", help="a table of the stations' positions")
    add("--units", help="of the values, such as mm")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02/2000 is in February")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--sheet", type=_sheet, help="the name of a workbook's sheet, or its number from 0")
    add("--na-values", nargs="+", metavar="TEXT", help="further spellings of a gap")
    add("--columns", nargs="+", type=_column, metavar="ROLE=HEADER", help="such as time=Beginn station=Pegel")
    add("--layout", choices=["stations", "variables"], help="what several columns of values are")
    add("--encoding", help="of text that is not UTF-8, UTF-16 or Windows-1252")


def command_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "xr-extremes",
        description="Write return_levels.csv and report.html. On netCDF and Zarr, also run a tour of "
        "dependence, downscaling and scenarios.",
    )
    add = parser.add_argument
    add("files", nargs="*", help="tables, netCDF files or Zarr stores; the default is synthetic data")
    add("--variable", help="the name of the data in them")
    add("--output", type=Path, default=Path("xr_extremes_tour"), help="the results' folder (%(default)s)")
    add("--levels-only", action="store_true", help="leave out the tour")
    _add_choices(parser)
    _add_reader(parser)
    return parser


def given(options: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def read_table_options(options: argparse.Namespace) -> ReaderOptions:
    values = given(options, READER_FLAGS)
    if "columns" in values:
        values["columns"] = dict(values["columns"])
    return values


def read_choices(options: argparse.Namespace) -> Choices:
    values = given(options, CHOICE_FLAGS)
    if "periods" in values:
        values["periods"] = sorted({period for part in values["periods"] for period in part})
    if "durations" in values:
        # The comma of 1h,6h is a separator, and that of 1,5h is not.
        values["durations"] = [
            part for text in values["durations"] for part in re.split(r"(?<=[a-zA-Z]), *", text) if part
        ]
    return Choices(**values)
