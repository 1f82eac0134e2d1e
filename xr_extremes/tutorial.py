"""Synthetic example data with a known truth. They are generated from a seed, and describe no real place.

In daily data each day is one Brown-Resnick event, so annual maxima have all but exactly the GEV margins and
the dependence that the attributes and the ``true_`` variables state.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.sites import Frame
from xr_extremes._core.margins import law
from xr_extremes._models.bivariate import BivariateBrownResnick

__all__ = ["gusts", "hourly_rain", "precipitation", "stations", "temperature", "terrain"]

_WEST = -30.0
_SOUTH = 40.0
_WIDTH = 6.0
_HEIGHT = 4.5
_SUMMER_DAYS = 92
_STORMS_A_SUMMER = 40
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


def _attrs(what: str, **truth: float) -> dict[str, str | float]:
    described = {"title": f"Synthetic {what}", "source": "synthetic data from xr_extremes.tutorial"}
    return {**described, **{f"true_{name}": value for name, value in truth.items()}}


def _elevation(lon: Array, lat: Array) -> Array:
    """An island with a ridge and hills; negative at sea."""
    x = 2 * (lon - _WEST) / _WIDTH - 1
    y = 2 * (lat - _SOUTH) / _HEIGHT - 1
    waves = np.geomspace(3, 40, 80)
    turns, phases = np.random.default_rng(4).uniform(0, 2 * np.pi, (2, waves.size))
    hills = sum(
        np.cos(k * (x * np.cos(a) + y * np.sin(a)) + p) / k**0.8
        for k, a, p in zip(waves, turns, phases, strict=True)
    )
    land = 1 - (np.abs(x) ** 2.6 + np.abs(y) ** 2.6) / 1.05 + 0.1 * hills
    ridge = np.exp(-((y - 0.45 * x - 0.1) ** 2) / 0.05)
    return land * (450 + 1300 * ridge) * np.exp(0.22 * hills)


def terrain(refine: int = 1) -> xr.Dataset:
    """The elevation of the example island.

    Parameters
    ----------
    refine
        How many times finer the grid is than the weather's, which has 0.25 degrees.

    Returns
    -------
    A Dataset with ``orog`` in metres over ``lat`` and ``lon``. The sea is NaN.

    Examples
    --------
    >>> xe.tutorial.terrain(refine=2).orog.shape
    (36, 48)
    """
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
    """(day, site). The maximum of a summer's 92 days is standard Gumbel.

    Each day is a spectral function of unit mean (Dieker and Mikosch 2015), at a Gumbel height.
    """
    points = _FRAME.embed(lon, lat)
    g = np.linalg.norm(points[:, None] - points, axis=2) / range_km
    factor = np.linalg.cholesky(g[:1] + g[:, :1] - g + 1)
    fields = generator.standard_normal((days, len(g))) @ factor.T
    anchors = generator.integers(len(g), size=days)
    fields -= g[anchors]
    fields -= np.log(np.exp(fields).mean(axis=1, keepdims=True))
    return fields + generator.gumbel(size=(days, 1)) - np.log(_SUMMER_DAYS)


def _heat_margins(lon: Array, lat: Array, orog: Array) -> tuple[Array, Array]:
    location = 39 - 0.0055 * orog - 0.7 * (lat - _SOUTH) + 0.8 * np.sin(lon - _WEST)
    return location, 1.2 + 0.04 * (lon - _WEST)


def _rain_margins(lon: Array, lat: Array, orog: Array) -> tuple[Array, Array]:
    location = 32 + 0.012 * orog - 1.5 * (lon - _WEST)
    return location, 0.33 * location


class _Weather(NamedTuple):
    """The truth of one variable. `margins` gives the location and the scale of its annual maximum."""

    attrs: dict[str, str]
    scale_units: str
    margins: Callable[[Array, Array, Array], tuple[Array, Array]]
    shape: float
    range_km: float
    floor: float

    def truth(self, what: str) -> dict[str, str | float]:
        return _attrs(what, shape=self.shape, range_km=self.range_km, smoothness=1.0)


_WEATHER = {
    "tasmax": _Weather(_TASMAX, "K", _heat_margins, shape=-0.15, range_km=300.0, floor=-np.inf),
    "pr": _Weather(_RAIN, "mm", _rain_margins, shape=0.12, range_km=80.0, floor=0.0),
}


def _draw_weather(
    name: str, lon: Array, lat: Array, orog: Array, days: int, generator: np.random.Generator
) -> dict[str, tuple[Array, dict[str, str]]]:
    """The values and attributes of the (day, site) variable, and of its true location and scale."""
    weather = _WEATHER[name]
    location, scale = weather.margins(lon, lat, orog)
    y = _daily_variates(lon, lat, days, weather.range_km, generator)
    values = np.maximum(law.level(y, location, scale, np.array(weather.shape)), weather.floor)

    location_attrs = {"long_name": "true location of the annual maximum", "units": weather.attrs["units"]}
    scale_attrs = {"long_name": "true scale of the annual maximum", "units": weather.scale_units}
    return {
        name: (values, weather.attrs),
        "true_location": (location, location_attrs),
        "true_scale": (scale, scale_attrs),
    }


@functools.lru_cache(maxsize=4)
def _gridded(name: str, years: int, seed: int) -> xr.Dataset:
    dataset = terrain()
    time = _summers(years)
    land = dataset["orog"].notnull().values
    lon, lat = np.meshgrid(dataset["lon"], dataset["lat"])
    orog = dataset["orog"].values

    drawn = _draw_weather(name, lon[land], lat[land], orog[land], time.size, np.random.default_rng(seed))
    for key, (values, attrs) in drawn.items():
        grid = np.full((*values.shape[:-1], *land.shape), np.nan, np.float32)
        grid[..., land] = values
        dataset[key] = (("time", "lat", "lon")[-grid.ndim :], grid, attrs)
    weather = _WEATHER[name]
    dataset.attrs = weather.truth(weather.attrs["long_name"])
    return dataset.assign_coords(time=("time", time, {"standard_name": "time"}))


def temperature(*, years: int = 40, warming: float = 0.0, seed: int = 0) -> xr.Dataset:
    """Daily maximum temperatures of June to August, on a 0.25 degree grid. The sea is NaN.

    Parameters
    ----------
    years
        The number of summers. The last is that of 2020.
    warming
        A trend in kelvin a year. The truth is that of the last year.
    seed
        The same seed gives the same data.

    Returns
    -------
    A Dataset with ``tasmax`` in degC, and the elevation ``orog``. ``true_location`` and ``true_scale`` are
    those of the annual maximum, and the attributes give its shape and the dependence.

    References
    ----------
    - Dieker and Mikosch (2015), Exact simulation of Brown-Resnick random fields. How the days are drawn.

    Examples
    --------
    >>> dict(xe.tutorial.temperature().tasmax.sizes)
    {'time': 3680, 'lat': 18, 'lon': 24}
    """
    dataset = _gridded("tasmax", years, seed).copy(deep=True)
    trend = warming * (dataset["time"].dt.year.values - 2020)
    dataset["tasmax"].values += trend[:, None, None].astype(np.float32)
    return dataset


def precipitation(*, years: int = 40, seed: int = 0) -> xr.Dataset:
    """Daily rain of June to August, on the grid of `temperature`. Most days are dry.

    Parameters
    ----------
    years
        The number of summers. The last is that of 2020.
    seed
        The same seed gives the same data.

    Returns
    -------
    A Dataset with ``pr`` in mm, and the elevation ``orog``. ``true_location`` and ``true_scale`` are those of
    the annual maximum, and the attributes give its shape and the dependence.

    Examples
    --------
    >>> xe.tutorial.precipitation().true_shape
    0.12
    """
    return _gridded("pr", years, seed).copy(deep=True)


def stations(*, count: int = 40, years: int = 40, seed: int = 0) -> xr.Dataset:
    """Daily rain at stations on the island, with the truth of `precipitation`.

    Parameters
    ----------
    count
        The number of stations.
    years
        The number of summers. The last is that of 2020.
    seed
        The same seed gives the same data.

    Returns
    -------
    A Dataset with ``pr`` in mm over ``time`` and ``station``, the elevation ``orog`` and the truth.

    Examples
    --------
    >>> xe.tutorial.stations(count=5, years=10).pr.shape
    (920, 5)
    """
    generator = np.random.default_rng(seed)
    time = _summers(years)

    # Enough places are drawn that `count` of them are on land.
    east, north = generator.random((2, 4 * count + 20))
    lon = (_WEST + east * _WIDTH).round(3)
    lat = (_SOUTH + north * _HEIGHT).round(3)
    on_land = np.flatnonzero(_elevation(lon, lat) > 0)[:count]
    lon = lon[on_land]
    lat = lat[on_land]
    orog = _elevation(lon, lat)

    drawn = _draw_weather("pr", lon, lat, orog, time.size, generator)
    variables = {
        "pr": (("time", "station"), *drawn["pr"]),
        "orog": ("station", orog, _OROG),
        "true_location": ("station", *drawn["true_location"]),
        "true_scale": ("station", *drawn["true_scale"]),
    }
    coords = {
        "time": ("time", time, {"standard_name": "time"}),
        "lon": ("station", lon, _LON),
        "lat": ("station", lat, _LAT),
    }
    dataset = xr.Dataset(variables, coords, _WEATHER["pr"].truth("station precipitation"))
    return dataset.assign_coords(
        station=("station", np.arange(count, dtype=np.int32), {"long_name": "station number"})
    )


def gusts(*, count: int = 20, days: int = 720, seed: int = 0) -> xr.Dataset:
    """Daily wind gusts at stations, and their forecast, which is too weak and too smooth.

    They follow a bivariate Brown-Resnick process, with GEV margins of shape 0.03.

    Parameters
    ----------
    count
        The number of stations.
    days
        The number of days, from 1 January 2019.
    seed
        The same seed gives the same data.

    Returns
    -------
    A Dataset with ``observed`` and ``forecast`` in m/s over ``time`` and ``station``, and the elevation
    ``orog``.

    Examples
    --------
    >>> gusts = xe.tutorial.gusts(count=5, days=150)
    >>> bool(gusts.forecast.mean() < gusts.observed.mean())
    True
    """
    from xr_extremes._models.spectral.layout import both_components

    sites = stations(count=count, years=1, seed=seed)[["orog"]]
    model = BivariateBrownResnick(1.0, 250, 0.8, 0.4, 0.7, 0.3, 0.4, 1.0, 80)
    points = _FRAME.embed(sites["lon"].values, sites["lat"].values)
    sampler = both_components(model, points, None).maxima(Streams(seed))
    y = sampler.draw(slice(0, days)).reshape(days, 2, count)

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


def hourly_rain(*, years: int = 30, cells: int = 7, seed: int = 0) -> xr.Dataset:
    """Hourly rain of June to August, on a square of cells of 5 km.

    Storms come at random. Short ones are intense and small, and long ones are weak and wide. So one storm
    often gives the maxima of several durations, and these follow no GEV exactly.

    Parameters
    ----------
    years
        The number of summers. The last is that of 2020.
    cells
        The number of cells along each side.
    seed
        The same seed gives the same data.

    Returns
    -------
    A Dataset with ``pr`` in mm over ``time``, ``y`` and ``x``.

    Examples
    --------
    >>> xe.tutorial.hourly_rain(years=2, cells=3).pr.shape
    (4416, 3, 3)
    """
    generator = np.random.default_rng(seed)
    days = _summers(years).values
    time = (days[:, None] + np.arange(24).astype("m8[h]")).ravel()
    axis = 5.0 * (np.arange(cells) - (cells - 1) / 2)
    count = generator.poisson(_STORMS_A_SUMMER * years)

    lifetime = np.clip(np.ceil(generator.lognormal(1.2, 1.0, count)), 1, 96).astype(int)
    strength = 4.5 * generator.weibull(0.9, count) / lifetime**0.55
    radius = 14 * lifetime**0.45
    east, north = generator.uniform(-1, 1, (2, count, 1)) * (radius[:, None] + axis.max())
    along_x = np.exp(-(((axis - east) / radius[:, None]) ** 2) / 2)
    along_y = np.exp(-(((axis - north) / radius[:, None]) ** 2) / 2)

    # One row for each hour of each storm, whose rain comes in bursts.
    storm = np.repeat(np.arange(count), lifetime)
    age = np.arange(storm.size) - (np.cumsum(lifetime) - lifetime)[storm]
    hour = (generator.integers(time.size, size=count)[storm] + age) % time.size
    peak = strength[storm] * generator.gamma(2.0, 1.0, storm.size)
    rain = np.zeros((time.size, cells, cells), np.float32)
    np.add.at(rain, hour, peak[:, None, None] * along_y[storm, :, None] * along_x[storm, None, :])

    coords = {
        "time": ("time", time, {"standard_name": "time"}),
        "y": ("y", axis, {"standard_name": "projection_y_coordinate", "units": "km"}),
        "x": ("x", axis, {"standard_name": "projection_x_coordinate", "units": "km"}),
    }
    described = _RAIN | {"long_name": "hourly precipitation", "cell_methods": "time: sum"}
    return xr.Dataset({"pr": (("time", "y", "x"), rain, described)}, coords, _attrs("hourly precipitation"))
