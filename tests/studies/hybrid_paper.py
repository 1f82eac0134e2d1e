"""Table 2 of Bechler, Vrac and Bel (2015), for NCEP autumn precipitation downscaled to E-OBS."""

import numpy as np
import xarray as xr
from scipy import interpolate

from tests.support import load, months
from xr_extremes._cf.sample import Sample
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.hybrid.maxima import link_sites, site_maxima

SCORES = ["crps", "quantile_score", "energy_score", "ks", "cvm", "variogram_rmse"]


def autumns():
    observed = months(load("real/iberia_pr_eobs050_1991-2010.nc"), 9, 10, 11)
    model = months(load("real/iberia_tas_pr_ncep250_1961-2010.nc").pr, 9, 10, 11)
    return [
        [data.sel(time=years) for data in (model, observed)]
        for years in (slice("1991", "2002"), slice("2003", "2010"))
    ]


def regression_then_interpolation(fit, model, truth):
    """The sites are not quite a grid, so triangles join them. Beyond those the nearest counts."""
    lon, lat = np.meshgrid(truth.lon, truth.lat)
    sites = np.c_[lon.ravel(), lat.ravel()][link_sites(Fit.read(fit))]
    fields = [
        [interpolate.griddata(sites, year, (lon, lat), method) for method in ("linear", "nearest")]
        for year in site_maxima(Fit.read(fit), Sample(model)).values
    ]
    return truth.copy(data=[np.where(np.isnan(linear), nearest, linear) for linear, nearest in fields])


def ensembles(n, variants):
    (past, observed), (future, later) = autumns()
    truth, fit = (
        later.pr.extremes.block_maxima(),
        past.extremes.downscale(observed, method="hybrid", link="regression"),
    )
    yield "truth", truth
    yield "regression + interpolation", regression_then_interpolation(fit, future, truth)
    yield "interpolation", future.extremes.block_maxima().interp(lat=truth.lat, lon=truth.lon)
    yield "optimal", fit.extremes.conditional_simulate(later.pr, n=n, seed=1)
    for options in variants:
        yield (
            str(options or "the default"),
            past.extremes.downscale(observed, method="hybrid", **options).extremes.conditional_simulate(
                future, n=n, seed=1
            ),
        )
    yield (
        "climatology",
        observed.pr.extremes.block_maxima()
        .rename(time="realization")
        .assign_coords(realization=np.arange(12))
        .expand_dims(time=truth.time),
    )
    yield "no conditioning", xr.concat([fit.extremes.simulate(n, seed=year) for year in range(8)], truth.time)


def run(tiny):
    variants = [
        {"link": "raw"},
        {"link": "cdft"},
        {"link": "regression"},
        {"link": "gpd"},
        {"sites": "medoid"},
        {"sites": "random"},
        {"link": "cdft", "location": (), "scale": ()},
        {},
    ]
    results = dict(ensembles(2 if tiny else 100, variants[1:2] if tiny else variants))
    truth, reference = results.pop("truth"), results["regression + interpolation"]
    yield "Skill in % over regression with interpolation: " + " ".join(SCORES)
    for name, fields in results.items():
        scores = fields.extremes.score(truth, reference=reference, scores=SCORES)
        yield f"{name}: " + " ".join(f"{100 * scores[f'{score}_skill']:.0f}" for score in SCORES)
