"""Smooth margins against known truths, against gauges that were left out, and against later years."""

import shutil
import subprocess

import numpy as np
import xarray as xr
from scipy import ndimage, special, stats

import xr_extremes as xe
from tests.support import load, quietly

NETWORKS = {
    "Colorado": ("real/colorado_pr_stations_1990-2019.nc", "pr", "elevation"),
    "Trentino": ("real/trentino_tasmax_pr_stations_1958-2007.nc", "pr", "elevation"),
    "Switzerland": ("classic/swiss_rainfall.nc", "rainfall", "altitude"),
}
GRIDS = {
    "Iberian rain": ("real/iberia_pr_eobs050_1991-2010.nc", "pr"),
    "Iberian heat": ("real/iberia_tasmax_eobs050_1991-2010.nc", "tasmax"),
    "Winter rain of CORDEX": ("real/iberia_pr_cordex044_djf_1982-2002.nc", "pr"),
}
# Years, the standard deviation of the true shape, and the width of the weather in cells.
SETTINGS = [(20, 0.0, 3.0), (25, 0.0, 1.5), (25, 0.12, 1.5), (40, 0.06, 3.0)]
MGCV = """
library(mgcv); d <- read.table(file("stdin"), col.names = c("peak", "site", "lon", "lat", "height"))
for (one in sort(unique(d$site))) {
  model <- list(peak ~ s(lon, lat, k = 20) + height, ~ s(lon, lat, k = 10) + height, ~ 1)
  fit <- gam(model, family = gevlss, data = d[d$site != one, ], optimizer = "efs")
  p <- predict(fit, d[d$site == one, ][1, ], type = "response")
  cat(p[1] + exp(p[2]) * ((-log(0.95))^-p[3] - 1) / p[3], "")
}"""


def gaussian_fields(generator, count, side, width):
    """Standard normal, cut from larger periodic ones."""
    whole = side + int(6 * width)
    point = np.zeros((whole, whole))
    point[0, 0] = 1
    norm = np.linalg.norm(ndimage.gaussian_filter(point, width, mode="wrap"))
    noise = generator.normal(size=(count, whole, whole))
    return ndimage.gaussian_filter(noise, (0, width, width), mode="wrap")[:, :side, :side] / norm


def on_grid(values, units):
    years, side, _ = values.shape
    axis = 25.0 * np.arange(side)
    coords = {"year": 1981 + np.arange(years), **{dim: (dim, axis, {"units": "km"}) for dim in "yx"}}
    return xr.DataArray(values, coords, ("year", "y", "x"), name="peak", attrs={"units": units})


def simulated(kind, seed, years, shape_spread, width, side=30):
    """Annual maxima whose noise is shared between neighbours, and their true law."""
    generator = np.random.default_rng(seed)
    broad, spread, tails = gaussian_fields(generator, 3, side, 4.5)
    (rough,) = gaussian_fields(generator, 1, side, 0.7)
    if kind == "rain":
        location = 40 * np.exp(0.25 * broad + 0.1 * rough)
        law = stats.genextreme(-0.12 - shape_spread * tails, location, 0.3 * location * np.exp(0.1 * spread))
    else:
        location = 35 + 3 * broad + rough
        law = stats.genextreme(0.22 - shape_spread * tails / 2, location, 1.5 * np.exp(0.15 * spread))
    shared = gaussian_fields(generator, years, side, width)
    weather = np.sqrt(0.9) * shared + np.sqrt(0.1) * generator.normal(size=shared.shape)
    return on_grid(law.ppf(special.ndtr(weather)), "mm" if kind == "rain" else "degC"), law


def against_the_truth(kind, setting, seeds, side=30):
    """The RMSE of the 100-year level by L-moments, a shared shape and smoothing, and the coverage."""
    squares = []
    held = []
    for seed in seeds:
        data, law = simulated(kind, seed, *setting, side)
        truth = law.isf(0.01)
        with quietly():
            options = ({"method": "l-moments"}, {"shape": "shared"}, {"smooth": True})
            fits = [data.extremes.fit_margins(**one) for one in options]
            errors = np.array([fit.extremes.return_level(100) - truth for fit in fits])
            low, high = fits[-1].extremes.return_level_interval(100).values
        squares.append(np.nanmean((errors / (truth if kind == "rain" else 1)) ** 2, axis=(1, 2)))
        held.append(((low <= truth) & (truth <= high)).mean())
    return *np.sqrt(np.mean(squares, axis=0)), np.mean(held)


def under_the_same_storms(years, count, seed, side=4):
    """How often the interval lies below and above the 100-year level, where every storm covers all sites."""
    grid = on_grid(np.zeros((years, side, side)), "mm")
    frechet = grid[0].extremes.simulate(count * years, model=xe.BrownResnick(150, 1), seed=seed)
    law = stats.genextreme(-0.12, 35, 11)
    values = law.ppf(np.exp(-1 / frechet.values)).reshape(count, *grid.shape)
    records = grid.expand_dims(record=count).copy(data=values)
    with quietly():
        fit = records.extremes.fit_margins(smooth=True, dim="year")
        low, high = fit.extremes.return_level_interval(100).values
    return np.mean(high < law.isf(0.01)), np.mean(low > law.isf(0.01))


def gauges(network):
    """The maxima of those that have a fit of their own, that fit, and the names of the covariates."""
    path, name, height = NETWORKS[network]
    data = load(path)
    maxima = data[name].extremes.block_maxima().assign_coords({height: data[height]})
    own_fit = maxima.extremes.fit_margins(method="l-moments")
    good = {"station": np.flatnonzero(own_fit.margin_status == 0)}
    return maxima.isel(good), own_fit.isel(good), ["lon", "lat", height]


def left_out_by_mgcv(network):
    """The RMSE of `left_out` for GEV splines. NaN without R."""
    if not shutil.which("Rscript"):
        return np.nan
    maxima, own_fit, covariates = gauges(network)
    columns = xr.broadcast(
        maxima, maxima.station.copy(data=np.arange(maxima.station.size)), *(maxima[one] for one in covariates)
    )
    table = np.column_stack([column.values.ravel() for column in columns])
    rows = "\n".join(" ".join(map(str, row)) for row in table[np.isfinite(table).all(axis=1)])
    done = subprocess.run(["Rscript", "-e", MGCV], input=rows, capture_output=True, text=True, check=True)
    levels = np.array(done.stdout.split(), float)
    return np.sqrt(np.mean((levels - own_fit.extremes.return_level(20).values) ** 2))


def left_out(network):
    """Against each gauge's own 20-year level: the RMSE of smoothing and of a surface.

    Also how often the smooth interval holds that level: as it is, and widened by the level's own error.
    """
    maxima, own_fit, covariates = gauges(network)
    own = own_fit.extremes.return_level(20).values
    own_ends = own_fit.extremes.return_level_interval(20, method="delta").values

    rows = []
    for site in range(own.size):
        rest = np.delete(np.arange(own.size), site)
        others = maxima.isel(station=rest)
        at = maxima.isel(station=[site]).coords.to_dataset()
        smooth = others.extremes.fit_margins(smooth=True, location=covariates).extremes
        surface = others.extremes.fit_margins(location=covariates).extremes
        levels = [fit.return_level(20, at=at).item() for fit in (smooth, surface)]
        rows.append([*levels, *smooth.return_level_interval(20, at=at).values.ravel()])
    *levels, low, high = np.transpose(rows)
    errors = np.array(levels) - own
    reach = np.where(errors[0] > 0, levels[0] - low, high - levels[0])
    own_reach = np.ptp(own_ends, axis=0) / 2
    held = [np.mean(abs(errors[0]) <= width) for width in (reach, np.hypot(reach, own_reach))]
    return *np.sqrt((errors**2).mean(axis=1)), *held


def held_out_years(grid):
    """The quantile score of the 20-year level in years left out, over that of each cell's own fit."""
    path, name = GRIDS[grid]
    maxima = load(path)[name].extremes.block_maxima()
    fold = np.arange(maxima.sizes["time"]) % 4
    scores = []
    for part in range(4):
        known = maxima.where(xr.DataArray(fold != part, dims="time"))
        options = ({}, {"method": "l-moments"}, {"shape": "shared"}, {"smooth": True})
        levels = xr.concat(
            [known.extremes.fit_margins(**one).extremes.return_level(20) for one in options], "fit"
        )
        excess = maxima[fold == part] - levels.where(levels.notnull().all("fit"))
        scores.append((excess * (0.95 - (excess < 0))).mean(maxima.dims).values)
    own, *others = np.mean(scores, axis=0)
    return np.array(others) / own


def numbers(values):
    return " ".join(f"{value:.3f}" for value in values)


def run(tiny):
    yield "100-year level: RMSE of L-moments, a shared shape and smoothing; coverage"
    for kind in ("rain", "heat"):
        for setting in SETTINGS[: 1 if tiny else None]:
            figures = against_the_truth(kind, setting, range(100, 101 if tiny else 130), 8 if tiny else 30)
            yield f"{kind} {setting} {numbers(figures)}"
    yield "Rain whose storms cover all sites: the share of intervals that are too low, and too high"
    for years in (25,) if tiny else (25, 40, 70):
        yield f"{years} years {numbers(under_the_same_storms(years, 3 if tiny else 2000, seed=100))}"
    if tiny:
        return
    with quietly():
        yield "Years left out, quantile score over that of likelihood: L-moments, shared shape, smooth"
        for grid in GRIDS:
            yield f"{grid} {numbers(held_out_years(grid))}"
        yield "Gauges left out: RMSE of smoothing and of a surface; coverage, and with their error"
        for network in NETWORKS:
            yield f"{network} {numbers(left_out(network))}; mgcv's RMSE {left_out_by_mgcv(network):.1f}"
