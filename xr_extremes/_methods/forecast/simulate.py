"""Observations given a forecast, and both together."""

import functools
import json
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xr_extremes._base.errors import ExtremesError, check_count, warn
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.axes import member_dim
from xr_extremes._cf.cellwise import elementwise
from xr_extremes._cf.draws import as_fields, as_rows, draw_fields
from xr_extremes._cf.output import attributes
from xr_extremes._cf.places import as_stations
from xr_extremes._cf.source import Source
from xr_extremes._core.fields.neighbours import first_at_same_place
from xr_extremes._core.margins import law
from xr_extremes._methods.dependence.stored import frame_of, resolve_model
from xr_extremes._methods.forecast import inputs
from xr_extremes._methods.forecast.fit import COMPONENTS, PREFIXES
from xr_extremes._methods.forecast.inputs import FORECAST
from xr_extremes._methods.simulation.conditional import PointSampler, case_coordinates, with_diagnostics
from xr_extremes._methods.simulation.target import Layout, Target
from xr_extremes._methods.simulation.unconditional import max_stable_task
from xr_extremes._models.bivariate import BivariateBrownResnick

_JOINT_UP_TO = 150
_LAST_VALUES, _FAR_BEYOND = 2.0, 4.0  # Gumbel scales below and above the typical record.
_PLAUSIBLE = (-3.0, 12.0)  # On the Gumbel scale. A new forecast may lie beyond the end of a fitted tail.


def _of_component(positions: Array, component: int) -> Array:
    return np.column_stack([positions, np.full(len(positions), component)])


class ForecastSampler:
    """Draws all stations given all forecasts, or each given its nearest `neighbors`.

    Rows end as a PointSampler's.
    """

    def __init__(
        self,
        model: BivariateBrownResnick,
        positions: Array,
        valid: Array,
        neighbors: int | None,
        streams: Streams,
    ) -> None:
        valid = valid & np.isfinite(positions).all(axis=1)
        self.index = np.flatnonzero(valid)
        self.width = len(positions)
        self.streams = streams
        self.model = model
        self.positions = positions[self.index]
        self.distinct = first_at_same_place(self.positions, 4e-6) == np.arange(self.index.size)
        self.neighbors = (
            None
            if neighbors is None and self.index.size <= _JOINT_UP_TO
            else check_count("neighbors", 3 if neighbors is None else neighbors)
        )
        self.samplers: dict[bytes, PointSampler] = {}

    def _sampler(self, wanted: Array, known: Array) -> PointSampler:
        if (sampler := self.samplers.get(key := np.append(wanted, known).tobytes())) is None:
            target = _of_component(self.positions[wanted], 0), wanted.shape, np.ones(wanted.size, bool)
            streams = self.streams.branch(int(wanted[0]))
            sampler = self.samplers[key] = PointSampler(
                self.model, _of_component(self.positions[known], 1), target, streams, None, str
            )
        return sampler

    def __call__(self, case: int, y: Array, draws: slice) -> Array:
        result = np.full((draws.stop - draws.start, self.width + 2), np.nan)
        y = y[self.index]
        known = np.flatnonzero(np.isfinite(y) & self.distinct)
        if known.size == 0:
            return result
        if self.neighbors is None or self.neighbors >= self.index.size:
            parts = [(np.arange(y.size), np.flatnonzero(self.distinct))]
        else:
            nearest = KDTree(self.positions[known]).query(self.positions, k=min(self.neighbors, known.size))[
                1
            ]
            parts = [
                (np.array([station]), known[np.atleast_1d(near)]) for station, near in enumerate(nearest)
            ]
        for wanted, given in parts:
            drawn = self._sampler(wanted, given).given(
                case, y[given], np.flatnonzero(np.isfinite(y[given])), draws
            )
            result[:, self.index[wanted]], result[:, -2:] = (
                drawn[:, :-2],
                np.fmax(result[:, -2:], drawn[:, -2:]),
            )
        return result


def _parameters(source: Source, component: int) -> list[xr.Variable]:
    return [
        source.raw.variables[PREFIXES[component] + name].to_base_variable()
        for name in ("location", "scale", "shape")
    ]


def _bivariate(source: Source, model: Any) -> BivariateBrownResnick:
    if not isinstance(found := resolve_model(source, model), BivariateBrownResnick):
        raise ExtremesError(
            f"A forecast fit needs a BivariateBrownResnick model, and not {found.name}. Leave model out."
        )
    return found


def _as_fitted(source: Source, holder: Source, role: str, remembered: Any) -> Any:
    """The centre or the spread of a new forecast that does not state it."""
    if not isinstance(remembered, dict):
        return remembered
    if remembered["constant_in_time"]:
        return source.raw[f"forecast_fit_{role}"]
    if role not in holder.raw.data_vars:
        raise ExtremesError(
            f"The fit was made with {role}= as values. Pass those of the new forecast as {role}= too."
        )
    return role


def _new_inputs(
    source: Source, given: Any, center: Any, spread: Any
) -> tuple[xr.Variable, xr.Variable, xr.Variable, xr.Dataset]:
    settings = json.loads(source.attrs[FORECAST])
    holder = Source(
        given,
        settings["variable"] if settings["variable"] in getattr(given, "data_vars", ()) else None,
        role="given",
    ).in_given_order()
    holder = as_stations(holder, source)
    if settings["members"] == "max" and (count := inputs.member_count(holder)) != settings["member_count"]:
        warn(
            f"given has {count} members and the fit had {settings['member_count']}, so their maximum is "
            "biased. Pass as many, or fit with members='mean'."
        )
    space = (
        *source.sites.dims,
        *(holder.horizontal.dims if holder.horizontal else ()),
        member_dim(holder.data),
    )
    cases = case_coordinates(holder, [dim for dim in space if dim in holder.data.dims])
    for role, value in (("center", center), ("spread", spread)):
        if value is not None and (settings[role] is None or isinstance(settings[role], list)):
            raise ExtremesError(
                f"The fit was not made with {role}= as values, so a new forecast cannot have them. Leave it "
                "out."
            )
    center, spread = (
        _as_fitted(source, holder, role, settings[role]) if value is None else value
        for role, value in (("center", center), ("spread", spread))
    )
    if isinstance(center, list):
        middle, width = inputs.from_regression(
            source.raw.variables["forecast_fit_regression"],
            inputs.predictors(source, holder, center, cases, settings["units"])[0],
        )
        width = width if spread is None else inputs.normalizers(source, holder, None, spread, cases)[1]
    else:
        middle, width = inputs.normalizers(source, holder, center, spread, cases)
    return (
        inputs.forecast_values(
            source, inputs.named(holder, holder.data, "given"), cases, settings["members"]
        ),
        middle,
        width,
        cases,
    )


def _continued(values: Array, location: Array, scale: Array, shape: Array, count: Array) -> Array:
    last = np.log(np.maximum(count, 20)) - _LAST_VALUES
    tangent = last + (values - law.level(last, location, scale, shape)) / (scale * np.exp(shape * last))
    return np.where((tangent > last) & (shape < 0), tangent, law.variate(values, location, scale, shape))


def reduced(values: xr.Variable, parameters: list[xr.Variable], count: xr.Variable) -> xr.Variable:
    """Forecasts on the Gumbel scale.

    A bounded tail goes on along its tangent from the last few of the `count` values, since near its end a
    slightly stronger storm would count as vastly rarer.
    """
    return elementwise(_continued, values, *parameters, count).clip(*_PLAUSIBLE)


def restored(
    source: Source, y: xr.Variable, parameters: list[xr.Variable], middle: xr.Variable, width: xr.Variable
) -> xr.Variable:
    values = elementwise(law.level, y, *parameters) * width + middle
    return values.clip(0) if json.loads(source.attrs[FORECAST])["never_negative"] else values


def conditional_simulate(
    source: Source,
    given: Any,
    n: int,
    streams: Streams,
    *,
    at: Any,
    model: Any,
    exact: bool | None,
    center: Any,
    spread: Any,
    neighbors: int | None,
) -> xr.DataArray:
    if given is None or at is not None:
        raise ExtremesError(
            "Pass the new forecast as given=, and no at=: the margins belong to the stations."
        )
    predicted, middle, width, coords = _new_inputs(source, given, center, spread)
    count = source.raw.variables["forecast_fit_count"].to_base_variable()
    y = reduced((predicted - middle) / width, _parameters(source, 1), count)
    if y.chunks is None and (
        beyond := int((y > np.minimum(np.log(count.clip(1)) + _FAR_BEYOND, 11.9)).sum())
    ):
        warn(
            f"{beyond} of the {y.size} forecasts lie far beyond those of the fit, so their ensembles are "
            "extrapolated. A center= makes that safer."
        )
    rows, cases = as_rows(y, source.sites)
    if isinstance(rows, np.ndarray) and np.isnan(rows).all():
        raise ExtremesError("given holds no forecast at a station that has margins. Check the selection.")
    observed = _parameters(source, 0)
    target = Target(source, None, coords)
    valid = source.sites.flatten((observed[0] + _parameters(source, 1)[0]).notnull())
    sampler = ForecastSampler(
        _bivariate(source, model), frame_of(source).positions(source.sites), valid, neighbors, streams
    )
    draws = draw_fields(sampler, n, n, source.sites.size + 2, rows)
    fields = restored(source, as_fields(draws[..., :-2], cases, source.sites), observed, middle, width)
    return with_diagnostics(
        target.label(fields, "conditional_simulate", {}, standard=False), draws[..., -2:], cases
    )


def both_components(model: BivariateBrownResnick, positions: Array, exact: bool | None) -> Layout:
    points = np.vstack([_of_component(positions, component) for component in (0, 1)])
    return Layout(model, points, (len(points),), np.ones(len(points), bool), exact=exact)


def simulate(
    source: Source, n: int, streams: Streams, *, at: Any, model: Any, exact: bool | None
) -> xr.DataArray:
    """In data units at the stations of a fit that has no centre or spread. Else unit Frechet."""
    target = Target(source, at)
    layout = both_components(
        _bivariate(source, model),
        (frame_of(source) if source.horizontal else target.sites.frame).positions(target.sites),
        exact,
    )
    task, group = max_stable_task(layout, streams)
    y = as_fields(
        draw_fields(task, n, group, 2 * target.sites.size, lazy=target.lazy), {"component": 2}, target.sites
    )
    fitted = FORECAST in source.attrs and "margin_settings" in source.attrs and at is None
    if fitted:
        concat = functools.partial(xr.Variable.concat, dim="component")
        y = restored(
            source,
            y,
            [concat(pair) for pair in zip(*(_parameters(source, c) for c in (0, 1)), strict=True)],
            xr.Variable((), 0),
            xr.Variable((), 1),
        )
    result = target.label(y if fitted else np.exp(y), "simulate", layout.attrs, standard=not fitted)  # type: ignore[arg-type]
    return result.assign_coords(component=("component", list(COMPONENTS), attributes("component")))
