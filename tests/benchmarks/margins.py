import time

import numpy as np

from tests.benchmarks.timing import compared, peak_memory, python_peer, r_peer, seconds
from tests.support import annual, daily, gev_sample

GLOBAL_GRID = """
maxima = xr.DataArray(np.empty((50, {rows}, 1440), np.float32), dims=("year", "lat", "lon"))
for year in range(50): maxima[year] = np.random.default_rng(year).gumbel(30, 10, maxima.shape[1:])
maxima[:, :1].extremes.fit_margins().extremes.return_level(100)
{last}
"""


def xclim_fit(data):
    from xclim.indices import stats

    stats.fit(data, "genextreme", "ML").load()


def r_fits(tiny, package, fit):
    """Seconds for 1,000 cells, of a new run each time."""
    setup = "x <- matrix(rgev(50000, 30, 10, 0.1), 50)"
    return r_peer.__wrapped__(tiny, package, setup, f"apply(x, 2, function(v) try({fit}(v), TRUE))")


def gev(tiny):
    small, large = (annual(gev_sample(0.1, (50, cells), 0)) for cells in (1000, 1000 if tiny else 200_000))
    # These runs are short, so the R peers too get the best of several, in turns with ours.
    turns = [
        (
            seconds(small.extremes.fit_margins, 1 if tiny else 5),
            r_fits(tiny, "SpatialExtremes", "gevmle"),
            r_fits(tiny, "evd", "fgev"),
        )
        for _ in range(1 if tiny else 5)
    ]
    few, gevmle, evd = (None if None in times else min(times) for times in zip(*turns, strict=True))
    many = seconds(large.extremes.fit_margins, 5) * 1000 / large.shape[1]
    for ours, cells in ((few, small.shape[1]), (many, large.shape[1])):
        yield compared(f"GEV, per 1,000 of {cells:,} cells x 50", ours, "SpatialExtremes", gevmle, 100)
        yield compared(f"GEV, per 1,000 of {cells:,} cells x 50", ours, "evd", evd, 150)
    python_peer(tiny, "xclim", lambda: xclim_fit(small[:, :2]))
    xclim = python_peer(tiny, "xclim", lambda: xclim_fit(small))
    yield compared("GEV, 1,000 cells x 50", few, "xclim", xclim, 1000)


def run(tiny):
    yield from gev(tiny)
    large = annual(gev_sample(0.1, (50, 1000 if tiny else 200_000), 0))
    # In turns, so that other load on the machine meets both alike.
    turns = [
        [seconds(large.extremes.fit_margins, 0, threads, time.perf_counter) for threads in (1, 2)]
        for _ in range(1 if tiny else 20)
    ]
    one, two = np.min(turns, axis=0)
    yield f"GEV on two threads: {one / two:.2f} times faster; target 1.7"
    days = daily(np.random.default_rng(1).standard_t(3, (1000, 1000)))
    ours = seconds(lambda: days.extremes.fit_margins("semiparametric").extremes.to_standard("uniform"))
    yield compared(
        "Semi-parametric fit and transform, 1,000 x 1,000",
        ours,
        "the R script of Opitz et al., timed elsewhere,",
        3.31,
        20,
    )
    rows = 2 if tiny else 721
    before, after = (
        peak_memory(GLOBAL_GRID.format(rows=rows, last=last))
        for last in ("pass", "maxima.extremes.fit_margins().extremes.return_level(100)")
    )
    size = 50 * rows * 1440 * 4 / 2**30
    yield (
        f"{rows * 1440:,} cells x 50, float32: {after[0]:.1f} s, {1 + (after[1] - before[1]) / size:.2f} "
        "times the input's memory, with it; target 3"
    )
