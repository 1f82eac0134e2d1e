"""Levels at single sites, in years that the fit has not seen."""

import functools

import numpy as np
import pandas as pd
import xarray as xr

from tests.studies import durations
from tests.studies.downscaling import quantile_score
from tests.studies.hybrid import maxima
from tests.studies.record import files
from tests.studies.record.table import Check, Row
from tests.support import data_path
from xr_extremes._cf.sample import Sample
from xr_extremes._core.smoothing.kriging import krige

PERIOD = 50


class Tally:
    """Our level and the baseline's against held-out maxima, wherever both have one."""

    def __init__(self, period=PERIOD):
        self.period = period
        self.excesses = []

    def add(self, held, ours, baseline):
        both = np.array([(held - level).transpose(*held.dims).values.ravel() for level in (ours, baseline)])
        self.excesses.append(both[:, np.isfinite(both).all(axis=0)])

    def figures(self):
        both = np.hstack(self.excesses)
        return {
            "passed": (both > 0).mean(axis=1),
            "score": [quantile_score(0, excesses, self.period) for excesses in both],
        }


def gumbel_by_moments(peaks, period=PERIOD):
    factor = np.sqrt(6) / np.pi * (-np.log(-np.log1p(-1 / period)) - np.euler_gamma)
    return peaks.mean("time") + factor * peaks.std("time", ddof=1)


def at_each_site(name, tiny, **options):
    tally = Tally()
    for known, held in files.splits(files.few_sites(files.record(name), tiny), tiny):
        ours = known.extremes.fit_margins(**options).extremes.return_level(PERIOD)
        tally.add(maxima(held), ours, gumbel_by_moments(maxima(known)))
    return tally.figures()


def positions(data):
    """(site, axis) in km, in the order of the flattened values."""
    sites = Sample(data).sites
    return sites.frame.positions(sites)


def covariates(data):
    """The names of those of a network, and their (site, covariate) values."""
    names = [name for name in ("lon", "lat", "elevation", "altitude") if name in data.coords]
    return names, np.column_stack([data[name] for name in names])


def between_gauges(name, tiny):
    """A quarter of the gauges is left out too, so that neither method sees the storms that judge it."""
    peaks = maxima(files.record(name))
    peaks = peaks.isel(station=peaks.count("time").values >= 15)
    names, design = covariates(peaks)
    points = positions(peaks)
    tally = Tally()
    for known, held in files.splits(peaks, tiny):
        own = known.extremes.fit_margins(method="l-moments").extremes.return_level(PERIOD)
        for fold in range(1 if tiny else files.FOLDS):
            out = np.arange(len(points)) % files.FOLDS == fold
            fit = known[:, ~out].extremes.fit_margins(smooth=True, location=names)
            ours = fit.extremes.return_level(PERIOD, at=known[0, out].drop_vars("time").coords.to_dataset())
            used = ~out & own.notnull().values
            kriged, _ = krige(points[used], own.values[used, None], design[used], points[out], design[out])
            tally.add(held[:, out], ours, own[out].copy(data=kriged[:, 0]))
    return tally.figures()


def by_duration(name, tiny):
    """Each duration counts alike: its maxima are in units of their mean."""
    data = files.few_sites(files.record(name), tiny)
    if name not in files.TABLES:
        hours = durations.HOURS if name == "Braunschweig rain" else 24 * np.array([1, 2, 3, 5, 10])
        data = data.extremes.block_maxima(duration=hours.astype("m8[h]").astype("m8[ns]"))
    others = [dim for dim in data.dims if dim != "duration"]
    tally = Tally()
    for known, held in files.splits(data, tiny):
        curve, apart = (known.extremes.fit_margins(family) for family in ("d-gev", "gev"))
        # The curve holds the same maxima as intensities, so its mean converts the units.
        ours = curve.extremes.return_level(PERIOD) / curve[data.name].mean(others)
        usual = known.mean(others)
        tally.add(held / usual, ours, apart.extremes.return_level(PERIOD) / usual)
    return tally.figures()


def warming(name, tiny):
    """The Brier score of a 5-year event in held-out years of the coolest and of the warmest third.

    The chances are the two of which `attribute` takes the ratio. The baseline has no trend.
    """
    path = data_path("practice/gmst_gistemp_4yr_smoothed.dat")
    gmst = pd.read_csv(path, sep=r"\s+", comment="#", header=None, index_col=0)[1]
    peaks = maxima(files.few_sites(files.record(name), tiny))
    peaks = peaks.assign_coords(gmst=("time", gmst[peaks.time.dt.year.values].values))
    lower, upper = peaks.gmst.quantile([1 / 3, 2 / 3]).values
    cool, warm = (peaks.gmst.where(part).mean().item() for part in (peaks.gmst < lower, peaks.gmst > upper))
    link = "proportional" if "rain" in name else "identity"
    errors = []
    for known, held in files.splits(peaks, tiny):
        event = known.extremes.fit_margins().extremes.return_level(5).drop_vars("return_period")
        fit = known.extremes.fit_margins(location=["gmst"], link=link)
        found = fit.extremes.attribute(event, at={"gmst": warm}, reference={"gmst": cool}, level=None)
        periods = xr.where(held.gmst > upper, found.return_period, found.reference_return_period)
        judged = held.notnull() & periods.notnull() & ((held.gmst < lower) | (held.gmst > upper))
        misses = [((held > event) - chance).where(judged) for chance in (1 / periods, 1 / 5)]
        errors.append([(miss**2).sum().item() / peaks.count().item() for miss in misses])
    return {"score": np.sum(errors, axis=0)}


def level_rows(result, baseline):
    return (
        Row(result, "Years over the 50-year level", baseline, "passed", 1 / PERIOD),
        Row(result, "Score of the 50-year level", baseline, "score"),
    )


# Each list starts with a small record, for the tiny run.
SPATIAL = ["German rain", *files.FIELDS, *files.MAPS]
# Those with enough gauges of 15 complete years.
NETWORKS = [
    *("German rain", "German heat", "Colorado rain", "Trentino rain", "Trentino heat"),
    *("Swiss rain", "Dutch gusts", "US heat"),
]
# Those with 35 years or more.
LONG = [
    *files.MAPS,
    *files.MAXIMA,
    *(name for name in files.SERIES if name != "Braunschweig rain"),
    *("Trentino rain", "Trentino heat", "NCEP rain", "NCEP heat"),
]
RAINS = [*files.TABLES, *(name for name in files.SERIES | files.FIELDS if "rain" in name)]

GEV = Check(at_each_site, files.paths([*SPATIAL, *files.RECORDS]), level_rows("GEV", "Gumbel"))
GPD = Check(
    functools.partial(at_each_site, distribution="gpd"),
    files.paths(["German rain", *files.FIELDS, *files.SERIES]),
    level_rows("GPD", "Gumbel"),
)
SMOOTH = Check(
    functools.partial(at_each_site, smooth=True), files.paths(SPATIAL), level_rows("Smooth GEV", "Gumbel")
)
UNGAUGED = Check(
    between_gauges, files.paths(NETWORKS), level_rows("Smooth GEV between gauges", "kriging")[1:]
)
ATTRIBUTION = Check(
    warming,
    files.paths(LONG),
    (Row("Attribution", "Score of an event's chances in cool and warm years", "no trend", "score"),),
)
CURVES = Check(by_duration, files.paths(RAINS), level_rows("Duration curves", "a GEV for each")[1:])
