"""Whether held-out values have uniform ranks, and chains from opposite starts agree."""

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist

import xr_extremes as xe
from tests.benchmarks.timing import halton_sites
from tests.support import points
from xr_extremes._base.random import Streams
from xr_extremes._core.maxstable.chains import chain_functions


def run(tiny):
    yield (
        "sites, smoothness, cases, p of uniform ranks, 90% coverage, largest R-hat, functions from one "
        "block and from singletons"
    )
    held_out = np.array([[2.2, 7.1], [5.1, 5.2], [8.8, 1.6], [11.0, 9.0]])
    for count, cases in {12: 4}.items() if tiny else {12: 400, 57: 100, 119: 50}.items():
        sites = halton_sites(count)
        for smoothness in (0.5, 1.0, 1.5, 1.9):
            model = xe.BrownResnick(3, smoothness)
            truth = (
                points(np.vstack([sites, held_out]))
                .extremes.simulate(cases, model=model, seed=count)
                .rename(realization="case")
            )
            draws = truth[:, :count].extremes.conditional_simulate(
                at=points(held_out), n=19, model=model, seed=1
            )
            ranks = (draws.values < truth.values[:, count:]).sum(axis=0)
            p = stats.chisquare(np.bincount(ranks.ravel() // 2, minlength=10)).pvalue
            g = (cdist(sites, sites) / 3) ** smoothness
            starts = np.mean(
                [chain_functions(g, 0.0, np.log(z[:count]), 1, Streams(2))[1][1:] for z in truth.values[:5]],
                axis=0,
            )
            yield (
                f"{count} {smoothness} {cases} {p:.2f} {((ranks > 0) & (ranks < 19)).mean():.2f} "
                f"{draws.r_hat.max():.3f} {starts[0]:.2f} {starts[1]:.2f}"
            )
