"""Whether the GEV fit finds the maximum, and how often its intervals hold the truth."""

import numpy as np
from scipy import optimize, stats

from tests.support import annual, gev_sample


def careful_maximum(values):
    """Nelder-Mead from several shapes, on a likelihood that shares no code with the package."""
    z = (values - values.mean()) / values.std()

    def loss(p):
        y = np.log1p(p[2] * (z - p[0]) / np.exp(p[1])) / p[2]
        return (
            z.size * p[1] + np.sum((1 + p[2]) * y + np.exp(-y))
            if np.isfinite(y).all() and -1 < p[2] < 5
            else 1e9
        )

    starts = (
        [-0.4, np.log(max(0.8, 1.2 * np.max(-shape * (z + 0.4)))), shape]
        for shape in (-0.7, -0.3, 0.05, 0.4, 0.9)
    )
    with np.errstate(all="ignore"):
        return -min(
            optimize.minimize(loss, start, method="Nelder-Mead", options={"fatol": 1e-7, "maxiter": 2000}).fun
            for start in starts
        ) - z.size * np.log(values.std())


def run(tiny):
    generator, series = np.random.default_rng(0), 50 if tiny else 100_000
    shapes = generator.uniform(-0.4, 0.5, series)
    values = 30 + 10 * np.expm1(shapes * generator.gumbel(size=(100, series))) / shapes
    values[np.arange(100)[:, None] >= generator.integers(20, 101, series)] = np.nan
    fit = annual(values).extremes.fit_margins()
    checked = np.flatnonzero(fit.margin_status == 0)[:: 10 if tiny else 40]
    gaps = (
        np.array([careful_maximum(values[np.isfinite(values[:, k]), k]) for k in checked])
        - fit.margin_log_likelihood.values[checked]
    )
    yield (
        f"{series:,} series, by status {np.bincount(fit.margin_status).tolist()}; of {checked.size} good "
        f"ones the largest shortfall is {gaps.max():.1e}"
    )
    yield "Coverage of 95% intervals for the 100-year level: years, shape, profile, delta, bootstrap"
    for years in (30, 100):
        for shape in (-0.2, 0.0, 0.2):
            fit, truth = (
                annual(gev_sample(shape, (years, 10 if tiny else 4000), 1)).extremes.fit_margins(),
                stats.genextreme.isf(0.01, -shape, 30, 10),
            )
            ends = (
                fit.extremes.return_level_interval(100, method=method, n=20 if tiny else 500).values[
                    :, fit.margin_status == 0
                ]
                for method in ("profile", "delta", "bootstrap")
            )
            yield f"{years} {shape} " + " ".join(
                f"{((low <= truth) & (truth <= high)).mean():.3f}" for low, high in ends
            )
