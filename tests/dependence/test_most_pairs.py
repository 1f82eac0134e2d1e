"""Many sites are fitted on a part of their pairs."""

import xr_extremes as xe
from tests.support import grid, quietly
from xr_extremes._models.spectral import estimate


def test_a_part_of_the_pairs_gives_the_same_estimate(monkeypatch):
    monkeypatch.setattr(estimate, "_MOST_PAIRS", 3000)
    fields = grid(24, 24).extremes.simulate(20, model=xe.BrownResnick(4, 1), seed=1)
    with quietly():
        part = fields.extremes.fit_dependence()
        whole = fields.extremes.fit_dependence(pairs=60)
    assert part.dependence_pairs == 3000 < whole.dependence_pairs / 5
    assert (abs(part.dependence - whole.dependence) < 0.5 * whole.dependence_se).all()
    assert (abs(part.dependence_se / whole.dependence_se - 1) < 0.25).all()
