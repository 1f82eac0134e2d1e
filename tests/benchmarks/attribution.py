"""The cost of attribution with its intervals, beside the profile interval of one return level."""

import functools

from tests.benchmarks.timing import seconds
from tests.studies.attribution import CLIMATES, TRUTHS


def run(tiny):
    cells = 5 if tiny else 10_000
    for name, truth in TRUTHS.items():
        fit = truth.fit(truth.record(cells)).extremes
        ours = seconds(functools.partial(fit.attribute, truth.event(100)[0], **CLIMATES), repeats=1)
        level = seconds(functools.partial(fit.return_level_interval, 100, at=CLIMATES["at"]), repeats=1)
        yield f"{name}, {cells:,} cells x 70: {ours:.2g} s, {ours / level:.1f} times a level's; target 10 s"
