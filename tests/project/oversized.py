"""Requests that cannot fit or finish. Run as a script, it tries each under a cap on memory and time."""

import resource
import signal
import warnings

import numpy as np
import xarray as xr

import xr_extremes as xe
from tests.support import cell_means, grid

GIBIBYTES = 3
SECONDS = 20
HUGE = 10**11
MODEL = xe.BrownResnick(100, 1)


def network(count, steps):
    """Its values are one series, and take no memory."""
    generator = np.random.default_rng(0)
    coords = {name: ("station", generator.uniform(35, 60, count)) for name in ("lon", "lat")}
    coords["time"] = xr.date_range("1900", periods=steps, freq="D" if steps > 100 else "YS")
    values = np.broadcast_to(generator.gumbel(20, 3, (steps, 1)), (steps, count))
    return xr.DataArray(values, coords, ("time", "station"), "gust", {"units": "m s-1"})


def requests():
    data = xe.tutorial.temperature(years=20).isel(lat=slice(6, 12), lon=slice(9, 15))
    days = data.tasmax
    coarse = cell_means(days)
    gusts = xe.tutorial.gusts(count=5, days=150)
    gev = days.extremes.fit_margins(shape=0)
    trend = days.extremes.fit_margins(location=["year"], shape=0)
    surface = days.extremes.fit_margins(location=["lat", "lon"], shape=0)
    smooth = days.extremes.fit_margins(smooth=True)
    semi = days.extremes.fit_margins("semiparametric", shape=0)
    lifted = semi.extremes.lift(100, events=3)
    events = semi.extremes.fit_dependence("conditional")
    downscaled = cell_means(days, 2).extremes.downscale(data.orog)
    forecast = gusts.observed.extremes.fit_forecast(gusts.forecast)
    wide = network(10_000, 20).extremes.fit_margins(shape=0)

    lat = np.linspace(days.lat[0].item(), days.lat[-1].item(), 10**5)
    lon = np.linspace(days.lon[0].item(), days.lon[-1].item(), 10**5)
    fine = xr.Dataset(coords={"lat": lat, "lon": lon})
    many = np.linspace(2, 1000, 10**6)
    stations = network(200_000, 20)
    one_year = network(20_000, 20).isel(time=0, drop=True)
    then = {"year": 2001}
    return {
        "periods": lambda: wide.extremes.return_level(many),
        "intervals of periods": lambda: wide.extremes.return_level_interval(many),
        "values": lambda: wide.extremes.return_period(many),
        "intervals of values": lambda: wide.extremes.return_period_interval(many),
        "standard values": lambda: wide.extremes.from_standard(many, "frechet"),
        "climates": lambda: trend.extremes.return_level(many[:1000], at={"year": many}),
        "attributed values": lambda: trend.extremes.attribute(many, at={"year": many}, reference=then),
        "bootstrap": lambda: gev.extremes.return_level_interval(10, method="bootstrap", n=HUGE),
        "bootstrap of periods": lambda: gev.extremes.return_period_interval(40, method="bootstrap", n=HUGE),
        "surface at": lambda: surface.extremes.return_level(100, at=fine),
        "smooth at": lambda: smooth.extremes.return_level(100, at=fine),
        "downscaled at": lambda: downscaled.extremes.return_level(100, at=fine),
        "downscale to": lambda: coarse.extremes.downscale(fine),
        "downscaled draws": lambda: downscaled.extremes.conditional_simulate(cell_means(days, 2)[:1], n=HUGE),
        "simulate on": lambda: fine.extremes.simulate(model=MODEL),
        "simulate at": lambda: surface.extremes.simulate(model=MODEL, at=fine),
        "fields": lambda: gev.extremes.simulate(HUGE, model=MODEL),
        "lazy fields": lambda: gev.chunk().extremes.simulate(HUGE * 1000, model=MODEL),
        "pareto events": lambda: gev.extremes.simulate(HUGE, model=MODEL, process="pareto"),
        "event set": lambda: events.extremes.simulate(HUGE, process="events"),
        "storms": lambda: grid(20, 20).extremes.simulate(HUGE, model=xe.CoxExtremal(1, 2, 1, 1)),
        "given stations": lambda: one_year.extremes.conditional_simulate(one_year, at=days[0], model=MODEL),
        "coefficient": lambda: gev.extremes.aggregate_coefficient(model=MODEL, method="monte-carlo", n=HUGE),
        "areal draws": lambda: events.extremes.aggregate_return_level(10, n=HUGE),
        "areal periods": lambda: gev.extremes.aggregate_return_level(np.tile(many, 30), model=MODEL),
        "areal intervals": lambda: events.extremes.aggregate_return_level_interval(10, draws=HUGE),
        "lift": lambda: semi.extremes.lift(100, n=10**9),
        "resample": lambda: lifted.extremes.resample(HUGE),
        "resample at": lambda: lifted.extremes.resample(at=fine),
        "pairs": lambda: stations.extremes.extremal_coefficient(pairs=100_000),
        "sites": lambda: stations.extremes.select_sites(3),
        "forecast members": lambda: forecast.extremes.conditional_simulate(gusts.forecast[:2], n=HUGE),
        "forecast bootstrap": lambda: forecast.extremes.bootstrap(HUGE),
        "cross-validation": lambda: forecast.extremes.cross_validate(n=HUGE),
    }


class TooSlowError(BaseException):
    pass


def give_up(*_):
    raise TooSlowError


def main():
    import psutil

    warnings.simplefilter("ignore")
    calls = requests()
    cap = psutil.Process().memory_info().vms + GIBIBYTES * 2**30
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    signal.signal(signal.SIGPROF, give_up)
    for name, call in calls.items():
        signal.setitimer(signal.ITIMER_PROF, SECONDS)
        try:
            call()
            outcome = "done"
        except (Exception, TooSlowError) as error:
            outcome = f"{type(error).__name__}: {error}"
        print(f"{name}\t{outcome}", flush=True)


if __name__ == "__main__":
    main()
