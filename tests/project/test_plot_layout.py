"""Where maps, colour bars and text lie in a figure, and what the titles say."""

import io
import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.transforms import Bbox
from numpy.testing import assert_allclose

import xr_extremes as xe

plt.switch_backend("agg")


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def field(rows=6, columns=8, **others):
    coords = {
        **others,
        "lat": ("lat", 40 + 0.5 * np.arange(rows), {"units": "degrees_north"}),
        "lon": ("lon", 0.5 * np.arange(columns), {"units": "degrees_east"}),
    }
    shape = [*map(len, others.values()), rows, columns]
    values = np.random.default_rng(0).gamma(4, 10, shape)
    attrs = {"long_name": "return level of the daily precipitation total", "units": "mm"}
    return xr.DataArray(values, coords, list(coords), "return_level", attrs)


def saved(axes):
    """The figure as a plain savefig leaves it, and the extent of the maps in inches."""
    axes = np.ravel(axes)
    figure = axes[0].figure
    figure.savefig(io.BytesIO(), format="raw")
    return figure, in_inches(figure, Bbox.union([ax.bbox for ax in axes]))


def in_inches(figure, box):
    return box.transformed(figure.dpi_scale_trans.inverted())


def outline(bar):
    """With its arrows."""
    return in_inches(bar.figure, bar.spines["outline"].get_window_extent())


def assert_filled(figure):
    content = figure.get_tightbbox()
    margins = [*content.min, *(figure.get_size_inches() - content.max)]
    assert min(margins) > -0.01
    assert max(margins) < 0.2


def assert_beside(bar, maps):
    box = outline(bar)
    assert_allclose([box.y0, box.y1], [maps.y0, maps.y1], atol=0.02)
    assert 0.05 < box.x0 - maps.x1 < 0.2


@pytest.mark.parametrize(
    ("rows", "columns", "count"), [(6, 8, 1), (4, 30, 1), (30, 4, 1), (4, 20, 3), (20, 8, 3), (12, 18, 4)]
)
def test_maps_fill_their_figure_beside_a_bar_of_their_height(rows, columns, count):
    axes = np.ravel(field(rows, columns, return_period=10 * np.arange(1, count + 1)).extremes.plot.map())
    figure, maps = saved(axes)
    assert_filled(figure)
    assert_beside(figure.axes[-1], maps)
    assert sum(ax.bbox.width * ax.bbox.height for ax in axes) > 0.8 * np.prod(maps.size) * figure.dpi**2
    for one, other in itertools.product(axes, figure.axes):
        parts = (one.bbox, one.title.get_window_extent())
        assert one is other or not any(part.overlaps(other.get_tightbbox()) for part in parts)


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_the_bar_follows_a_map_in_the_users_axes(layout):
    figure, (ax, neighbour) = plt.subplots(1, 2, figsize=(9, 7), layout=layout)
    field().extremes.plot.map(ax=ax, vmax=50)
    assert_beside(figure.axes[-1], saved(ax)[1])
    assert not figure.axes[-1].get_tightbbox().overlaps(neighbour.bbox)
    assert_allclose(figure.get_size_inches(), [9, 7])


def test_a_second_map_on_one_axes_puts_its_bar_beyond_the_first():
    ax = field().extremes.plot.map()
    field()[::2, ::2].stack(station=["lat", "lon"]).reset_index("station").extremes.plot.map(ax=ax)
    figure = saved(ax)[0]
    first, second = (bar.get_tightbbox() for bar in figure.axes[1:])
    assert first.x1 < second.x0 < second.x1 <= figure.bbox.x1


def test_an_event_set_is_averaged_by_frequency_over_two_bars():
    events = field(realization=range(3)).assign_coords(frequency=("realization", [1, 0.1, 0.01]))
    axes = events.extremes.plot.ensemble(members=2)
    figure = saved(axes)[0]
    assert_filled(figure)
    assert axes[-2].get_title() == "mean of 3, by frequency"
    weighted = events.weighted(events.frequency)
    assert_allclose(axes[-2].collections[0].get_array(), weighted.mean("realization"))
    assert_allclose(axes[-1].collections[0].get_array(), weighted.std("realization"))
    values, spread = map(outline, figure.axes[-2:])
    assert values.x1 < spread.x0
    assert_allclose(spread.intervalx, in_inches(figure, axes[-1].bbox).intervalx, atol=0.02)


def titles(data):
    axes = plt.subplots(1, 2, figsize=(14, 5))[1]
    return [ax.get_title() for ax in np.ravel(data.extremes.plot.map(ax=axes))]


def test_titles_say_what_is_shown():
    century = {"return_period": 100}
    hours = np.array([1, 24], "m8[h]").astype("m8[ns]")
    assert titles(field(duration=hours).assign_coords(century))[1] == "100-year level, duration 24 h"
    assert titles(field(bound=["lower", "upper"]).assign_coords(century))[0] == "100-year level, lower bound"
    assert titles(field().assign_coords(century | {"gmst": 1.2})) == ["100-year level, gmst 1.2"]
    assert titles(field().rename("pr").assign_coords(century)) == ["return period 100 years"]
    hourly = field(time=xr.date_range("2018-09-13", periods=2, freq="h")).rename("pr")
    assert titles(hourly) == ["2018-09-13 00:00", "2018-09-13 01:00"]
    blocks = field(time=xr.date_range("2006", periods=1)).assign_attrs(long_name="block maximum of rain")
    assert titles(blocks.rename("pr")) == ["block of 2006-01-01"]

    compared = field().drop_attrs(deep=False).assign_coords(gmst=1.2, reference_gmst=0)
    assert titles(compared.rename("probability_ratio")) == ["gmst 1.2, reference gmst 0"]
    assert titles(compared.rename("return_period")) == ["gmst 1.2"]
    assert titles(compared.rename("reference_return_period")) == ["reference gmst 0"]


def test_a_long_title_breaks_at_a_comma():
    ax = (
        field()
        .assign_coords(return_period=100, warming=1.25)
        .extremes.plot.map(ax=plt.subplots(figsize=(2.5, 3))[1])
    )
    assert ax.get_title() == "100-year level,\nwarming 1.25"


def bar_ticks(ax):
    return [text.get_text() for text in ax.figure.axes[-1].get_yticklabels()]


def test_a_status_is_mapped_by_name():
    flags = {"flag_values": [0, 1, 4], "flag_meanings": "good empty too_few"}
    status = (4 * (field() > 40)).drop_attrs(deep=False).assign_attrs(flags).rename("status")
    assert bar_ticks(status.extremes.plot.map()) == ["good", "too few"]


@pytest.mark.parametrize("highest", [1.5, 7, 300, 1e5])
def test_a_logarithmic_bar_has_a_readable_number_of_ticks(highest):
    periods = field().copy(data=np.geomspace(1.1, highest, 48).reshape(6, 8))
    ax = periods.extremes.plot.map(color_scale="log", ax=plt.subplots(figsize=(4, 3))[1])
    assert 3 <= len(bar_ticks(ax)) <= 7


def test_an_unknown_colour_scale_is_refused():
    with pytest.raises(xe.ExtremesError, match="color_scale"):
        field().extremes.plot.map(color_scale="cubic")
