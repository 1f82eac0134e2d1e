"""plot.qq: observed against fitted quantiles."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from xr_extremes._base.types import Array
from xr_extremes._core.margins import law
from xr_extremes._fit.downscaled import Downscaled
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.plots.cells import cells_with_margins, data_label, margin_name, spread_over
from xr_extremes._methods.plots.variates import plotting_positions, variates_of
from xr_extremes._plot import curves
from xr_extremes._plot.layout import Panels, curve_panels, returned
from xr_extremes._plot.overlay import Words, explain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAND = np.array([0.025, 0.975])
_REPLICATES = 1000


def _words(fit: Fit, quantity: str, place: str, label: str | None) -> Words:
    name = "downscaled fit" if fit.kind == "downscaled" else margin_name(fit)
    return Words(f"model: {quantity}", f"data: {quantity}", f"record against the {name}", place, label=label)


def _draw_cell(panel: Axes, cell: Fit, place: str, label: str | None) -> None:
    variates = variates_of(cell.margin)
    observed = variates.ascending(cell.sample)
    ranks = np.arange(1, observed.size + 1)
    fitted = variates.quantiles(plotting_positions(observed.size))
    # The k-th smallest of n uniform values has the distribution Beta(k, n + 1 - k).
    band = variates.quantiles(stats.beta.ppf(_BAND[:, None], ranks, ranks[::-1]))
    if cell.margin.sizes:
        # With a trend, the values share only their reduced scale.
        curves.quantiles(panel, fitted, observed, band, _words(cell, "reduced variate", place, label))
    else:
        levels = variates.levels
        words = _words(cell, data_label(cell.sample), place, label)
        curves.quantiles(panel, levels(fitted), levels(observed), levels(band), words)


def _coarse_levels(part: Downscaled, cell: int, chances: Array, parameters: Array) -> Array:
    """`parameters` ends with location, scale and shape, which are those of the annual maximum."""
    rates = -np.log(chances) if part.settings.by_maxima else 1 - chances
    y = -np.log(rates) - np.log(part.rate[cell])
    return law.level(y, *parameters.T[..., None])


def _draw_coarse_cell(
    panel: Axes, fit: Fit, cell: int, generator: np.random.Generator, label: str | None
) -> None:
    """The band is from a parametric bootstrap that redraws the parameters too."""
    part = fit.part(Downscaled)
    largest = part.largest[cell]
    observed = largest[np.isfinite(largest)][::-1]
    best = np.array([part.location[cell], part.scale[cell], part.cell_shapes[cell]])
    fitted = _coarse_levels(part, cell, plotting_positions(observed.size), best)

    chances = np.sort(generator.random((_REPLICATES, observed.size)))
    covariance = np.nan_to_num(part.jackknife[cell])
    parameters = generator.multivariate_normal(best, covariance, _REPLICATES, check_valid="ignore")
    band = np.quantile(_coarse_levels(part, cell, chances, parameters), _BAND, axis=0)
    words = _words(fit, data_label(fit.sample), f"coarse cell {cell}", label)
    curves.quantiles(panel, fitted, observed, band, words)


def draw_quantiles(fit: Fit, count: int, ax: Panels | None, label: str | None) -> Axes | Array:
    if fit.kind == "downscaled":
        numbers = spread_over(np.arange(fit.part(Downscaled).rate.size), count)
        axes = curve_panels(numbers.size, ax)
        generator = np.random.default_rng(0)
        for panel, number in zip(axes, numbers, strict=True):
            _draw_coarse_cell(panel, fit, number, generator, label)
    else:
        cells = cells_with_margins(fit, count)
        axes = curve_panels(len(cells), ax)
        for panel, (cell, place) in zip(axes, cells, strict=True):
            _draw_cell(panel, cell, place, label)
    explain(axes)
    return returned(axes)
