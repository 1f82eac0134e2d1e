"""Lifted events against known truths, against the record's own levels, and against events held out."""

import numpy as np
import xarray as xr

from tests.studies import areal_levels
from tests.studies.areal_levels import numbers, real, simulated, weather
from tests.support import months, quietly

SPACE = ["lat", "lon"]
SEASONS = {"winter": (12, 1, 2), "spring": (3, 4, 5), "summer": (6, 7, 8), "autumn": (9, 10, 11)}
PERIODS = (10, 100)
KINDS = ("Gaussian rain", "Gaussian heat", "max-stable rain", "max-stable heat")
# The options of the margins, and those of the lift.
VARIANTS = {
    "median": ({}, {}),
    "mean": ({}, {"risk": "mean"}),
    "mean of 3 days": ({}, {"risk": "mean", "duration": "3D"}),
    "cold": ({"tail": "lower"}, {}),
}


def variants_of(kind):
    return [name for name in VARIANTS if name != "cold" or "heat" in kind]


def true_maxima(kind, centuries):
    """For each variant, annual maxima in the sign of the upper tail."""
    maxima = {name: [] for name in VARIANTS}
    for run in range(centuries):
        days = weather(kind, 100, 10**6 + run)
        median = np.median(days, axis=1)
        mean = days.mean(axis=1)
        series = (median, mean, np.convolve(mean, np.ones(3) / 3, "same"), -np.roll(median, 182))
        for name, sizes in zip(VARIANTS, series, strict=True):
            maxima[name].extend(sizes.reshape(-1, 365).max(axis=1))
    return {name: np.array(sizes) for name, sizes in maxima.items()}


def true_periods(kind, variant, maxima, records):
    """At each period: the median true period of the lifted fields, and how often the interval holds."""
    margins, options = VARIANTS[variant]
    sign = -1 if margins else 1
    rows = []
    for seed in range(records):
        fit = simulated(kind, seed).extremes.fit_margins("semiparametric", **margins)
        for period in PERIODS:
            lifted = fit.extremes.lift(period, events=1, **options).isel(event=0)
            size = getattr(lifted.v, options.get("risk", "median"))(["y", "x"]).mean()
            rows.append(sign * np.array([size, lifted.target_lower, lifted.target_upper]))
    sizes, *ends = np.reshape(rows, (records, len(PERIODS), 3)).transpose(2, 0, 1)
    truth = np.quantile(maxima, np.exp(-1 / np.array(PERIODS)))
    held = (np.minimum(*ends) <= truth) & (truth <= np.maximum(*ends))
    return -1 / np.log((maxima[:, None] <= np.median(sizes, axis=0)).mean(axis=0)), held.mean(axis=0)


def against_the_direct_level(name):
    """The risk of `lift(10)` against the direct level, in % or K: median, mean, mean of 3 days, and cold."""
    data = real(name)
    space = list(data.dims[1:])
    weights = np.cos(np.radians(data.lat)) if "lat" in space else xr.ones_like(data[0], float)
    errors = []
    for variant in variants_of(name):
        margins, options = VARIANTS[variant]
        risk = options.get("risk", "median")
        fields = data.extremes.fit_margins("semiparametric", **margins).extremes.lift(10, **options)[
            data.name
        ]
        size = (fields.weighted(weights).mean(space) if risk == "mean" else fields.median(space)).mean()
        record = data.rolling(time=3).mean() if "duration" in options else data
        direct = record.extremes.aggregate_return_level(10, risk, **margins)
        errors.append(size - direct if "heat" in name else 100 * (size / direct - 1))
    return np.array(errors)


def held_out(name, season, n=60, **options):
    """The season's days, its ten largest events, and fields resampled from the next 30 at their periods."""
    days = months(real(name), *SEASONS[season])
    fit = days.extremes.fit_margins("semiparametric")
    ranked = fit.extremes.lift(20, events=40, **options)
    greatest = days.sel(time=ranked.source_time[:10])
    lesser = ranked.source_time[10:].values
    lifted = [
        fit.extremes.lift(period, events=lesser[rank::10], **options).extremes.resample(n // 10, seed=rank)
        for rank, period in enumerate(ranked.source_return_period[:10].values)
    ]
    return days, greatest, xr.concat(lifted, "realization")


def contrast(season, n=60, **options):
    """Of the held-out events and of the draws: the spatial SD of heat anomalies, and the mean rain."""
    days, *heat = held_out("Iberian heat", season, n, **options)
    spreads = [(fields - days.mean("time")).std(SPACE).mean() for fields in heat]
    _, *rain = held_out("Iberian rain", season, n, risk="mean", **options)
    return np.array([*spreads, *(fields.mean() for fields in rain)])


def variety(name):
    """The RMS difference between the patterns of two observed events, and between those of two draws."""
    data = real(name)
    lifted = data.extremes.fit_margins("semiparametric").extremes.lift(10)
    differences = []
    for fields in (data.sel(time=lifted.source_time), lifted.extremes.resample(100, seed=1)):
        patterns = fields - fields.mean(SPACE)
        differences.append(np.sqrt(2 * patterns.var(fields.dims[0], ddof=1).mean()).item())
    return differences


def run(tiny):
    yield f"Records of 40 years. At {PERIODS} years: the median true period, and the interval's coverage"
    for kind in KINDS[: 1 if tiny else None]:
        maxima = true_maxima(kind, 1 if tiny else 30)
        for variant in variants_of(kind)[: 1 if tiny else None]:
            with np.errstate(divide="ignore"):
                found = true_periods(kind, variant, maxima[variant], 1 if tiny else 30)
            yield f"{kind}, {variant}: {numbers(found, 2)}"
    if tiny:
        return
    with quietly():
        yield f"lift(10) against the direct level, in % or K: {', '.join(VARIANTS)}"
        for name in areal_levels.RECORDS:
            yield f"{name}: {numbers(against_the_direct_level(name))}"
        yield "Held-out events and draws: the spatial SD of heat anomalies, and the mean rain"
        for options in ({}, {"extrapolation": "paper"}):
            by_season = [contrast(season, **options) for season in SEASONS]
            yield f"{options}: {numbers(np.mean(by_season, axis=0), 2)}; by season {numbers(by_season)}"
        for name in ("Iberian heat", "Iberian rain"):
            yield f"{name}, between two observed events and two 10-year draws: {numbers(variety(name), 2)}"
        fit = months(real("Iberian heat"), 6, 7, 8).extremes.fit_margins("semiparametric")
        periods = fit.extremes.lift(100).extremes.resample(250, seed=3).return_period
        yield f"5%, 50% and 95% of draws of 100 years: {numbers(periods.quantile([0.05, 0.5, 0.95]))}"
