"""Return levels and joint exceedances of aggregates, in data units."""

from collections.abc import Hashable, Mapping
from typing import Literal

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, choose, listing, warn
from xr_extremes._base.memory import require_time
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.numbered import NAME_COORDS
from xr_extremes._cf.output import attributes, finish
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.types import Functional, Quantities, Quantity, Regions
from xr_extremes._cf.units import magnitude
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.aggregation.direct import DirectFit
from xr_extremes._methods.aggregation.doubts import doubt_levels, doubt_rates
from xr_extremes._methods.aggregation.question import Question
from xr_extremes._methods.aggregation.regions import RegionSet, functional_name
from xr_extremes._methods.margins.intervals import within_range
from xr_extremes._methods.margins.levels import level_attributes, periods
from xr_extremes._methods.members import Position, each_member, model_members
from xr_extremes._models.base import Model

_HOW: tuple[Literal["all", "any"], ...] = ("all", "any")
_NAME = "return_level"
_STEP = "aggregate_return_level"
_SECONDS_A_LEVEL = 4e-4


def _attributes(sample: Sample, functional: Functional) -> dict[str, object]:
    return level_attributes(sample, f"return level of the regional {functional_name(functional)}")


def modelled_levels(member: Fit, years: Array, question: Question) -> tuple[RegionSet, Array]:
    """(risk, period), in the sign of the upper tail. It warns of all that makes them doubtful."""
    dependence = member.model(question.model)
    regions = RegionSet(member, question.functional, question.region)
    regions.warn_of_bad_regions()
    count = years.size * len(regions.risks)
    require_time(_SECONDS_A_LEVEL * count, f"Finding {count:,} areal levels", "Ask for fewer periods.")
    aggregates = regions.aggregates(question.draws, question.streams, question.tame)
    if member.has_local_ranges:
        each = [(regions.model(question.model, risk), aggregates.only(risk)) for risk in regions.risks]
        levels = np.vstack([model._return_levels(own, years) for model, own in each])
    else:
        levels = dependence._return_levels(aggregates, years)
    if np.isnan(levels).any():
        warn(dependence._without_level)
    doubt_levels(regions, dependence, aggregates, years, levels)
    return regions, levels


def direct_levels(direct: DirectFit, period: Quantities) -> xr.DataArray:
    margin = direct.margin
    years = periods(period, margin.shortest_period)
    levels = within_range(margin.from_gumbel(margin.gumbel_of_period(years)), Fit(direct.series))
    attrs = _attributes(direct.record, direct.regions.functional)
    return direct.label(levels, _NAME, attrs, _STEP, years)


def _for_functional(fit: Fit, functional: Functional) -> Fit:
    """A mean or a sum over an area does not have the variation of single gauges."""
    if fit.kind != "downscaled" or functional not in ("mean", "sum"):
        return fit
    from xr_extremes._methods.downscaling.gauges import for_areas

    return for_areas(fit)


def aggregate_return_level(fit: Fit, period: Quantities, question: Question) -> xr.DataArray:
    if question.is_direct(fit):
        return direct_levels(question.direct_fit(fit), period)
    question.refuse_direct_options(fit)
    fit = _for_functional(fit, question.functional)

    def of_member(member: Fit, _: Position) -> xr.DataArray:
        margin = member.margin
        years = periods(period, margin.shortest_period)
        regions, levels = modelled_levels(member, years.values.ravel(), question)
        attrs = _attributes(member.sample, question.functional)
        return regions.label(regions.for_all(margin.sign * levels), _NAME, attrs, _STEP, return_period=years)

    return each_member(fit, model_members(fit, question.model), of_member)


def _region_label(like: xr.DataArray, key: Hashable) -> Hashable:
    """Regions also go by their names, abbreviations and numbers."""
    for coord in (*NAME_COORDS, "numbers"):
        if coord in like.coords and like.dims == ("region",) and key not in like.get_index("region"):
            labels = dict(zip(like[coord].values, like["region"].values, strict=True))
            key = labels.get(key, key)
    return key


def _by_region(fit: Fit, given: Quantities | Mapping[Hashable, Quantity], regions: RegionSet) -> xr.DataArray:
    """In the units of the fit, with the dimensions of the regions last."""
    like = regions.like
    units = fit.sample.units if fit.has_margin else None
    step = fit.sample.accumulation_days
    if isinstance(given, Mapping):
        values = [float(magnitude("levels", level, units, step)) for level in given.values()]
        given = xr.DataArray(values, {"region": [_region_label(like, key) for key in given]})
    levels = magnitude("levels", given, units, step)
    try:
        if isinstance(levels, xr.DataArray):
            levels = xr.align(like, levels, join="left")[1]
        else:
            levels = like.copy(data=np.broadcast_to(levels, like.shape))
    except ValueError as error:
        raise ExtremesError(
            f"levels does not match the {like.size} regions. Pass one level for each, or one for all."
        ) from error
    if (levels.isnull() & like.copy(data=regions.held.reshape(like.shape))).any():
        raise ExtremesError(
            f"levels lacks a value for some regions along {listing(like.dims)}. Pass one for each."
        )
    return levels.broadcast_like(like).transpose(..., *like.dims)


def joint_exceedance(
    fit: Fit,
    levels: Quantities | Mapping[Hashable, Quantity],
    *,
    region: Regions,
    functional: Functional,
    how: str,
    model: Model | str | None,
    n: int | None,
    streams: Streams,
    tame: bool,
) -> xr.DataArray:
    which = choose("how", how, _HOW)
    fit = _for_functional(fit, functional)

    def of_member(member: Fit, _: Position) -> xr.DataArray:
        member.model(model)  # A lack of it comes before any fault of the regions.
        margin = member.optional_margin
        regions = RegionSet(member, functional, region)
        dependence = regions.model(model)
        wanted = _by_region(member, levels, regions)
        rows = (margin.sign if margin else 1) * wanted.values.reshape(-1, regions.like.size)[:, regions.held]
        regions.shares.report(regions.held, "left out of the chance", also_numbered=True)

        aggregates = regions.aggregates(n, streams, tame)
        rates = dependence._yearly_rate(aggregates, rows, which)
        doubt_rates(regions, dependence, aggregates, rows, rates, which)
        like = wanted.isel(dict.fromkeys(regions.like.dims, 0), drop=True)
        result = like.copy(data=-np.expm1(-rates.reshape(like.shape))).rename("joint_exceedance")
        result.attrs = attributes(
            f"chance in a year of an event that exceeds the level in {which} of the regions", "1"
        )
        return finish(result.assign_coords(member.climate_labels), member.sample.raw, "joint_exceedance")

    return each_member(fit, model_members(fit, model), of_member)
