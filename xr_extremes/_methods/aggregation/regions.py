"""The regions that a fit is asked about."""

import functools
from collections.abc import Mapping

import numpy as np
import xarray as xr

from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.output import finish
from xr_extremes._cf.region_shares import Shares
from xr_extremes._cf.regions import region_risks, region_shares
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.series import sites_with_data
from xr_extremes._cf.types import Functional, Regions
from xr_extremes._core.risk import Risk
from xr_extremes._fit.fit import Fit
from xr_extremes._margins.base import Margin
from xr_extremes._margins.wild import tamed
from xr_extremes._models.aggregates import Aggregates
from xr_extremes._models.base import Model
from xr_extremes._models.protocol import Points
from xr_extremes._models.record import Record


def functional_name(functional: Functional) -> str:
    return str(getattr(functional, "__name__", functional))


def _sites_with_data(sample: Sample) -> Array:
    """Lazy data are read for it too, since the sea must not count as a part of a region."""
    if sample.is_named and sample.has_data and sample.data.chunks is not None:
        present = sample.data.notnull().any([dim for dim in sample.data.dims if dim not in sample.sites.dims])
        if (found := sample.sites.anywhere(present.variable)).any():
            return found
    return sites_with_data(sample)


class RegionSet:
    """The risk of each region, over the sites that any of them holds. `like` has the regions' labels.

    Regions that hold no `valid` site have no risk: `held` marks the others. By default a site is valid if it
    has a margin, or data where there are no margins.
    """

    def __init__(
        self, fit: Fit, functional: Functional, region: Regions | Shares | None, valid: Array | None = None
    ) -> None:
        sample = fit.sample
        self.fit = fit
        self.functional = functional
        self.sites = sample.sites
        self.shares = region_shares(sample, region, functional)
        self.like = self.shares.like
        if valid is None:
            valid = self.sites.anywhere(fit.margin.valid) if fit.has_margin else _sites_with_data(sample)
        self.valid = valid
        self.held = self.shares.held(valid)
        weights = self.shares.rows[self.held] * valid
        risks = region_risks(sample, "functional", functional, weights)
        self.used = np.any([risk.weights > 0 for risk in risks], axis=0)
        self.risks = [risk.over(risk.weights[self.used]) for risk in risks]

    def refitted(self, fit: Fit) -> "RegionSet":
        """For another fit of the same sites, some of which it may lack. A sum is scaled up to all."""
        valid = self.sites.anywhere(fit.margin.valid) & self.used
        again = RegionSet(fit, self.functional, self.shares, valid)
        wholes = self.for_all(np.array([risk.weights.sum() for risk in self.risks]))[again.held]
        again.risks = [
            risk.over(risk.weights * whole / risk.weights.sum())
            for risk, whole in zip(again.risks, wholes, strict=True)
        ]
        return again

    def warn_of_bad_regions(self) -> None:
        self.shares.report(self.held, "NaN")

    def for_all(self, values: Array) -> Array:
        """From a row for each risk to one for each region, with NaN for those without data."""
        rows = np.full((self.held.size, *values.shape[1:]), np.nan)
        rows[self.held] = values
        return rows

    def on_sites(self, variable: xr.Variable) -> Array:
        """Its value at each site that is used."""
        return self.sites.flatten(variable).reshape(self.sites.size)[self.used]

    @property
    def points(self) -> Points:
        return Points.of(self.sites, self.fit.frame, self.used)

    def model(self, passed: Model | str | None, risk: Risk | None = None) -> Model:
        """Where the dependence varies from place to place, it is that of one region's `risk`, or of all."""
        sites = self.used.copy()
        if risk is not None:
            sites[self.used] = risk.weights > 0
        return self.fit.model(passed, sites)

    def aggregates(self, n: int | None, streams: Streams, tame: bool = True) -> Aggregates:
        def record() -> Record:
            return self.fit.record

        if not self.fit.has_margin:
            return Aggregates(self.risks, self.points, None, False, n, streams, record)
        self.fit.margin.refuse_trends(self.sites, "An aggregate")
        index = xr.Variable("site", np.flatnonzero(self.used))
        margin = self.fit.margin.at_sites(self.sites, index)

        @functools.cache
        def without_wild() -> Margin:
            return tamed(self.fit.margin, self.sites.dims).at_sites(self.sites, index)

        amounts = bool(self.fit.never_negative)
        return Aggregates(
            self.risks, self.points, margin, amounts, n, streams, record, without_wild if tame else None
        )

    def label(
        self, values: Array, name: str, attrs: Mapping[str, object], step: str, **coords: xr.Variable
    ) -> xr.DataArray:
        sizes = dict(self.like.sizes)
        for variable in coords.values():
            sizes |= variable.sizes
        result = xr.DataArray(
            np.reshape(values, tuple(sizes.values())), dims=tuple(sizes), name=name, attrs=attrs
        )
        result = result.assign_coords(self.fit.climate_labels)
        return finish(result.assign_coords(self.like.coords).assign_coords(coords), self.fit.sample.raw, step)
