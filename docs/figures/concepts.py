"""The pictures of the page of concepts. The site's build calls each function."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import xr_extremes as xe


def _panel(x_label, y_label):
    ax = plt.subplots(figsize=(6, 3.2), layout="constrained")[1]
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _with_logarithmic_x(ax):
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:,g}")
    ax.legend(frameon=False)


def lifetime():
    ax = _panel("years", "chance of passing it [%]")
    years = np.arange(101)
    for period in (10, 100, 1000):
        ax.plot(years, 100 * (1 - (1 - 1 / period) ** years), label=f"the {period:,}-year level")
    ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 0.13))


def tails():
    ax = _panel("return period [years]", "level above the location, in scales")
    periods = np.geomspace(1.5, 1000)
    for shape, example in [(0.15, "as for rain"), (0, "the Gumbel"), (-0.2, "as for heat")]:
        # scipy's shape has the opposite sign.
        ax.plot(periods, stats.genextreme.isf(1 / periods, -shape), label=f"shape {shape}, {example}")
    _with_logarithmic_x(ax)


def coefficient():
    ax = _panel("distance [km]", "extremal coefficient")
    distances = np.linspace(0, 600, 200)
    for reach, example in [(20, "showers"), (400, "heat waves")]:
        model = xe.BrownResnick(range=reach, smoothness=1)
        ax.plot(distances, model.extremal_coefficient(distances), label=f"range {reach} km, as for {example}")
    ax.legend(frameon=False)


def weakening():
    ax = _panel("rarity at the first place: one day in", "chance for the neighbour")
    days = np.geomspace(10, 10_000, 20)
    levels = stats.norm.ppf(1 / days)
    both = stats.multivariate_normal(cov=[[1, 0.8], [0.8, 1]]).cdf(np.column_stack([levels, levels]))
    chances = both * days
    ax.plot(days, np.full(days.size, chances[0]), label="max-stable")
    ax.plot(days, chances, label="weakening, as in a Gaussian field")
    ax.set_ylim(0, 0.8)
    _with_logarithmic_x(ax)
