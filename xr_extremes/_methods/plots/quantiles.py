"""plot.qq: observed against fitted quantiles."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from xr_extremes._base.types import Array
from xr_extremes._core.margins import law
from xr_extremes._fit.downscaled import Downscaled
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.plots.cells import PANELS_IN_A_ROW, cells_with_margins, data_label, spread_over
from xr_extremes._methods.plots.variates import plotting_positions, variates_of
from xr_extremes._plot import curves
from xr_extremes._plot.layout import Panels, panels, returned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BAND = np.array([0.025, 0.975])
_REPLICATES = 1000


def _draw_cell(panel: Axes, cell: Fit, title: str) -> None:
    variates = variates_of(cell.margin)
    observed = variates.ascending(cell.sample)
    ranks = np.arange(1, observed.size + 1)
    fitted = variates.quantiles(plotting_positions(observed.size))
    # The k-th smallest of n uniform values has the distribution Beta(k, n + 1 - k).
    band = variates.quantiles(stats.beta.ppf(_BAND[:, None], ranks, ranks[::-1]))
    if cell.margin.sizes:
        # With a trend, the values share only their reduced scale.
        curves.quantiles(panel, fitted, observed, band, "reduced variate", title)
    else:
        levels = variates.levels
        label = data_label(cell.sample)
        curves.quantiles(panel, levels(fitted), levels(observed), levels(band), label, title)


def _coarse_levels(part: Downscaled, cell: int, chances: Array, parameters: Array) -> Array:
    """`parameters` ends with location, scale and shape, which are those of the annual maximum."""
    rates = -np.log(chances) if part.settings.by_maxima else 1 - chances
    y = -np.log(rates) - np.log(part.rate[cell])
    return law.level(y, *parameters.T[..., None])


def _draw_coarse_cell(panel: Axes, fit: Fit, cell: int, generator: np.random.Generator) -> None:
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
    curves.quantiles(panel, fitted, observed, band, data_label(fit.sample), f"cell {cell}")


def draw_quantiles(fit: Fit, count: int, ax: Panels | None) -> Axes | Array:
    if fit.kind == "downscaled":
        numbers = spread_over(np.arange(fit.part(Downscaled).rate.size), count)
        axes = panels(numbers.size, PANELS_IN_A_ROW, ax)
        generator = np.random.default_rng(0)
        for panel, number in zip(axes, numbers, strict=True):
            _draw_coarse_cell(panel, fit, number, generator)
        return returned(axes)

    cells = cells_with_margins(fit, count)
    axes = panels(len(cells), PANELS_IN_A_ROW, ax)
    for panel, (cell, title) in zip(axes, cells, strict=True):
        _draw_cell(panel, cell, title)
    return returned(axes)
