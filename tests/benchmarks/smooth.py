"""The cost of smooth margins, beside the plain fit."""

import functools

import numpy as np

from tests.benchmarks.timing import peak_memory, seconds
from tests.studies.smooth import on_grid

GLOBAL_GRID = """
coords = {{"lat": np.linspace(-90, 90, {rows}), "lon": np.arange(1440) / 4}}
maxima = xr.DataArray(np.empty((50, {rows}, 1440), np.float32), coords, ("year", "lat", "lon"))
for year in range(50): maxima[year] = np.random.default_rng(year).gumbel(30, 10, maxima.shape[1:])
maxima[:, :2, :9].extremes.fit_margins(smooth={smooth})
maxima.extremes.fit_margins(smooth={smooth}).extremes.return_level(100)
"""


def run(tiny):
    for side in (8,) if tiny else (30, 300):
        data = on_grid(np.random.default_rng(0).gumbel(30, 10, (50, side, side)), "mm")
        fit = data.extremes.fit_margins
        plain, smooth = (seconds(functools.partial(fit, smooth=choice)) for choice in (False, True))
        yield f"{side**2:,} cells x 50: {smooth:.3g} s, {smooth / plain:.1f} times the plain fit; target 10"
    if tiny:
        return
    plain, smooth = (peak_memory(GLOBAL_GRID.format(rows=721, smooth=choice)) for choice in (False, True))
    yield (
        f"{721 * 1440:,} cells x 50: {smooth[0]:.0f} s, {smooth[0] / plain[0]:.1f} times the plain fit, "
        f"{smooth[1]:.1f} GiB; targets 10 and 8 GiB"
    )
