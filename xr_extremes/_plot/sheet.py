"""The arrangement of maps in a figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from xr_extremes._base.errors import check_count
from xr_extremes._plot.layout import Panels, inches, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In inches
_AREA_ALONE = 17.0
_AREA_AMONG_OTHERS = 8.0
_WIDEST = 10.0
_TALLEST_MAP = 5.5
_NARROWEST_SLOT = 1.0
_PAD = 0.06

_PLEASING_SHAPE = 0.45  # Of a figure: its height over its width


def columns_for(count: int, tallness: float, least_in_last_row: int = 1) -> int:
    """So many leave few gaps, in a figure that is wider than tall. `tallness` is height over width."""

    def fault(columns: int) -> float:
        rows = -(-count // columns)
        gaps = rows * columns - count
        if columns - gaps < least_in_last_row:
            return np.inf
        return float(abs(np.log(rows * tallness / columns / _PLEASING_SHAPE)) + 5 * gaps / count)

    return min(range(1, count + 1), key=fault)


class Sheet:
    """The user's axes, or those of a new figure that the maps fill."""

    def __init__(
        self, count: int, wrap: int, ax: Panels | None, tallness: float, subplot: Mapping[str, object]
    ) -> None:
        self._is_own = ax is None
        self._columns = min(check_count("col_wrap", wrap), count)
        self._rows = -(-count // self._columns)
        area = _AREA_ALONE if count == 1 else _AREA_AMONG_OTHERS
        self._width = min(np.sqrt(area / tallness), _WIDEST / self._columns, _TALLEST_MAP / tallness)
        self._height = self._width * tallness
        self.axes = panels(count, self._columns, ax, (self._width, self._height), **subplot)
        if self._is_own:
            figure = self.axes[0].figure.figure
            figure.set_layout_engine("constrained", w_pad=_PAD, h_pad=_PAD, wspace=0, hspace=0)
            figure.set_size_inches(
                self._columns * (self._width + 2 * _PAD) + 1.3, self._rows * (self._height + 0.35) + 0.4
            )
        # Colour bars will move the axes.
        self._rooms = {one: one.get_position(original=True) for one in self.axes}

    def size_of(self, axes: Sequence[Axes]) -> tuple[float, float]:
        """The inches that those maps will span, near enough to choose ticks and to wrap labels."""
        from matplotlib.transforms import Bbox

        if not self._is_own:
            return inches(axes[0], Bbox.union([ax.get_position() for ax in axes]))
        rows, columns = np.divmod([self.axes.index(ax) for ax in axes], self._columns)
        return self._width * (np.ptp(columns) + 1), self._height * (np.ptp(rows) + 1)

    def outer_sides(self, ax: Axes) -> list[str]:
        """Of "left" and "bottom", those on which it has no other map."""
        own = self._rooms[ax]
        others = [room for other, room in self._rooms.items() if other is not ax]
        hidden = {
            "left": any(room.x0 < own.x0 and np.isclose(room.y0, own.y0) for room in others),
            "bottom": any(room.y0 < own.y0 and np.isclose(room.x0, own.x0) for room in others),
        }
        return [side for side, is_hidden in hidden.items() if not is_hidden]

    def last_row(self) -> list[Axes]:
        bottom = self._rooms[self.axes[-1]].y0
        return [ax for ax, room in self._rooms.items() if np.isclose(room.y0, bottom)]

    def trim(self) -> None:
        """Size a new figure so that the room of each map has the map's shape, whatever the labels take."""
        figure = self.axes[0].figure.figure
        engine = figure.get_layout_engine()
        if not self._is_own or engine is None:
            return
        # The titles of narrow maps must not run into each other.
        width = self._width if self._columns == 1 else max(self._width, _NARROWEST_SLOT)
        wanted = np.array([width, self._height])
        # While the maps fill their rooms, the layout measures the labels exactly.
        aspects = [ax.get_aspect() for ax in self.axes]
        for ax in self.axes:
            ax.set_aspect("auto")
        engine.execute(figure)
        room = inches(self.axes[0], self.axes[0].get_position())
        figure.set_size_inches(*(figure.get_size_inches() + (wanted - room) * [self._columns, self._rows]))
        engine.execute(figure)
        for ax, aspect in zip(self.axes, aspects, strict=True):
            ax.set_aspect(aspect, anchor="C")
