"""Fine values from coarse ones: from the means of a grid's own cells, at gauges, and from a model."""

import numpy as np
import xarray as xr

from tests.studies import downscaling, hybrid
from tests.studies.record import files
from tests.studies.record.fields import inside
from tests.studies.record.levels import Tally
from tests.studies.record.table import Check, Row
from tests.support import cell_means, load, months

FACTOR = 3
LAPSE_RATE = 0.0065  # K a metre.


def fine_grid(name):
    """In whole cells, with its target and options. Iberian heat is that of summer, as in the other study."""
    path, variable = files.RECORDS[name]
    data = files.record(name).to_dataset()
    if "orog" in (whole := load(path)):
        data["orog"] = whole.orog
    if name == "Iberian heat":
        data = months(data, 6, 7, 8)
    return downscaling.trimmed(data, variable, FACTOR)


def kriged(truth, target):
    """Temperature is kriged at sea level, and in kelvin so that nothing is cut at 0."""
    if truth.name == "pr":
        return downscaling.block_kriging(truth, FACTOR)
    offset = 273.15 + LAPSE_RATE * (target if target.name == "orog" else 0 * target)
    return downscaling.block_kriging(truth + offset, FACTOR) - offset.values


def from_cell_means(name, tiny):
    """Draws for the 40 days of highest mean, and the 10-year level. No fine value is used in the fit."""
    fine, target, options = fine_grid(name)
    coarse = cell_means(fine, FACTOR)
    truth = fine.sel(time=downscaling.wettest(fine)[: 2 if tiny else None])
    fit = coarse.extremes.downscale(target, jackknife=2, **options)
    draws = fit.extremes.conditional_simulate(coarse.sel(time=truth.time), n=3 if tiny else 19, seed=1).values
    error = np.nanmean(abs(kriged(truth, target) - truth.values))
    kind = "rain" if fine.name == "pr" else "heat"
    return {
        f"CRPS of {kind}": (downscaling.crps(draws, truth.values), error),
        "coverage": (inside(draws, truth.values), 0),
    }


def levels_from_cell_means(name, tiny):
    fine, target, options = fine_grid(name)
    tally = Tally(downscaling.PERIOD)
    for known, held in files.splits(fine, tiny):
        ours, _, between = downscaling.of_three_methods(
            lambda fit: fit.extremes.return_level(downscaling.PERIOD), known, target, FACTOR, options
        )
        levels = (xr.DataArray(one, dims=fine.dims[1:]) for one in (ours, between))
        tally.add(hybrid.maxima(held), *levels)
    return tally.figures()


GAUGES = {
    "Iberian gauges' rain": "Iberia",
    "Trentino rain": "Trentino",
    "Colorado rain": "Colorado",
    "German rain": "Germany",
}


def at_gauges(name, tiny):
    """Half of the gauges are the `stations`, and the others judge. The baseline is the cell's own level."""
    network = GAUGES[name]
    coarse, gauges = (
        downscaling.iberian_gauges() if network == "Iberia" else downscaling.network_gauges(network)
    )
    found = downscaling.at_held_out_gauges(coarse, gauges, 2, calibrate=True)
    of_cells = coarse.extremes.fit_margins(shape="shared").extremes.return_level(downscaling.PERIOD)
    peaks = downscaling.annual_maxima(gauges)
    passed = (peaks > of_cells.sel(lon=gauges.lon, lat=gauges.lat, method="nearest")).sum() / peaks.count()
    return {"passed": (found["years over the 10-year level"], passed.item())}


def _ncep_to(name):
    """Its days of that record, in all seasons."""
    path, variable = files.RECORDS[name]
    observed = load(path)
    model = files.record("NCEP rain" if variable == "pr" else "NCEP heat")
    return model.sel(time=observed.time), observed, variable


def _free_run_to_gauges(name):
    """A model whose days are not the observed ones, so that climatology is the best that can be had."""
    observed = load(files.WINTER_GAUGES)
    return files.record(name).assign_coords(time=observed.time), observed, "pr"


def _canesm2_to(name):
    path, variable = files.RECORDS[name]
    model = load(files.RECORDS["CanESM2 rain"][0])[variable].sel(time=slice("2013"))
    return model, load(path), variable


PAIRS = {
    "Iberian gauges' rain": _ncep_to,
    "Iberian gauges' heat": _ncep_to,
    "Iberian rain": _ncep_to,
    "Iberian heat": _ncep_to,
    "Balearic rain": _ncep_to,
    "Iberian winter rain": _ncep_to,
    "Iberian winter heat": _ncep_to,
    "CMIP5 rain": _free_run_to_gauges,
    "CFS rain": _free_run_to_gauges,
    "CORDEX winter rain": _free_run_to_gauges,
    "AHCCD rain": _canesm2_to,
    "AHCCD heat": _canesm2_to,
}


def _climatology(past, observed, future):
    return {"climatology": hybrid.rows(hybrid.maxima(observed))[:, None]}


def from_a_model(name, tiny):
    found = hybrid.judged(*PAIRS[name](name), n=2 if tiny else 100, rivals=_climatology)
    return {"CRPS": (found["default"], 1)}


DRAWS = Check(
    from_cell_means,
    files.paths(files.GRIDS),
    (
        Row("Heat from cell means", "CRPS on the hottest days", "kriging with height", "CRPS of heat"),
        Row("Rain from cell means", "CRPS on the wettest days", "kriging", "CRPS of rain"),
        Row("Either from cell means", "Values in the 90% interval", "no interval", "coverage", 0.9),
    ),
)
LEVELS = Check(
    levels_from_cell_means,
    files.paths(files.GRIDS),
    (Row("Levels from cell means", "Years over the 10-year level", "interpolation", "passed", 0.1),),
)
STATIONS = Check(
    at_gauges,
    files.paths(GAUGES),
    (Row("Levels with `stations`", "The same, at other gauges", "the cell", "passed", 0.1),),
)
HYBRID = Check(
    from_a_model, files.paths(PAIRS), (Row("Hybrid downscaling", "CRPS of maxima", "climatology", "CRPS"),)
)
