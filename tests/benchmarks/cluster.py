"""Lazy fits on dask.distributed, of four times the worker's memory, against only reading the data."""

import contextlib
import tempfile
import time
import warnings
from pathlib import Path

import distributed
import numpy as np
import xarray as xr

import xr_extremes  # noqa: F401

_MEMORY = 0.8e9
_YEARS = 30


def _years(side, years):
    rng = np.random.default_rng(0)
    for year in range(1981, 1981 + years):
        days = xr.date_range(str(year), periods=365, calendar="noleap")
        values = 280 + 10 * rng.standard_exponential((days.size, side, side))
        yield year, xr.Dataset({"t2m": (("time", "y", "x"), values, {"units": "K"})}, {"time": days})


def _netcdf(folder, years, chunks):
    for year, data in years:
        data.to_netcdf(folder / f"{year}.nc")
    return xr.open_mfdataset(sorted(folder.glob("*.nc")), chunks=chunks)


def _zarr(folder, years, chunks):
    store = folder / "days.zarr"
    for _, data in years:
        if store.exists():
            data.to_zarr(store, append_dim="time", consolidated=False)
        else:
            data.to_zarr(store, encoding={"t2m": {"chunks": tuple(chunks.values())}}, consolidated=False)
    return xr.open_zarr(store, consolidated=False)


@contextlib.contextmanager
def _client(tiny):
    """The tiny run keeps its worker in this process, where the kernels are already compiled."""
    with (
        tempfile.TemporaryDirectory() as spilled,
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=not tiny,
            protocol="tcp",
            memory_limit=None if tiny else _MEMORY,
            host="127.0.0.1",
            dashboard_address=None,
            local_directory=spilled,
            silence_logs=40,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def _timed(client, result):
    """Elapsed seconds, and the CPU seconds of the workers."""
    cpu = sum(client.run(time.process_time).values())
    start = time.perf_counter()
    result.compute()
    return np.array([time.perf_counter() - start, sum(client.run(time.process_time).values()) - cpu])


def _levels(days, distribution):
    return days.extremes.fit_margins(distribution).extremes.return_level(100)


def run(tiny):
    side, years = (2, 6) if tiny else (192, _YEARS)
    chunks = {"time": 365, "y": min(side, 24), "x": side}
    distributions = ("gpd",) if tiny else ("gev", "gpd", "semiparametric")
    with _client(tiny) as client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="zarr")
        for name, stored in (("yearly netCDF files", _netcdf), ("Zarr", _zarr)):
            with (
                tempfile.TemporaryDirectory() as folder,
                stored(Path(folder), _years(side, years), chunks) as data,
            ):
                days = data.t2m
                for distribution in () if tiny else distributions:
                    _levels(days[:, :1, :2], distribution).compute()  # The worker compiles.
                reading = _timed(client, days.max())
                size = f"{days.nbytes / 1e9:.2g} GB from {name}"
                yield f"Reading {size}: {reading[0]:.3g} s, {reading[1]:.3g} CPU s"
                for distribution in distributions:
                    taken = _timed(client, _levels(days, distribution))
                    elapsed, cpu = taken / reading
                    yield (
                        f"{distribution}: {taken[0]:.3g} s, {taken[1]:.3g} CPU s; {elapsed:.2g} and "
                        f"{cpu:.2g} times reading; target {1.5 if distribution == 'gev' else 3}"
                    )
