"""Fields of the conditional model: an event set, and fields given one site."""

import importlib.util
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.align import in_units_of
from xr_extremes._cf.draws import as_fields, as_rows, draw_fields
from xr_extremes._cf.output import attributes
from xr_extremes._cf.places import as_stations, site_positions
from xr_extremes._cf.regions import single_risk
from xr_extremes._cf.types import At, Data, Region
from xr_extremes._cf.units import is_temperature
from xr_extremes._core.conditional.events import RAREST_PERIOD
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.inputs import read_companion
from xr_extremes._margins.wild import tamed
from xr_extremes._methods.members import Position, each_member, margin_members, member_streams, model_members
from xr_extremes._methods.simulation.conditional import case_coordinates, site_name
from xr_extremes._methods.simulation.target import Target
from xr_extremes._models.base import Model
from xr_extremes._models.conditional.event_set import EventSet, checked_event_count
from xr_extremes._models.conditional.given import GivenSite
from xr_extremes._models.conditional.model import ConditionalExtremes
from xr_extremes._models.conditional.observed import BATCH_VALUES, Observed, threshold_margin
from xr_extremes._models.conditional.source import Source


@dataclass(frozen=True)
class _OnAllSites:
    """Fields of the `valid` sites, with NaN at the others."""

    fields: EventSet | GivenSite
    valid: Array

    def __call__(self, case: int, given: Array, draws: slice) -> Array:
        result = np.full((draws.stop - draws.start, self.valid.size), np.nan)
        result[:, self.valid] = self.fields(case, given, draws)
        return result


def _source(fit: Fit, model: ConditionalExtremes, target: Target) -> Source:
    if target.moved:
        raise ExtremesError(
            "The conditional model exists only at the sites of its fit. Leave at out, and select from the "
            "result."
        )
    margin = threshold_margin(target.margin)
    margin.refuse_trends(target.sites, "The conditional model")
    margin = tamed(margin, target.sites.dims, bounded=is_temperature(fit.sample.units))
    index = np.flatnonzero(target.valid)
    return model._source(
        Observed.of(fit.record, index, margin.at_sites(target.sites, xr.Variable("site", index)))
    )


def _conditional(fit: Fit, model: Model | str | None) -> ConditionalExtremes:
    if (model is None and not fit.has_dependence) or not isinstance(
        found := fit.model(model), ConditionalExtremes
    ):
        raise ExtremesError(
            "process='events' needs the conditional model. Call fit_margins('semiparametric') and "
            "fit_dependence('conditional') on daily or hourly data. A max-stable model has process='pareto'."
        )
    return found


def simulate_event_set(
    fit: Fit, n: int, streams: Streams, *, at: At | None, model: Model | str | None, region: Region | None
) -> xr.DataArray:
    n = checked_event_count(n)

    def of_member(member: Fit, position: Position) -> xr.DataArray:
        found = _conditional(member, model)
        target = Target(member, at)
        source = _source(member, found, target)
        risk = single_risk(target.places, "mean", region, target.valid)
        events = EventSet.draw(source, risk.weights[target.valid], n, member_streams(streams, position))

        width = target.sites.size
        lazy = importlib.util.find_spec("dask") is not None
        group = max(1, BATCH_VALUES // width)
        draws = draw_fields(_OnAllSites(events, target.valid), n, group, width, lazy=lazy)
        result = target.label(as_fields(draws, {}, target.sites), "simulate(process='events')", {})
        described = attributes("rate a year that the event stands for", "year-1")
        return result.assign_coords(frequency=("realization", events.frequencies, described))

    members = model_members(fit, model) | margin_members(fit)
    return each_member(fit, members, of_member).transpose(*members, "realization", ...)


def _one_site_each(rows: Array) -> Array:
    """For each case, the column of its value, or -1."""
    present = ~np.isnan(rows)
    if (most := present.sum(axis=1).max()) > 1:
        raise ExtremesError(
            f"The conditional model takes the value at one site, and given has {most}. Select one site, or "
            "fit 'brown-resnick' to condition on several."
        )
    if most == 0:
        raise ExtremesError("given holds no value. Check the selection.")
    if empty := int((~present.any(axis=1)).sum()):
        warn(f"{empty} of {len(rows)} cases have no given value, and their fields are NaN.")
    return np.where(present.any(axis=1), present.argmax(axis=1), -1)


def given_site(
    fit: Fit, given: Data | None, n: int, streams: Streams, *, at: At | None, model: ConditionalExtremes
) -> xr.DataArray:
    if given is None:
        raise ExtremesError("Pass the value at one site, such as given=data.sel(time=..., lat=..., lon=...).")
    values = as_stations(read_companion(given, "given", fit.sample).in_given_order(), fit.sample)
    target = Target(fit, at, case_coordinates(values))
    source = _source(fit, model, target)

    rows, cases = as_rows(in_units_of(values, values.data.variable, fit.sample).compute(), values.sites)
    columns = _one_site_each(rows)
    own = site_positions(values.sites, target.sites)[columns]
    if (lost := (columns >= 0) & ((own < 0) | ~target.valid[own])).any():
        raise ExtremesError(
            f"given is at {site_name(values.sites, columns[lost][0])}, where the fit has no site with "
            "margins. Select one of its sites, as with sel(..., method='nearest')."
        )
    sites = np.where(columns >= 0, np.cumsum(target.valid)[own] - 1, -1)
    sampler = GivenSite.of(source, sites, rows[np.arange(len(rows)), columns], streams)
    if beyond := int(sampler.beyond.sum()):
        warn(
            f"In {beyond} of {len(rows)} cases the given value is beyond the site's level of "
            f"{RAREST_PERIOD:,.0f} years, so the others are drawn as for that. Check the value and its units."
        )

    cases_only = np.empty((len(rows), 0))
    draws = draw_fields(_OnAllSites(sampler, target.valid), n, n, target.sites.size, cases_only, target.lazy)
    return target.label(as_fields(draws, cases, target.sites), "conditional_simulate", {})
