"""The colour scales of maps."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array

Scale: TypeAlias = Literal["linear", "log", "ratio", "change"]
SCALES: tuple[Scale, ...] = ("linear", "log", "ratio", "change")

_MANY_VALUES = 500
_LEAST_RATIO = 2.0
_MOST_RATIO = 1e4  # Beyond it, one cell near the end of its distribution would bleach all the others.
_MOST_PERIOD = 1e5


@dataclass(frozen=True)
class Colours:
    """`style` is for matplotlib, and shows the values from `low` to `high`."""

    style: dict[str, object]
    low: float
    high: float
    logarithmic: bool


def _usual_range(values: Array) -> tuple[float, float]:
    """Without the most extreme, where there are many."""
    if values.size == 0:
        return 0.0, 1.0
    low, high = np.quantile(values, [0.002, 0.995] if values.size > _MANY_VALUES else [0, 1])
    return float(low), float(high)


def _limits(scale: Scale, finite: Array) -> tuple[float, float]:
    if scale == "linear":
        return _usual_range(finite)
    if scale == "change":
        reach = _usual_range(np.abs(finite))[1] or 1.0
        return -reach, reach
    if (finite < 0).any():
        raise ExtremesError(
            f"color_scale={scale!r} is logarithmic, and some values are negative. Use 'linear'."
        )
    logarithms = np.log(finite[finite > 0])
    if scale == "log":
        low, high = np.exp(_usual_range(logarithms))
        return float(low), float(np.clip(high, 2 * low, _MOST_PERIOD * low))
    reach = float(np.clip(np.exp(_usual_range(np.abs(logarithms))[1]), _LEAST_RATIO, _MOST_RATIO))
    return 1 / reach, reach


def colours_for(scale: Scale, finite: Array, given: dict[str, object]) -> Colours:
    """What the user has `given` is kept."""
    from matplotlib.colors import LogNorm, Normalize

    style = dict(given)
    if style.get("norm") == "log":
        del style["norm"]
        scale = "log"
    if isinstance(norm := style.get("norm"), Normalize):
        # A norm without limits takes those of the data.
        low = -np.inf if norm.vmin is None else norm.vmin
        high = np.inf if norm.vmax is None else norm.vmax
        return Colours(style, low, high, logarithmic=False)

    limits = [style.pop("vmin", None), style.pop("vmax", None)]
    low, high = (
        own if one is None else float(np.asarray(one))
        for one, own in zip(limits, _limits(scale, finite), strict=True)
    )
    if scale in ("log", "ratio") and "norm" not in style:
        if min(low, high) <= 0:
            raise ExtremesError(
                f"These colours are logarithmic, and cannot reach {min(low, high):g}. Pass positive vmin "
                "and vmax, or color_scale='linear'."
            )
        return Colours(style | {"norm": LogNorm(low, high)}, low, high, logarithmic=True)
    return Colours(style | {"vmin": low, "vmax": high}, low, high, logarithmic=False)


def logarithmic_ticks(low: float, high: float, most: int) -> Array:
    """Round numbers, as many as `most` allows."""
    from matplotlib.ticker import MaxNLocator

    def within(ticks: Array) -> Array:
        return ticks[(ticks >= low * 0.999) & (ticks <= high * 1.001)]

    exponents = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    for multiples in ([1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1, 3], [1]):
        ticks = within(np.outer(10.0**exponents, multiples).ravel())
        if ticks.size < 3 and len(multiples) > 3:
            return within(np.asarray(MaxNLocator(4).tick_values(low, high)))
        # Halves would spoil the symmetry of ratios about 1.
        if ticks.size <= most and (len(multiples) <= 3 or not low < 1 < high):
            return ticks
    stride = np.ceil(ticks.size / most)
    return within(10.0 ** exponents[exponents % stride == 0])
