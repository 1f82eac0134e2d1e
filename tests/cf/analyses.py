"""One call of each kind, for checks that must hold for every method."""

import numpy as np
import xarray as xr

import xr_extremes as xe
from tests.support import cell_means, grid, quietly

# The options that give the dependence of the stored fits of format 1.
AS_RELEASED = {"standardize": "margins", "sandwich": True}

PAPER_SEARCH = {"scan_fraction": 0.5, "cleanup": 0, "event_weight": 0}


def weather():
    """Eighths of a degree are exact in every type and packing."""
    data = xe.tutorial.temperature(years=12)[["tasmax", "orog"]].isel(
        lat=slice(0, 12, 2), lon=slice(0, 18, 2)
    )
    return data.assign(
        tasmax=((8 * data.tasmax.astype(float)).round() / 8).assign_attrs(data.tasmax.attrs)
    ).drop_attrs(deep=False)


def many_cells():
    """Annual maxima on enough cells for parameters that vary in space."""
    generator = np.random.default_rng(0)
    values = generator.gumbel(size=(20, 1, 1)) + generator.random((20, 30, 28)).cumsum(axis=2) / 2
    time = ("time", xr.date_range("1991", periods=20, freq="YS"), {"standard_name": "time"})
    coords = {"time": time, **grid(30, 28, 10).coords}
    return cell_means(xr.DataArray(values - 3, coords, ("time", "y", "x"), "anomaly"), 2)


def fits():
    """A small fit of each kind."""
    data, gusts = weather(), xe.tutorial.gusts(count=5, days=150)
    short, coarse = (
        data.isel(time=slice(460), lat=slice(2, 5), lon=slice(3, 7)),
        data.tasmax.coarsen(lat=3, lon=3).mean(),
    )
    days = data.tasmax.isel(lat=slice(2, 4), lon=slice(3, 5))
    means = days.resample(time="YS").mean().rename("amount").drop_attrs(deep=False)
    means = means.assign_attrs(long_name="annual amount", units="mm")
    first, second = days[:460], days[460:920]
    members = xr.concat([first, second.assign_coords(time=first.time)], "member")
    with quietly():
        semiparametric = short.extremes.fit_margins("semiparametric", shape=(-0.3, 0), continuous=True)
        return {
            "gev": data.extremes.fit_margins(shape="shared").extremes.fit_dependence(
                "schlather", anisotropy=True, **AS_RELEASED
            ),
            "trend": data.extremes.fit_margins(location=["year"], shape=0),
            "proportional": means.extremes.fit_margins("normal", location=["year"], link="proportional"),
            "surface": data.extremes.fit_margins(location=["orog"]).extremes.fit_dependence(**AS_RELEASED),
            "spells": days[:1840].extremes.fit_margins("semiparametric"),
            "smooth": data.extremes.fit_margins(smooth=True, location=["orog", "year"]),
            "durations": xe.tutorial.hourly_rain(years=15, cells=2)
            .extremes.block_maxima(duration=["1h", "4h", "24h"])
            .extremes.fit_margins("d-gev", location=["year"], link="proportional"),
            "ensemble": members.extremes.fit_margins("gpd", dim=["time", "member"], separation="2D", shape=0),
            "gpd": short.extremes.fit_margins("gpd", separation="2D", shape=0),
            "semiparametric": semiparametric,
            "lifted": semiparametric.extremes.lift(100, events=3, extrapolation="paper"),
            "scenario": semiparametric.extremes.lift(100, events=3),
            "shifted": days.extremes.fit_margins("semiparametric", location=["year"]),
            "conditional": semiparametric.extremes.fit_dependence("conditional"),
            "aggregate": coarse.extremes.downscale(data.orog, location=["orog"], estimator="censored"),
            "large": many_cells().extremes.downscale(grid(30, 28, 10)),
            "warming": coarse.extremes.downscale(data.orog, location=["orog", "year"], scale=["year"]),
            "hybrid": coarse.extremes.downscale(data, method="hybrid", link="gpd"),
            "correlated": coarse.extremes.downscale(data, method="hybrid"),
            "forecast": gusts.observed.extremes.fit_forecast(gusts.forecast, method="paper"),
            "forecast_calibrated": gusts.observed.extremes.fit_forecast(gusts.forecast),
            "cox": grid(24, 24, 0.4)
            .extremes.simulate(10, model=xe.CoxExtremal(1, 2, 1, 1), seed=1)
            .extremes.fit_dependence("cox", method="contrast"),
        }


def use(kind, fit):
    """Results that need everything the fit holds. The first involves no random numbers."""
    coarse, given = (
        weather().tasmax.coarsen(lat=3, lon=3).mean(),
        xe.tutorial.gusts(count=5, days=150).forecast[:2],
    )
    method = fit.extremes
    steps = {
        "gev": lambda: [
            method.return_level_interval(50, method="delta"),
            method.simulate(2, seed=1),
            method.aggregate_return_level(10, n=200),
        ],
        "proportional": lambda: [method.return_level_interval(50, at={"year": 2000}), method.significant()],
        "trend": lambda: [method.return_level_interval(50, at={"year": 2030}), method.goodness_of_fit()],
        "surface": lambda: [
            method.return_level([10, 50], at=xe.tutorial.terrain()),
            method.extremal_coefficient(),
        ],
        "spells": lambda: [method.return_level_interval(50), method.to_standard()],
        "smooth": lambda: [
            method.return_level_interval(50, at={"year": 2030}),
            method.return_level(
                50, at=xe.tutorial.terrain().assign_coords(year=((), 2000, {"long_name": "year"}))
            ),
        ],
        "durations": lambda: [
            method.return_level_interval(50, at={"duration": ["2h", "12h"], "year": 2030}),
            method.return_period("40 mm"),
        ],
        "ensemble": lambda: [method.return_level_interval(50), method.goodness_of_fit()],
        "gpd": lambda: [method.return_level_interval(50), method.return_period(40)],
        "semiparametric": lambda: [method.to_standard(), method.lift(50, events=2, extrapolation="paper")],
        "lifted": lambda: [method.to_standard(), method.resample(2, seed=1, **PAPER_SEARCH)],
        "scenario": lambda: [method.to_standard(), method.resample(2, keep_return_period=True, seed=1)],
        "shifted": lambda: [
            method.return_level_interval(50, at={"year": 2030}),
            method.lift(50, events=2, at={"year": 2030}),
        ],
        "conditional": lambda: [
            method.return_level(50),
            method.extremogram(0.99),
            method.aggregate_return_level(10, n=2000),
            method.simulate(5, process="events", seed=1).compute(),
        ],
        "aggregate": lambda: [
            method.return_level(50, at=xe.tutorial.terrain()),
            method.conditional_simulate(coarse.extremes.events(n=1), seed=1),
        ],
        "large": lambda: [method.return_level(50), method.conditional_simulate(many_cells()[:1], seed=1)],
        "warming": lambda: [
            method.return_level_interval(50, at={"year": [2010, 2030]}),
            method.return_level(50, at=xe.tutorial.terrain()),
            method.conditional_simulate(coarse.extremes.events(n=1), at={"year": 2015}, seed=1),
        ],
        "hybrid": lambda: [method.return_level(50), method.conditional_simulate(coarse[:184], seed=1)],
        "correlated": lambda: [method.return_level(50), method.conditional_simulate(coarse[:184], seed=1)],
        "forecast": lambda: [method.return_level(5), method.conditional_simulate(given, n=2, seed=1)],
        "forecast_calibrated": lambda: [
            method.return_level(5),
            method.conditional_simulate(given, n=2, seed=1),
        ],
        "cox": lambda: [
            method.storm_intensity(shrink=False),
            method.simulate(seed=1),
            method.storm_centers(),
        ],
    }
    with quietly():
        return steps[kind]()
