"""plot.threshold: the mean excess and the shape over a ladder of thresholds."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf.blocks import tail_sign
from xr_extremes._cf.types import Tail
from xr_extremes._cf.units import difference_units
from xr_extremes._core.margins.estimate import fit_likelihood
from xr_extremes._core.margins.sample import Family
from xr_extremes._core.margins.sample import Sample as Rows
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.plots.cells import cells_with_values
from xr_extremes._plot import curves
from xr_extremes._plot.layout import Panels, axis_label, panels, returned
from xr_extremes._plot.overlay import Words, explain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_VALUES = 100
_THRESHOLDS = 25
_LARGEST_SHARE = 0.25
_FEWEST_EXCESSES = 20


def _sign(fit: Fit, tail: Tail | None) -> int:
    if tail is not None:
        return tail_sign(tail)
    return fit.recipe.margins.sign if fit.has_margin else 1


def _ladder(values: Array) -> tuple[Array, Array]:
    """Thresholds, and for each a row of the excesses over it, with NaN for the other values."""
    shares = np.geomspace(_LARGEST_SHARE, _FEWEST_EXCESSES / values.size, _THRESHOLDS)
    thresholds = np.unique(np.quantile(values, 1 - shares))
    excesses = values - thresholds[:, None]
    above = excesses > 0
    usable = above.sum(axis=1) > 1
    return thresholds[usable], np.where(above, excesses, np.nan)[usable]


def draw_threshold(fit: Fit, tail: Tail | None, ax: Panels | None, label: str | None) -> Axes | Array:
    sign = _sign(fit, tail)
    cell, place = cells_with_values(fit, 1)[0]
    values = cell.sample.data.values.astype(float)
    values = values[np.isfinite(values)]
    if values.size < _LEAST_VALUES:
        raise ExtremesError(
            f"Choosing a threshold needs at least {_LEAST_VALUES} values, and there are {values.size}. Use "
            "the daily data."
        )

    upper_thresholds, excesses = _ladder(sign * values)
    thresholds = sign * upper_thresholds
    estimate = fit_likelihood(Rows(excesses, Family(excesses=True)))
    means = np.nanmean(excesses, axis=1)
    mean_errors = np.nanstd(excesses, axis=1) / np.sqrt(estimate["count"])
    shapes = estimate["coefficient"][:, 2]
    shape_errors = np.sqrt(estimate["covariance"][:, 2, 2])

    units = fit.sample.units
    of_thresholds = axis_label({"units": units}, "threshold")
    of_means = axis_label({"units": difference_units(units)}, "mean excess" if sign > 0 else "mean deficit")
    axes = panels(2, 2, ax)
    words = Words(of_thresholds, of_means, "estimate", place, label=label)
    curves.with_errors(axes[0], thresholds, means, mean_errors, words)
    curves.with_errors(axes[1], thresholds, shapes, shape_errors, replace(words, y="shape of the GPD"))
    explain(axes)
    return returned(axes)
