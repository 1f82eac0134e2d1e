"""Simple fields with a known law, for studies, benchmarks and tests."""

import numpy as np
import xarray as xr
from scipy import ndimage
from scipy.spatial.distance import cdist

from tests.support import grid


def student_fields(sites, days, seed, dof=3.0, length=8.0):
    generator, positions = (
        np.random.default_rng(seed),
        np.stack(np.meshgrid(sites.x, sites.y), axis=-1).reshape(-1, 2),
    )
    normal = (
        generator.normal(size=(days, len(positions)))
        @ np.linalg.cholesky(np.exp(-cdist(positions, positions) / length)).T
    )
    values = (normal / np.sqrt(generator.chisquare(dof, (days, 1)) / dof)).reshape(
        days, sites.y.size, sites.x.size
    )
    return xr.DataArray(
        values,
        {"time": xr.date_range("1700", periods=days, unit="s"), **sites.coords},
        ("time", "y", "x"),
        name="z",
    )


def smoothed_noise(size=100, seed=0):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(size, size)), 3)
    return xr.DataArray(
        (values - values.min()) / np.ptp(values), grid(size, size).coords, ("y", "x"), name="z"
    )


def lag_correlation(fields, lag=1):
    values = np.asarray(fields)
    return float(np.corrcoef(values[..., lag:].ravel(), values[..., :-lag].ravel())[0, 1])
