"""plot.rank_histogram."""

from __future__ import annotations

from typing import TYPE_CHECKING

from xr_extremes._cf.sample import Sample
from xr_extremes._cf.types import Data, Quantity
from xr_extremes._methods.verification.ranks import RANK, rank_histogram
from xr_extremes._plot import curves
from xr_extremes._plot.layout import Panels, panels
from xr_extremes._plot.overlay import Words, explain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_ranks(
    sample: Sample,
    observed: Data | Quantity,
    bins: int | None,
    member: str | None,
    ax: Panels | None,
    label: str | None,
) -> Axes:
    shares = rank_histogram(sample, observed, bins, (), member)
    (panel,) = panels(1, 1, ax)
    cases = f"{shares.cases:,} observations"
    words = Words(shares[RANK].long_name, shares.long_name, "ensemble", cases, label=label)
    curves.shares(panel, shares[RANK].values, shares.values, words)
    explain([panel])
    return panel
