"""Diagnostic plots of one panel each."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._plot.layout import ACCENT, BAND, INK
from xr_extremes._plot.overlay import Curve, Words, add, band_key, curves_on, dot_key

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

_MOST_DOTS = 4000
_DISTANCE_CLASSES = 15
_FINELY_TICKED = 500  # Years
_FEW_PAIRS = 300
_PAIRS = "pairs"
_EVENT = "event"

PERIOD_LABEL = "return period [years]"


def quantiles(ax: Axes, fitted: Array, observed: Array, band: Array, words: Words) -> None:
    shade = ax.fill_between(fitted, *band, color=BAND, linewidth=0)
    (diagonal,) = ax.plot(fitted, fitted, color=ACCENT, linewidth=1, label="perfect fit")
    (dots,) = ax.plot(fitted, observed, "o", color=INK, markersize=3)
    add(ax, Curve(words, {"": dots}, shades=[shade], guides=[diagonal], keys={"95% band": band_key()}))


def _period_axis(ax: Axes, periods: Array) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    ends = [periods[0], periods[-1], *(ax.get_xlim() if curves_on(ax) else ())]
    ax.set(xscale="log", xlim=(min(ends), max(ends)))
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if max(ends) <= _FINELY_TICKED else (1,)))
    ax.xaxis.set_major_formatter("{x:,.10g}")
    ax.xaxis.set_minor_formatter(NullFormatter())


def return_levels(
    ax: Axes,
    periods: Array,
    levels: Array,
    band: Array,
    points: tuple[Array, Array],
    words: Words,
    *,
    colour: str | None = None,
    record: str = "record",
) -> None:
    """`record` is what the legend calls the points."""
    _period_axis(ax, periods)
    shade = ax.fill_between(periods, *band, color=BAND, linewidth=0)
    (line,) = ax.plot(periods, levels, color=ACCENT)
    (dots,) = ax.plot(*points, "o", color=INK, markersize=3)
    keys = {"95% interval": band_key()} if np.isfinite(band).any() else {}
    if points[0].size:
        keys[record] = dot_key()
    add(ax, Curve(words, {"": line}, [dots], [shade], keys=keys, colour=colour))


def climate_colours(count: int) -> list[str]:
    """From cool to warm."""
    from matplotlib.colors import LinearSegmentedColormap, to_hex

    ramp = LinearSegmentedColormap.from_list("climates", ["#2166ac", "#b8860b", ACCENT])
    return [to_hex(ramp(share)) for share in np.linspace(0, 1, count)]


def event_line(ax: Axes, level: float, name: str) -> None:
    """For the last curve. It takes that curve's colour and place if the axes has another event."""
    earlier = [line for line in ax.lines if line.get_gid() == _EVENT]
    if any(np.allclose(line.get_ydata(), level) for line in earlier):
        return
    curve = curves_on(ax)[-1]
    colour = curve.colour if earlier else INK
    name = f"{name}, {curve.words.place or f'{level:.4g}'}" if earlier else name
    ax.axhline(level, color=colour, linestyle="--", linewidth=1, label=name, gid=_EVENT)


def with_errors(ax: Axes, x: Array, y: Array, errors: Array, words: Words) -> None:
    shade = ax.fill_between(x, y - 1.96 * errors, y + 1.96 * errors, color=BAND, linewidth=0)
    (line,) = ax.plot(x, y, "o-", color=INK, markersize=3, linewidth=1)
    add(ax, Curve(words, {"": line}, shades=[shade], keys={"95% interval": band_key()}))


def shares(ax: Axes, ranks: Array, heights: Array, words: Words) -> None:
    """A histogram, with the level that equal shares would have."""
    bars = ax.bar(ranks, heights, width=1, color=BAND, edgecolor="white", linewidth=0.5)
    level = ax.axhline(1 / heights.size, color=ACCENT, label="calibrated")
    edges = np.append(ranks - 0.5, ranks[-1] + 0.5)
    (steps,) = ax.step(edges, np.append(heights, heights[-1]), where="post", color=INK, linewidth=1.2)
    ax.locator_params(axis="x", integer=True)
    # Room for the legend
    ax.margins(x=0.01, y=0.25)
    add(ax, Curve(words, {"": steps}, shades=list(bars), guides=[level]))


def _directions() -> Colormap:
    """Cyclic, and nowhere so pale that a dot is lost on white."""
    from matplotlib.colors import LinearSegmentedColormap

    return LinearSegmentedColormap.from_list(
        "directions", ["#5e4fa2", "#3aa6b9", "#8db63c", "#e08a3c", "#5e4fa2"]
    )


def pairs(ax: Axes, table: Mapping[str, Array], words: Words) -> None:
    """Every pair coloured by its direction, with the means of distance classes and the fit."""
    distance = table["distance"]
    direction = table["direction"]
    some = np.random.default_rng(0).permutation(distance.size)[:_MOST_DOTS]
    has_bar = any(one.get_gid() == _PAIRS for one in ax.collections)
    dots = ax.scatter(
        distance[some],
        table["empirical"][some],
        c=direction[some],
        cmap=_directions(),
        vmin=0,
        vmax=180,
        s=16 if distance.size < _FEW_PAIRS else 7,
        gid=_PAIRS,
        alpha=0.6,
        linewidths=0,
        rasterized=True,
    )

    classes = np.array_split(np.argsort(distance), min(_DISTANCE_CLASSES, distance.size))
    means = [[np.nanmean(table[name][rows]) for rows in classes] for name in ("distance", "empirical")]
    (rings,) = ax.plot(*means, "o", color=INK, markerfacecolor="white", markersize=6, zorder=4)

    lines = {}
    angles = table.get("angles", ())
    for number, (angle, curve) in enumerate(zip(angles, table.get("curves", ()), strict=True)):
        key = "" if len(angles) == 1 else f"along {angle:.0f}°"
        (lines[key],) = ax.plot(table["along"], curve, ["-", "--"][number], color=ACCENT, linewidth=2)

    if not has_bar:
        bar = ax.figure.colorbar(dots, ax=ax, label="direction from east [°]", ticks=[0, 45, 90, 135, 180])
        if bar.solids is not None:
            bar.solids.set_alpha(1)
    # From no distance, to as far as any call has drawn
    dots.sticky_edges.x.append(0)
    ax.update_datalim(np.array([[0, means[1][0]]]))
    ax.autoscale_view()
    if lines:
        add(ax, Curve(words, lines, [rings], keys={"class means": dot_key(6, "white")}))
    else:
        add(ax, Curve(words, {"": rings}))
