"""Maps of ratios and changes, and return levels in several climates."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import LogNorm
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.support import gev_sample, grid, quietly

plt.switch_backend("agg")
CLIMATES = {"at": {"gmst": 0}, "reference": {"gmst": -1.2}}


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fit():
    """No warming in the west, and so much in the east that the event was impossible."""
    gmst = xr.DataArray(np.linspace(-1.2, 0, 70), {"time": xr.date_range("1950", periods=70, freq="YS")})
    noise = xr.DataArray(gev_sample(-0.25, (70, 4, 6), 0, 30, 1.5), grid(4, 6).coords, ("time", "y", "x"))
    heat = (noise + gmst * xr.DataArray([0, 0, 1, 2, 4, 4], dims="x")).rename("tx")
    with quietly():
        return heat.assign_attrs(units="degC").assign_coords(gmst=gmst).extremes.fit_margins(location="gmst")


@pytest.fixture(scope="module")
def result(fit):
    return fit.extremes.attribute(33.0, **CLIMATES)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def dots(ax):
    return sum(len(one.get_offsets()) for one in ax.collections if not hasattr(one, "get_coordinates"))


def test_a_map_of_ratios_shows_infinite_and_insignificant_cells(result):
    ends = result.probability_ratio_interval
    insignificant = int(((ends[0] <= 1) & (ends[1] >= 1)).sum())
    for ax in (result.extremes.plot.map(), result.probability_ratio.extremes.plot.map()):
        ax.figure.canvas.draw()
        ratios, infinite = ax.collections[:2]
        assert isinstance(ratios.norm, LogNorm)
        assert ratios.norm(1.0) == pytest.approx(0.5)
        assert infinite.get_array().count() == np.isinf(result.probability_ratio).sum() > 0
        assert dots(ax) == insignificant > 0
        assert legend(ax) == ["infinite", "not significant"]
        assert ax.figure.axes[-1].get_ylabel() == "probability ratio"


def test_a_map_of_changes_diverges_and_takes_a_mask(result):
    mask = result.x > 3
    ax = result.extremes.plot.map("intensity_change", significant=mask)
    assert ax.collections[0].norm(0.0) == pytest.approx(0.5)
    assert dots(ax) == 16
    assert dots(result.extremes.plot.map("intensity_change", significant=False)) == 0
    with pytest.raises(xe.ExtremesError, match="true or false"):
        result.extremes.plot.map(significant=result.return_period)


def test_levels_of_two_climates_have_bands_a_legend_and_the_event(fit):
    cell = fit.isel(y=1, x=4)
    ax = cell.extremes.plot.return_levels(at={"gmst": [-1.2, 0]})
    year = int(cell.tx.idxmax("time").dt.year)
    assert legend(ax)[:4] == ["gmst = -1.2", "gmst = 0", f"highest on record, {year}", "95% interval"]
    assert len(ax.collections) == 2
    cool, warm, event = ax.get_legend_handles_labels()[0]
    assert cool.get_color() != warm.get_color()
    assert_allclose(warm.get_ydata(), cell.extremes.return_level(warm.get_xdata(), at={"gmst": 0}))
    assert_allclose(event.get_ydata(), cell.tx.max())


@pytest.mark.parametrize("event", ["2003", "305.15 K", "field"])
def test_the_event_is_a_date_a_value_or_a_field(fit, event):
    field = fit.tx.sel(time="2003").squeeze(drop=True).drop_vars("gmst", errors="ignore")
    expected = 32 if event == "305.15 K" else field[1, 4]
    given = field if event == "field" else event
    ax = fit.isel(y=[1], x=[4]).extremes.plot.return_levels(at={"gmst": 0}, event=given)
    assert_allclose(ax.lines[-1].get_ydata(), expected)
