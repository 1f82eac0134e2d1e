"""The real records, each one variable of one file, and how their years are held out."""

import functools

import numpy as np

import xr_extremes as xe
from tests.studies import areal_levels, hybrid
from tests.support import data_path, load

WINTER_GRID = "real/iberia_tas_pr_eobs025_djf_1990-2000.nc"
WINTER_GAUGES = "real/iberia_tas_pr_stations_djf_1982-2002.nc"
SEAS5 = "practice/seas5_unseen_son_3day_max_1981-2015.nc"

# Days at many sites.
FIELDS = {name: (f"real/{path}", variable) for name, (path, variable) in areal_levels.RECORDS.items()} | {
    "Iberian winter heat": (WINTER_GRID, "tas"),
    "Iberian gauges' rain": (WINTER_GAUGES, "pr"),
    "Iberian gauges' heat": (WINTER_GAUGES, "tas"),
    "German gusts": ("real/germany_gust_stations_rea6_2001-2018.nc", "gust_obs"),
    "CORDEX future rain": ("practice/iberia_pr_cordex044_rcp85_djf_2080-2100.nc", "pr"),
    "CMIP5 rain": ("practice/iberia_pr_cmip5_djf_1982-2002_2080-2100.nc", "pr"),
    "CFS rain": ("practice/iberia_pr_cfs_9members_djf_1982-2002.nc", "pr"),
}
# Days or hours at up to three sites.
SERIES = {
    "Fort Collins rain": ("classic/fort_collins.nc", "precipitation"),
    "English rain": ("classic/england_rain.nc", "rainfall"),
    "Braunschweig rain": ("practice/braunschweig_pr_hourly_1997-2023.nc", "pr"),
    "AHCCD rain": ("practice/ahccd_1950-2013.nc", "pr"),
    "AHCCD heat": ("practice/ahccd_1950-2013.nc", "tasmax"),
    "CanESM2 rain": ("practice/CanESM2_1950-2100.nc", "pr"),
    "CanESM2 heat": ("practice/CanESM2_1950-2100.nc", "tasmax"),
}
# One maximum a year, at many sites.
MAPS = {
    "Swiss rain": ("classic/swiss_rainfall.nc", "rainfall"),
    "Dutch gusts": ("classic/dutch_wind.nc", "wind_gust"),
    "US heat": ("classic/ushcn_summer_tmax.nc", "tasmax"),
    "Paris heat": ("practice/paris_era5_tx3x_1940-2024.nc", "TX3x"),
}
# One maximum a year, at one site.
MAXIMA = {
    "Port Pirie sea level": ("classic/portpirie.nc", "sea_level"),
    "Fremantle sea level": ("classic/fremantle.nc", "sea_level"),
    "SEAS5 Norway rain": (SEAS5, "norway"),
    "SEAS5 Svalbard rain": (SEAS5, "svalbard"),
}
# Annual maxima of nine durations.
TABLES = {
    "Montreal rain": ("practice/idf_canada_702S006.csv", None),
    "Toronto rain": ("practice/idf_canada_6158731.csv", None),
}
RECORDS = FIELDS | SERIES | MAPS | MAXIMA | TABLES
GRIDS = (
    *("NCEP rain", "NCEP heat", "Iberian rain", "Iberian heat", "Iberian winter rain", "Iberian winter heat"),
    *("Balearic rain", "CORDEX winter rain", "CORDEX future rain", "CMIP5 rain", "CFS rain"),
)

# The observed past of a model's run, and one run of an ensemble.
_PARTS = {
    "CMIP5 rain": {"time": slice("2002")},
    "CanESM2 rain": {"time": slice("2024")},
    "CanESM2 heat": {"time": slice("2024")},
}
FOLDS = 4


def paths(names):
    """The file of each record."""
    return {name: RECORDS[name][0] for name in names}


@functools.lru_cache(maxsize=1)
def record(name):
    """With time first."""
    path, variable = RECORDS[name]
    if name in TABLES:
        (data,) = xe.read_table(data_path(path), units="mm/h").data_vars.values()
    else:
        data = load(path)[variable].sel(_PARTS.get(name, {}))
    if name == "CFS rain":
        data = data.isel(member=0, drop=True)
    if name == "German gusts":
        data = data.drop_sel(station="05426")  # It reports up to 95 m/s.
    if path == SEAS5:  # Each of the 100 runs stands for a site.
        dates = np.array([f"{year}-09-01" for year in data.year.values], "M8[ns]")
        runs = data.stack(run=["leadtime", "ensemble"], create_index=False).reset_coords(drop=True)
        data = runs.rename(year="time").assign_coords(time=dates)
    return data.transpose("time", ...)


def splits(data, tiny, folds=FOLDS):
    """One year in `folds` is held out in turn: the other years' values, and its own."""
    blocks = np.arange(hybrid.maxima(data).sizes["time"])
    for fold in range(1 if tiny else folds):
        held = blocks % folds == fold
        yield hybrid.years(data, blocks[~held]), hybrid.years(data, blocks[held])


def few_sites(data, tiny):
    """For a tiny run."""
    return data.isel({dim: slice(8) for dim in data.dims[1:]}) if tiny else data
