"""The hold-out validation of Opitz, Allard and Mariethoz (2021, section 6.3), on the Iberian summers."""

import numpy as np

from tests.support import iberian_summers

SPACE = ["lat", "lon"]


def summaries(fields):
    low, first, median, third, high = fields.quantile([0, 0.25, 0.5, 0.75, 1], SPACE).values
    return {
        "mean": fields.mean(SPACE).values,
        "median": median,
        "interquartile range": third - first,
        "minimum": low,
        "maximum": high,
        "range": high - low,
    }


def run(tiny):
    summers, n = iberian_summers(), 10 if tiny else 250
    fit = summers.extremes.fit_margins("semiparametric", shape=(-0.5, 0))
    ranked = fit.extremes.lift(1000, events=30)
    bound = ranked.source_return_period[9].item()
    lifted = fit.extremes.lift((bound, 1e4), events=ranked.source_time[10:], n=60, seed=1)
    drawn, greatest = (
        summaries(lifted.extremes.resample(n, seed=2)),
        summaries(summers.tasmax.sel(time=ranked.source_time[:10])),
    )
    yield (
        f"Events 11 to 30, lifted beyond {bound:.2f} years, against the 10 greatest: their median, the "
        "draws' 2.5%, 50%, 97.5%, inside"
    )
    for name, values in drawn.items():
        low, middle, high = np.quantile(values, [0.025, 0.5, 0.975])
        yield (
            f"{name}: {np.median(greatest[name]):.1f} | {low:.1f} {middle:.1f} {high:.1f} | "
            f"{((low <= greatest[name]) & (greatest[name] <= high)).sum()}"
        )
    periods = fit.extremes.lift(100).extremes.resample(n, seed=3).return_period
    yield (
        "Drift from 100 years, 5%, 50% and 95% of realizations: "
        f"{periods.quantile([0.05, 0.5, 0.95]).values.round()}"
    )
