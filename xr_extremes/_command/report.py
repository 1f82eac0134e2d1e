"""report.html: one file, without scripts or links. All text passes through `_tag`, which escapes it."""

import base64
import html
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from xr_extremes._base.version import __version__
from xr_extremes._command import checks
from xr_extremes._command.design import Part
from xr_extremes._command.figures import Picture
from xr_extremes._command.table import PERIOD, RESULTS

_MOST_ROWS = 600
_HEADINGS = {
    PERIOD: "period (years)",
    "return_level": "level",
    "lower": "95% from",
    "upper": "95% to",
    "years_used": "years used",
    "times_passed": "times passed",
    "times_expected": "times expected",
    "fit_p_value": "p-value of fit",
}
_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2530 }
body { max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
h1, li, p { overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #ccd3da; margin-top: 2rem }
img { max-width: 100% }
figure { margin: 1rem 0 }
figcaption, footer { color: #55616e; font-size: .9rem }
table { border-collapse: collapse; font-size: .85rem; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .6rem; text-align: left; border-bottom: 1px solid #e4e8ec }
td { white-space: nowrap }
th { position: sticky; top: 0; background: #eef2f5 }
.number { text-align: right }
.scroll { max-height: 30rem; overflow: auto; margin: 1rem 0 }
.warnings { background: #fff5e0; border-left: 4px solid #d98b00; padding: .6rem 2rem }
@media print { .scroll { max-height: none; overflow: visible } }
</style>"""
_MEANING = (
    "The 100-year level is passed with a chance of about 1 in 100 each year. Its 95% interval shows how far "
    "the luck of the record may have moved it, and does not allow for faulty data or a wrong model."
)


def _tag(name: str, text: object, style: str = "") -> str:
    opening = f'{name} class="{style}"' if style else name
    return f"<{opening}>{html.escape(str(text))}</{name}>"


def _list(lines: Iterable[str], style: str = "notes") -> str:
    return f'<ul class="{style}">{"".join(_tag("li", line) for line in lines)}</ul>'


def _cell(value: object) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def _table(rows: pd.DataFrame) -> str:
    styles = ["number" if dtype.kind in "iuf" else "" for dtype in rows.dtypes]

    def line(tag: str, cells: Iterable[str]) -> str:
        return f"<tr>{''.join(_tag(tag, *pair) for pair in zip(cells, styles, strict=True))}</tr>"

    lines = [line("th", (_HEADINGS.get(name, name) for name in rows.columns))]
    lines += [line("td", map(_cell, row)) for row in rows.itertuples(index=False)]
    return '<div class="scroll"><table>{}</table></div>'.format("\n".join(lines))


def _figure(picture: Picture) -> str:
    if picture.png is None:
        return _tag("p", picture.caption)
    source = f"data:image/png;base64,{base64.b64encode(picture.png).decode()}"
    image = f'<img alt="{html.escape(picture.caption)}" src="{source}">'
    return f"<figure>{image}{_tag('figcaption', picture.caption)}</figure>"


def _section(part: Part) -> list[str]:
    rows = part.rows
    shown = rows.head(_MOST_ROWS)[[*rows.columns[: rows.columns.get_loc(PERIOD)], *RESULTS, "record"]]
    cut = f"These are the first {_MOST_ROWS} of {len(rows):,} rows. All are in return_levels.csv."
    return [
        _tag("h2", f"Levels of the {part.places}"),
        _tag("p", part.estimates.method),
        _table(shown),
        _tag("p", cut) if len(rows) > _MOST_ROWS else "",
        *map(_figure, part.pictures),
        _tag("h3", "Checks against the record"),
        _tag(
            "p", f"How often the record passed each level, and how often it should, over all {part.places}:"
        ),
        _table(part.exceedances),
        _tag("p", part.goodness),
        _table(checks.statuses(rows)),
    ]


def write_report(
    path: Path,
    title: str,
    notes: Sequence[str],
    doubts: Sequence[str],
    parts: Sequence[Part],
    tour: Sequence[str],
) -> None:
    pieces = [_HEAD, _tag("title", title), "</head><body>", _tag("h1", title), _tag("p", _MEANING)]
    pieces += [_tag("h2", "Warnings"), _list(doubts, "warnings") if doubts else _tag("p", "There are none.")]
    pieces += [_tag("h2", "What was read and assumed"), _list(notes)]
    for part in parts:
        pieces += _section(part)
    if tour:
        pieces += [_tag("h2", "The tour"), *(_tag("p", line) for line in tour)]
    pieces += [_tag("footer", f"Made by xr_extremes {__version__}."), "</body></html>"]
    path.write_text("\n".join(pieces), encoding="utf-8", errors="replace")
