"""Several curves on one axes: their colours, their legend and the title."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex

import xr_extremes as xe
from tests.support import quietly

plt.switch_backend("agg")


@pytest.fixture(autouse=True)
def closed():
    with quietly():
        yield
    plt.close("all")


@pytest.fixture(scope="module")
def rain():
    return xe.tutorial.stations(count=6).pr


@pytest.fixture(scope="module")
def fit(rain):
    return rain.extremes.fit_margins(shape=0.1)


def texts(legend):
    return [text.get_text() for text in legend.get_texts()]


def assert_told_apart(ax, names):
    entries = texts(ax.get_legend())
    assert len(set(entries)) == len(entries)
    assert set(names) <= set(entries)
    assert len({to_hex(line.get_color()) for line in ax.lines if line.get_label() in names}) == len(names)


@pytest.mark.parametrize("method", ["return_levels", "qq", "threshold"])
def test_two_sites_are_named_in_the_legend_and_not_in_the_title(rain, fit, method):
    source = rain if method == "threshold" else fit
    axes = getattr(source.isel(station=0).extremes.plot, method)()
    ax = np.ravel(axes)[0]
    assert ax.get_title() == "station 0"
    getattr(source.isel(station=1).extremes.plot, method)(ax=axes)
    assert ax.get_title() == ""
    (legend,) = ax.figure.legends or [ax.get_legend()]
    assert {"station 0", "station 1"} <= set(texts(legend))
    lines = [line for line in ax.lines if line.get_label().startswith("station")]
    colours = [to_hex(line.get_color()) for line in lines]
    assert colours[0] != colours[1]
    assert [to_hex(band.get_facecolor()[0]) for band in ax.collections] == colours


def test_two_fits_of_one_record_share_its_dots_and_its_title(rain, fit):
    ax = fit.isel(station=0).extremes.plot.return_levels(longest=1000)
    rain.isel(station=0).extremes.fit_margins("gumbel").extremes.plot.return_levels(ax=ax)
    assert_told_apart(ax, ["GEV fit", "Gumbel fit"])
    assert ax.get_title() == "station 0"
    assert ax.lines[1].get_markerfacecolor() == ax.lines[3].get_markerfacecolor() != ax.lines[0].get_color()
    assert ax.get_xlim()[1] == pytest.approx(1000)


def test_curves_that_are_alike_are_numbered_or_labelled(fit):
    plot = fit.isel(station=0).extremes.plot
    ax = plt.subplots()[1]
    ax.plot([2, 100], [30, 90], color="firebrick", label="design rule")
    for label in (None, None, "mine"):
        plot.return_levels(ax=ax, label=label)
    assert_told_apart(ax, ["design rule", "GEV fit (1)", "GEV fit (2)", "mine"])
    ax.clear()
    assert texts(plot.return_levels(ax=ax).get_legend()) == ["GEV fit", "95% interval", "record"]


def test_one_axes_takes_several_sites_or_regions(rain, fit):
    ax = plt.subplots()[1]
    assert fit.extremes.plot.return_levels(ax=ax) is ax
    assert_told_apart(ax, [f"station {number}" for number in range(6)])
    halves = {"first": {"station": [0, 1, 2]}, "second": {"station": [3, 4, 5]}}
    assert_told_apart(rain.extremes.plot.aggregate_levels(region=halves, ax=plt.subplots()[1]), halves)


def test_small_panels_share_a_legend_that_covers_none(fit):
    axes = fit.extremes.plot.return_levels(cells=2)
    figure = axes[0].figure
    figure.draw_without_rendering()
    (legend,) = figure.legends
    assert texts(legend) == ["GEV fit", "95% interval", "record"]
    assert not any(legend.get_window_extent().overlaps(ax.get_tightbbox()) for ax in axes)


def test_two_dependence_models_share_one_colour_bar(fit):
    ax = fit.extremes.fit_dependence().extremes.plot.dependence()
    fit.extremes.fit_dependence("schlather").extremes.plot.dependence(ax=ax)
    assert_told_apart(ax, ["Brown-Resnick model", "Schlather model"])
    assert len(ax.figure.axes) == 2
    assert ax.get_xlim()[0] == 0


def test_the_duration_curves_of_two_sites():
    maxima = xe.tutorial.hourly_rain(years=15, cells=2).extremes.block_maxima(duration=["1h", "4h", "24h"])
    fit = maxima.extremes.fit_margins("d-gev").isel(y=0)
    ax = fit.isel(x=0).extremes.plot.idf([2, 50], label="west")
    fit.isel(x=1).extremes.plot.idf([2, 50], label="east", ax=ax)
    assert_told_apart(ax, [f"{side}, {years} years" for side in ("west", "east") for years in (2, 50)])


def test_two_rank_histograms():
    values = np.random.default_rng(0).normal(size=(6, 200))
    members = xr.DataArray(values[1:], dims=("realization", "case"))
    observed = xr.DataArray(values[0], dims="case")
    ax = members.extremes.plot.rank_histogram(observed, label="wide")
    (members / 2).extremes.plot.rank_histogram(observed, label="narrow", ax=ax)
    assert_told_apart(ax, ["wide", "narrow"])
    assert len({bar.get_facecolor() for bar in ax.patches}) == 2
