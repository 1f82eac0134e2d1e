"""Downscaling from cell means beside simple baselines: draws, levels and gauges, all at default options."""

import numpy as np
import xarray as xr
from scipy import interpolate, ndimage
from scipy.spatial.distance import cdist

from tests.support import cell_means, iberian_summers, load, months, quietly

SEASONS = {"winter": (12, 1, 2), "spring": (3, 4, 5), "summer": (6, 7, 8), "autumn": (9, 10, 11)}
GRIDS = {
    "Iberia": ("real/iberia_pr_eobs050_1991-2010.nc", (2, 3, 4)),
    "Balearics": ("real/balearics_pr_spread5km_2000-2010.nc", (2, 3, 5)),
}
# With the side of a cell in degrees.
NETWORKS = {
    "Trentino": ("real/trentino_tasmax_pr_stations_1958-2007.nc", 0.3),
    "Colorado": ("real/colorado_pr_stations_1990-2019.nc", 0.75),
    "Germany": ("real/germany_tasmax_pr_stations_1979-2008.nc", 2.0),
}
DAYS = 40
PERIOD = 10


def trimmed(data, variable, factor):
    """The fine values in whole cells, and the target with its options."""
    dims = data[variable].dims[-2:]
    data = data.isel({dim: slice(data.sizes[dim] // factor * factor) for dim in dims})
    fine = data[variable].astype(float)
    land = fine.notnull().all("time")
    if "orog" in data:
        return fine.where(land), data.orog.where(land), {"location": ["orog"]}
    return fine.where(land), land.where(land).rename("land"), {}


def wettest(values):
    return values.mean([dim for dim in values.dims if dim != "time"]).to_series().nlargest(DAYS).index


def positions(data):
    """(point, 2), in the order of the flattened values."""
    if "x" in data.dims:
        y, x = xr.broadcast(data.y, data.x)
        return np.column_stack([x.values.ravel(), y.values.ravel()])
    lat, lon = xr.broadcast(data.lat, data.lon)
    return np.column_stack([lon.values.ravel() * np.cos(np.radians(lat.values.mean())), lat.values.ravel()])


def enlarged(coarse, factor):
    return np.kron(coarse, np.ones((factor, factor)))


def block_kriging(truth, factor):
    """Ordinary kriging of the cell means, with a linear variogram."""
    land = truth[0].notnull().values
    cell = enlarged(np.arange(land.size // factor**2).reshape(len(land) // factor, -1), factor)[land]
    shares = (np.unique(cell)[:, None] == cell).astype(float)
    shares /= shares.sum(axis=1, keepdims=True)
    points = positions(truth)[land.ravel()]
    towards = cdist(points, points) @ shares.T
    system = np.pad(shares @ towards, (0, 1), constant_values=1)
    system[-1, -1] = 0
    weights = np.linalg.solve(system, np.pad(towards, ((0, 0), (0, 1)), constant_values=1).T)[:-1]
    fields = np.full(truth.shape, np.nan)
    fields[:, land] = np.maximum(truth.values[:, land] @ shares.T @ weights, 0)
    return fields


def wavenumbers(shape):
    return np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.fftfreq(shape[1]))


def rainfarm(truth, factor, n):
    """Rebora et al. (2006), in space: an extended spectrum, exponentiated and scaled to each cell."""
    coarse = cell_means(truth, factor).values
    nearest_land = ndimage.distance_transform_edt(np.isnan(coarse[0]), return_indices=True)[1]
    power = (abs(np.fft.fft2(coarse[:, *nearest_land])) ** 2).mean(axis=0)
    k = wavenumbers(power.shape)
    slope = np.polyfit(np.log(k[k > 0]), np.log(power[k > 0]), 1)[0]

    k = wavenumbers(truth.shape[1:])
    phases = np.exp(2j * np.pi * np.random.default_rng(1).random((n, *truth.shape)))
    gaussian = np.fft.ifft2(phases * np.where(k > 0, k, np.inf) ** (slope / 2)).real
    fields = np.exp(gaussian / gaussian.std(axis=(2, 3), keepdims=True))
    fields = xr.DataArray(fields, dims=("realization", *truth.dims)).where(truth.notnull().values)
    return fields.values * enlarged(coarse / cell_means(fields, factor).values, factor)


def crps(draws, truth):
    """The fair one, which does not depend on the number of draws."""
    n = len(draws)
    spread = np.tensordot(2 * np.arange(n) - n + 1, np.sort(draws, axis=0), 1) / (n * (n - 1))
    return np.nanmean(abs(draws - truth).mean(axis=0) - spread)


def coverage(draws, truth):
    """Of the 90% interval, with its ends."""
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    return np.mean(((low <= truth + 1e-9) & (truth - 1e-9 <= high))[np.isfinite(truth + low)])


def roughness(fields):
    return sum(np.nanmean(abs(np.diff(fields, axis=axis))) for axis in (-1, -2))


def dry_share(fields):
    return 100 * np.mean(fields[np.isfinite(fields)] == 0)


def rain_skill(data, factor, n, **options):
    fine, target, covariates = trimmed(data, "pr", factor)
    coarse = cell_means(fine, factor)
    days = wettest(fine)
    truth = fine.sel(time=days)
    with quietly():
        fit = coarse.extremes.downscale(target, jackknife=2, **covariates, **options)
        draws = fit.extremes.conditional_simulate(coarse.sel(time=days), n=n, seed=1).values
    score = crps(draws, truth.values)
    return {
        "CRPS": score,
        "over kriging": score / np.nanmean(abs(block_kriging(truth, factor) - truth.values)),
        "over RainFARM": score / crps(rainfarm(truth, factor, n), truth.values),
        "excess of dry points": dry_share(draws) - dry_share(truth.values),
        "coverage": coverage(draws, truth.values),
        "roughness": roughness(draws) / roughness(truth.values),
    }


def annual_maxima(values):
    """NaN for a year that lacks a fifth of its days."""
    years = values.time.dt.year + (values.time.dt.month == 12) * int(6 not in values.time.dt.month)
    by_year = values.groupby(years.rename("year"))
    counts = by_year.count()
    return by_year.max().where(counts >= 0.8 * counts.max())


def mean_maximum(fit, **where):
    chances = (np.arange(100) + 0.5) / 100
    return fit.extremes.return_level(1 / (1 - chances), **where).mean("return_period")


def quantile_score(levels, maxima, period=PERIOD):
    misses = maxima - levels
    return np.nanmean(misses * (1 - 1 / period - (misses < 0)))


def of_three_methods(statistic, fine, target, factor, options):
    """A `statistic` of the fit at the fine points: downscaled, that of its cell, and interpolated."""
    coarse = cell_means(fine, factor)
    with quietly():
        ours = statistic(coarse.extremes.downscale(target, jackknife=2, **options)).values
        cells = statistic(coarse.extremes.fit_margins(shape="shared"))
    known = cells.notnull().values.ravel()
    arguments = positions(cells)[known], cells.values.ravel()[known], positions(fine)
    linear, nearest = (interpolate.griddata(*arguments, method) for method in ("linear", "nearest"))
    between = np.where(np.isnan(linear), nearest, linear).reshape(ours.shape)
    return np.array([ours, enlarged(cells.values, factor), between])


def errors_of_the_mean_maximum(fine, target, factor, options):
    means = of_three_methods(mean_maximum, fine, target, factor, options)
    return np.nanmean(abs(means - annual_maxima(fine).mean("year").values), axis=(1, 2))


def skill(variable, n, masked=True):
    """On the Iberian summers, coarsened 3 by 3."""
    summers = iberian_summers(variable)
    fine, target, options = trimmed(summers, variable, 3)
    target = target if masked else summers.orog.sel(lat=target.lat, lon=target.lon)
    coarse = cell_means(fine)
    truth = fine.sel(time=wettest(fine))
    fit = coarse.extremes.downscale(target, **options)
    draws = fit.extremes.conditional_simulate(coarse.sel(time=truth.time), n=n, seed=1)
    ours, of_cells, _ = errors_of_the_mean_maximum(fine, target, 3, options)
    return {
        "CRPS": draws.extremes.score(truth).crps.item(),
        "90% coverage": coverage(draws.values, truth.values),
        "error of the mean maximum": ours,
        "that of the coarse cells": of_cells,
    }


def iberian_gauges():
    """E-OBS in cells of 1 degree, and the stations on its land."""
    gauges = load("real/iberia_tas_pr_stations_djf_1982-2002.nc").pr.sel(time=slice("1991-12", None))
    coarse = cell_means(load(GRIDS["Iberia"][0]).pr.sel(time=gauges.time).astype(float), 2)
    on_land = coarse[0].sel(lon=gauges.lon, lat=gauges.lat, method="nearest").notnull()
    return coarse, gauges.isel(station=on_land.values)


def network_gauges(name):
    """Cell means of the field that inverse squared distances give, and the gauges with 15 years or more."""
    path, side = NETWORKS[name]
    gauges = load(path).pr.sel(time=slice("1978", None)).astype(float)
    axes = {}
    for dim in ("lat", "lon"):
        count = int(np.ptp(gauges[dim].values) / side) + 1
        middle = (gauges[dim].min() + gauges[dim].max()).item() / 2
        axes[dim] = middle + (np.arange(4 * count) + 0.5 - 2 * count) * side / 4
    field = xr.DataArray(np.zeros([axis.size for axis in axes.values()]), axes, tuple(axes))
    east = (field.lon - gauges.lon) * np.cos(np.radians(field.lat))
    weights = (east**2 + (field.lat - gauges.lat) ** 2).transpose("station", "lat", "lon").values ** -1.0
    values = np.tensordot(gauges.fillna(0).values, weights, 1) / np.tensordot(gauges.notnull(), weights, 1)
    fine = xr.DataArray(values, {"time": gauges.time, **axes}, ("time", *axes), "pr", {"units": "mm"})
    return cell_means(fine, 4), gauges.isel(station=(annual_maxima(gauges).count("year") >= 15).values)


def at_held_out_gauges(coarse, gauges, n, calibrate, folds=2):
    """Each fold of the gauges is the target once, and the others are the stations."""
    days = wettest(coarse)
    parts = []
    for fold in range(folds):
        held = np.arange(gauges.sizes["station"]) % folds == fold
        stations = gauges.isel(station=~held) if calibrate else None
        target = gauges.isel(station=held).isel(time=0, drop=True).coords.to_dataset()
        with quietly():
            fit = coarse.extremes.downscale(target, stations=stations, jackknife=2)
            results = {
                "mean": mean_maximum(fit),
                "level": fit.extremes.return_level(PERIOD).drop_vars("return_period"),
                "draws": fit.extremes.conditional_simulate(coarse.sel(time=days), n=n, seed=1),
            }
        parts.append(xr.Dataset(results))
    found = xr.concat(parts, "station").sel(station=gauges.station)
    maxima = annual_maxima(gauges)
    ratios = found["mean"] / maxima.mean("year")
    truth = gauges.sel(time=days).values
    return {
        "bias of the mean maximum": ratios.mean().item() - 1,
        "its error": abs(ratios - 1).mean().item(),
        "years over the 10-year level": ((maxima > found.level).sum() / maxima.count()).item(),
        "quantile score": quantile_score(found.level.values, maxima.values),
        "CRPS": crps(found.draws.values, truth),
        "coverage": coverage(found.draws.values, truth),
    }


def line(title, figures):
    return f"{title}: " + ", ".join(f"{name} {value:.3f}" for name, value in figures.items())


def rain_lines(n):
    for name, (path, factors) in GRIDS.items():
        data = load(path)
        for factor in factors:
            for season, numbers in SEASONS.items():
                yield line(
                    f"{name}, {factor} by {factor}, {season}", rain_skill(months(data, *numbers), factor, n)
                )
        paper = rain_skill(months(data, *SEASONS["autumn"]), 3, n, conditioning="brown-resnick")
        yield line(f"{name}, 3 by 3, autumn, Brown-Resnick", paper)


def level_lines():
    rain = load(GRIDS["Iberia"][0])
    records = {
        "Iberian summer heat": (iberian_summers(), "tasmax"),
        "Iberian rain": (rain, "pr"),
        "Iberian summer rain": (months(rain, *SEASONS["summer"]), "pr"),
        "Iberian autumn rain": (months(rain, *SEASONS["autumn"]), "pr"),
        "Balearic rain": (load(GRIDS["Balearics"][0]), "pr"),
    }
    methods = ("downscaled", "its cell", "interpolated")
    for name, (data, variable) in records.items():
        fine, target, options = trimmed(data, variable, 3)
        errors = errors_of_the_mean_maximum(fine, target, 3, options)
        yield line(f"{name}, error of the mean maximum", dict(zip(methods, errors, strict=True)))


def by_cell_size(factor, calibrate):
    """Iberian rain: the median level over that of the fine grid's own smooth fit, at 2, 10 and 100 years."""
    fine, target, options = trimmed(load(GRIDS["Iberia"][0]), "pr", factor)
    if calibrate:
        cells = fine.assign_coords(orog=target).stack(station=["lat", "lon"], create_index=False)
        options["stations"] = cells.dropna("station")[:, ::10]
    with quietly():
        fits = (
            cell_means(fine, factor).extremes.downscale(target, jackknife=2, **options),
            fine.extremes.fit_margins(smooth=True),
        )
        ours, own = (fit.extremes.return_level([2, 10, 100]) for fit in fits)
    return (ours / own).median(["lat", "lon"]).to_series().to_dict()


def size_lines():
    for factor in (2, 3, 5, 7):
        for calibrate in (False, True):
            title = f"Iberian rain, {factor} by {factor}, {'with' if calibrate else 'without'} stations"
            yield line(f"{title}, level over the fine grid's", by_cell_size(factor, calibrate))


def gauge_lines(n):
    for name in ("Iberia", *NETWORKS):
        coarse, gauges = iberian_gauges() if name == "Iberia" else network_gauges(name)
        for calibrate in (False, True):
            title = f"{name}, {gauges.sizes['station']} gauges, {'with' if calibrate else 'without'} stations"
            yield line(title, at_held_out_gauges(coarse, gauges, n, calibrate))


def run(tiny):
    if tiny:
        yield line("Iberia", rain_skill(iberian_summers("pr"), 4, 3))
        return
    for masked in (True, False):
        yield line(f"Iberian summer heat, sea {masked=}", skill("tasmax", 100, masked))
    yield from rain_lines(100)
    yield from level_lines()
    yield from size_lines()
    yield from gauge_lines(100)
