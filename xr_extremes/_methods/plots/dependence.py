"""plot.dependence: pairs of sites by distance and direction, with the fitted curves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._fit.downscaled import Downscaled
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.dependence.empirical import extremal_coefficient, extremogram
from xr_extremes._methods.plots.cells import model_name
from xr_extremes._models.base import Model
from xr_extremes._models.maxstable import polar_lags
from xr_extremes._plot import curves
from xr_extremes._plot.layout import Panels, axis_label, panels
from xr_extremes._plot.overlay import Words, explain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVE_POINTS = 200
_DISTANCE_CLASSES = 20
_NEAR_DEGREES = 20
_PANEL_SIZE = (4.2, 3.0)


@dataclass(frozen=True)
class _Pairs:
    """`units` are those of the distance, and `measure` names the values."""

    distance: Array
    direction: Array
    empirical: Array
    fitted: Array | None
    measure: str
    units: str | None


def _of_coarse_cells(fit: Fit) -> _Pairs:
    part = fit.part(Downscaled)
    return _Pairs(
        part.pair_distance,
        part.pair_direction,
        part.pair_empirical,
        part.pair_fitted,
        "extremogram of cells",
        fit.frame.units,
    )


def _table(fit: Fit, quantile: float | None) -> xr.Dataset:
    """The input may be the result of `extremal_coefficient` or `extremogram` already."""
    if "empirical" in fit.sample.raw:
        return fit.sample.raw
    if quantile is None:
        return extremal_coefficient(fit, "auto", "auto")
    return extremogram(fit, quantile, "auto")


def _of_table(table: xr.Dataset) -> _Pairs:
    empirical = table["empirical"]
    if empirical.ndim != 1:
        raise ExtremesError(
            f"The pairs differ along {listing(set(empirical.dims) - {'pair'})}. Select one value."
        )
    return _Pairs(
        table["distance"].values,
        table["direction"].values,
        empirical.values,
        table["fitted"].values if "fitted" in table else None,
        empirical.attrs["long_name"].removeprefix("empirical "),
        table["distance"].attrs["units"],
    )


def _main_directions(model: Model | None) -> Array:
    """Those of the longest and the shortest dependence, or any one where they are alike."""
    parameters = {} if model is None else model.parameters
    if parameters.get("ratio", 1) == 1:
        return np.zeros(1)
    return np.array([parameters["angle"], (parameters["angle"] + 90) % 180])


def _of_model(model: Model, along: Array, angles: Array, quantile: float | None) -> Array | None:
    """(angle, distance), if the model knows its chi."""
    lags = polar_lags(along, angles[:, None])
    if quantile is not None:
        return model.chi(lags, quantile)
    limit = model.chi(lags, 1.0)
    return None if limit is None else 2 - limit


def _through_pairs(pairs: _Pairs, along: Array, angle: float, within: float) -> Array:
    """The fitted values of the pairs that lie `within` so many degrees of `angle`, smoothed over distance."""
    assert pairs.fitted is not None
    near = np.flatnonzero(np.abs((pairs.direction - angle + 90) % 180 - 90) <= within)
    if near.size == 0:
        return np.full(along.size, np.nan)
    by_distance = near[np.argsort(pairs.distance[near])]
    classes = np.array_split(by_distance, min(_DISTANCE_CLASSES, near.size))
    distances = [pairs.distance[rows].mean() for rows in classes]
    fitted = [pairs.fitted[rows].mean() for rows in classes]
    return np.interp(along, distances, fitted, np.nan, np.nan)


def _fitted_curves(fit: Fit, pairs: _Pairs, quantile: float | None) -> dict[str, Array]:
    if pairs.fitted is None:
        return {}
    model = fit.dependence.model if fit.has_dependence else None
    along = np.linspace(0, pairs.distance.max(), _CURVE_POINTS)[1:]
    angles = _main_directions(model)
    lines = None
    # The model is that of points, and the means of cells depend on each other more strongly.
    if model is not None and fit.kind != "downscaled":
        lines = _of_model(model, along, angles, quantile)
    if lines is None:
        within = _NEAR_DEGREES if angles.size > 1 else 90
        lines = np.array([_through_pairs(pairs, along, angle, within) for angle in angles])
    return {"along": along, "angles": angles, "curves": lines}


def draw_dependence(fit: Fit, quantile: float | None, ax: Panels | None, label: str | None) -> Axes:
    pairs = _of_coarse_cells(fit) if fit.kind == "downscaled" else _of_table(_table(fit, quantile))
    dots = {"distance": pairs.distance, "direction": pairs.direction, "empirical": pairs.empirical}
    lines = _fitted_curves(fit, pairs, quantile)
    (panel,) = panels(1, 1, ax, _PANEL_SIZE)
    name = "class means"
    if lines:
        name = model_name(fit.dependence.model) if fit.has_dependence else "fitted"
    measure = pairs.measure
    if quantile is not None and fit.kind != "downscaled" and "empirical" not in fit.sample.raw:
        measure = f"{measure} above the {quantile:g} quantile"
    words = Words(axis_label({"units": pairs.units}, "distance"), measure, name, label=label)
    curves.pairs(panel, dots | lines, words)
    explain([panel])
    return panel
