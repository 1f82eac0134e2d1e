"""Data and helpers that several test modules need."""

import contextlib
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_extremes as xe

ROOT = Path(__file__).parent.parent


def data_path(name):
    folder = os.environ.get("XR_EXTREMES_DATA")
    if not folder or not Path(folder, name).exists():
        pytest.skip(f"XR_EXTREMES_DATA does not name a folder that holds {name}; see docs/data.md")
    return Path(folder, name)


def load(name):
    return xr.load_dataset(data_path(name))


def months(data, *numbers):
    return data.sel(time=data.time.dt.month.isin(numbers))


def iberian_summers(variable="tasmax"):
    return months(load(f"real/iberia_{variable}_eobs050_1991-2010.nc"), 6, 7, 8)


@contextlib.contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xe.ExtremesWarning)
        yield


@contextlib.contextmanager
def without_computing():
    import dask

    def refuse(*_, **__):
        raise AssertionError("dask computed while the graph was built")

    with dask.config.set(scheduler=refuse):
        yield


def gev_sample(shape, size, seed, location=30.0, scale=10.0):
    y = np.random.default_rng(seed).gumbel(size=size)
    return location + scale * (np.expm1(shape * y) / shape if shape else y)


def annual(values, units="mm"):
    """(time, cell) values with one date a year."""
    time = xr.date_range("1700", periods=len(values), freq="YS", unit="s")
    return xr.DataArray(
        values, {"time": time}, ("time", "cell")[: np.ndim(values)], name="x", attrs={"units": units}
    )


def daily(values, start="1981-01-01", units="mm"):
    time = pd.date_range(start, periods=len(values))
    return xr.DataArray(
        values, {"time": time}, ("time", "cell")[: np.ndim(values)], name="x", attrs={"units": units}
    )


def grid(rows, columns, step=1.0):
    axes = {"y": np.arange(rows) * step, "x": np.arange(columns) * step}
    return xr.Dataset(
        coords={
            name: (name, values, {"units": "km", "standard_name": f"projection_{name}_coordinate"})
            for name, values in axes.items()
        }
    )


def points(positions, values=None):
    x, y = np.transpose(positions).astype(float)
    sites = xr.Dataset(coords={"x": ("site", x, {"units": "km"}), "y": ("site", y, {"units": "km"})})
    return (
        sites if values is None else xr.DataArray(np.asarray(values, float), sites.coords, "site", name="z")
    )


def planar(stations):
    """The peers treat longitude and latitude as a plane."""
    if "x" in stations.coords:
        return stations
    return stations.assign_coords(
        x=("station", stations.lon.values), y=("station", stations.lat.values)
    ).drop_vars(["lon", "lat"])


def cell_means(fine, factor=3):
    return fine.coarsen(dict.fromkeys(fine.dims[-2:], factor), boundary="trim").mean()
