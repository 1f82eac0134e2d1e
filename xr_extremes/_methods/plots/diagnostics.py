"""What the plots of margins and dependence compare."""

import json
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.source import Source
from xr_extremes._cf.units import difference_units
from xr_extremes._core.margins import law
from xr_extremes._core.margins.estimate import fit_likelihood
from xr_extremes._core.margins.sample import Family, Sample
from xr_extremes._methods.dependence import empirical
from xr_extremes._methods.dependence.stored import frame_of, has_dependence, stored_model
from xr_extremes._methods.margins.estimator import Estimator
from xr_extremes._methods.margins.fitted import Margin
from xr_extremes._methods.margins.intervals import return_level_interval
from xr_extremes._methods.margins.levels import return_level
from xr_extremes._models.maxstable import MaxStable
from xr_extremes._plot import curves
from xr_extremes._plot.layout import axis_label, panels, returned

_BOOTSTRAP = 1000


def _spread_over(usable: Array, count: int) -> Array:
    if usable.size == 0:
        raise ExtremesError("No cell has values to plot. Check the selection, and margin_status.")
    return usable[np.unique(((np.arange(count) + 0.5) / count * usable.size).astype(int))]


def _some_cells(source: Source, usable: xr.DataArray, count: int) -> list[tuple[Source, str]]:
    """Cells that are spread over those with values, each with its title."""
    cells = []
    for flat in _spread_over(np.flatnonzero(usable.values), count):
        picked = (
            dict(zip(usable.dims, np.unravel_index(flat, usable.shape), strict=True)) if usable.ndim else {}
        )
        cell = source.raw.isel(picked)
        names = [
            k for k in (list(picked) or (source.horizontal and source.sites.names) or ()) if k in cell.coords
        ]
        title = ", ".join(
            f"{k} {cell[k].item():.4g}" if cell[k].dtype.kind == "f" else f"{k} {cell[k].item()}"
            for k in names
        )
        cells.append((source.with_data(cell), title))
    return cells


def _fitted_cells(source: Source, count: int) -> list[tuple[Source, str]]:
    usable = xr.DataArray(Margin(source).shape.notnull())
    return _some_cells(
        source, usable & source.data.notnull().any(source.dim) if source.has_data else usable, count
    )


def _variates(cell: Source) -> tuple[Margin, Array]:
    """Ascending: Gumbel for maxima, and exponential for the excesses that were fitted."""
    margin = Margin(cell)
    values = margin.sign * cell.data.values.astype(float)
    if margin.settings.has_threshold:
        threshold = margin.location.values.ravel()[:1]
        values = Estimator(margin.settings, cell).split(values[None], threshold, True).excesses[0] + threshold
    y = law.variate(values, margin.location.values, margin.scale.values, margin.shape.values)
    return margin, np.sort(y[~np.isnan(y)])


def _cell_quantiles(source: Source, count: int, ax: Any) -> Any:
    """Bands from a parametric bootstrap that redraws the parameters too."""
    fit = source.raw
    settings = json.loads(source.attrs["downscale_settings"])
    generator = np.random.default_rng(0)
    cells = _spread_over(np.arange(fit.sizes["cell"]), count)
    axes = panels(cells.size, 3, ax)
    for panel, number in zip(axes, cells, strict=True):
        cell = fit.isel(cell=number)
        observed = cell["cell_sample"].values[np.isfinite(cell["cell_sample"].values)][::-1]
        u = np.vstack(
            [
                np.arange(1, observed.size + 1) / (observed.size + 1),
                np.sort(generator.random((_BOOTSTRAP, observed.size))),
            ]
        )
        y = -np.log(-np.log(u) if settings["by_maxima"] else 1 - u) - np.log(cell["cell_rate"].item())
        best = np.array([cell["cell_location"], cell["cell_scale"], settings["shape"]])
        drawn = np.vstack(
            [
                best,
                generator.multivariate_normal(
                    best, np.nan_to_num(cell["cell_jackknife"].values), _BOOTSTRAP, check_valid="ignore"
                ),
            ]
        )
        levels = law.level(y, *drawn.T[..., None])
        curves.quantiles(
            panel,
            levels[0],
            observed,
            np.quantile(levels[1:], [0.025, 0.975], axis=0),
            axis_label({"units": source.units}, source.name),
            f"cell {number}",
        )
    return returned(axes)


def draw_quantiles(source: Source, cells: int, ax: Any) -> Any:
    if "cell_sample" in source.raw:
        return _cell_quantiles(source, cells, ax)
    chosen = _fitted_cells(source, cells)
    axes = panels(len(chosen), 3, ax)
    for panel, (cell, title) in zip(axes, chosen, strict=True):
        margin, y = _variates(cell)
        ranks = np.arange(1, y.size + 1)
        u = np.vstack([ranks / (y.size + 1), stats.beta.ppf([[0.025], [0.975]], ranks, ranks[::-1])])
        rows = np.vstack([y, -np.log(1 - u if margin.settings.has_threshold else -np.log(u))])
        label = "reduced variate"
        if margin.location.ndim == margin.scale.ndim == 0:
            rows = margin.sign * law.level(
                rows, margin.location.values, margin.scale.values, margin.shape.values
            )
            label = axis_label({"units": source.units}, source.name)
        curves.quantiles(panel, rows[1], rows[0], rows[2:], label, title)
    return returned(axes)


def draw_return_levels(source: Source, cells: int, longest: float, at: Any, ax: Any) -> Any:
    chosen = _fitted_cells(source, cells)
    periods = np.geomspace(1.1, longest, 40)
    axes = panels(len(chosen), 3, ax)
    for panel, (cell, title) in zip(axes, chosen, strict=True):
        margin = Margin(cell, at)
        if margin.location.ndim or margin.scale.ndim:
            raise ExtremesError(
                f"These levels change with {listing(margin.settings.covariates)}. Pass one value of each, "
                "as in at={'year': 2020}."
            )
        settings = margin.settings
        points = (np.empty(0), np.empty(0))
        plain = settings.pooling == "none" and settings.method == "mle" and not settings.family.log_location
        if settings.distribution == "semiparametric" or settings.pooling == "all":
            band = np.full((2, periods.size), np.nan)
        else:
            band = return_level_interval(
                margin, periods, 0.95, "profile" if plain else "delta", 0, Streams(0)
            ).values
        if cell.has_data:
            y = _variates(cell)[1]
            survival = 1 - np.arange(1, y.size + 1) / (y.size + 1)
            yearly = (
                survival * margin.stored("rate").values
                if settings.has_threshold
                else 1 - (1 - survival) ** settings.per_year
            )
            points = (
                1 / yearly,
                margin.sign * law.level(y, margin.location.values, margin.scale.values, margin.shape.values),
            )
        curves.return_levels(
            panel,
            periods,
            return_level(margin, periods).values,
            band,
            points,
            axis_label({"units": source.units}, source.name),
            title,
        )
    return returned(axes)


def draw_threshold(source: Source, ax: Any) -> Any:
    cell, title = _some_cells(source, source.data.notnull().any(source.dim), 1)[0]
    values = cell.data.values[np.isfinite(cell.data.values)].astype(float)
    if values.size < 100:
        raise ExtremesError(
            f"Choosing a threshold needs at least 100 values, and there are {values.size}. Use the daily "
            "data."
        )
    thresholds = np.unique(np.quantile(values, 1 - np.geomspace(0.25, 20 / values.size, 25)))
    excesses = np.where(values > thresholds[:, None], values - thresholds[:, None], np.nan)
    thresholds, excesses = (part[np.isfinite(excesses).sum(axis=1) > 1] for part in (thresholds, excesses))
    fit = fit_likelihood(Sample(excesses, Family(excesses=True)))
    axes = panels(2, 2, ax)
    x = axis_label({"units": source.units}, "threshold")
    errors = np.nanstd(excesses, axis=1) / np.sqrt(fit["count"])
    curves.with_errors(
        axes[0],
        thresholds,
        np.nanmean(excesses, axis=1),
        errors,
        (x, axis_label({"units": difference_units(source.units)}, "mean excess")),
        title,
    )
    curves.with_errors(
        axes[1],
        thresholds,
        fit["coefficient"][:, 2],
        np.sqrt(fit["covariance"][:, 2, 2]),
        (x, "shape"),
        title,
    )
    return returned(axes)


def draw_dependence(source: Source, quantile: float | None, ax: Any) -> Any:
    fit = source.raw
    names = ("distance", "direction", "empirical")
    if "cell_pair_distance" in fit:
        table = {name: fit[f"cell_pair_{name}"].values for name in (*names, "fitted")}
        what = "extremogram of cells"
        units = frame_of(source).units
    else:
        if "empirical" not in fit:
            fit = (
                empirical.extremal_coefficient(source, "auto", "auto")
                if quantile is None
                else empirical.extremogram(source, quantile, "auto")
            )
        if fit["empirical"].ndim != 1:
            raise ExtremesError(
                f"The pairs differ along {listing(set(fit['empirical'].dims) - {'pair'})}. Select one value."
            )
        table = {name: fit[name].values for name in (*names, "fitted") if name in fit}
        what = fit["empirical"].attrs["long_name"].removeprefix("empirical ")
        units = fit["distance"].attrs["units"]
    model = stored_model(source) if has_dependence(source) else None
    angles = (
        [0.0]
        if model is None or model.parameters.get("ratio", 1) == 1
        else [model.parameters["angle"], (model.parameters["angle"] + 90) % 180]
    )
    table |= {
        "along": np.linspace(0, table["distance"].max(), 200)[1:],
        "angles": np.array(angles if "fitted" in table else []),
    }
    if isinstance(model, MaxStable) and "cell_pair_distance" not in fit:
        coefficients = model.extremal_coefficient(table["along"], table["angles"][:, None])
        table["curves"] = coefficients if quantile is None else 2 - coefficients
    else:
        table["curves"] = np.array(
            [_through_pairs(table, angle, len(angles) > 1) for angle in table["angles"]]
        )
    axes = panels(1, 1, ax, (4.2, 3.0))
    curves.pairs(axes[0], table, (axis_label({"units": units}, "distance"), what))
    return axes[0]


def _through_pairs(table: dict[str, Array], angle: float, directed: bool) -> Array:
    """The fitted values of the pairs that lie near a direction, smoothed over distance."""
    near = np.abs((table["direction"] - angle + 90) % 180 - 90) <= (20 if directed else 90)
    if not near.any():
        return np.full(table["along"].size, np.nan)
    classes = np.array_split(np.flatnonzero(near)[np.argsort(table["distance"][near])], min(20, near.sum()))
    distances, fitted = ([table[name][rows].mean() for rows in classes] for name in ("distance", "fitted"))
    return np.interp(table["along"], distances, fitted, np.nan, np.nan)
