"""How often the 95% interval of the default `dependence_se` holds the true parameters."""

import numpy as np
import xarray as xr

import xr_extremes as xe
from tests.support import points

MARGINS = {"per site": {}, "surface": {"location": ["x"]}, "ranks": None}
NETWORKS = (
    (25, 40, xe.BrownResnick(30, 1)),
    (25, 20, xe.BrownResnick(100, 1)),
    (25, 40, xe.BrownResnick(10, 0.7)),
    (10, 100, xe.BrownResnick(30, 1.5)),
    (150, 30, xe.BrownResnick(30, 1)),
    (25, 40, xe.Schlather(30, 1)),
)


def annual_maxima(sites, years, model, seed):
    """At random gauges in a square of 100 km, with a location that rises to the east."""
    gauges = points(np.random.default_rng(seed).random((sites, 2)) * 100)
    frechet = gauges.extremes.simulate(years, model=model, seed=seed).values
    values = 30 + 0.1 * gauges.x.values + 100 * (frechet**0.1 - 1)
    time = xr.date_range("1901", periods=years, freq="YS")
    return xr.DataArray(values, {"time": time, **gauges.coords}, ("time", "site"), "pr", {"units": "mm"})


def coverage(sites, years, model, repeats, margins=None, **options):
    """Of the range and of the smoothness."""
    held = []
    for seed in range(repeats):
        fit = annual_maxima(sites, years, model, seed)
        if margins is not None:
            fit = fit.extremes.fit_margins(**margins)
        fit = fit.extremes.fit_dependence(model.name, **options)
        miss = abs(fit.dependence.values - [model.range, model.smoothness])
        held.append(miss <= 1.96 * fit.dependence_se.values)
    return np.mean(held, axis=0)


def run(tiny):
    repeats = 2 if tiny else 200
    yield "True range and smoothness in the 95% interval"
    for name, margins in MARGINS.items():
        for label, options in (("default", {}), ("sandwich", {"standardize": "margins", "sandwich": True})):
            held = coverage(*NETWORKS[0], repeats, margins, **options)
            yield f"margins {name}, {label}: {held[0]:.0%}, {held[1]:.0%}"
    for sites, years, model in NETWORKS[1 : 2 if tiny else None]:
        for name in ("per site", "ranks"):
            held = coverage(sites, years, model, repeats // 2, MARGINS[name])
            network = f"{sites} sites, {years} years, {model.name} {model.range:g} km"
            yield f"{network}, margins {name}: {held[0]:.0%}, {held[1]:.0%}"
