"""Figures with one or several panels."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf.units import pint_spelling

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.transforms import Bbox

Panels: TypeAlias = "Axes | Sequence[Axes] | Array"

INK = "#222222"
ACCENT = "#c0392b"
BAND = "#cfdceb"
PALETTE = (
    ACCENT, "#2166ac", "#1b9e77", "#e69f00", "#7b3294", "#56b4e9",
    "#8c510a", "#e377c2", "#6b8e23", "#777777", "#002147", "#00ced1",
)  # fmt: skip

_LETTERS_PER_INCH = 12.5  # At 10 points
_FEWEST_LETTERS = 14
_GLUE = "\0"  # Stands for a space at which no line breaks.


def panels(
    count: int, wrap: int, ax: Any, size: tuple[float, float] = (3.6, 3.1), **subplot: Any
) -> list[Axes]:
    """The axes that were passed, or those of a new figure."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) < count:
            raise ExtremesError(
                f"This plot has {count} panels, and ax holds {len(axes)}. Pass that many, or select less."
            )
        return axes[:count]
    import matplotlib.pyplot as plt

    columns = min(count, wrap)
    rows = -(-count // columns)
    zoom = 1.45 if count == 1 else 1.0
    width = zoom * size[0] * columns + 0.6
    height = zoom * size[1] * rows + 0.3
    figure = plt.figure(figsize=(width, height), layout="constrained")
    return [figure.add_subplot(rows, columns, number + 1, **subplot) for number in range(count)]


def curve_panels(count: int, ax: Panels | None) -> list[Axes]:
    """One for each curve. A lone `ax` takes them all."""
    if ax is not None and np.asarray(ax, object).size == 1:
        return panels(1, 1, ax) * count
    return panels(count, 2 if count == 4 else 3, ax)


def returned(axes: list[Axes]) -> Any:
    return axes[0] if len(set(axes)) == 1 else np.array(axes)


def inches(ax: Axes, box: Bbox) -> tuple[float, float]:
    """The width and height of a `box` that is in shares of the figure of `ax`."""
    whole = ax.figure.bbox
    return box.width * whole.width / ax.figure.dpi, box.height * whole.height / ax.figure.dpi


def wrapped_text(text: str, length: float) -> str:
    """In lines of at most `length` inches, which break at commas where they can, and never within units."""
    from matplotlib import rcParams

    letters = max(int(length * _LETTERS_PER_INCH * 10 / rcParams["font.size"]), _FEWEST_LETTERS)
    glued = re.sub(r"\[[^]]*\]", lambda units: units[0].replace(" ", _GLUE), text)
    phrases = [one.replace(" ", _GLUE) if len(one) < letters else one for one in glued.split(", ")]
    return textwrap.fill(", ".join(phrases), letters, break_on_hyphens=False).replace(_GLUE, " ")


def axis_label(attrs: Mapping[Any, Any], name: object) -> str:
    units = str(attrs.get("units", ""))
    units = {"degC": "°C", "dimensionless": "", "1": "", "percent": "%", "year": "years"}.get(
        pint_spelling(units), units
    )
    label = attrs.get("long_name", name)
    return f"{label} [{units}]" if units else f"{label}"


def as_plain_text(ax: Axes) -> None:
    """Names and units are the user's, and matplotlib would read what lies between two $ as a formula."""
    legend = ax.get_legend()
    in_legend = [legend.get_title(), *legend.get_texts()] if legend else []
    for text in (ax.title, ax.xaxis.label, ax.yaxis.label, *in_legend):
        text.set_parse_math(False)


def tidy(ax: Axes, x: str, y: str, title: str = "") -> None:
    width, height = inches(ax, ax.get_position())
    # A label may reach a little beyond the axes, over the room of the ticks.
    ax.set(xlabel=wrapped_text(x, 1.2 * width), ylabel=wrapped_text(y, 1.2 * height))
    ax.set_title(wrapped_text(title, 1.2 * width), fontsize="medium")
    as_plain_text(ax)
    ax.spines[["top", "right"]].set_visible(False)
