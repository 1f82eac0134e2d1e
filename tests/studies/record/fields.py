"""What rests on the dependence between sites, in years that the fit has not seen."""

import numpy as np
import xarray as xr
from scipy import special
from scipy.spatial.distance import cdist

from tests.studies import areal_levels
from tests.studies.downscaling import crps
from tests.studies.hybrid import crps as plain_crps
from tests.studies.hybrid import maxima, rows
from tests.studies.record import files
from tests.studies.record.levels import SPATIAL, Tally, gumbel_by_moments, positions
from tests.studies.record.table import Check, Row
from xr_extremes._core.smoothing.kriging import krige

PERIOD = 10
MOST_SITES = 120
GIVEN_SITES = 20
MOST_YEARS = 6  # Of a fold, since each needs its own chains.
LEAST_FRECHET = 1e-3
EVENTS = 20_000


def as_stations(data, most):
    """Up to `most` sites, evenly through those that have four fifths of the values of the best one."""
    if "station" not in data.dims:
        space = data.dims[1:]
        data = data.stack(station=space, create_index=False).drop_vars({"rlat", "rlon"} & set(space))
    counts = data.count("time").values
    good = np.flatnonzero(counts >= 0.8 * counts.max())
    return data.isel(station=good[np.unique(np.linspace(0, good.size - 1, most).astype(int))])


def pairs_of_maxima(name, tiny):
    """The RMSE against the extremal coefficients of the other half of the years."""
    peaks = as_stations(maxima(files.record(name)), 8 if tiny else MOST_SITES)
    squares = []
    for half in range(1 if tiny else 2):
        found = peaks[half::2].extremes.fit_dependence().extremes.extremal_coefficient()
        held = peaks[1 - half :: 2].extremes.extremal_coefficient().empirical
        misses = np.array([found.fitted - held, found.empirical.clip(1, 2) - held])
        squares.append(np.mean(misses[:, np.isfinite(misses).all(axis=0)] ** 2, axis=1))
    return {"error": np.sqrt(np.mean(squares, axis=0))}


def kriged_anomalies(known, given, wanted, points, n):
    """(draw, year, site): normal, about the kriged anomalies from each site's mean, in units of its SD."""
    mean, spread = known.mean("time").values, known.std("time", ddof=1).values
    anomalies = (given.values - mean[~wanted]) / spread[~wanted]
    none = np.empty((len(points), 0))
    centre, variance = krige(points[~wanted], anomalies.T, none[~wanted], points[wanted], none[wanted])
    normal = special.ndtri((np.arange(n) + 0.5) / n)[:, None, None]
    return mean[wanted] + spread[wanted] * (centre.T + np.sqrt(variance.T) * normal)


def inside(draws, truth):
    """The share within the central 90%. Of n + 1 ranks a twentieth lies at each end, for 19 or 39 draws."""
    ranks = (draws < truth).sum(axis=0) + (draws == truth).sum(axis=0) / 2
    judged = np.isfinite(truth + draws[0])
    return np.mean(abs(ranks - len(draws) / 2)[judged] < 0.45 * (len(draws) + 1))


def given_some_sites(name, tiny):
    """The maxima of a held-out year at every other site, given those at the rest."""
    peaks = as_stations(maxima(files.record(name)), 6 if tiny else 2 * GIVEN_SITES)
    points = positions(peaks)
    wanted = np.arange(len(points)) % 2 == 1
    n = 3 if tiny else 19
    parts = []
    for known, held in files.splits(peaks, tiny):
        fit = known.extremes.fit_margins().extremes.fit_dependence()
        held = held[held.notnull().mean("station").values > 0.5]
        held = held[:: -(-len(held) // MOST_YEARS)]
        # A value beyond the end of its fitted margin is refused. As the error advises, it is left out.
        frechet = fit.extremes.to_standard(values=held)
        given = held.where(
            xr.DataArray(~wanted, dims="station") & (frechet > LEAST_FRECHET) & np.isfinite(frechet)
        )
        draws = rows(fit.extremes.conditional_simulate(given, n=n, seed=1))[..., wanted]
        filled = held.fillna(known.mean("time"))[:, ~wanted]
        truth = np.where(np.isfinite(draws[0]), held.values[:, wanted], np.nan)
        parts.append((draws, kriged_anomalies(known, filled, wanted, points, n), truth))
    ours, kriged, truth = (np.concatenate(part, axis=-2) for part in zip(*parts, strict=True))
    # The kriged members are quantiles and no random draws, so their plain CRPS is the right one.
    return {
        "CRPS": (crps(ours, truth), plain_crps(kriged, truth)),
        "coverage": (inside(ours, truth), inside(kriged, truth)),
    }


def regional_means(fields, regions):
    """Weighted by area, and NaN where a fifth of a region is missing."""
    weights = xr.concat(list(regions.values()), "region").astype(float)
    if "lat" in weights.dims:
        weights = weights * np.cos(np.radians(weights.lat))
    present = xr.dot(fields.notnull(), weights, dim=weights.dims[1:])
    means = xr.dot(fields.fillna(0), weights, dim=weights.dims[1:]) / present
    return means.where(present >= 0.8 * weights.sum(weights.dims[1:])).assign_attrs(fields.attrs)


def regions(name, tiny):
    """The 10-year level of the mean over 13 regions: by the model, by its event set and by a direct fit."""
    data = files.few_sites(files.record(name), tiny)
    model, event_set = Tally(PERIOD), Tally(PERIOD)
    for known, held in files.splits(data, tiny):
        fit = areal_levels.conditional(known)
        masks = areal_levels.nested_regions(fit, 1 if tiny else 4)
        ours = fit.extremes.aggregate_return_level(PERIOD, region=masks).drop_vars("region")
        events = fit.extremes.simulate(1000 if tiny else EVENTS, process="events", seed=0)
        sizes = regional_means(events, masks).transpose("region", ...).values
        counted = [areal_levels.level_of_events(one, events.frequency, PERIOD) for one in sizes]
        of_events = ours.copy(data=np.array(counted))

        peaks = maxima(regional_means(held, masks).rename(data.name))
        direct = direct_level(regional_means(known, masks).rename(data.name))
        model.add(peaks, ours, direct)
        event_set.add(peaks, of_events, direct)
    return model.figures() | {f"events {key}": pair for key, pair in event_set.figures().items()}


def direct_level(series):
    """Of a GEV by L-moments, or of a Gumbel law where the years are too few for that."""
    peaks = maxima(series)
    if peaks.sizes["time"] < 10:
        return gumbel_by_moments(peaks, PERIOD)
    return peaks.extremes.fit_margins(method="l-moments").extremes.return_level(PERIOD)


def energy(members, truth, fair):
    """Of (member, site) and (case, site) values."""
    pairs = len(members) * (len(members) - fair)
    return cdist(members, truth).mean() - cdist(members, members).sum() / pairs / 2


def scenarios(name, tiny):
    """How often held-out years pass the risk of `lift(10)`, which is the median over the sites."""
    data = files.few_sites(files.record(name), tiny)
    space = data.dims[1:]
    medians = data.median(space, keep_attrs=True)
    tally = Tally(PERIOD)
    for known, held in files.splits(data, tiny):
        # A mean interval of 9.5 years between events is a chance of one in ten a year.
        lifted = known.extremes.fit_margins("semiparametric").extremes.lift(-1 / np.log1p(-1 / PERIOD))
        level = lifted[data.name].median(space).mean().reset_coords(drop=True)
        direct = direct_level(medians.sel(time=known.time))
        tally.add(maxima(medians.sel(time=held.time)), level, direct)
    return tally.figures()


def resampled(name, tiny):
    """The energy score for the ten largest events of the held-out years, each lifted to 10 years too."""
    data = files.few_sites(files.record(name), tiny)
    land = data.notnull().all("time").values
    scores = []
    for known, held in files.splits(data, tiny, folds=2):
        lifted, goal = (
            part.extremes.fit_margins("semiparametric").extremes.lift(10) for part in (known, held)
        )
        draws = lifted.extremes.resample(4 if tiny else 40, seed=1)
        fields = [one.values[:, land] for one in (draws, lifted[data.name], goal[data.name])]
        sound = np.isfinite(np.vstack(fields)).all(axis=0)
        drawn, sources, truth = (one[:, sound] for one in fields)
        scores.append([energy(drawn, truth, fair=True), energy(sources, truth, fair=False)])
    return {"energy": np.mean(scores, axis=0)}


DAILY = ["Iberian gauges' rain", *files.FIELDS]

DEPENDENCE = Check(
    pairs_of_maxima,
    files.paths(SPATIAL),
    (Row("Dependence", "Error of the extremal coefficients", "each pair's own", "error"),),
)
CONDITIONING = Check(
    given_some_sites,
    files.paths(SPATIAL),
    (
        Row("Conditional simulation", "CRPS of maxima at hidden sites", "kriging", "CRPS"),
        Row("Conditional simulation", "Values in the 90% interval", "kriging", "coverage", 0.9),
    ),
)
REGIONS = Check(
    regions,
    files.paths(DAILY),
    (
        Row("Areal levels", "Years over the 10-year level", "direct fit", "passed", 0.1),
        Row("Areal levels", "Score of the 10-year level", "direct fit", "score"),
        Row("Event sets", "Years over the areal 10-year level", "direct fit", "events passed", 0.1),
    ),
)
LIFTING = Check(
    scenarios,
    files.paths(DAILY),
    (Row("Lifting", "Years over a 10-year event", "direct fit", "passed", 0.1),),
)
RESAMPLING = Check(
    resampled,
    files.paths(files.GRIDS),
    (Row("Resampling", "Energy score of 10-year fields", "the lifted events", "energy"),),
)
