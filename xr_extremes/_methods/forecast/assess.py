"""The parametric bootstrap and the cross-validation of a forecast fit."""

import json
from collections.abc import Callable

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_count
from xr_extremes._base.random import Streams
from xr_extremes._base.threads import map_threads
from xr_extremes._base.types import Array
from xr_extremes._cf.cells import on_sites
from xr_extremes._cf.draws import as_fields, as_rows, draw_fields
from xr_extremes._cf.output import attributes, finish
from xr_extremes._cf.source import Source
from xr_extremes._core.margins import law
from xr_extremes._core.maxstable.empirical import merged_blocks
from xr_extremes._core.maxstable.exact import ExtremalFunctions
from xr_extremes._methods.dependence.fit import typical_distance
from xr_extremes._methods.dependence.stored import frame_of, stored_model
from xr_extremes._methods.forecast.estimate import BivariateCoding, PairTable, fit_component, fit_model
from xr_extremes._methods.forecast.fit import COMPONENTS, PREFIXES, month_blocks, normalised
from xr_extremes._methods.forecast.inputs import FORECAST
from xr_extremes._methods.forecast.simulate import ForecastSampler, both_components, reduced, restored
from xr_extremes._methods.simulation.target import Target
from xr_extremes._models.bivariate import BivariateBrownResnick

# From normalised values: the coefficients of the margins, the model, and its misfit.
Refit = Callable[[Array, Array], tuple[Array, BivariateBrownResnick, Array]]
_KINDS = {"observed-observed": (0, 0), "observed-forecast": (0, 1), "forecast-forecast": (1, 1)}


def _refitter(source: Source) -> tuple[Refit, BivariateBrownResnick, Array]:
    if FORECAST not in source.attrs:
        raise ExtremesError("This step is for the result of fit_forecast(). Call that first.")
    model = stored_model(source)
    positions = frame_of(source).positions(source.sites)
    assert isinstance(model, BivariateBrownResnick)
    coding = BivariateCoding(
        model,
        json.loads(source.attrs[FORECAST])["free"],
        typical_distance(positions[np.isfinite(positions).all(axis=1)]),
    )

    def refit(values: Array, blocks: Array) -> tuple[Array, BivariateBrownResnick, Array]:
        blocks = merged_blocks(blocks)
        margins = np.array([fit_component(rows, blocks)["coefficient"] for rows in values])
        table = PairTable.of(np.where(np.isfinite(margins[..., :1]), values, np.nan), positions, blocks)
        found = coding.finished(fit_model(table, coding).point)
        return margins, found, table.errors(found)

    return refit, model, positions


def bootstrap(source: Source, n: int, streams: Streams) -> xr.Dataset:
    (refit, model, positions) = _refitter(source)
    observed = normalised(source)
    blocks = month_blocks(source.timeline)
    layout = both_components(model, positions, None)
    sampler = ExtremalFunctions(layout.structure, layout.gaussian)
    parameters = [
        np.array([source.sites.flatten(source.raw.variables[prefix + name]) for prefix in PREFIXES])[
            ..., None
        ]
        for name in ("location", "scale", "shape")
    ]

    def replicate(number: int) -> tuple[Array, BivariateBrownResnick, Array]:
        y = layout.scatter(sampler.draw(observed.shape[2], streams.generator(number))).T.reshape(
            observed.shape
        )
        return refit(law.level(y, *parameters) + 0 * observed, blocks)

    margins, models, errors = zip(
        *map_threads(replicate, range(check_count("n", n)), "bootstrap"), strict=True
    )
    known = positions[np.isfinite(positions).all(axis=1)]
    distance = np.linspace(0, np.ptp(known, axis=0).max(), 50)
    direction = np.array([0.0, 90.0])
    names = list(map(str, source.raw["parameter"].values))
    curves = np.array(
        [
            [m.extremal_coefficient(distance, direction[:, None], pair) for pair in _KINDS.values()]
            for m in (model, *models)
        ]
    )
    variables = {
        "dependence": (
            ("replicate", "parameter"),
            [[m.parameters[name] for name in names] for m in models],
            attributes("parameters of the refitted model"),
        ),
        "shape": (
            ("replicate", "component"),
            np.nanmedian(np.array(margins)[..., 2], axis=2),
            attributes("refitted shape", "1"),
        ),
        "extremal_coefficient": (
            ("replicate", "kind", "direction", "distance"),
            curves[1:],
            attributes("refitted extremal coefficient", "1"),
        ),
        "fitted": (
            ("kind", "direction", "distance"),
            curves[0],
            attributes("extremal coefficient of the fit", "1"),
        ),
        "rmse": (
            ("replicate", "kind"),
            np.array(errors),
            attributes("misfit of the empirical extremal coefficients", "1"),
        ),
    }
    coords = {
        "parameter": names,
        "component": list(COMPONENTS),
        "kind": list(_KINDS),
        "direction": ("direction", direction, attributes("direction counter-clockwise from east", "degree")),
        "distance": ("distance", distance, attributes("distance", frame_of(source).units)),
    }
    return finish(xr.Dataset(variables, coords), source.raw, "bootstrap")


def cross_validate(source: Source, n: int, neighbors: int | None, streams: Streams) -> xr.DataArray:
    (refit, _, positions) = _refitter(source)
    values = normalised(source)
    timeline = source.timeline
    fit = source.dataset.variables
    if np.unique(timeline.months).size < 2:
        raise ExtremesError(
            "Cross-validation leaves out one calendar month at a time, and the record has only one. Use a "
            "longer record."
        )
    sites = source.sites
    dim = source.dim
    blocks = month_blocks(timeline)
    parts = []
    for month in np.unique(timeline.months):
        held = timeline.months == month
        margins, model, _ = refit(values[..., ~held], blocks[~held])
        observed, predicted = ([on_sites(sites, column) for column in component.T] for component in margins)
        middle, width = (
            fit[name].isel({dim: held}, missing_dims="ignore")
            for name in ("forecast_fit_center", "forecast_fit_spread")
        )
        count = on_sites(sites, np.isfinite(values[1][:, ~held]).sum(axis=1))
        rows, cases = as_rows(reduced(on_sites(sites, values[1][:, held].T, (dim,)), predicted, count), sites)
        sampler = ForecastSampler(
            model, positions, np.isfinite(margins[..., 0].sum(axis=0)), neighbors, streams.branch(int(month))
        )
        draws = draw_fields(sampler, check_count("n", n), n, sites.size + 2, rows)
        parts.append(restored(source, as_fields(draws[..., :-2], cases, sites), observed, middle, width))
    fields = xr.Variable.concat(parts, dim)[{dim: np.argsort(np.argsort(timeline.months, kind="stable"))}]
    target = Target(source, None, source.data.coords.to_dataset().drop_dims(sites.dims))
    return target.label(fields, "cross_validate", {}, standard=False)
