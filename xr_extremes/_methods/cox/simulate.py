"""simulate(storms=True): fields together with their intensity and their storms."""

import numpy as np
import xarray as xr

from xr_extremes._base.errors import refuse_unused
from xr_extremes._base.random import Streams
from xr_extremes._base.threads import map_threads
from xr_extremes._base.types import Array
from xr_extremes._cf.cells import on_sites
from xr_extremes._cf.output import attributes, finish
from xr_extremes._cf.sites import Sites
from xr_extremes._cf.types import At
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.margins.placed import moved_for_draws
from xr_extremes._methods.simulation.target import Target
from xr_extremes._models.base import Model
from xr_extremes._models.cox import CoxExtremal
from xr_extremes._models.storms.plane import HEIGHT, INTENSITY, STORM, native_positions
from xr_extremes._models.storms.sampler import Realization, StormSampler


def _draw_all(sampler: StormSampler, n: int) -> list[Realization]:
    runs = [slice(start, min(start + sampler.group, n)) for start in range(0, n, sampler.group)]
    return [one for run in map_threads(sampler.draw, runs, "simulating") for one in run]


def _storm_variables(storms: list[Array], sites: Sites) -> dict[str, xr.Variable]:
    """Position and height, with NaN where a realization has fewer storms than another."""
    table = np.full((len(storms), max(map(len, storms)), 3), np.nan)
    for number, rows in enumerate(storms):
        table[number, : len(rows)] = rows

    dims = ("realization", STORM)
    positions = native_positions(sites, table[..., :2])
    variables = {f"storm_{name}": xr.Variable(dims, *position) for name, position in positions.items()}
    of_height = attributes("value of the storm at its centre, on the Frechet scale", "1")
    return variables | {HEIGHT: xr.Variable(dims, table[..., 2], of_height)}


def simulate_with_storms(
    fit: Fit, n: int, streams: Streams, *, at: At | None, model: Model | str | None, annual: bool | None
) -> xr.Dataset:
    found = fit.model(model)
    refuse_unused(f"The {found.name} model", storms=not isinstance(found, CoxExtremal))
    assert isinstance(found, CoxExtremal)

    target = Target(*moved_for_draws(fit, at))
    points = target.own_points()
    sites = points.sites or target.sites
    sampler = StormSampler(found, points, streams)
    drawn = _draw_all(sampler, n)

    y = on_sites(sites, np.array([one.field for one in drawn]), ("realization",))
    result = target.maxima(y, annual, "simulate", sampler.attrs).to_dataset()
    intensity = on_sites(sites, np.array([one.intensity for one in drawn]), ("realization",))
    intensity.attrs = attributes("intensity of storms, with the mean 1", "1")
    result = result.assign({INTENSITY: intensity} | _storm_variables([one.storms for one in drawn], sites))
    return finish(result, fit.sample.raw, "simulate")
