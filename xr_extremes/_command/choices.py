"""What the user asks of the record."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from xr_extremes._base.errors import ExtremesError, check_fraction
from xr_extremes._cf.types import Absent, Tail

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
CONFIDENCE = 0.95
COVERAGE = 0.8


@dataclass(frozen=True)
class Choices:
    """Each field is a flag of the same name."""

    periods: Sequence[float] = (2, 5, 10, 20, 50, 100)
    tail: Tail = "upper"
    season: str | None = None
    block: str = "auto"
    min_coverage: float = COVERAGE
    threshold: str | None = None
    durations: Sequence[str] | None = None
    missing: Absent = "auto"
    covariate: str | None = None
    covariate_variable: str | None = None
    climate: float | None = None
    climate_year: int | None = None
    regions: Path | None = None

    def __post_init__(self) -> None:
        check_fraction("min_coverage", self.min_coverage, closed=True)
        of_covariate = (self.covariate_variable, self.climate, self.climate_year)
        if self.covariate is None and any(one is not None for one in of_covariate):
            raise ExtremesError("--climate, --climate-year and --covariate-variable need --covariate FILE.")
        if self.threshold is not None and (self.covariate or self.durations):
            raise ExtremesError("--covariate and --durations work on yearly extremes. Leave out --threshold.")


def _month(word: str) -> int | None:
    if word.isdecimal():
        return int(word) if 1 <= int(word) <= 12 else None
    short = word[:3].capitalize()
    return MONTHS.index(short) + 1 if short in MONTHS else None


def _run_of_months(first: int, count: int) -> list[int]:
    return [(first - 1 + step) % 12 + 1 for step in range(count)]


def season_months(season: str) -> list[int]:
    """From initials such as DJF, a range such as Nov-Mar or 11-3, or a list such as 6,7,8."""
    initials = "".join(month[0] for month in MONTHS) * 2
    words = re.split(r"\s*[-,]\s*", season.strip())
    months = [month for word in words if (month := _month(word))]
    if len(months) == len(words) == 2 and "-" in season:
        return _run_of_months(months[0], (months[1] - months[0]) % 12 + 1)
    if len(months) == len(words) and "-" not in season:
        return months
    if 2 <= len(season) <= 12 and season.upper() in initials:
        return _run_of_months(initials.index(season.upper()) + 1, len(season))
    raise ExtremesError(f"--season {season!r} names no months. Write it as DJF, Nov-Mar, 11-3 or 6,7,8.")
