"""The links from a coarse model's values to those of sites (Bechler et al. 2015, equations 1 to 4)."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf.align import in_units_of, step_positions
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.series import site_series
from xr_extremes._cf.timeline import Timeline
from xr_extremes._core import links
from xr_extremes._fit.hybrid import Hybrid, present

TASK = "The link"
_STEP_TOLERANCE = 0.1
_LEAST_CORRELATION = 0.2
_LEAST_STEPS = 100
_LEAST_COVERED = 0.9
_LEAST_SHARED_YEARS = 3


def steps_differ(step: float, other: float) -> bool:
    return abs(step / other - 1) > _STEP_TOLERANCE


@dataclass(frozen=True)
class Series:
    """(site, time) values, and the steps of them that calibrate the links."""

    values: Array
    timeline: Timeline
    steps: Array

    @property
    def calibrating(self) -> Array:
        return self.values[:, self.steps]

    @property
    def long_enough(self) -> Array:
        return np.isfinite(self.calibrating).sum(axis=1) >= _LEAST_STEPS


def _calibration_steps(modelled: Timeline, observed: Timeline) -> tuple[Array, Array]:
    """Of both: the season of the observations, and the years that they share if there are enough."""
    if (
        not (modelled.dated and observed.dated)
        or observed.annual
        or steps_differ(modelled.step, observed.step)
    ):
        raise ExtremesError(
            "The links need dated values with the same time step, such as daily ones. The model's is "
            f"{modelled.step:g} days and that of the observations {observed.step:g}. Resample one of them."
        )
    if (covered := modelled.season[observed.season].mean()) < _LEAST_COVERED:
        raise ExtremesError(
            f"The model covers only {covered:.0%} of the season of the observations, so the links would "
            "compare different seasons. Select the same months of both."
        )

    modelled_years = np.asarray(modelled.index.year)
    observed_years = np.asarray(observed.index.year)
    shared = np.intersect1d(modelled_years, observed_years)
    any_year = shared.size < _LEAST_SHARED_YEARS
    of_model = (np.isin(modelled_years, shared) | any_year) & modelled.within(observed.season)
    of_observations = np.isin(observed_years, shared) | any_year
    if min(of_model.sum(), of_observations.sum()) < _LEAST_STEPS:
        raise ExtremesError(
            f"The record is too short: the model has {of_model.sum()} steps in the season of the "
            f"observations, and {_LEAST_STEPS} are needed."
        )
    return of_model, of_observations


def read_series(coarse: Sample, observed: Sample) -> tuple[Series, Series]:
    """Those of the cells and those of the sites, in the units of the observations."""
    of_model, of_observations = _calibration_steps(coarse.read_now().timeline, observed.read_now().timeline)
    own = xr.Variable(("cell", "time"), site_series(coarse, TASK))
    cells = Series(in_units_of(coarse, own, observed).values, coarse.timeline, of_model)
    return cells, Series(site_series(observed, TASK), observed.timeline, of_observations)


def predictor(series: Array, neighbours: Array) -> Array:
    """For each row of `neighbours`, the mean of those cells. -1 is no cell."""
    values = np.where(neighbours[..., None] >= 0, series[neighbours], np.nan)
    counts = np.isfinite(values).sum(axis=1)
    return np.nansum(values, axis=1) / np.where(counts > 0, counts, np.nan)


def _anomaly_correlation(pair: Array, months: Array) -> float:
    """Of (2, site, time) values, as a median over the sites. Seasons alone would correlate any runs."""
    anomalies = pair.copy()
    for month in np.unique(months):
        values = pair[..., months == month]
        counts = np.maximum(np.isfinite(values).sum(axis=2, keepdims=True), 1)
        anomalies[..., months == month] -= np.nansum(values, axis=2, keepdims=True) / counts
    x, y = np.nan_to_num(anomalies)
    spreads = np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1) + 1e-300)
    return float(np.median((x * y).sum(axis=1) / spreads))


def _regression(modelled: Series, observed: Series, amounts: bool) -> Array:
    if modelled.timeline.run is not None:
        raise ExtremesError(
            "A regression links days that match, and each pooled run has its own weather. Use link='cdft'."
        )
    steps = step_positions(observed.timeline, modelled.timeline)
    pair = np.array([np.where(steps >= 0, modelled.values[:, steps], np.nan), observed.values])
    pair[:, np.isnan(pair).any(axis=0)] = np.nan
    shared = (steps >= 0).sum()
    correlation = _anomaly_correlation(pair, observed.timeline.months)
    if shared < _LEAST_STEPS or correlation < _LEAST_CORRELATION:
        raise ExtremesError(
            f"A regression cannot link days that do not match: the model shares {shared} dates "
            f"with the observations, with a correlation of {correlation:.2f}. For a free-running model use "
            "link='cdft'."
        )
    return links.regression(pair[0], pair[1], intercept=not amounts)


def calibrated(hybrid: Hybrid, modelled: Series, observed: Series) -> Hybrid:
    """With the tables of its link, from series that have a row for each conditioning site."""
    link = hybrid.settings.link
    amounts = hybrid.settings.amounts
    if link == "raw":
        return hybrid
    if link == "regression":
        return replace(hybrid, regression=_regression(modelled, observed, amounts))

    both = [observed.calibrating, modelled.calibrating]
    tables = [links.quantile_tables(values) for values in both]
    hybrid = replace(hybrid, quantiles=np.stack(tables, axis=1))
    if link == "cdft":
        return hybrid
    tails = [links.fit_tails(values, table, amounts) for values, table in zip(both, tables, strict=True)]
    return replace(hybrid, tails=np.stack(tails, axis=1))


def linked(hybrid: Hybrid, series: Array) -> Array:
    """From the model's (time, cell) values to (time, site) ones."""
    settings = hybrid.settings
    modelled = predictor(series.T.astype(float), hybrid.cells)
    if settings.link == "raw":
        return modelled.T
    if settings.link == "regression":
        intercept, slope = present(hybrid.regression).T
        return intercept + slope * modelled.T

    rows = []
    for site, (of_observations, of_model) in enumerate(present(hybrid.quantiles)):
        if settings.link == "gpd":
            tails = present(hybrid.tails)[site]
            rows.append(links.quantile_map(modelled[site], of_observations, of_model, tails))
        else:
            rows.append(links.cdf_transform(modelled[site], of_observations, of_model, settings.amounts))
    return np.transpose(rows)
