"""Attribution: how often its intervals hold a known truth, and the figures of rwwa."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from tests.studies.smooth import gaussian_fields, simulated
from tests.support import data_path

NOW = 1.3
CLIMATES = {"at": {"gmst": NOW}, "reference": {"gmst": 0.0}}
QUANTITIES = ("probability_ratio", "intensity_change", "return_period", "reference_return_period")


class Truth(NamedTuple):
    """A shape of None is the normal law."""

    shape: float | None
    location: float
    scale: float
    slope: float
    link: str = "identity"

    def law(self, gmst):
        factor = np.exp(self.slope * gmst) if self.link == "proportional" else 1.0
        location = (
            self.location * factor if self.link == "proportional" else self.location + self.slope * gmst
        )
        if self.shape is None:
            return stats.norm(location, self.scale * factor)
        return stats.genextreme(-self.shape, location, self.scale * factor)

    def record(self, cells, seed=0, years=70):
        """The warming gathers pace, as it has since 1950."""
        gmst = NOW * np.linspace(0, 1, years) ** 2
        values = self.law(gmst[:, None]).rvs((years, cells), np.random.default_rng(seed))
        coords = {"year": np.arange(2021 - years, 2021), "gmst": ("year", gmst)}
        units = "mm" if self.link == "proportional" else "degC"
        return xr.DataArray(values, coords, ("year", "cell"), "x", {"units": units})

    def fit(self, record, **options):
        distribution = "normal" if self.shape is None else "gev"
        return record.extremes.fit_margins(distribution, location=["gmst"], link=self.link, **options)

    def event(self, period):
        """Its value, and the true answers."""
        event = self.law(NOW).isf(1 / period)
        before = self.law(0.0).isf(1 / period)
        with np.errstate(divide="ignore"):
            reference = 1 / self.law(0.0).sf(event)
        change = 100 * (event / before - 1) if self.link == "proportional" else event - before
        return event, dict(zip(QUANTITIES, (reference / period, change, period, reference), strict=True))


HEAT = Truth(-0.2, 30.0, 1.5, 1.5)
RAIN = Truth(0.15, 40.0, 12.0, 0.1, "proportional")
MEANS = Truth(None, 20.0, 0.8, 1.0)
TRUTHS = {"shift, bounded": HEAT, "proportional, heavy": RAIN, "normal": MEANS}


def coverage(fit, truth, period, **options):
    """Of each quantity. An interval that is missing does not hold."""
    event, answers = truth.event(period)
    found = fit.extremes.attribute(event, **CLIMATES, **options)
    held = {}
    for name, answer in answers.items():
        low, high = found[f"{name}_interval"].values
        held[name] = float(((low <= answer) & (answer <= high)).mean())
    return held


def on_maps(seeds, side=30, **options):
    """How often the interval holds the ratio of a 20-year heat event, on grids that share their weather."""
    gmst = NOW * np.linspace(0, 1, 70) ** 2
    held = []
    for seed in seeds:
        steady, law = simulated("heat", seed, 70, 0.06, 3.0, side)
        slope = 1.5 + 0.3 * gaussian_fields(np.random.default_rng([seed, 1]), 1, side, 4.5)[0]
        record = (steady + gmst[:, None, None] * slope).assign_coords(gmst=("year", gmst))
        event = steady[0].copy(data=law.isf(0.05) + NOW * slope)
        fit = record.extremes.fit_margins(location=["gmst"], **options)
        low, high = fit.extremes.attribute(event, **CLIMATES).probability_ratio_interval.values
        with np.errstate(divide="ignore"):
            ratio = 0.05 / law.sf(event.values)
        held.append((low <= ratio) & (ratio <= high))
    return np.mean(held)


def rwwa_cases():
    """For each case and quantity: ours, and that of rwwa with its bootstrap interval."""
    published = pd.read_csv(data_path("practice/rwwa_reference.csv")).set_index(["case", "quantity"])
    cases = {"paris": ("identity", 2019, -1.2, "dI_abs"), "fc": ("proportional", 1997, -0.6, "dI_rel")}
    for case, (link, year, reference, change) in cases.items():
        table = pd.read_csv(data_path(f"practice/rwwa_input_{case}.csv")).set_index("year").to_xarray()
        fit = table.extremes.fit_margins(variable="x", location=["gmst"], link=link)
        found = fit.extremes.attribute(year, reference={"gmst": reference})
        for ours, theirs in zip(QUANTITIES, ("PR", change, "return_period"), strict=False):
            yield case, ours, found, published.loc[(case, theirs), ["est", "2.5%", "97.5%"]].to_numpy(float)


def run(tiny):
    yield f"70 years. How often, in %, a 95% interval holds: {', '.join(QUANTITIES)}"
    for name, truth in TRUTHS.items():
        fit = truth.fit(truth.record(5 if tiny else 5000))
        for method in ("profile", "delta"):
            for period in (10, 100):
                held = coverage(fit, truth, period, method=method)
                shares = ", ".join(f"{100 * share:.1f}" for share in held.values())
                ratio = truth.event(period)[1]["probability_ratio"]
                yield f"{name}, {method}, {period}-year event, true ratio {ratio:.3g}: {shares}"
    for options in ({}, {"shape": "shared"}, {"smooth": True}):
        held = on_maps([0], 4, **options) if tiny else on_maps(range(30), **options)
        yield f"maps of heat {options}: the interval of the ratio holds {100 * held:.1f}"
    if tiny:
        return
    for case, name, found, theirs in rwwa_cases():
        ends = found[f"{name}_interval"].values.round(2)
        yield f"{case} {name}: {float(found[name]):.5g} {ends}; rwwa {theirs[0]:.5g} {theirs[1:].round(2)}"
