import functools

import xr_extremes as xe
from tests.benchmarks.timing import compared, r_peer, seconds
from tests.support import grid

AXIS = "a <- seq(0, 10, 0.1)"


def run(tiny):
    n = 2 if tiny else 200
    ours = {
        side: seconds(
            functools.partial(
                grid(side, side, 0.1).extremes.simulate, n, model=xe.CoxExtremal(0, 1, 1, 1), seed=1
            )
        )
        for side in (101, 201, 401)
    }
    peers = {
        "SpatialExtremes": r_peer(
            tiny,
            "SpatialExtremes",
            AXIS,
            f'rmaxstab({n}, cbind(a, a), "gauss", cov11=1, cov12=0, cov22=1, grid=TRUE)',
        ),
        "RandomFields": r_peer(
            tiny,
            "RandomFields",
            AXIS,
            f"RFsimulate(RPsmith(RMgauss(scale=sqrt(2)), xi=1), a, a, n={n}, spConform=FALSE)",
        ),
    }
    for name, peer in peers.items():
        yield compared(f"{n} Smith fields on 101 x 101", ours[101], name, peer, 5)
    yield "Microseconds a cell at 101, 201 and 401 a side: " + " ".join(
        f"{1e6 * time / n / side**2:.3f}" for side, time in ours.items()
    )
