"""conditional_simulate: what is given depends on the kind of fit."""

import functools

import xarray as xr

from xr_extremes._base.errors import check_count, refuse_unused
from xr_extremes._base.random import Streams
from xr_extremes._cf.types import At, Data, Normalizer
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.members import Position, each_member, member_streams, model_members
from xr_extremes._models.base import Model
from xr_extremes._models.conditional.model import ConditionalExtremes


def conditional_simulate(
    fit: Fit,
    given: Data | None,
    n: int,
    streams: Streams,
    *,
    at: At | None,
    model: Model | str | None,
    exact: bool | None,
    center: Normalizer | None,
    spread: Normalizer | None,
    neighbors: int | None,
    annual: bool | None,
) -> xr.DataArray:
    n = check_count("n", n)
    coarse = fit.kind in ("forecast", "downscaled", "hybrid")
    refuse_unused(f"A {fit.kind} fit", annual=coarse and annual is not None)
    if fit.kind == "forecast":
        from xr_extremes._methods.forecast.simulate import given_forecast

        return given_forecast(
            fit, given, n, streams, at=at, model=model, center=center, spread=spread, neighbors=neighbors
        )

    refuse_unused(
        "Only a forecast fit is normalised or local: this one",
        center=center is not None,
        spread=spread is not None,
        neighbors=neighbors is not None,
    )
    if fit.kind == "downscaled":
        from xr_extremes._methods.downscaling.simulate import given_cell_means as draw
    elif fit.kind == "hybrid":
        from xr_extremes._methods.hybrid.simulate import given_coarse_model as draw
    else:
        from xr_extremes._methods.simulation.conditional import given_points

        draw = functools.partial(given_points, annual=annual)

    def of_member(member: Fit, position: Position) -> xr.DataArray:
        own = given
        if position and isinstance(given, xr.DataArray | xr.Dataset):
            own = given.isel(position, drop=True, missing_dims="ignore")
        if fit.kind == "plain" and isinstance(found := member.model(model), ConditionalExtremes):
            from xr_extremes._methods.simulation.events import given_site

            refuse_unused("The conditional model", exact=exact is not None, annual=bool(annual))
            return given_site(member, own, n, member_streams(streams, position), at=at, model=found)
        return draw(member, own, n, member_streams(streams, position), at=at, model=model, exact=exact)

    return each_member(fit, model_members(fit, model), of_member)
