"""Rows, each judged on many records, and the Markdown that they make."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import xr_extremes as xe


@dataclass(frozen=True)
class Row:
    """Without an `ideal` it is a score, which is given over the baseline's. With one it is a share."""

    result: str
    measure: str
    baseline: str
    key: str
    ideal: float | None = None

    def scaled(self, ours, baseline):
        return (ours / baseline, 1.0) if self.ideal is None else (ours, baseline)

    def miss(self, value):
        return abs(value - (self.ideal or 0))

    def written(self, value):
        return f"{value:.2f}" if self.ideal is None else f"{value:.1%}"


@dataclass(frozen=True)
class Check:
    """`judge(name, tiny)` gives, for the key of each row, our figure and the baseline's on one record."""

    judge: Callable
    files: dict[str, str]
    rows: tuple[Row, ...]


@dataclass(frozen=True)
class Outcome:
    figures: dict
    remark: str


def outcome(check, name, tiny):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", xe.ExtremesWarning)
        try:
            figures = check.judge(name, tiny)
        except xe.ExtremesError as error:
            return Outcome({}, f"refused: {error}")
    said = [str(one.message) for one in caught if issubclass(one.category, xe.ExtremesWarning)]
    return Outcome(figures, f"{len(said)} warnings, first: {said[0][:160]}" if said else "")


HEADER = (
    "| Result | What is measured | Files | Ours | Baseline | Ideal | No worse in | Worst record |",
    "|---|---|---|---|---|---|---|---|",
)


def summary(row, files, outcomes):
    """The mean over the records. Ours is bold where it is further from the ideal than the baseline."""
    judged = {
        name: row.scaled(*one.figures[row.key]) for name, one in outcomes.items() if row.key in one.figures
    }
    ours, baseline = np.transpose(list(judged.values()))
    worst = row.miss(ours).argmax()
    mark = "**" if row.miss(ours.mean()) > row.miss(baseline.mean()) else ""
    refused = sum(not one.figures for one in outcomes.values())
    cells = (
        row.result,
        row.measure,
        len({files[name] for name in judged}),
        f"{mark}{row.written(ours.mean())}{mark}",
        f"{row.written(baseline.mean())}, {row.baseline}",
        "lower" if row.ideal is None else f"{row.ideal:.0%}",
        f"{(row.miss(ours) <= row.miss(baseline)).sum()} of {len(judged)}"
        + (f"; {refused} refused" if refused else ""),
        f"{row.written(ours[worst])}, {list(judged)[worst]}",
    )
    return f"| {' | '.join(map(str, cells))} |"


def details(check, outcomes):
    yield ""
    yield ", ".join(dict.fromkeys(row.result for row in check.rows)) + ". Ours, and the baseline in brackets:"
    for name, one in outcomes.items():
        parts = [f"{key} {ours:.3g} ({baseline:.3g})" for key, (ours, baseline) in one.figures.items()]
        yield f"- {name}: {'; '.join(filter(None, [*parts, one.remark]))}"


def report(checks, tiny):
    """The table, and under it the figures of each record. A tiny run takes each check's first record."""
    yield from HEADER
    below = []
    for check in checks:
        outcomes = {name: outcome(check, name, tiny) for name in list(check.files)[: 1 if tiny else None]}
        for row in check.rows:
            if any(row.key in one.figures for one in outcomes.values()):
                yield summary(row, check.files, outcomes)
        below.extend(details(check, outcomes))
    yield from below
