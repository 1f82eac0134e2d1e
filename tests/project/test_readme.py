"""The README's examples. Those of the site run when it is built."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import xr_extremes as xe
from tests.support import ROOT


def test_the_examples_run_and_the_maps_are_as_true_as_is_said():
    plt.close("all")
    found = {}
    for part in (ROOT / "README.md").read_text().split("```python\n")[1:]:
        exec(part.split("```")[0], found)
    assert plt.gcf().axes
    plt.close("all")
    assert found["heatwaves"].sizes["realization"] == 20

    island = xe.tutorial.terrain(8)
    location, scale = xe.tutorial._rain_margins(*np.meshgrid(island.lon, island.lat), island.orog.values)
    for period in (2, 10, 100):
        truth = stats.genextreme.isf(1 / period, -found["gauges"].true_shape, location, scale)
        errors = found["levels"].sel(return_period=period) / truth - 1
        assert (errors**2).mean() ** 0.5 < 0.1
