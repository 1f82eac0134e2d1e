"""The conditional model against the real record, and against known truths beside the direct fit."""

import numpy as np
import xarray as xr
from scipy import signal, special
from scipy.spatial.distance import cdist

import xr_extremes as xe
from tests.support import grid, load, quietly
from xr_extremes._core.conditional.events import spread_over
from xr_extremes._fit.fit import Fit

RECORDS = {
    "Iberian rain": ("iberia_pr_eobs050_1991-2010.nc", "pr"),
    "Balearic rain": ("balearics_pr_spread5km_2000-2010.nc", "pr"),
    "Colorado rain": ("colorado_pr_stations_1990-2019.nc", "pr"),
    "German rain": ("germany_tasmax_pr_stations_1979-2008.nc", "pr"),
    "Trentino rain": ("trentino_tasmax_pr_stations_1958-2007.nc", "pr"),
    "NCEP rain": ("iberia_tas_pr_ncep250_1961-2010.nc", "pr"),
    "CORDEX winter rain": ("iberia_pr_cordex044_djf_1982-2002.nc", "pr"),
    "Iberian winter rain": ("iberia_tas_pr_eobs025_djf_1990-2000.nc", "pr"),
    "Iberian heat": ("iberia_tasmax_eobs050_1991-2010.nc", "tasmax"),
    "German heat": ("germany_tasmax_pr_stations_1979-2008.nc", "tasmax"),
    "Trentino heat": ("trentino_tasmax_pr_stations_1958-2007.nc", "tasmax"),
    "NCEP heat": ("iberia_tas_pr_ncep250_1961-2010.nc", "tas"),
}
SHARES = {"one site": 0, "a 25th": 1 / 25, "a quarter": 1 / 4}
PERIODS = np.array([2, 10, 100])
DISTANCES = (85, 170, 340)


def real(name):
    path, variable = RECORDS[name]
    return load(f"real/{path}")[variable]


def conditional(data, **options):
    return data.extremes.fit_margins("semiparametric", **options).extremes.fit_dependence("conditional")


def level_of_events(sizes, frequency, periods):
    """The level that is passed in one year out of so many."""
    order = np.argsort(-np.asarray(sizes))
    rates = -np.log1p(-1 / np.asarray(periods))
    return np.interp(rates, np.cumsum(np.asarray(frequency)[order]), np.asarray(sizes)[order])


def sites_of(fit):
    """The flat numbers and the positions of the sites that have margins, and a blank mask."""
    read = Fit.read(fit)
    sites = read.sample.sites
    index = np.flatnonzero(sites.anywhere(read.margin.valid))
    blank = xr.zeros_like(fit.margin_scale.transpose(*sites.dims), bool).drop_attrs(deep=False)
    return index, read.frame.positions(sites)[index], blank


def mask(blank, sites):
    return blank.copy(data=np.isin(np.arange(blank.size), sites).reshape(blank.shape))


def nested_regions(fit, centres=4):
    """The whole domain, and the sites nearest to a few centres."""
    index, positions, blank = sites_of(fit)
    regions = {"whole": mask(blank, index)}
    for centre in spread_over(positions, centres):
        nearest = np.argsort(cdist(positions[[centre]], positions)[0])
        for name, share in SHARES.items():
            count = max(3, int(share * index.size)) if share else 1
            regions[f"{name} {centre}"] = mask(blank, index[nearest[:count]])
    return regions


def against_the_record(name):
    """(region, period) for 2 and 10 years: the model's error, and whether it meets the target."""
    data = real(name)
    fit = conditional(data)
    regions = nested_regions(fit)
    levels = fit.extremes.aggregate_return_level(PERIODS[:2], region=regions)
    direct = data.extremes.aggregate_return_level(PERIODS[:2], region=regions)
    low, high = data.extremes.aggregate_return_level_interval(PERIODS[:2], region=regions, level=0.9, seed=0)
    errors = levels - direct if "heat" in name else 100 * (levels / direct - 1)
    close = abs(errors) <= (0.7 if "heat" in name else 10)
    inside = (low <= levels) & (levels <= high)
    known = {"region": direct.notnull().all("return_period")}
    return errors[known], close[known], inside[known]


def events_against_the_record(name, n=50_000):
    """The error of the event set's 2- and 10-year levels: of the mean of all sites, and of a median site."""
    data = real(name)
    events = conditional(data).extremes.simulate(n, process="events", seed=0)
    space = list(events.dims[1:])
    weights = np.cos(np.radians(data.lat)) if "lat" in space else xr.ones_like(events[0], float)
    whole = level_of_events(events.weighted(weights).mean(space), events.frequency, PERIODS[:2])
    direct = data.extremes.aggregate_return_level(PERIODS[:2]).values

    own = data.extremes.fit_margins(method="l-moments").extremes.return_level(PERIODS[:2])
    own = own.transpose(*space, ...).values.reshape(-1, 2)
    by_site = [level_of_events(one, events.frequency, PERIODS[:2]) for one in events.values.reshape(n, -1).T]
    if "heat" in name:
        return *(whole - direct), *np.nanmedian(by_site - own, axis=0)
    return *(100 * (whole / direct - 1)), *(100 * np.nanmedian(by_site / own - 1, axis=0))


def together(name, period, pairs=60):
    """Modelled over observed: how often two sites pass their levels on one day, and the area of events."""
    data = real(name)
    fit = conditional(data)
    index, positions, blank = sites_of(fit)
    levels = fit.extremes.return_level(period).transpose(*blank.dims).values.ravel()[index]
    seen = data.transpose("time", *blank.dims).values.reshape(data.sizes["time"], -1)[:, index] > levels
    year = data.time.dt.year.values
    events = fit.extremes.simulate(100_000, process="events", seed=0)
    drawn = events.values.reshape(len(events), -1)[:, index] > levels
    frequency = events.frequency.values

    # A run of days is one event, so a day counts only if the pair did not pass on the day before.
    again = seen[1:] & seen[:-1]
    both = seen.T.astype(float) @ seen - again.T.astype(float) @ again
    observed = both / np.unique(year).size
    modelled = (drawn.T * frequency) @ drawn
    apart = cdist(positions, positions)
    ratios = []
    for distance in DISTANCES:
        near = abs(apart / distance - 1) < 0.15
        chances = [
            fit.extremes.joint_exceedance(levels[pair], region=[mask(blank, one) for one in index[pair]])
            for pair in np.argwhere(near)[:: max(1, near.sum() // pairs)]
        ]
        rates = np.array([-np.log1p(-np.array(chances)).mean(), modelled[near].mean()])
        ratios.extend(rates / observed[near].mean())
    # The number of sites that pass their level, in an event in which a given site does.
    area = (frequency @ drawn.sum(axis=1) ** 2) / (frequency @ drawn.sum(axis=1))
    return *ratios, area / ((seen.sum(axis=1) ** 2).sum() / seen.sum())


SIDE = 8
SITES = grid(SIDE, SIDE, 30.0)


def survivals(kind, days, seed):
    """(day, site): Gaussian fields in spells of days, or independent max-stable ones."""
    if "max-stable" in kind:
        frechet = SITES.extremes.simulate(days, model=xe.BrownResnick(150, 1), seed=seed)
        return -np.expm1(-1 / frechet.values.reshape(days, -1))
    memory, reach = (0.75, 600) if "heat" in kind else (0.4, 150)
    positions = np.stack(np.meshgrid(SITES.x, SITES.y), axis=-1).reshape(-1, 2)
    factor = np.linalg.cholesky(np.exp(-cdist(positions, positions) / reach))
    noise = np.random.default_rng(seed).standard_normal((days, SIDE**2))
    return special.ndtr(-signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0) @ factor.T)


def weather(kind, years, seed):
    """(day, site). Rain falls on two days in five, and its tail has the shape 0.1."""
    survival = survivals(kind, 365 * years, seed)
    if "heat" in kind:
        season = -10 * np.cos(2 * np.pi * np.arange(365 * years) / 365)
        return 20 + season[:, None] - 3 * special.ndtri(survival)
    return 6 * np.expm1(-0.1 * np.log(np.minimum(survival / 0.4, 1))) / 0.1


def simulated(kind, seed, years=40):
    time = xr.date_range("1981", periods=365 * years, calendar="noleap", use_cftime=True)
    values = weather(kind, years, seed).reshape(-1, SIDE, SIDE)
    attrs = {"units": "degC" if "heat" in kind else "mm"}
    return xr.DataArray(values, {"time": time, **SITES.coords}, ("time", "y", "x"), name="v", attrs=attrs)


def true_levels(kind, centuries):
    means = (weather(kind, 100, 10**6 + run).mean(axis=1) for run in range(centuries))
    return np.quantile(np.concatenate([run.reshape(-1, 365).max(axis=1) for run in means]), 1 - 1 / PERIODS)


def against_the_truth(kind, truth, records):
    """The RMSE of the model's and of the direct levels of the whole mean, in K or in %."""
    levels = []
    for seed in range(records):
        data = simulated(kind, seed)
        levels.append([one.extremes.aggregate_return_level(PERIODS) for one in (conditional(data), data)])
    errors = np.array(levels) - truth if "heat" in kind else 100 * (np.array(levels) / truth - 1)
    return np.sqrt((errors**2).mean(axis=0))


def numbers(values, digits=1):
    return " ".join(f"{value:.{digits}f}" for value in np.ravel(values))


def run(tiny):
    yield "Simulated records of 40 years. RMSE at 2, 10 and 100 years: of the model, and of the direct fit"
    for kind in ("Gaussian rain", "Gaussian heat", "max-stable rain")[: 1 if tiny else None]:
        truth = true_levels(kind, 1 if tiny else 50)
        yield f"{kind}: {numbers(against_the_truth(kind, truth, 1 if tiny else 60), 2)}"
    if tiny:
        return
    with quietly():
        yield "Model against direct fit, in % or K, at 2 and 10 years: whole domain; worst region; RMS"
        for name in RECORDS:
            errors, close, inside = against_the_record(name)
            worst = errors[abs(errors).argmax("region")]
            typical = np.sqrt((errors**2).mean("region"))
            yield (
                f"{name}: {numbers(errors[0])}; {numbers(worst)}; {numbers(typical)}; "
                f"of {errors.size} levels {int(close.sum())} are close, and {int((~close & inside).sum())} "
                "more inside the 90% interval"
            )
        yield "Event set against direct fits, at 2 and 10 years: whole domain, and median site"
        for name in RECORDS:
            yield f"{name}: {numbers(events_against_the_record(name))}"
        yield f"Modelled over observed at {DISTANCES} km, by joint_exceedance and by the event set; the area"
        for name in ("Iberian rain", "Iberian heat"):
            for period in (1, 5):
                yield f"{name}, {period}-year levels: {numbers(together(name, period), 2)}"
