"""simulate: fields of maxima, and single events."""

from dataclasses import dataclass

import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_count, choose, refuse_unused
from xr_extremes._base.random import Streams
from xr_extremes._cf.draws import as_fields, draw_fields
from xr_extremes._cf.regions import single_risk
from xr_extremes._cf.series import sites_with_data
from xr_extremes._cf.types import At, Functional, Quantity, Region
from xr_extremes._cf.units import is_temperature
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.margins.placed import moved_for_draws, names_places
from xr_extremes._methods.members import (
    Position,
    each_member,
    margin_members,
    member_streams,
    model_members,
)
from xr_extremes._methods.simulation.pareto import physical_levels, with_frequency
from xr_extremes._methods.simulation.target import Target, event_years
from xr_extremes._models.base import Model
from xr_extremes._models.bivariate import BivariateBrownResnick
from xr_extremes._models.maxstable import with_spectral_functions
from xr_extremes._models.protocol import Sampler
from xr_extremes._models.spectral.layout import Layout


@dataclass(frozen=True)
class Events:
    """Their `risk` over the `region` exceeds the level that a point exceeds once in `return_period`."""

    risk: Functional | Region | None
    region: Region | None
    return_period: Quantity | None
    tame: bool | None = None


def events_of(process: str, events: Events) -> Events | None:
    """None for fields of maxima."""
    if choose("process", process, ["max-stable", "pareto", "events"]) == "pareto":
        return events
    if any(option is not None for option in vars(events).values()):
        raise ExtremesError(
            "risk, region, return_period and tame describe single events. Pass process='pareto' too."
        )
    return None


def _drawn(sampler: Sampler, n: int, target: Target) -> xr.Variable:
    draws = draw_fields(sampler, n, sampler.group, target.sites.size, lazy=target.lazy)
    return as_fields(draws, {}, target.sites)


def _target(fit: Fit, at: At | None) -> Target:
    target = Target(fit, at)
    if not target.moved and fit.has_dependence:
        target.mask(sites_with_data(fit.sample))
    return target


def _maxima(
    target: Target, model: Model, n: int, exact: bool | None, annual: bool | None, streams: Streams
) -> xr.DataArray:
    points = target.points() if model._directed else target.own_points()
    sampler = model.sample(points, streams, exact)
    return target.maxima(_drawn(sampler, n, target), annual, "simulate(process='max-stable')", sampler.attrs)


def _events(
    target: Target, model: Model, events: Events, n: int, exact: bool | None, streams: Streams
) -> xr.DataArray:
    layout = Layout(with_spectral_functions(model), target.points(), exact=exact)
    functional = "mean" if events.risk is None else events.risk
    risk = single_risk(target.places, functional, events.region, layout.place >= 0)
    years = event_years(events.return_period)
    y = _drawn(layout.events(risk, streams), n, target) + target.event_level(years, risk.weights)
    if target.margin is None or events.tame is False:
        fields = target.from_gumbel(y)
    else:
        bounded = is_temperature(target.fit.sample.units)
        fields = target.possible(physical_levels(target.margin, y, target.sites.dims, years, bounded))
    labelled = target.label(fields, "simulate(process='pareto')", layout.attrs)
    return with_frequency(labelled, layout.event_rate(risk) / years)


def simulate(
    fit: Fit,
    n: int,
    streams: Streams,
    *,
    at: At | None,
    model: Model | str | None,
    events: Events | None,
    exact: bool | None,
    storms: bool,
    annual: bool | None = None,
) -> xr.DataArray | xr.Dataset:
    n = check_count("n", n)
    refuse_unused("A simulation of single events", annual=events is not None and annual is not None)
    if storms:
        from xr_extremes._methods.cox.simulate import simulate_with_storms

        refuse_unused("A simulation with storms", process=events is not None, exact=exact is not None)
        return simulate_with_storms(fit, n, streams, at=at, model=model, annual=annual)

    if fit.kind == "downscaled":
        from xr_extremes._methods.downscaling.gauges import warn_of_areal_means
        from xr_extremes._methods.downscaling.simulate import simulate_events, warn_of_one_range

        by_cells = not names_places(fit, at)
        if by_cells and events is not None and events.risk is None and events.region is None:
            years = event_years(events.return_period)
            tame = events.tame is not False
            return simulate_events(fit, n, streams, at=at, model=model, years=years, tame=tame, exact=exact)
        fit, at = moved_for_draws(fit, at)
        warn_of_one_range(fit, model)
        # Maxima at scattered points stand for gauges, and are right as such.
        if events is not None or len(fit.sample.sites.dims) == 2:
            warn_of_areal_means(fit)

    def draw(member: Fit, position: Position) -> xr.DataArray:
        own = member_streams(streams, position)
        found = member.model(model)
        if events is not None:
            return _events(_target(member, at), found, events, n, exact, own)
        if isinstance(found, BivariateBrownResnick):
            from xr_extremes._methods.forecast.simulate import simulate_both

            return simulate_both(member, n, own, at=at, model=found, exact=exact)
        return _maxima(_target(member, at), found, n, exact, annual, own)

    by_model = model_members(fit, model)
    return each_member(fit, by_model | margin_members(fit), draw).transpose(*by_model, "realization", ...)
