"""The curves on one axes, from one call or several: their colours, their legend and the title.

A lone curve is red over black dots. Once it has company, each gets a colour for all its parts. What the
curves have in common goes into the title, and what tells them apart into the legend.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from xr_extremes._plot.layout import BAND, INK, PALETTE, as_plain_text, tidy

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.collections import Collection
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

_KEPT = "_xr_extremes_curves"
_SHADE = 0.18
_LEAST_CONTRAST = 0.4  # The distance of two colours in the cube of red, green and blue
_LONGEST_COLUMN = 8
_INCHES_AN_ENTRY = 1.9
_LEGEND: dict[str, Any] = {
    "framealpha": 0.6,
    "edgecolor": "none",
    "fontsize": "small",
    "title_fontsize": "small",
    "labelspacing": 0.3,
}


@dataclass(frozen=True)
class Words:
    """What a curve shows. `label` is the user's own name for it."""

    x: str
    y: str
    name: str
    place: str = ""
    climate: str = ""
    label: str | None = None


@dataclass
class Curve:
    """`lines` are in the legend, each with its key after the curve's name. `keys` explain the other parts."""

    words: Words
    lines: Mapping[str, Line2D | Patch]
    dots: Sequence[Line2D] = ()
    shades: Sequence[Collection | Patch] = ()
    guides: Sequence[Line2D] = ()
    keys: Mapping[str, Artist] = field(default_factory=dict)
    colour: str | None = None


def band_key() -> Artist:
    from matplotlib.patches import Patch

    return Patch(color=BAND, linewidth=0)


def dot_key(size: float = 3, face: str = INK) -> Artist:
    from matplotlib.lines import Line2D

    return Line2D([], [], marker="o", linestyle="", markersize=size, color=INK, markerfacecolor=face)


def curves_on(ax: Axes) -> list[Curve]:
    """Without those that the user has cleared away."""
    present = set(ax.get_children())
    return [curve for curve in vars(ax).get(_KEPT, []) if present & set(curve.lines.values())]


def _is_distinct(colour: str, taken: Iterable[object]) -> bool:
    from matplotlib.colors import to_rgba_array

    others = to_rgba_array(list(taken))[:, :3]  # type: ignore[arg-type]
    return bool((np.linalg.norm(others - to_rgba_array(colour)[:, :3], axis=1) > _LEAST_CONTRAST).all())


def _free_colour(taken: Sequence[object]) -> str:
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    unused = [colour for colour in PALETTE if colour not in taken]
    if unused:
        return next((colour for colour in unused if _is_distinct(colour, taken)), unused[0])
    # Steps of the golden ratio never return to a colour.
    return to_hex(colormaps["turbo"](len(taken) * 0.618 % 1))


def _same_dots(one: Line2D, other: Line2D) -> bool:
    first = np.asarray(one.get_xydata())
    second = np.asarray(other.get_xydata())
    return first.shape == second.shape and np.allclose(first, second, equal_nan=True)


def _paint(curve: Curve, others: Sequence[Curve]) -> None:
    from matplotlib.patches import Patch

    assert curve.colour is not None
    for line in curve.lines.values():
        line.set_color(curve.colour)
    for shade in curve.shades:
        shade.set(color=curve.colour, alpha=_SHADE)
    for key in curve.keys.values():
        # It stands for the bands of all colours.
        if isinstance(key, Patch):
            key.set(color=INK, alpha=_SHADE)
    for guide in curve.guides:
        guide.set_color(INK)
    for dots in curve.dots:
        # A record under several fits belongs to none of them.
        is_shared = any(_same_dots(dots, theirs) for other in others for theirs in other.dots)
        colour = INK if is_shared else curve.colour
        dots.set_markeredgecolor(colour)
        if dots.get_markerfacecolor() != "white":
            dots.set_markerfacecolor(colour)


def _joined(parts: Iterable[str | None], between: str = ", ") -> str:
    return between.join(dict.fromkeys(part for part in parts if part))


def _differences(words: Words, among: Sequence[Words]) -> list[str]:
    aspects = zip(*([one.name, one.place, one.climate, one.y] for one in [words, *among]), strict=True)
    return [values[0] for values in aspects if len(set(values)) > 1]


def _names(all_words: Sequence[Words]) -> list[str]:
    names = []
    for words in all_words:
        rivals = [one for one in all_words if words.label is None or one.label == words.label]
        names.append(_joined([words.label, *_differences(words, rivals)]) or words.name)
    return [
        f"{name} ({names[: number + 1].count(name)})" if names.count(name) > 1 else name
        for number, name in enumerate(names)
    ]


def _shared(values: Iterable[str]) -> str:
    distinct = set(values)
    return distinct.pop() if len(distinct) == 1 else ""


def add(ax: Axes, curve: Curve) -> None:
    """For a curve that was just drawn. It keeps the `colour` that it asks for, unless that is taken."""
    earlier = curves_on(ax)
    curves = [*earlier, curve]
    vars(ax)[_KEPT] = curves
    own = {part for one in curves for part in (*one.lines.values(), *one.dots, *one.guides)}
    taken: list[object] = [line.get_color() for line in ax.lines if line not in own]
    if earlier or curve.colour is not None or not _is_distinct(PALETTE[0], taken):
        for one in curves:
            if one.colour is None or one.colour in taken:
                one.colour = _free_colour(taken)
            taken.append(one.colour)
            _paint(one, [other for other in curves if other is not one])

    words = [one.words for one in curves]
    for one, name in zip(curves, _names(words), strict=True):
        for key, line in one.lines.items():
            line.set_label(_joined([name, key]))
    title = _joined([_shared(one.place for one in words), _shared(one.climate for one in words)])
    tidy(ax, _joined((one.x for one in words), "; "), _joined((one.y for one in words), "; "), title)


def _entries(ax: Axes) -> dict[str, Artist]:
    """Those of the user's own lines are among them."""
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    for curve in curves_on(ax):
        entries |= curve.keys
    return entries


def _heading(ax: Axes) -> str | None:
    """The name of all the curves, unless their entries say it."""
    curves = curves_on(ax)
    name = _shared(curve.words.name for curve in curves)
    is_said = any(label.startswith(name) for label in _entries(ax)) or any(one.words.label for one in curves)
    return None if is_said else name


def _explain_below(axes: Sequence[Axes], entries: Mapping[str, Artist]) -> None:
    figure = axes[0].figure.figure
    for earlier in [one for one in figure.legends if one.get_gid() == _KEPT]:
        earlier.remove()
    legend = figure.legend(
        entries.values(),
        entries.keys(),
        loc="outside lower center",
        title=_heading(axes[0]),
        ncols=max(int(figure.get_figwidth() / _INCHES_AN_ENTRY), 1),
        **_LEGEND,
    )
    legend.set_gid(_KEPT)
    for text in (legend.get_title(), *legend.get_texts()):
        text.set_parse_math(False)


def explain(axes: Sequence[Axes]) -> None:
    """Small panels that fill a figure share a legend below them. Each has its own for the rest."""
    entries = {ax: _entries(ax) for ax in axes}
    figure = axes[0].figure
    common = {}
    if len(entries) > 1 and set(figure.axes) == set(entries) and figure.figure.get_constrained_layout():
        first = entries[axes[0]]
        common = {name: key for name, key in first.items() if all(name in own for own in entries.values())}
        _explain_below(axes, common)
    for ax, own in entries.items():
        if (earlier := ax.get_legend()) is not None:
            earlier.remove()
        if rest := {name: key for name, key in own.items() if name not in common}:
            columns = 1 if len(rest) <= _LONGEST_COLUMN else 2
            title = None if common else _heading(ax)
            ax.legend(rest.values(), rest.keys(), title=title, alignment="left", ncols=columns, **_LEGEND)
            as_plain_text(ax)
