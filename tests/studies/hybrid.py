"""Hybrid downscaling beside simple baselines, and under a change of climate."""

import numpy as np
from scipy.spatial import KDTree

import xr_extremes as xe
from tests.support import cell_means, load, months, quietly
from xr_extremes._cf.sample import Sample

SEASONS = {"spring": (3, 4, 5), "summer": (6, 7, 8), "autumn": (9, 10, 11), "winter": (1, 2)}
ANALOGUES = 5


def maxima(days):
    return days.extremes.block_maxima()


def years(days, chosen):
    """By the number of the block, so that a winter stays whole."""
    block = np.searchsorted(maxima(days).time.values, days.time.values, side="right") - 1
    return days.isel(time=np.isin(block, chosen))


def crps(members, truth):
    """Of (member, year, site) and (year, site) arrays."""
    ranks = 2 * np.arange(len(members)) - len(members) + 1
    spread = np.tensordot(ranks, np.sort(members, axis=0), 1) / len(members) ** 2
    return np.nanmean(np.abs(members - truth).mean(axis=0) - spread)


def rows(fields):
    """With the sites along one last axis."""
    fields = fields.transpose(*(dim for dim in ("realization", "time") if dim in fields.dims), ...)
    return fields.values.reshape(*fields.shape[: fields.get_axis_num("time") + 1], -1)


def baselines(past, observed, future):
    """The training years, those whose modelled maxima are most alike, and quantile mapping of the days."""
    record = rows(maxima(observed))
    before, after = (rows(maxima(days)) for days in (past, future))
    nearest = np.argsort(np.nansum((after[:, None] - before) ** 2, axis=2), axis=1)[:, :ANALOGUES]

    filled = (
        days.dropna("lat", how="all").interpolate_na("lon", "nearest", fill_value="extrapolate")
        for days in (past, future)
    )
    known, wanted = (days.sel(lat=observed.lat, lon=observed.lon, method="nearest") for days in filled)
    levels = np.linspace(0, 1, 1001)
    tables = [np.quantile(rows(days), levels, axis=0).T for days in (known, observed.ffill("time"))]
    peaks = rows(
        wanted.groupby(np.searchsorted(maxima(future).time, future.time, "right") + 0 * future.time.dt.year)
        .max()
        .rename(year="time")
    )
    mapped = np.transpose([np.interp(own, *table) for own, *table in zip(peaks.T, *tables, strict=True)])
    return {"climatology": record[:, None], "analogues": record[nearest.T], "mapping": mapped[None]}


def roughness(members):
    """The mean difference between a site and the next, of the anomalies from each member's own climate."""
    return np.nanmean(np.abs(np.diff(members - members.mean(axis=1, keepdims=True), axis=-1)))


def judged(model, observed, name, n=100, rivals=baselines):
    """With the first 60% of the years as the calibration, and then the last."""
    count = maxima(observed[name]).sizes["time"]
    cut = round(0.6 * count)
    scores = []
    checks = []
    for train in (np.arange(cut), np.arange(count - cut, count)):
        test = np.setdiff1d(np.arange(count), train)
        past, future = (years(model, chosen) for chosen in (train, test))
        known = observed.sel(time=years(observed[name], train).time)
        truth = rows(maxima(years(observed[name], test)))
        fit = past.extremes.downscale(known, method="hybrid", observed_variable=name)
        draws = rows(fit.extremes.conditional_simulate(future, n=n, seed=1))
        ensembles = {"default": draws, **rivals(past, known[name], future)}
        scores.append({key: crps(members, truth) for key, members in ensembles.items()})

        low, high = np.quantile(draws, [0.05, 0.95], axis=0)
        inside = ((low <= truth) & (truth <= high)).sum() / np.isfinite(truth + low).sum()
        means = np.quantile(np.nanmean(draws + 0 * truth, axis=2), [0.05, 0.95], axis=0)
        regional = np.nanmean(truth + 0 * low, axis=1)
        rough = roughness(draws + 0 * truth) / roughness(truth[None] + 0 * low)
        checks.append(
            [
                float(fit.hybrid_correlation),
                inside,
                np.mean((means[0] <= regional) & (regional <= means[1])),
                rough,
            ]
        )
    totals = {key: sum(one[key] for one in scores) for key in scores[0]}
    ratios = {key: total / totals["climatology"] for key, total in totals.items() if key != "climatology"}
    return ratios | dict(
        zip(("correlation", "coverage", "of the mean", "roughness"), np.mean(checks, axis=0), strict=True)
    )


def noisy(fine, factor, seed=0):
    """Cell means with an error of 30% or 1 K on each day."""
    means = cell_means(fine, factor)
    noise = np.random.default_rng(seed).normal(size=means.shape)
    return means.copy(data=means.values * np.exp(0.3 * noise) if fine.name == "pr" else means.values + noise)


def iberia(name, season, source):
    observed = months(load(f"real/iberia_{name}_eobs050_1991-2010.nc"), *SEASONS[season])
    if source == "noisy cell means":
        return noisy(observed[name], 4), observed, name
    ncep = months(
        load("real/iberia_tas_pr_ncep250_1961-2010.nc")["pr" if name == "pr" else "tas"], *SEASONS[season]
    )
    if source == "NCEP":
        return ncep.sel(time=slice("1991", None)), observed, name
    return (
        ncep.sel(time=slice("1971", "1990"))
        .isel(time=slice(observed.time.size))
        .assign_coords(time=observed.time),
        observed,
        name,
    )


def stations(name):
    observed = load("real/iberia_tas_pr_stations_djf_1982-2002.nc")
    return load("real/iberia_tas_pr_ncep250_1961-2010.nc")[name].sel(time=observed.time), observed, name


def simulated(name, seed):
    data = (xe.tutorial.precipitation if name == "pr" else xe.tutorial.temperature)(years=30, seed=seed)
    return noisy(data[name], 6), data[[name, "orog"]], name


def workloads():
    for season, name in (("autumn", "pr"), ("summer", "tasmax"), ("summer", "pr"), ("autumn", "tasmax")):
        for source in ("NCEP", "NCEP of the wrong years", "noisy cell means"):
            yield f"{source} to {season} {name}", iberia(name, season, source)
    for name in ("pr", "tas"):
        yield f"NCEP to winter {name} at stations", stations(name)
    for name in ("pr", "tasmax"):
        yield f"Simulated {name}", simulated(name, 5)


def carried(past, observed, future, name, n=200):
    """The change of the mean maximum at each site, in the draws and in the nearest cell of the model."""
    fit = past.extremes.downscale(observed, method="hybrid", observed_variable=name)
    draws = [fit.extremes.conditional_simulate(days, n=n, seed=1) for days in (past, future)]
    drawn = [rows(one).mean(axis=(0, 1)) for one in draws]
    places = [Sample(days).sites for days in (past, observed[name])]
    cells, sites = (places[0].frame.positions(one) for one in places)
    nearest = KDTree(cells).query(sites)[1]
    modelled = [rows(maxima(days)).mean(axis=0)[nearest] for days in (past, future)]
    return [after / before if name == "pr" else after - before for before, after in (drawn, modelled)]


def projections():
    gauges = load("real/iberia_tas_pr_stations_djf_1982-2002.nc")
    grid = load("real/iberia_pr_eobs050_1991-2010.nc")
    winters = months(grid, 12, 1, 2).sel(time=slice("1991-12", "2002-02"))
    cordex = (
        load("real/iberia_pr_cordex044_djf_1982-2002.nc").pr,
        load("practice/iberia_pr_cordex044_rcp85_djf_2080-2100.nc").pr,
    )
    both = load("practice/iberia_pr_cmip5_djf_1982-2002_2080-2100.nc").pr
    cmip5 = both.sel(time=slice("2002")), both.sel(time=slice("2080", None))
    for label, (past, future) in (("CORDEX", cordex), ("CMIP5", cmip5)):
        yield f"{label} to stations", (past, gauges, future, "pr")
        yield f"{label} to E-OBS", (past.sel(time=slice("1991-12", None)), winters, future, "pr")
    model = load("practice/CanESM2_1950-2100.nc")
    for name in ("tasmax", "pr"):
        past, future = (model[name].sel(time=period) for period in (slice("2013"), slice("2071", None)))
        yield f"CanESM2 {name} to AHCCD", (past, load("practice/ahccd_1950-2013.nc"), future, name)


def skill(tiny):
    yield "CRPS over that of the training years, and checks of the default's draws"
    for label, workload in [("NCEP to winter rain at stations", stations("pr"))] if tiny else workloads():
        with quietly():
            found = judged(*workload, n=2 if tiny else 100)
        yield f"{label}: " + ", ".join(f"{key} {value:.2f}" for key, value in found.items())


def change():
    yield "Change of the mean maximum under RCP8.5: the mean over the sites, and their range"
    for label, workload in projections():
        drawn, modelled = carried(*workload, n=50)
        modelled = modelled + 0 * drawn
        figures = [
            f"{np.nanmean(one):.2f} ({np.nanmin(one):.2f} to {np.nanmax(one):.2f})"
            for one in (drawn, modelled)
        ]
        yield f"{label}: draws {figures[0]}, model {figures[1]}"


def run(tiny):
    yield from skill(tiny)
    if not tiny:
        yield from change()
