"""Warnings of max-stable aggregates: how seldom they come in vain, and how surely when they are due."""

import itertools
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special
from scipy.spatial.distance import cdist

import xr_extremes as xe
from tests.support import load, points

CAUSES = {
    "contradicts": "record",
    "outside the fitted": "tail",
    "when a site passes": "extent",
    "two sites share": "weakening",
}
MARGINS = {"gev": {}, "shared shape": {"shape": "shared"}, "gpd": {"distribution": "gpd"}}
FILES = {
    "iberia_pr_eobs050_1991-2010": ["pr"],
    "iberia_tasmax_eobs050_1991-2010": ["tasmax"],
    "balearics_pr_spread5km_2000-2010": ["pr"],
    "colorado_pr_stations_1990-2019": ["pr"],
    "germany_tasmax_pr_stations_1979-2008": ["pr", "tasmax"],
    "trentino_tasmax_pr_stations_1958-2007": ["pr"],
}
_DAYS = 92


def heard(call, *args, **options):
    """The result, and the causes that its warnings give."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*args, **options)
    said = " ".join(str(one.message) for one in caught)
    return result, {cause for words, cause in CAUSES.items() if words in said}


def summers(years, range_km, seed, *, heat=False, gaussian=False, sites=25):
    """Days at gauges in a square of 100 km: Brown-Resnick, or with a Gaussian copula, which weakens."""
    generator = np.random.default_rng(seed)
    positions = generator.random((sites, 2)) * 100
    gauges = points(positions)
    if gaussian:
        factor = np.linalg.cholesky(np.exp(-cdist(positions, positions) / range_km))
        y = -np.log(-special.log_ndtr(generator.standard_normal((years * _DAYS, sites)) @ factor.T))
    else:
        y = np.log(
            gauges.extremes.simulate(years * _DAYS, model=xe.BrownResnick(range_km, 1), seed=seed).values
        )
    y -= np.log(_DAYS)
    values = 35 - 7.5 * np.expm1(-0.2 * y) if heat else np.maximum(35 + 100 * np.expm1(0.1 * y), 0)
    days = pd.date_range("1901-06-01", f"{1900 + years}-08-31")
    coords = {"time": days[days.month.isin([6, 7, 8])], **gauges.coords}
    return xr.DataArray(values, coords, ("time", "site"), "value", {"units": "degC" if heat else "mm"})


def causes_of_analyses(data, margins):
    """Of the levels of the whole network, those of its four quarters, and the chance of two gauges."""
    fit = data.extremes.fit_margins(**margins).extremes.fit_dependence(sandwich=True)
    number = xr.DataArray(np.arange(data.sizes["site"]), dims="site")
    quarter = 2 * (data.x > data.x.median()) + number % 2
    method = fit.extremes
    pair = [number == 0, number == 1]
    levels = method.return_level(5).values[:2]
    return {
        "whole": heard(method.aggregate_return_level, [2, 10, 100], n=500)[1],
        "quarters": heard(method.aggregate_return_level, 100, region=[quarter == k for k in range(4)], n=500)[
            1
        ],
        "joint": heard(method.joint_exceedance, levels, region=pair, n=500)[1],
    }


def _simulated(repeats, **record):
    counts = Counter()
    for seed in range(repeats):
        data = summers(seed=seed, **record)
        for margins in MARGINS.values():
            for analysis, causes in causes_of_analyses(data, margins).items():
                counts.update([analysis] * bool(causes))
                counts.update(causes)
    fits = repeats * len(MARGINS)
    warned = ", ".join(f"{name} {counts[name] / fits:.0%}" for name in ("whole", "quarters", "joint"))
    causes = ", ".join(f"{name} {counts[name] / fits / 3:.0%}" for name in CAUSES.values())
    return f"{record}: {warned}; by cause {causes}"


def _regions(data):
    """The nearest 1, 4, 16, 50 and 150 sites around two places, and all sites."""
    usable = data.notnull().mean("time").reset_coords(drop=True) > 0.5
    names = ("x", "y") if "x" in data.coords else ("lon", "lat")
    positions = np.column_stack([data[name].broadcast_like(usable).values.ravel() for name in names])
    sites = np.flatnonzero(usable)
    yield usable
    for size in (1, 4, 16, 50, 150):
        for centre in np.random.default_rng(size).choice(sites, 2) if size < 0.8 * sites.size else ():
            nearest = sites[np.argsort(cdist(positions[[centre]], positions[sites])[0])[:size]]
            yield usable.copy(data=np.isin(np.arange(usable.size), nearest).reshape(usable.shape))


def real_levels():
    """For each level: its error in tolerances, whether the direct 90% interval holds it, and the causes."""
    for name, variables in FILES.items():
        for variable in variables:
            data = load(f"real/{name}.nc")[variable]
            fits = {
                key: data.extremes.fit_margins(**one).extremes.fit_dependence()
                for key, one in MARGINS.items()
            }
            for region, period in itertools.product(_regions(data), (10, 100)):
                direct = float(data.extremes.aggregate_return_level(period, region=region))
                low, high = data.extremes.aggregate_return_level_interval(
                    period, region=region, level=0.9, n=200
                )
                for margins, fit in fits.items():
                    level, causes = heard(fit.extremes.aggregate_return_level, period, region=region, n=1000)
                    tolerance = 1.5 if variable == "tasmax" else 0.15 * direct
                    yield {
                        "file": f"{name.split('_')[0]} {variable}",
                        "sites": int(region.sum()),
                        "margins": margins,
                        "period": period,
                        "error": (float(level) - direct) / tolerance,
                        "held": bool(low <= level <= high),
                        "causes": causes,
                    }


def _real():
    table = pd.DataFrame(real_levels())
    table["warned"] = table.causes.map(bool)
    miss = table.error.abs()
    groups = {
        "off by over 15% or 1.5 K, and outside the direct 90% interval": (miss > 1) & ~table.held,
        "off by that much, but inside it": (miss > 1) & table.held,
        "within 5% or 0.5 K": miss < 1 / 3,
    }
    for (label, chosen), period in itertools.product(groups.items(), (10, 100)):
        warned = table.warned[chosen & (table.period == period)]
        yield f"{period}-year levels {label}: {warned.sum()} of {warned.size} warned"


def run(tiny):
    repeats = 1 if tiny else 20
    yield "Analyses with a warning, on records that follow the model"
    records = [(20, 30, False), (40, 30, False), (30, 10, False), (20, 150, False), (30, 60, True)]
    for years, range_km, heat in records[: 1 if tiny else None]:
        yield _simulated(repeats, years=years, range_km=range_km, heat=heat)
    yield "On records whose dependence weakens"
    yield _simulated(repeats, years=40, range_km=100, gaussian=True)
    if not tiny:
        yield from _real()
