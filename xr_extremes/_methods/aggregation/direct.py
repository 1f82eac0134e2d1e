"""The direct way: a GEV by L-moments, for the annual maxima of each aggregate's own series."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import xarray as xr

from xr_extremes._base.errors import check_fraction
from xr_extremes._base.types import Array
from xr_extremes._cf.absences import settled
from xr_extremes._cf.blocks import tail_sign
from xr_extremes._cf.coverage import covers_enough, covers_nearly_all, is_large_part
from xr_extremes._cf.output import coords_along, finish, sample_attributes
from xr_extremes._cf.region_shares import NO_DATA, Shares
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.types import Functional, Regions
from xr_extremes._core.margins.status import Status
from xr_extremes._fit.fit import Fit
from xr_extremes._margins.base import Selected
from xr_extremes._margins.gev import Gev
from xr_extremes._margins.observations import Observations
from xr_extremes._margins.settings import MarginSettings, Selection
from xr_extremes._methods.aggregation.regions import RegionSet
from xr_extremes._methods.aggregation.series import REGION, Series, aggregate_series
from xr_extremes._methods.aggregation.simultaneous import check_simultaneous

_ROUNDING = 1 - 1e-9
_NO_SPREAD = "has maxima that no GEV fits, as when most are equal"


@dataclass(frozen=True)
class DirectOptions:
    """`tail` is by default that of the fit. `min_coverage` is a share of the best covered step's weight."""

    tail: str | None = None
    block: str | None = "auto"
    min_coverage: float | None = None
    missing: str = "auto"

    @property
    def given(self) -> dict[str, bool]:
        return {name: value != getattr(DirectOptions, name) for name, value in vars(self).items()}

    def sign(self, fit: Fit) -> Literal[1, -1]:
        if self.tail is None and fit.has_margin:
            return fit.margin.settings.sign
        return tail_sign(self.tail or "upper")


def _covered(series: Series, dim: str, min_coverage: float | None, by_extreme: bool) -> xr.Variable:
    """The steps at which enough of a region reports, since a mean of few gauges is extreme too often."""
    if min_coverage is not None:
        share = check_fraction("min_coverage", min_coverage, closed=True)
        return series.weight >= _ROUNDING * share * series.weight.max(dim)
    rule = covers_nearly_all if by_extreme else covers_enough
    return xr.apply_ufunc(
        rule,
        series.weight,
        series.count,
        input_core_dims=[[dim]] * 2,
        output_core_dims=[[dim]],
        vectorize=True,
    ).transpose(*series.weight.dims)


def _as_sample(values: xr.Variable, like: Sample) -> Sample:
    """On the time steps of `like`, and with all that is known of those."""
    array = xr.Variable(values.dims, values.data, sample_attributes(like.data))
    dataset = xr.Dataset({like.name: array}, coords_along(like.dataset, values.dims))
    return Sample(dataset, like.name, [like.dim, *like.runs], known=replace(like.describe(), coords=None))


class DirectFit:
    """`maxima` and `margin` lie along `REGION`, which has one entry for each risk of `regions`."""

    def __init__(
        self, fit: Fit, functional: Functional, region: Regions | Shares | None, options: DirectOptions
    ) -> None:
        check_simultaneous(fit, options.block)
        self.options = options
        self.sign = options.sign(fit)
        self.record = settled(fit.sample, options.missing, self.sign)
        # Which sites have data is not known before lazy data are read.
        everywhere = np.ones(self.record.sites.size, bool)
        self.regions = RegionSet(Fit(self.record), functional, region, everywhere)
        self._series = aggregate_series(self.regions)

        # The extreme over the sites shrinks with every site that is absent.
        self._by_extreme = self.regions.risks[0].level == (1 if self.sign > 0 else 0)
        self._covered = _covered(self._series, self.record.dim, options.min_coverage, self._by_extreme)
        self.series = _as_sample(self._series.values.where(self._covered), self.record)

        settings = MarginSettings("gev", "l-moments", self.sign)
        selected = self._maxima(settings)
        self.maxima = selected.sample
        self.observations = Observations.of(self.maxima, (), joined=False)
        self.margin = Gev.estimate(self.observations, replace(settings, per_year=float(selected.per_year)))

    def _maxima(self, settings: MarginSettings) -> Selected:
        selection = Selection(self.options.block)
        selected = Gev.select(self.series, settings, selection)
        if not self._by_extreme or self._covered.all():
            return selected
        # One gauge bounds the extreme, so in the years that count, a thin step counts too.
        of_all = Gev.select(_as_sample(self._series.values, self.record), settings, selection).sample
        complete = selected.sample.data.notnull().reindex_like(of_all.data, fill_value=False)
        kept = of_all.dataset.assign({of_all.name: of_all.data.where(complete)})
        return replace(selected, sample=of_all.with_data(kept))

    def _by_region(self, flags: xr.Variable) -> Array:
        """The number of those that are set."""
        return flags.sum([dim for dim in flags.dims if dim != REGION]).values

    def _faults(self) -> dict[int, str]:
        """By the number of the risk."""
        status = self.margin["status"]
        few = self._by_region((status == Status.EMPTY) | (status == Status.TOO_SHORT))
        has_data = self._by_region(self._series.count > 0)
        faults = {}
        for risk in np.flatnonzero(self._by_region(~self.margin.valid)).tolist():
            if not has_data[risk]:
                faults[risk] = NO_DATA
            elif few[risk]:
                faults[risk] = (
                    f"has fewer than the {self.margin.family.least_count} complete years that a fit needs"
                )
            else:
                faults[risk] = _NO_SPREAD
        return faults

    def _thin_regions(self) -> Array:
        has_data = self._series.count > 0
        left_out = self._by_region(has_data & ~self._covered)
        is_thin = [is_large_part(*counts) for counts in zip(left_out, self._by_region(has_data), strict=True)]
        return np.flatnonzero(is_thin)

    def warn_of_bad_regions(self, *, series_only: bool = False) -> None:
        """Or refuse, if all are bad. With `series_only`, the caller makes another fit of the series."""
        shares = self.regions.shares
        rows = np.flatnonzero(self.regions.held).tolist()
        faults = {rows[risk]: fault for risk, fault in self._faults().items()}
        if series_only:
            faults = {row: fault for row, fault in faults.items() if fault == NO_DATA}
        thin = [rows[risk] for risk in self._thin_regions()] if self.options.min_coverage is None else []
        gaps = "Pass min_coverage=, the share of the region that a time step needs: 0 takes them all."
        is_usable = len(faults) < len(rows) if series_only else self.margin.valid.any()
        if not is_usable:
            remedy = "Check the region, or use a longer record."
            shares.refuse_all(
                faults, f"{remedy} Time steps with few stations are gaps. {gaps}" if thin else remedy
            )

        held = self.regions.held.copy()
        held[[row for row, fault in faults.items() if fault == NO_DATA]] = False
        remark = ""
        if thin:
            remark = (
                f"In {shares.listing(thin)} too few sites report at more than a quarter of the time steps, "
                f"so the level is that of the other years. {gaps}"
            )
        shares.report(held, "NaN", {row: fault for row, fault in faults.items() if held[row]}, remark=remark)

    def label(
        self, values: xr.Variable, name: str, attrs: dict[str, object], step: str, years: xr.Variable
    ) -> xr.DataArray:
        """With the dimensions of the regions in the place of `REGION`, and those of the periods last."""
        others = [str(dim) for dim in values.dims if dim not in (REGION, *years.dims)]
        by_region = self.regions.for_all(values.transpose(REGION, *others, *years.dims).values)
        like = self.regions.like
        data = by_region.reshape((*like.shape, *by_region.shape[1:]))
        result = xr.DataArray(data, dims=(*like.dims, *others, *years.dims), name=name, attrs=attrs)
        kept = {key: one for key, one in coords_along(self.record.raw, others).items() if one.ndim}
        result = result.assign_coords(kept).assign_coords(like.coords).assign_coords(return_period=years)
        return finish(result.transpose(*others, ...), self.record.raw, step)
