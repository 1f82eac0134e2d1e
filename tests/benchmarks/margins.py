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


def run(tiny):
    small, large = (annual(gev_sample(0.1, (50, cells), 0)) for cells in (1000, 1000 if tiny else 200_000))
    python_peer(tiny, "xclim", lambda: xclim_fit(small[:, :2]))
    xclim = python_peer(tiny, "xclim", lambda: xclim_fit(small))
    evd = r_peer(
        tiny,
        "evd",
        "x <- matrix(rgev(50000, 30, 10, 0.1), 50)",
        "apply(x, 2, function(v) try(fgev(v), TRUE))",
    )
    for data in (small, large):
        ours = seconds(data.extremes.fit_margins, 5) * 1000 / data.shape[1]
        yield compared(f"GEV, per 1,000 of {data.shape[1]:,} cells x 50", ours, "xclim", xclim, 1000)
        yield compared(f"GEV, per 1,000 of {data.shape[1]:,} cells x 50", ours, "evd", evd, 150)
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
