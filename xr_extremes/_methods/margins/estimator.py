"""Running the marginal estimators over labelled arrays."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import map_cells
from xr_extremes._cf.source import Source
from xr_extremes._core.margins.bulk import KNOTS
from xr_extremes._core.margins.estimate import Estimate, fit_likelihood, fit_lmoments
from xr_extremes._core.margins.pooled import fit_shared_shape, fit_surface
from xr_extremes._core.margins.sample import Sample
from xr_extremes._core.margins.status import Status
from xr_extremes._core.margins.threshold import Schedule, Split, fit_continuous_tail
from xr_extremes._methods.margins.covariates import find_covariate
from xr_extremes._methods.margins.settings import Settings

TERM = "margin_term"
TERM_2 = "margin_term_2"
KNOT = "margin_knot"
_LEAST_STEPS_OF_A_MONTH = 10


class Estimator:
    """A fit of rows, for the time steps of one sample."""

    def __init__(self, settings: Settings, source: Source) -> None:
        self.settings = settings
        self.dim = source.dim
        timeline = source.timeline
        self.joined = source.space_dims if settings.pooling != "none" else ()
        if settings.pooling != "none":
            self.years = np.unique(timeline.season_years, return_inverse=True)[1]
        counted = settings.per_year > 1 and not settings.has_threshold and timeline.regular
        months = [timeline.months == month for month in np.flatnonzero(timeline.steps_by_month)] * counted
        self.months = [steps for steps in months if steps.sum() >= _LEAST_STEPS_OF_A_MONTH]
        if settings.has_threshold:
            self.schedule = Schedule(timeline.days, timeline.months, timeline.steps_by_month)

    def split(self, series: Array, thresholds: Array | None, in_order: bool) -> Split:
        settings = self.settings
        return Split(series, thresholds, settings.level, self.schedule, settings.separation, in_order)

    def _fit(self, series: Array, thresholds: Array | None, covariates: Array | None) -> Estimate:
        """A row that always lacks a month has fewer blocks a year than its levels would assume."""
        if not self.months:
            return self._fit_whole(series, thresholds, covariates)
        seen = np.array([np.isfinite(series[:, steps]).any(axis=1) for steps in self.months])
        partial = np.asarray(seen.any(axis=0) & ~seen.all(axis=0))
        estimate = self._fit_whole(np.where(partial[:, None], np.nan, series), thresholds, covariates)
        if self.settings.pooling != "all":
            estimate["status"][partial] = Status.PART_OF_YEAR
        return estimate

    def _fit_whole(self, series: Array, thresholds: Array | None, covariates: Array | None) -> Estimate:
        settings = self.settings
        family = self.settings.family
        split = None
        if settings.pooling == "all":
            return self._fit_all(series, thresholds)
        if settings.has_threshold:
            split = self.split(series, thresholds, covariates is not None or settings.pooling != "none")
            series = split.excesses
        if settings.pooling == "surface":
            assert covariates is not None
            return fit_surface(series, family, covariates, self.years)
        if settings.pooling == "shape":
            estimate = fit_shared_shape(series, family, covariates, self.years)
        else:
            estimate = self._fit_apart(Sample(series, family, covariates), split)
        return split.complete(estimate) if split else estimate

    def _fit_apart(self, sample: Sample, split: Split | None) -> Estimate:
        if split is not None and self.settings.distribution == "semiparametric":
            return fit_continuous_tail(sample, split, self.settings.method)
        return (fit_likelihood if self.settings.method == "mle" else fit_lmoments)(sample)

    def _fit_all(self, series: Array, thresholds: Array | None) -> Estimate:
        """All sites as one long record.

        They depend on each other, so the standard errors would be too small.
        """
        settings = self.settings
        split = None
        joined = series.reshape(1, -1)
        if settings.has_threshold:
            days = self.schedule.days
            months = np.tile(self.schedule.months, len(series))
            days = (days + (days[-1] + 1e4) * np.arange(len(series))[:, None]).ravel()
            schedule = Schedule(days, months, self.schedule.steps_by_month)
            level = None if thresholds is None else thresholds[:1]
            split = Split(joined, level, settings.level, schedule, settings.separation, False)
        estimate = self._fit_apart(Sample(split.excesses if split else joined, settings.family), split)
        estimate["covariance"][:] = np.nan
        return split.complete(estimate) if split else estimate

    def _rows(self, outputs: dict[str, Any], has_thresholds: bool, series: Array, *others: Array) -> Estimate:
        sign = self.settings.sign
        steps = series.shape[-1]
        series = series if sign > 0 else -series
        thresholds = sign * others[0].astype(float) if has_thresholds else None
        covariates = np.stack(others[has_thresholds:], axis=-2) if others[has_thresholds:] else None
        if self.settings.pooling == "none":
            return self._fit(series, thresholds, covariates)
        fits = [
            self._fit(
                series[row].reshape(-1, steps),
                None if thresholds is None else thresholds[row].ravel(),
                None if covariates is None else covariates[row].reshape(-1, *covariates.shape[-2:]),
            )
            for row in range(len(series))
        ]
        sizes = dict(zip(self.joined, series.shape[1:], strict=False)) | self._sizes()
        return {
            name: np.stack([np.reshape(fit[name], [sizes[dim] for dim in dims]) for fit in fits])
            for name, (dims, _) in outputs.items()
        }

    def _sizes(self) -> dict[str, int]:
        return {TERM: len(self.settings.terms), TERM_2: len(self.settings.terms), KNOT: KNOTS}

    def _outputs(self) -> dict[str, Any]:
        pooling = self.settings.pooling
        joined = () if pooling == "all" else self.joined
        own = () if pooling == "surface" else joined
        outputs: dict[str, Any] = {
            "coefficient": ((*own, TERM), float),
            "covariance": ((*own, TERM, TERM_2), float),
            "log_likelihood": (joined, float),
            "count": (joined, np.int32),
            "status": (joined, np.int8),
        }
        if pooling in ("surface", "shape"):
            outputs["tic" if pooling == "surface" else "shape_p_value"] = ((), float)
        if self.settings.has_threshold:
            outputs |= dict.fromkeys(("threshold", "probability", "rate", "extremal_index"), (joined, float))
            outputs |= dict.fromkeys(("bulk_value", "bulk_probability"), ((*joined, KNOT), float))
        return outputs

    def __call__(
        self, values: xr.Variable, threshold: xr.Variable | None, covariates: Sequence[xr.Variable]
    ) -> dict[str, xr.Variable]:
        """Estimates for the upper tail, of minus the values if the lower one is asked for."""
        core = (*self.joined, self.dim)
        inputs = [(values, core)]
        if threshold is not None:
            inputs.append((spanning(threshold, values, self.joined), self.joined))
        inputs += [(spanning(covariate, values, core), core) for covariate in covariates]
        outputs = self._outputs()
        rows = functools.partial(self._rows, outputs, threshold is not None)
        cost = 0.25 if self.settings.has_threshold and not covariates else 1.0
        return map_cells(rows, inputs, outputs, "fitting margins", sizes=self._sizes(), cost=cost)


def spanning(variable: xr.Variable, values: xr.Variable, dims: Sequence[str]) -> xr.Variable:
    """Broadcast so that `dims` are present."""
    return variable.set_dims({**{dim: values.sizes[dim] for dim in dims}, **variable.sizes})


def sample_covariates(source: Source, settings: Settings) -> list[xr.Variable]:
    found = [find_covariate(source, name) for name in settings.covariates]
    for name, covariate in zip(settings.covariates, found, strict=True):
        if foreign := set(covariate.dims) - set(source.data.dims):
            raise ExtremesError(
                f"The covariate {name!r} runs along {listing(foreign)}, and {source.name!r} does not. "
                "Put it on the same time steps or sites."
            )
    return found
