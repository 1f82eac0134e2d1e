import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.timing import compared, r_peer, seconds
from tests.studies.durations import HOURS, curve_maxima

_PEER_SITES = 10


def run(tiny):
    grid = curve_maxima(70, 20 if tiny else 2000, 0)
    site = grid.isel(site=0)
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "maxima.txt").as_posix()
        np.savetxt(table, grid[:_PEER_SITES].values.reshape(_PEER_SITES, -1))
        setup = f"x <- as.matrix(read.table('{table}')); d <- rep(c({str(HOURS.tolist())[1:-1]}), 70)"
        total = r_peer(tiny, "IDF", setup, "apply(x, 1, function(v) gev.d.fit(v, d, show=FALSE))")
    peer = None if total is None else total / _PEER_SITES

    alone = seconds(lambda: site.extremes.fit_margins("d-gev"), 1 if tiny else 20)
    yield compared("d-GEV, one site of 70 years and 8 durations", alone, "IDF", peer, 100)
    each = seconds(lambda: grid.extremes.fit_margins("d-gev")) / grid.sizes["site"]
    yield compared(f"d-GEV, each of {grid.sizes['site']:,} such sites", each, "IDF", peer, 100)
