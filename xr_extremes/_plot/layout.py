"""Figures with one or several panels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf.units import pint_spelling

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Panels: TypeAlias = "Axes | Sequence[Axes] | Array"

INK = "#222222"
ACCENT = "#c0392b"
BAND = "#cfdceb"


def panels(
    count: int, wrap: int, ax: Any, size: tuple[float, float] = (3.6, 3.0), **subplot: Any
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


def returned(axes: list[Axes]) -> Any:
    return axes[0] if len(axes) == 1 else np.array(axes)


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
    for text in (ax.title, ax.xaxis.label, ax.yaxis.label, *(legend.get_texts() if legend else ())):
        text.set_parse_math(False)


def tidy(ax: Axes, x: str, y: str, title: str = "") -> None:
    ax.set(xlabel=x, ylabel=y)
    ax.set_title(title, fontsize="medium")
    as_plain_text(ax)
    ax.spines[["top", "right"]].set_visible(False)
