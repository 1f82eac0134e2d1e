"""Intervals for areal levels, and their plot. `tests.studies.areal_intervals` measures their coverage."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.studies.areal_intervals import gaussian_copula, max_stable, rain, record, true_levels

HALVES = {"west": {"x": slice(0, 20)}, "east": {"x": slice(40, 60)}}


@pytest.fixture(scope="module")
def days():
    return record(max_stable, 0)


def modelled(data, **options):
    return data.extremes.fit_margins("gumbel", **options).extremes.fit_dependence(sandwich=True)


@pytest.fixture(scope="module")
def fit(days):
    return modelled(days)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_direct_intervals_hold_the_truth_as_often_as_they_say():
    like = record(gaussian_copula, 0)
    values = rain(gaussian_copula, 100 * 40, 0).reshape(100, *like.shape)
    records = xr.DataArray(values, like.coords, ("member", *like.dims), name="pr")
    truth = true_levels(gaussian_copula, 4)[1]
    lower, upper = records.extremes.aggregate_return_level_interval(100, level=0.7, n=100)
    # Half or twice the width would hold 40% or 96%.
    assert 0.58 < ((lower <= truth) & (truth <= upper)).mean() < 0.82


def test_a_modelled_interval_is_as_wide_as_the_levels_scatter(fit):
    levels = [modelled(record(max_stable, seed)).extremes.aggregate_return_level(100) for seed in range(20)]
    lower, upper = fit.extremes.aggregate_return_level_interval(100, level=0.68)
    assert lower < fit.extremes.aggregate_return_level(100) < upper
    assert 0.67 < (upper - lower) / (2 * np.std(levels)) < 1.5


@pytest.mark.parametrize("way", ["direct", "model"])
def test_a_lower_tail_mirrors_the_upper(days, way):
    def interval(data, tail):
        source = modelled(data, tail=tail) if way == "model" else data
        return source.extremes.aggregate_return_level_interval([10, 50], region=HALVES, n=20, tail=tail)

    heat = days.assign_attrs(units="K") + 200
    upper = interval(heat.assign_attrs(units="K"), "upper")
    assert upper.dims == ("bound", "region", "return_period")
    assert list(upper.bound) == ["lower", "upper"]
    assert_allclose(interval((600 - heat).assign_attrs(units="K"), "lower"), 600 - upper[::-1], rtol=1e-4)


def test_the_ends_stay_within_the_range(days):
    humidity = (100 * (1 - np.exp(-days / 25))).assign_attrs(units="%")
    assert modelled(humidity).extremes.aggregate_return_level_interval(1000, n=5)[1] == 100
    drizzle = (1 / (1 + days) ** 2).assign_attrs(units="mm")
    assert drizzle.extremes.aggregate_return_level_interval(1e4, tail="lower")[0] == 0


def test_the_conditional_model_with_pooled_members_and_chunks(days):
    runs = xr.concat([days[:920], days[920:1840].assign_coords(time=days.time[:920])], "member")
    fit = runs.extremes.fit_margins("gpd", shape=0.1, dim=["time", "member"]).extremes.fit_dependence(
        "conditional"
    )
    options = {"n": 5, "draws": 2000, "seed": 3}
    ends = fit.extremes.aggregate_return_level_interval(20, **options)
    assert ends[0] < fit.extremes.aggregate_return_level(20) < ends[1]
    assert_allclose(fit.chunk(x=2).extremes.aggregate_return_level_interval(20, **options), ends)


def test_replicates_do_not_repeat_a_warning(fit):
    regions = {"abroad": shapely.box(500, 500, 600, 600), **HALVES}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ends = fit.extremes.aggregate_return_level_interval(20, region=regions, n=5)
    assert len(caught) == 1
    assert list(ends.isnull().any("bound")) == [True, False, False]


def test_a_fit_whose_sample_was_changed_is_refused(fit):
    with pytest.raises(xe.ExtremesError, match="Fit again"):
        fit.isel(time=slice(20)).extremes.aggregate_return_level_interval(20)


def test_the_plot_has_the_model_over_the_records_maxima(fit, days):
    in_metres = (days / 1000).assign_attrs(units="m")
    west, east = fit.extremes.plot.aggregate_levels(region=HALVES, data=in_metres)
    assert east.get_title() == "east"
    curve, dots = west.lines
    region = HALVES["west"]
    assert_allclose(curve.get_ydata(), fit.extremes.aggregate_return_level(curve.get_xdata(), region=region))
    assert_allclose(dots.get_ydata(), np.sort(days.sel(region).mean(["x", "y"]).groupby("time.year").max()))
    assert dots.get_xdata()[-1] == pytest.approx(41)
    with pytest.warns(xe.ExtremesWarning, match="data="):
        assert fit.extremes.plot.aggregate_levels().lines[1].get_ydata().size == 0


def test_the_plot_of_the_direct_way_with_its_band(days):
    panel = days.extremes.plot.aggregate_levels(region=HALVES, band=True, cells=1, longest=50)
    ends = days.extremes.aggregate_return_level_interval(50, region=HALVES["west"])
    assert panel.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(float(ends[1]))
    assert [text.get_text() for text in panel.get_legend().texts] == ["direct fit", "95% interval", "record"]
