"""Colour bars that are as long as the maps they explain."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias

from xr_extremes._plot.layout import as_plain_text, inches, wrapped_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.backend_bases import RendererBase
    from matplotlib.cm import ScalarMappable
    from matplotlib.colorbar import Colorbar
    from matplotlib.gridspec import SubplotSpec
    from matplotlib.transforms import Bbox

Extend: TypeAlias = Literal["neither", "min", "max", "both"]

# In inches
_THICKNESS = 0.16
_GAP = 0.12
_SHORTEST = 0.9
_WITH_LABELS = 0.8
_ARROW = 0.14


def _extent(maps: Sequence[Axes]) -> Bbox:
    """In shares of the figure. A map keeps its shape, so it is often smaller than the room it was given."""
    from matplotlib.transforms import Bbox

    return Bbox.union([ax.get_position() for ax in maps])


class _Beside:
    """Places a bar each time it is drawn, since matplotlib's own goes by the room and not by the maps.

    It is so many inches `below` them, or else on their right, beyond the bars that they have already.
    """

    def __init__(
        self, bar: Axes, maps: Sequence[Axes], below: float | None, arrows: tuple[float, float]
    ) -> None:
        """The `arrows` stick out of the bar's axes, at each end by such a share of its length."""
        self.bar = bar
        self.arrows = arrows
        self.maps = list(maps)
        self.below = below
        self.earlier = [other for other in bar.figure.axes if self._shares_a_side_with(other)]

    def _shares_a_side_with(self, other: Axes) -> bool:
        place = other.get_axes_locator()
        return isinstance(place, _Beside) and place.below is None and self.maps[-1] in place.maps

    def _between_arrows(self, start: float, length: float) -> tuple[float, float]:
        inner = length / (1 + sum(self.arrows))
        return start + self.arrows[0] * inner, inner

    def __call__(self, _: object, renderer: RendererBase) -> Bbox:
        from matplotlib.transforms import Bbox

        bar = self.bar
        bar.set_box_aspect(None)
        maps = _extent(self.maps)
        width, height = inches(bar, Bbox.unit())
        if self.below is not None:
            bottom = maps.y0 - (self.below + _THICKNESS) / height
            left, length = self._between_arrows(maps.x0, maps.width)
            return Bbox.from_bounds(left, bottom, length, _THICKNESS / height)

        to_shares = bar.figure.transSubfigure.inverted()
        taken = [other.get_tightbbox(renderer) for other in self.earlier if other in bar.figure.axes]
        left = max([maps.x1, *(box.transformed(to_shares).x1 for box in taken if box is not None)])
        length = max(maps.height, _SHORTEST / height)
        bottom, length = self._between_arrows((maps.y0 + maps.y1 - length) / 2, length)
        return Bbox.from_bounds(left + _GAP / width, bottom, _THICKNESS / width, length)

    def get_subplotspec(self) -> SubplotSpec | None:
        """For ``tight_layout``."""
        return self.bar.get_subplotspec()


def colour_bar(
    image: ScalarMappable, maps: Sequence[Axes], extend: Extend, below: float | None = None
) -> Colorbar:
    """On the right of the maps, or so many inches `below` them."""
    from matplotlib.transforms import Bbox

    figure = maps[0].figure
    width, height = inches(maps[0], Bbox.union([ax.get_position(original=True) for ax in maps]))
    across, along = (width, height) if below is None else (height, width)
    # A layout engine makes room for the labels of the ticks itself.
    gap = _GAP if below is None or figure.figure.get_layout_engine() is not None else below
    arrow = min(_ARROW / along, 0.08)
    bar = figure.colorbar(
        image,
        ax=maps[0] if len(maps) == 1 else list(maps),
        location="right" if below is None else "bottom",
        extend=extend,
        extendfrac=arrow,
        fraction=min(_WITH_LABELS / across, 0.3),
        pad=min(gap / across, 0.3),
    )
    arrows = (arrow * (extend in ("min", "both")), arrow * (extend in ("max", "both")))
    bar.ax.set_axes_locator(_Beside(bar.ax, maps, below, arrows))
    return bar


def name_bar(bar: Colorbar, label: str, length: float) -> None:
    """`length` is that of the bar, in inches."""
    bar.set_label(wrapped_text(label, max(length, _SHORTEST)))
    bar.ax.tick_params(labelsize="small")
    as_plain_text(bar.ax)
