import functools

import numpy as np

from tests.benchmarks.dependence import mvpot
from tests.benchmarks.timing import compared, peak_memory, python_peer, seconds
from tests.studies import appendix_d


def draw_on(side):
    """One conditional draw on a square of this side, with the default margins and an estimated shape."""
    sample = appendix_d.aggregated_sample(0)
    fit = sample.extremes.downscale(
        appendix_d.centred(side), fixed={"smoothness": 1}, block=100, separation=0
    )
    return functools.partial(fit.extremes.conditional_simulate, sample.extremes.events(n=1), seed=1)


def gstools_field():
    import gstools

    gstools.config.NUM_THREADS = 1
    gstools.SRF(gstools.Exponential(dim=2, len_scale=30), seed=1).structured([np.arange(1000.0)] * 2)


def run(tiny):
    peer = python_peer(tiny, "gstools", gstools_field)
    for side in (50,) if tiny else (500, 1000, 2000):
        draw = draw_on(side)
        one, five = seconds(draw, 2), seconds(functools.partial(draw, n=5), 1)
        for what, ours in (
            ("A first conditional draw, with all its set-up,", one),
            ("Each further draw", (five - one) / 4),
        ):
            yield compared(
                f"{what} on {side} x {side}",
                ours,
                "gstools, 1000 x 1000,",
                peer if side == 1000 else None,
                25,
            )
    side = 50 if tiny else 3200
    yield "Fit and draw on {0} x {0}: {1:.0f} s, {2:.1f} GiB; target 8 GiB".format(
        side, *peak_memory(f"from tests.benchmarks.downscaling import draw_on\ndraw_on({side})()")
    )
    sample, peer = appendix_d.aggregated_sample(0), mvpot(tiny)[0]
    yield compared(
        "The censored fit of appendix D",
        seconds(lambda: appendix_d.fit(sample, "censored"), 1),
        "10 of mvPot's evaluations",
        peer and 10 * peer,
        1,
    )
