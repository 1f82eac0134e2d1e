"""Synthetic example data with a known truth. They are generated from a seed, and describe no real place.

Each day is one event of a Brown-Resnick process, so annual maxima have all but exactly the GEV margins and
the dependence that the attributes and the ``true_`` variables state.
"""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.sites import Frame
from xr_extremes._core.margins import law
from xr_extremes._models.bivariate import BivariateBrownResnick

__all__ = ["gusts", "precipitation", "stations", "temperature", "terrain"]

_WEST = -30.0
_SOUTH = 40.0
_WIDTH = 6.0
_HEIGHT = 4.5
_FRAME = Frame((_WEST + _WIDTH / 2, _SOUTH + _HEIGHT / 2), None, True)
_LON = {"standard_name": "longitude", "units": "degrees_east"}
_LAT = {"standard_name": "latitude", "units": "degrees_north"}
_OROG = {"standard_name": "surface_altitude", "long_name": "elevation", "units": "m"}
_TASMAX = {"standard_name": "air_temperature", "long_name": "daily maximum temperature", "units": "degC"}
_RAIN = {
    "standard_name": "lwe_thickness_of_precipitation_amount",
    "long_name": "daily precipitation",
    "units": "mm",
}


def _attrs(what: str, **truth: float) -> dict[str, Any]:
    described = {"title": f"Synthetic {what}", "source": "synthetic data from xr_extremes.tutorial"}
    return {**described, **{f"true_{name}": value for name, value in truth.items()}}


def _elevation(lon: Array, lat: Array) -> Array:
    """An island with a ridge and hills; negative at sea."""
    x = 2 * (lon - _WEST) / _WIDTH - 1
    y = 2 * (lat - _SOUTH) / _HEIGHT - 1
    generator = np.random.default_rng(4)
    waves, turns, phases = np.geomspace(3, 40, 80), *generator.uniform(0, 2 * np.pi, (2, 80))
    hills = sum(
        np.cos(k * (x * np.cos(a) + y * np.sin(a)) + p) / k**0.8
        for k, a, p in zip(waves, turns, phases, strict=True)
    )
    land = 1 - (np.abs(x) ** 2.6 + np.abs(y) ** 2.6) / 1.05 + 0.1 * hills
    ridge = np.exp(-((y - 0.45 * x - 0.1) ** 2) / 0.05)
    return land * (450 + 1300 * ridge) * np.exp(0.22 * hills)


def terrain(refine: int = 1) -> xr.Dataset:
    """The elevation ``orog`` of the example island, on a grid `refine` times finer than the weather's."""
    step = 0.25 / refine
    lon = _WEST + np.arange(step / 2, _WIDTH, step)
    lat = _SOUTH + np.arange(step / 2, _HEIGHT, step)
    height = _elevation(*np.meshgrid(lon, lat))
    coords = {"lat": ("lat", lat, _LAT), "lon": ("lon", lon, _LON)}
    return xr.Dataset(
        {"orog": (("lat", "lon"), np.where(height > 0, height, np.nan), _OROG)}, coords, _attrs("terrain")
    )


def _summers(years: int) -> pd.DatetimeIndex:
    days = pd.date_range(f"{2021 - years}-06-01", "2020-08-31")
    return days[days.month.isin([6, 7, 8])]


def _daily_variates(
    lon: Array, lat: Array, days: int, range_km: float, generator: np.random.Generator
) -> Array:
    """(day, site). The maximum of a summer's 92 days is standard Gumbel."""
    points = _FRAME.embed(lon, lat)
    g = np.linalg.norm(points[:, None] - points, axis=2) / range_km
    fields = generator.standard_normal((days, len(g))) @ np.linalg.cholesky(g[:1] + g[:, :1] - g + 1).T
    fields -= g[generator.integers(len(g), size=days)]
    fields -= np.log(np.exp(fields).mean(axis=1, keepdims=True))
    return fields + generator.gumbel(size=(days, 1)) - np.log(92)


def _heat(y: Array, lon: Array, lat: Array, orog: Array) -> tuple[Array, Array, Array]:
    location = 39 - 0.0055 * orog - 0.7 * (lat - _SOUTH) + 0.8 * np.sin(lon - _WEST)
    scale = 1.2 + 0.04 * (lon - _WEST)
    return law.level(y, location, scale, np.array(-0.15)), location, scale


def _rain(y: Array, lon: Array, lat: Array, orog: Array) -> tuple[Array, Array, Array]:
    location = 32 + 0.012 * orog - 1.5 * (lon - _WEST)
    return np.maximum(law.level(y, location, 0.33 * location, np.array(0.12)), 0), location, 0.33 * location


@functools.lru_cache(maxsize=4)
def _gridded(name: str, years: int, seed: int) -> xr.Dataset:
    dataset = terrain()
    time = _summers(years)
    land = dataset["orog"].notnull().values
    lon, lat = (axis[land] for axis in np.meshgrid(dataset["lon"], dataset["lat"]))
    law_of, attrs, shape, range_km = (
        (_heat, _TASMAX, -0.15, 300.0) if name == "tasmax" else (_rain, _RAIN, 0.12, 80.0)
    )
    y = _daily_variates(lon, lat, time.size, range_km, np.random.default_rng(seed))
    spread = {"long_name": "true scale of the annual maximum", "units": "K" if name == "tasmax" else "mm"}
    described = {
        name: attrs,
        "true_location": {"long_name": "true location of the annual maximum", "units": attrs["units"]},
        "true_scale": spread,
    }
    for (key, own), values in zip(
        described.items(), law_of(y, lon, lat, dataset["orog"].values[land]), strict=True
    ):
        grid = np.full((*values.shape[:-1], *land.shape), np.nan, np.float32)
        grid[..., land] = values
        dataset[key] = (("time", "lat", "lon")[-grid.ndim :], grid, own)
    dataset.attrs = _attrs(attrs["long_name"], shape=shape, range_km=range_km, smoothness=1.0)
    return dataset.assign_coords(time=("time", time, {"standard_name": "time"}))


def temperature(*, years: int = 40, warming: float = 0.0, seed: int = 0) -> xr.Dataset:
    """Daily maxima ``tasmax`` of June to August on a 0.25 degree grid, with ``orog``. The sea is NaN.

    `warming` is in kelvin a year, and the truth is that of the last year.
    """
    dataset = _gridded("tasmax", years, seed).copy(deep=True)
    dataset["tasmax"].values += (warming * (dataset["time"].dt.year.values - 2020))[:, None, None].astype(
        np.float32
    )
    return dataset


def precipitation(*, years: int = 40, seed: int = 0) -> xr.Dataset:
    """Daily totals ``pr`` on the grid of `temperature`. Most days are dry."""
    return _gridded("pr", years, seed).copy(deep=True)


def stations(*, count: int = 40, years: int = 40, seed: int = 0) -> xr.Dataset:
    """Daily totals ``pr`` at stations on the island, with the truth of `precipitation`."""
    generator = np.random.default_rng(seed)
    time = _summers(years)
    lon, lat = (
        np.array([[_WEST], [_SOUTH]]) + generator.random((2, 4 * count + 20)) * [[_WIDTH], [_HEIGHT]]
    ).round(3)
    lon, lat = (axis[_elevation(lon, lat) > 0][:count] for axis in (lon, lat))
    orog = _elevation(lon, lat)
    rain, location, scale = _rain(_daily_variates(lon, lat, time.size, 80.0, generator), lon, lat, orog)
    variables = {
        "pr": (("time", "station"), rain, _RAIN),
        "orog": ("station", orog, _OROG),
        "true_location": (
            "station",
            location,
            {"long_name": "true location of the annual maximum", "units": "mm"},
        ),
        "true_scale": ("station", scale, {"long_name": "true scale of the annual maximum", "units": "mm"}),
    }
    coords = {
        "time": ("time", time, {"standard_name": "time"}),
        "lon": ("station", lon, _LON),
        "lat": ("station", lat, _LAT),
    }
    dataset = xr.Dataset(
        variables, coords, _attrs("station precipitation", shape=0.12, range_km=80.0, smoothness=1.0)
    )
    return dataset.assign_coords(
        station=("station", np.arange(count, dtype=np.int32), {"long_name": "station number"})
    )


def gusts(*, count: int = 20, days: int = 720, seed: int = 0) -> xr.Dataset:
    """Daily gusts that were ``observed`` at stations, and their ``forecast``, which is too weak and too
    smooth.

    They follow a bivariate Brown-Resnick process, with GEV margins of shape 0.03.
    """
    from xr_extremes._methods.forecast.simulate import both_components
    from xr_extremes._methods.simulation.unconditional import max_stable_task

    sites = stations(count=count, years=1, seed=seed)[["orog"]]
    model = BivariateBrownResnick(1.0, 250, 0.8, 0.4, 0.7, 0.3, 0.4, 1.0, 80)
    task, _ = max_stable_task(
        both_components(model, _FRAME.embed(sites["lon"].values, sites["lat"].values), None), Streams(seed)
    )
    y = task(0, np.empty(0), slice(0, days)).reshape(days, 2, count)
    location = np.array([9 + 0.003 * sites["orog"].values, np.full(count, 8.5)])
    values = law.level(y, location, location * [[0.3], [0.25]], np.array(0.03))
    for number, name in enumerate(("observed", "forecast")):
        sites[name] = (
            ("time", "station"),
            values[:, number],
            {"standard_name": "wind_speed_of_gust", "long_name": f"{name} gust", "units": "m s-1"},
        )
    sites.attrs = _attrs("gusts", shape=0.03)
    return sites.assign_coords(
        time=("time", pd.date_range("2019-01-01", periods=days), {"standard_name": "time"})
    )
