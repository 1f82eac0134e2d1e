"""Running the likelihood of a tail over labelled arrays, with its sites apart or pooled."""

import functools
from typing import TypeAlias

import numpy as np
import xarray as xr

from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import map_cells, spanning
from xr_extremes._core.margins.estimate import Estimate, fit_likelihood, fit_lmoments
from xr_extremes._core.margins.pooled import fit_shared_shape, fit_surface
from xr_extremes._core.margins.sample import Family, Sample
from xr_extremes._core.resampling import Resampler
from xr_extremes._margins.base import TERM, TERM_2
from xr_extremes._margins.observations import Observations
from xr_extremes._margins.settings import MarginSettings

Outputs: TypeAlias = dict[str, tuple[tuple[str, ...], type]]


class Estimator:
    """A subclass says how rows of the record become the rows of a likelihood, in `fit_rows`."""

    cost = 1.0

    def __init__(self, settings: MarginSettings, family: Family, observations: Observations) -> None:
        self.settings = settings
        self.family = family
        self.joined = observations.space_dims
        self.timeline = observations.timeline

    def fit_rows(self, series: Array, thresholds: Array | None, covariates: Array | None) -> Estimate:
        """For the upper tail of (row, time) values. The rows are those that are pooled, if any are."""
        raise NotImplementedError

    def fit_apart(self, rows: Sample) -> Estimate:
        return fit_likelihood(rows) if self.settings.method == "mle" else fit_lmoments(rows)

    def fit_pooled(self, series: Array, covariates: Array | None) -> Estimate:
        """One surface, or one shape."""
        years = Resampler.of(self.timeline.season_years).block
        if self.settings.pooling == "surface":
            assert covariates is not None
            return fit_surface(series, self.family, covariates, years)
        return fit_shared_shape(series, self.family, covariates, years)

    def sizes(self) -> dict[str, int]:
        return dict.fromkeys((TERM, TERM_2), self.family.owner.size)

    @property
    def by_site(self) -> tuple[str, ...]:
        """The pooled dimensions that the results keep."""
        return () if self.settings.pooling == "all" else self.joined

    def outputs(self) -> Outputs:
        pooling = self.settings.pooling
        own = () if pooling == "surface" else self.by_site
        outputs: Outputs = {
            "coefficient": ((*own, TERM), float),
            "covariance": ((*own, TERM, TERM_2), float),
            "log_likelihood": (self.by_site, float),
            "count": (self.by_site, np.int32),
            "status": (self.by_site, np.int8),
        }
        if pooling == "surface":
            outputs["tic"] = ((), float)
        if pooling == "shape":
            outputs["shape_p_value"] = ((), float)
        return outputs

    def _batch(self, outputs: Outputs, thresholded: bool, series: Array, *others: Array) -> Estimate:
        """`others` are the thresholds, if there are any, and then the covariates."""
        sign = self.settings.sign
        series = series if sign > 0 else -series
        thresholds = sign * others[0].astype(float) if thresholded else None
        columns = others[1:] if thresholded else others
        covariates = np.stack(columns, axis=-2) if columns else None
        if self.settings.pooling == "none":
            return self.fit_rows(series, thresholds, covariates)

        # Each row of the batch is a whole field of series.
        fits = [
            self.fit_rows(
                series[row].reshape(-1, series.shape[-1]),
                None if thresholds is None else thresholds[row].ravel(),
                None if covariates is None else covariates[row].reshape(-1, *covariates.shape[-2:]),
            )
            for row in range(len(series))
        ]
        sizes = dict(zip(self.joined, series.shape[1:], strict=False)) | self.sizes()
        return {
            name: np.stack([np.reshape(fit[name], [sizes[dim] for dim in dims]) for fit in fits])
            for name, (dims, _) in outputs.items()
        }

    def __call__(self, observations: Observations) -> dict[str, xr.Variable]:
        """Estimates for the upper tail, of minus the values if the lower one is asked for."""
        values = observations.values
        core = (*self.joined, observations.dim)
        inputs = [(values, core)]
        if observations.threshold is not None:
            inputs.append((spanning(observations.threshold, values, self.joined), self.joined))
        inputs += [(spanning(covariate, values, core), core) for covariate in observations.covariates]

        outputs = self.outputs()
        batch = functools.partial(self._batch, outputs, observations.threshold is not None)
        cost = 1.0 if observations.covariates else self.cost
        return map_cells(batch, inputs, outputs, "fitting margins", sizes=self.sizes(), cost=cost)
