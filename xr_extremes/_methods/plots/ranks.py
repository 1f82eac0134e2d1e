"""plot.rank_histogram."""

from __future__ import annotations

from typing import TYPE_CHECKING

from xr_extremes._cf.sample import Sample
from xr_extremes._cf.types import Data, Quantity
from xr_extremes._methods.verification.ranks import RANK, rank_histogram
from xr_extremes._plot.layout import ACCENT, BAND, INK, Panels, panels, tidy

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_ranks(
    sample: Sample, observed: Data | Quantity, bins: int | None, member: str | None, ax: Panels | None
) -> Axes:
    shares = rank_histogram(sample, observed, bins, (), member)
    (panel,) = panels(1, 1, ax)
    panel.bar(shares[RANK].values, shares.values, width=1, color=BAND, edgecolor=INK, linewidth=0.5)
    panel.axhline(1 / shares.size, color=ACCENT, label="calibrated")
    panel.locator_params(axis="x", integer=True)
    panel.legend(frameon=False, fontsize="small")
    tidy(panel, shares[RANK].long_name, shares.long_name, f"{shares.cases:,} observations")
    return panel
