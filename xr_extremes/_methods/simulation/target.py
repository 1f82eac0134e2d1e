"""Where fields are drawn, and how they get their units and labels."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf.output import attributes, finish, labelled, realizations
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.sites import Frame
from xr_extremes._cf.types import At, Quantity
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.inputs import read_companion, read_places
from xr_extremes._margins.base import Margin
from xr_extremes._methods.margins.levels import data_attributes, periods
from xr_extremes._methods.margins.placed import Placed, matching, names_values, placed
from xr_extremes._models.protocol import Points

ANNUAL = {1: "annual maximum", -1: "annual minimum"}


def event_years(return_period: Quantity | None) -> float:
    years = periods(1.0 if return_period is None else return_period, 0.0)
    if years.ndim:
        raise ExtremesError("return_period must be one number here. Loop over the periods.")
    return float(years)


def _timeless_places(places: Sample) -> xr.Dataset:
    own = places.raw.drop_dims([dim for dim in places.raw.dims if dim not in places.sites.dims])
    of_one_case = [
        name
        for name, variable in own.variables.items()
        if variable.ndim == 0 and (variable.dtype.kind in "MO" or name == "realization")
    ]
    return own.drop_vars(of_one_case).drop_attrs(deep=False)


class Target:
    """The sites of `at`, else those of the fit. `cases` holds the coordinates of what is given."""

    def __init__(self, fit: Fit, at: At | None, cases: xr.Dataset | None = None) -> None:
        self.fit = fit
        self.covariates = at if names_values(at) and cases is None else None
        self.moved = at is not None and self.covariates is None
        self.places = read_places(at, "at", fit.sample) if self.moved else fit.sample
        self.sites = self.places.sites
        self.like = _timeless_places(self.places)
        if cases is not None:
            new = {
                name: one for name, one in cases.coords.variables.items() if name not in self.like.variables
            }
            self.like = self.like.assign_coords(new)

    @cached_property
    def _placed(self) -> Placed | None:
        if not self.fit.has_margin:
            return None
        if self.covariates is not None:
            return placed(self.fit, self.covariates)
        sample = self.fit.sample
        zeros = np.broadcast_to(np.float32(0), tuple(self.like.sizes.values()))
        blank = self.like.assign({sample.name: xr.Variable(list(self.like.dims), zeros)})
        role = "at" if self.moved else "given"
        return matching(self.fit, read_companion(blank, role, sample).in_given_order())

    @property
    def margin(self) -> Margin | None:
        return self._placed.margin if self._placed else None

    @cached_property
    def valid(self) -> Array:
        return self.sites.anywhere(self.margin.valid) if self.margin else np.ones(self.sites.size, bool)

    def mask(self, valid: Array) -> None:
        self.valid = self.valid & valid

    @property
    def lazy(self) -> bool:
        return self.fit.lazy or any(one.chunks is not None for one in self.places.raw.data_vars.values())

    def points(self, fallback: Frame | None = None) -> Points:
        """In the frame of the fit. Where that has no sites, in `fallback` or else the target's own."""
        frame = self.fit.frame if self.fit.sample.horizontal else fallback or self.sites.frame
        return Points.of(self.sites, frame, self.valid)

    def own_points(self) -> Points:
        """In the target's own frame, for a model without a direction."""
        sites = self.sites
        if self.fit.sample.horizontal and (self.fit.has_dependence or sites.kind == "bare"):
            sites = self.fit.frame.reading(sites)
        return Points.of(sites, sites.frame, self.valid)

    def event_level(self, years: float, weights: Array | None = None) -> float:
        """On the Gumbel scale, the point level that is exceeded once in these years."""
        per_year = self.margin.mean_events_per_year(self.sites, weights) if self.margin else 1.0
        return float(np.log(years * per_year))

    def from_gumbel(self, y: xr.Variable, annual: bool = False) -> xr.Variable:
        """Data units, or unit Frechet without margins. An `annual` variate is that of a year's maximum."""
        if self.margin is None:
            return xr.ufuncs.exp(y)
        return self.possible(self.margin.from_gumbel(self.margin.gumbel_of_annual(y) if annual else y))

    def maxima(
        self, y: xr.Variable, annual: bool | None, step: str, attrs: Mapping[str, object]
    ) -> xr.DataArray:
        """Labelled fields. Margins of single time steps have no blocks of their own, and so give years."""
        margin = self.margin
        if annual is None:
            annual = margin is not None and not margin.of_maxima
        if margin is None or not annual:
            return self.label(self.from_gumbel(y), step, attrs)
        quantity = data_attributes(self.fit.sample)["long_name"]
        long_name = f"{ANNUAL[margin.sign]} of {quantity}"
        return self.label(self.from_gumbel(y, annual=True), step, {**attrs, "long_name": long_name})

    def possible(self, values: xr.Variable) -> xr.Variable:
        """An amount is never negative."""
        amounts = self.fit.never_negative
        if amounts.chunks is not None:
            return values.where(~(amounts & (values < 0)), 0)
        return values.clip(0) if amounts else values

    def label(
        self, fields: xr.Variable, step: str, attrs: Mapping[str, object], standard: bool | None = None
    ) -> xr.DataArray:
        """`standard` says whether the fields are unit Frechet. By default they came through `from_gumbel`."""
        sample = self.fit.sample
        like = self.like.coords.to_dataset()
        like = like.assign_coords(realization=realizations(fields.sizes["realization"]))
        if standard is None:
            standard = self._placed is None
            of_margins = self._placed.like.coords.variables if self._placed else {}
            like = like.assign_coords(
                {name: one for name, one in of_margins.items() if name not in like.variables and one.ndim}
            )

        own = (
            attributes("simulated field on the unit Frechet scale", "1")
            if standard
            else data_attributes(sample)
        )
        name = sample.name if sample.is_named else "field"
        fields = fields.transpose("realization", ..., *self.sites.dims)
        return finish(labelled(fields, like, name, {**own, **attrs, **self.fit.remarks}), sample.raw, step)
