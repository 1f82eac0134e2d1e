"""The simulation study of Engelke, de Fondeville and Oesting (2019), beside their table A2."""

import functools

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from tests.support import grid

NAMES = ("a(t)", "a1", "b(t)", "b2", "alpha", "lambda")
PAPER = {"censored": (8.4, 4.2, 3.0, 8.7, 4.4, 9.4), "least-squares": (7.6, 11.4, 6.6, 7.7, 5.3, 10.2)}
OPTIONS = {"censored": {"events": 100, "block": 100}, "least-squares": {"block": 100}}
STEPS = {"censored": 10_000, "least-squares": 100}


def centred(cells):
    return grid(cells, cells, 5 / cells).pipe(
        lambda g: g.assign_coords(x=g.x + 2.5 / cells, y=g.y + 2.5 / cells)
    )


@functools.cache
def cell_law():
    """By brute force: the mean variogram between cells in the paper's convention, and their mean A and B."""
    x, y = (axis.ravel() for axis in np.meshgrid(centred(80).x, centred(80).y))
    cell, scale = (5 * np.floor(y) + np.floor(x)).astype(int), 0.8 + 0.4 * x
    shares = np.eye(25)[cell] * scale[:, None] / np.bincount(cell, scale)
    return (
        shares.T @ cdist(np.c_[x, y], np.c_[x, y]) ** 1.5 @ shares,
        np.bincount(cell, scale) / 256,
        np.bincount(cell, 0.8 * y - 0.4) / 256,
    )


def aggregated_sample(seed, n=10_000):
    (means, scale, location), generator = cell_law(), np.random.default_rng(seed)
    gamma = means - (np.diag(means)[:, None] + np.diag(means)) / 2
    y = (
        generator.normal(size=(n, 25)) @ np.linalg.cholesky((gamma[:1] + gamma[:, :1] - gamma) / 2 + 1).T
        - gamma[generator.integers(25, size=n)] / 2
    )
    y += generator.exponential(size=(n, 1)) - np.log(np.exp(y).mean(axis=1, keepdims=True))
    values = scale * (y - np.diag(means) / 4) + location
    return xr.DataArray(values.reshape(n, 5, 5), centred(5).coords, ("sample", "y", "x"), name="z")


def fit(sample, estimator):
    return sample.extremes.downscale(
        centred(40),
        location=["y"],
        scale=["x"],
        shape=0,
        margins="paper",
        estimator=estimator,
        separation=0,
        **OPTIONS[estimator],
    )


def relative_errors(seed, estimator):
    """In the paper's parameters, which make A and B of the first cell 1 and 0."""
    found = fit(aggregated_sample(seed), estimator)
    (b0, b2, b1), (a0, _, a1) = found.downscale_trend.values
    model, log_t = found.extremes.dependence, np.log(STEPS[estimator])
    a = a0 + a1 / 2
    estimates = [
        a,
        a1 / a,
        b0 + (b1 + b2) / 2 + a * log_t,
        b2,
        model.smoothness,
        model.range / 2 ** (1 / model.smoothness),
    ]
    return np.array(estimates) / [1, 0.4, log_t, 0.8, 1.5, 1] - 1


def run(tiny):
    repetitions = 2 if tiny else 120
    yield f"Relative RMSE in % over {repetitions} repetitions: " + " ".join(NAMES) + " mean"
    for estimator, paper in PAPER.items():
        squares = np.array([relative_errors(seed, estimator) for seed in range(repetitions)]) ** 2
        redrawn = 100 * np.sqrt(
            squares[np.random.default_rng(0).integers(repetitions, size=(500, repetitions))].mean(axis=1)
        ).mean(axis=1)
        errors = 100 * np.sqrt(squares.mean(axis=0))
        yield (
            f"{estimator}: "
            + " ".join(f"{e:.1f}" for e in errors)
            + f" {errors.mean():.1f} +- {redrawn.std():.1f}"
        )
        yield "  paper: " + " ".join(map(str, paper)) + f" {np.mean(paper):.1f}"
