"""Levels and intervals over a threshold, on days with seasons and spells."""

import numpy as np
from scipy import signal, special

from tests.support import daily

PERIODS = [10, 100]


def _weather(years, sites, generator, memory):
    noise = generator.standard_normal((sites, 365 * years + 30))
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)[:, 30:].T


def _season(years):
    return -np.cos(2 * np.pi * (np.arange(365 * years) - 15) / 365)[:, None]


def heat(years, sites, generator):
    return 20 + 10 * _season(years) + 3 * _weather(years, sites, generator, 0.75)


def rain(years, sites, generator):
    """Wet on three days in ten, with amounts whose shape is 0.1."""
    chance = np.minimum(special.ndtr(-_weather(years, sites, generator, 0.4)) / 0.3, 1)
    return (1 + 0.3 * _season(years)) * 60 * (chance**-0.1 - 1)


def independent(years, sites, generator):
    return generator.gumbel(size=(365 * years, sites))


class Truth:
    """The annual maxima of a long simulation."""

    def __init__(self, climate, centuries):
        generator = np.random.default_rng(0)
        runs = (climate(100, 50, generator) for _ in range(max(1, centuries // 50)))
        self.maxima = np.concatenate([run.reshape(100, 365, -1).max(axis=1).ravel() for run in runs])

    def periods(self, fit):
        """The true periods of the median levels."""
        levels = fit.extremes.return_level(PERIODS).transpose("return_period", ...).values
        return np.array([-1 / np.log(np.mean(self.maxima <= one)) for one in np.nanmedian(levels, axis=1)])

    def coverage(self, fit, method, n=100):
        levels = np.quantile(self.maxima, np.exp(-1 / np.array(PERIODS)))[:, None]
        ends = fit.extremes.return_level_interval(PERIODS, method=method, n=n, seed=0)
        low, high = ends.transpose("bound", "return_period", ...).values
        return ((low <= levels) & (levels <= high)).mean(axis=1)


def run(tiny):
    yield "30 years. At 10 and 100 years: the true period of the median level, and coverage of 95% intervals"
    variants = [
        ("gpd", {}, ("profile", "delta", "bootstrap")),
        ("gpd", {"separation": None}, ("profile",)),
        ("semiparametric", {}, ("profile", "delta", "bootstrap")),
        ("semiparametric", {"continuous": True}, ()),
    ]
    for climate in (heat, rain, independent):
        truth = Truth(climate, 50 if tiny else 1000)
        days = daily(climate(30, 3 if tiny else 300, np.random.default_rng(1)))
        for distribution, options, methods in variants:
            fit = days.extremes.fit_margins(distribution, **options)
            held = [f"{one} {truth.coverage(fit, one, 20 if tiny else 100).round(2)}" for one in methods]
            yield f"{climate.__name__} {distribution} {options}: {truth.periods(fit).round()} " + " ".join(
                held
            )
