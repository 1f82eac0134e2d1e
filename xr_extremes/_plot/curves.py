"""Diagnostic plots of one panel each."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._plot.layout import ACCENT, BAND, INK, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS = 4000
_DISTANCE_CLASSES = 15


def quantiles(ax: Axes, fitted: Array, observed: Array, band: Array, label: str, title: str) -> None:
    ax.fill_between(fitted, *band, color=BAND, linewidth=0)
    ax.plot(fitted, fitted, color=ACCENT, linewidth=1)
    ax.plot(fitted, observed, "o", color=INK, markersize=3)
    tidy(ax, f"model: {label}", f"data: {label}", title)


def return_levels(
    ax: Axes,
    periods: Array,
    levels: Array,
    band: Array,
    points: tuple[Array, Array],
    label: str,
    title: str,
    *,
    colour: str | None = None,
    name: str | None = None,
) -> None:
    """A curve among others has a `colour` of its own, and its `name` in the legend."""
    shading = {"color": BAND} if colour is None else {"color": colour, "alpha": 0.18}
    ax.fill_between(periods, *band, linewidth=0, **shading)
    ax.plot(periods, levels, color=colour or ACCENT, label=name)
    ax.plot(*points, "o", color=colour or INK, markersize=3)
    ax.set(xscale="log", xlim=(periods[0], periods[-1]))
    ax.xaxis.set_major_formatter("{x:g}")
    tidy(ax, "return period [years]", label, title)


def climate_colours(count: int) -> list[str]:
    """From cool to warm."""
    from matplotlib.colors import LinearSegmentedColormap, to_hex

    ramp = LinearSegmentedColormap.from_list("climates", ["#2166ac", "#b8860b", ACCENT])
    return [to_hex(ramp(share)) for share in np.linspace(0, 1, count)]


def event_line(ax: Axes, level: float, name: str) -> None:
    ax.axhline(level, color=INK, linestyle="--", linewidth=1, label=name)


def name_levels(ax: Axes, curve: str, has_band: bool, has_points: bool) -> None:
    """A legend for what `return_levels` drew last."""
    line, points = ax.lines[-2:]
    entries = [
        (line, curve, True),
        (ax.collections[-1], "95% interval", has_band),
        (points, "record", has_points),
    ]
    for artist, name, is_drawn in entries:
        if is_drawn:
            artist.set_label(name)
    ax.legend(frameon=False, fontsize="small")


def with_errors(ax: Axes, x: Array, y: Array, errors: Array, labels: tuple[str, str], title: str) -> None:
    ax.fill_between(x, y - 1.96 * errors, y + 1.96 * errors, color=BAND, linewidth=0)
    ax.plot(x, y, "o-", color=INK, markersize=3, linewidth=1)
    tidy(ax, *labels, title)


def pairs(ax: Axes, table: Mapping[str, Array], labels: tuple[str, str]) -> None:
    """Every pair coloured by its direction, with the means of distance classes and the fit."""
    distance = table["distance"]
    direction = table["direction"]
    some = np.random.default_rng(0).permutation(distance.size)[:_MOST_DOTS]
    dots = ax.scatter(
        distance[some],
        table["empirical"][some],
        c=direction[some],
        cmap="twilight_shifted",
        vmin=0,
        vmax=180,
        s=7,
        alpha=0.6,
        linewidths=0,
        rasterized=True,
    )

    classes = np.array_split(np.argsort(distance), min(_DISTANCE_CLASSES, distance.size))
    means = [[np.nanmean(table[name][rows]) for rows in classes] for name in ("distance", "empirical")]
    ax.plot(*means, "o", color="white", markeredgecolor=INK, markersize=6, label="class means", zorder=4)

    angles = table.get("angles", ())
    for number, (angle, curve) in enumerate(zip(angles, table.get("curves", ()), strict=True)):
        name = "fitted" if len(angles) == 1 else f"fitted, {angle:.0f}°"
        ax.plot(table["along"], curve, ["-", "--"][number], color=ACCENT, linewidth=2, label=name)

    bar = ax.figure.colorbar(dots, ax=ax, label="direction from east [°]", ticks=[0, 45, 90, 135, 180])
    if bar.solids is not None:
        bar.solids.set_alpha(1)
    ax.set_xlim(left=0)
    ax.legend(frameon=False)
    tidy(ax, *labels)
