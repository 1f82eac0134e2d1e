"""The loss curve of an event set, against known truths and the real record."""

import numpy as np
import xarray as xr

from tests.studies.areal_levels import PERIODS, conditional, level_of_events, numbers, real, simulated

REAL = ("Iberian rain", "Colorado rain", "German rain", "NCEP rain", "CORDEX winter rain")
TRUE_YEARS = 200  # Of each long run.


def loss(fields, start):
    """The mean excess of the sites over their `start`, for each step or event."""
    return (fields - start).clip(min=0).mean(start.dims)


def damage_start(data):
    """About each site's 5-year level. A site that misses a whole year is left out."""
    maxima = data.groupby("time.year").max()
    return maxima.quantile(0.8, "year", skipna=False).drop_vars("quantile")


def of_event_set(data, start):
    events = conditional(data).extremes.simulate(20_000, process="events", seed=0).compute()
    return level_of_events(loss(events, start), events.frequency, PERIODS)


def against_the_truth(kind, runs, records):
    """(percentile, period) of the event set's level over the true one."""
    start = damage_start(simulated(kind, 10**6, TRUE_YEARS))
    losses = (loss(simulated(kind, 10**6 + run, TRUE_YEARS), start) for run in range(runs))
    maxima = xr.concat([one.groupby("time.year").max() for one in losses], "year")
    truth = np.quantile(maxima, 1 - 1 / PERIODS)
    levels = np.array([of_event_set(simulated(kind, seed), start) for seed in range(records)])
    return np.percentile(levels / truth, [10, 50, 90], axis=0)


def over_the_record(data):
    """The event set's levels of 2 and 10 years over the record's own."""
    start = damage_start(data)
    maxima = loss(data, start).groupby("time.year").max()
    # The default quantile of a short and skewed sample is far too low.
    recorded = np.quantile(maxima, 1 - 1 / PERIODS, method="median_unbiased")
    return (of_event_set(data, start) / recorded)[:2]


def run(tiny):
    yield "Event set over truth at 2, 10 and 100 years: the 10th, 50th and 90th percentile of the records"
    for kind in ("Gaussian rain", "max-stable rain")[: 1 if tiny else None]:
        ratios = against_the_truth(kind, *((1, 1) if tiny else (15, 30)))
        yield f"{kind}: {'; '.join(numbers(period, 2) for period in ratios.T)}"
    if tiny:
        return
    yield "Event set over the record, at 2 and 10 years"
    for name in REAL:
        yield f"{name}: {numbers(over_the_record(real(name)), 2)}"
    control = [over_the_record(simulated("Gaussian rain", seed, 20)) for seed in range(30)]
    ratios = np.percentile(control, [10, 50, 90], axis=0)
    yield f"Gaussian rain of 20 years, in percentiles: {'; '.join(numbers(period, 2) for period in ratios.T)}"
