"""Plots of awkward data, and with options of the user's: the right picture, or a refusal with its cause."""

import cartopy
import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from cartopy.io import shapereader
from cartopy.mpl.feature_artist import FeatureArtist
from matplotlib.colors import LogNorm, Normalize
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.support import grid, quietly
from xr_extremes._methods.plots import dependence
from xr_extremes._methods.plots.titles import spelled
from xr_extremes._plot import maps
from xr_extremes._plot.colours import logarithmic_ticks

plt.switch_backend("agg")


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def field(values, name="x", lon=(0, 2, 4, 6), lat=(40, 42, 44)):
    values = np.broadcast_to(np.asarray(values, float), (len(lat), len(lon))).copy()
    return xr.DataArray(values, {"lat": list(lat), "lon": list(lon)}, ("lat", "lon"), name)


RISING = field(np.arange(12).reshape(3, 4))
TWO = xr.concat([RISING, RISING], "member")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture(scope="module")
def rain():
    return xe.tutorial.stations(count=5).pr


@pytest.fixture(scope="module")
def model(rain):
    return rain.extremes.fit_margins().extremes.fit_dependence()


@pytest.fixture(scope="module")
def durations():
    maxima = xe.tutorial.hourly_rain(years=15, cells=2).extremes.block_maxima(duration=["1h", "24h"])
    maxima = maxima.where((maxima.x < 0) | (maxima.y < 0))
    return maxima.extremes.fit_margins("d-gev", location=["year"], link="proportional")


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (-RISING, {"color_scale": "log"}, "some values are negative. Use 'linear'"),
        (RISING, {"color_scale": "log", "vmin": 0}, "cannot reach 0"),
        (RISING, {"significant": RISING[:2] > 3}, "not on the sites of the map"),
        (TWO, {"ax": []}, "has 2 panels, and ax holds 0"),
        (TWO, {"col_wrap": 0}, "col_wrap=0 is not a count"),
    ],
)
def test_refusals_of_maps(data, options, message):
    with pytest.raises(xe.ExtremesError, match=message):
        data.extremes.plot.map(**options)


@pytest.mark.parametrize(
    ("data", "options", "limits", "arrows"),
    [
        (RISING, {"norm": Normalize(3, 6)}, (3, 6), "both"),
        (RISING + 1, {"norm": LogNorm()}, (1, 12), "neither"),
        (RISING, {"norm": "log"}, (1, 11), "neither"),
        (RISING * np.nan, {}, (0, 1), "neither"),
    ],
)
def test_a_colour_bar_has_arrows_where_values_pass_its_limits(data, options, limits, arrows):
    image = data.extremes.plot.map(**options).collections[0]
    assert_allclose(image.get_clim(), limits)
    assert image.colorbar.extend == arrows


def test_a_bar_of_many_decades_skips_some():
    assert_allclose(logarithmic_ticks(1e-4, 1e4, 3), [1e-3, 1, 1e3])


def test_a_map_of_codes_names_those_that_occur():
    codes = field([0, 0, 5, 5]).assign_attrs(flag_values=[0, 1, 5], flag_meanings="good empty too_short")
    image = codes.extremes.plot.map().collections[0]
    assert [label.get_text() for label in image.colorbar.ax.get_yticklabels()] == ["good", "too short"]
    unexplained = codes.assign_attrs(flag_meanings="good").extremes.plot.map().collections[0]
    assert unexplained.get_clim() == (0, 5)


def test_a_curvilinear_map_that_is_significant_everywhere_has_its_values_and_no_key():
    lat, lon = (one.variable.to_base_variable() for one in xr.broadcast(RISING.lat, RISING.lon))
    coords = {"lat": (("j", "i"), (lat + lon / 4).values), "lon": (("j", "i"), (lon - lat / 4).values)}
    sheared = xr.DataArray(RISING.values, coords, ("j", "i"), "change")
    ax = sheared.extremes.plot.map(significant=sheared >= 0)
    assert_allclose(ax.collections[0].get_array(), RISING)
    assert ax.get_legend() is None


def test_a_map_of_slopes_names_their_covariate(rain):
    trend = rain.extremes.fit_margins(location=["year"])
    image = trend.sel(margin_term="location_year").extremes.plot.map("margin_coefficient").collections[0]
    assert image.colorbar.ax.get_ylabel().replace("\n", " ") == "slope of the location in year"
    assert image.norm(0.0) == pytest.approx(0.5)


def test_an_interval_without_an_end_rules_nothing_out():
    ends = [field([1, -1, np.nan, np.nan]), field([np.nan, np.nan, -1, 3])]
    result = xr.Dataset({"change": field(1), "change_interval": xr.concat(ends, "bound")})
    dots = result.extremes.plot.map("change").collections[1]
    assert set(dots.get_offsets()[:, 0].tolist()) == {2, 6}


def test_hatching_keeps_to_its_cells_where_longitudes_jump(monkeypatch):
    monkeypatch.setattr(maps, "_MOST_STIPPLES", 0)
    change = field(1, "change", lon=(0, 2, 4, 354, 356, 358))
    at_the_edges = change.lon.isin([4, 354])
    ax = change.extremes.plot.map(significant=~at_the_edges, ax=plt.subplots()[1])
    (hatched,) = ax.collections[1].get_paths()
    spans = sorted((ring[:, 0].min() % 360, np.ptp(ring[:, 0])) for ring in hatched.to_polygons())
    assert_allclose(spans, [(3, 1), (354, 1)])
    assert legend(ax) == ["not significant"]


def test_a_global_map_shows_the_globe():
    ax = field(1, lon=range(0, 360, 10), lat=(-30, 0, 30)).extremes.plot.map(coastlines=False)
    west, east, south, north = ax.get_extent()
    assert_allclose([east - west, south, north], [360, -90, 90])
    assert ax.projection != ccrs.PlateCarree()


def has_coast(ax):
    return any(isinstance(one, FeatureArtist) for one in ax.get_children())


def test_coastlines_come_from_disk_or_on_request_from_a_download(tmp_path, monkeypatch):
    import shapefile

    def offline(*arguments):
        raise OSError("no network")

    monkeypatch.setitem(cartopy.config, "data_dir", tmp_path)
    monkeypatch.setitem(cartopy.config, "pre_existing_data_dir", tmp_path)
    monkeypatch.setattr(shapereader, "natural_earth", offline)
    assert not has_coast(RISING.extremes.plot.map())
    with pytest.warns(xe.ExtremesWarning, match=r"could not be downloaded \(no network\)"):
        assert not has_coast(RISING.extremes.plot.map(coastlines=True))

    def written(path):
        with shapefile.Writer(str(path)) as file:
            file.field("name")
            file.line([[[1, 40], [5, 44]]])
            file.record("coast")
        return path

    monkeypatch.setattr(shapereader, "natural_earth", lambda *arguments: written(tmp_path / "new.shp"))
    assert has_coast(RISING.extremes.plot.map(coastlines=True))
    written(tmp_path / "shapefiles/natural_earth/physical/ne_110m_coastline.shp")
    ax = RISING.extremes.plot.map()
    ax.figure.canvas.draw()
    assert has_coast(ax)


def test_refusals_of_curves(rain, model):
    trend = rain[:, 0].extremes.fit_margins(location=["year"])
    members = xr.concat([rain, rain], "member")
    basins = xr.DataArray([1, 1, 2, 2, 3], {"station": rain.station}, attrs={"standard_name": "region"})
    fields = xr.DataArray(np.ones((2, 5, 5)), grid(5, 5).coords, ("member", "y", "x"))
    refusals = [
        (trend.extremes.plot.return_levels, {}, "change with 'year'. Pass values of each"),
        (trend.extremes.plot.return_levels, {"at": {"year": range(1990, 1997)}}, "7 curves"),
        (model.extremes.plot.return_levels, {"event": [1, 2]}, "event has 2 values"),
        (model.extremes.plot.return_levels, {"longest": -5}, "-5.0 is no return period"),
        (model.extremes.plot.return_levels, {"cells": 0}, "cells=0 is not a count"),
        (model.extremes.plot.qq, {"cells": 1.5}, "cells=1.5 is not a count"),
        (model.extremes.plot.aggregate_levels, {"region": basins, "data": rain[:, :4]}, "other regions"),
        ((rain * np.nan).extremes.plot.threshold, {}, "No cell has values"),
        (members.extremes.plot.dependence, {}, "pairs differ along 'member'"),
        (fields.extremes.plot.storms, {}, "several along 'member'"),
        (TWO.extremes.plot.ensemble, {"members": -1}, "members=-1 is not a count"),
    ]
    for plot, options, message in refusals:
        with pytest.raises(xe.ExtremesError, match=message):
            plot(**options)


def test_the_same_event_is_marked_once(rain):
    plot = rain[:, 0].extremes.fit_margins().extremes.plot
    assert legend(plot.return_levels(event=80, ax=plot.return_levels(event=80))).count("the event") == 1


def test_more_curves_than_the_palette_has_colours_all_differ(rain):
    maxima = xr.concat([rain[:, 0].extremes.block_maxima() + shift for shift in range(14)], "case")
    ax = maxima.extremes.fit_margins().extremes.plot.return_levels(cells=14, ax=plt.subplots()[1])
    assert len({line.get_color() for line in ax.lines if line.get_linestyle() == "-"}) == 14


def test_pairs_may_be_passed_as_a_table(model):
    table = model.extremes.extremal_coefficient()
    ax = table.extremes.plot.dependence()
    assert_allclose(np.sort(ax.collections[0].get_offsets()[:, 1]), np.sort(table.empirical))
    assert "fitted" in legend(ax)


def test_the_curve_at_a_quantile_passes_through_the_fitted_extremogram(model):
    table = model.extremes.extremogram(0.9)
    ax = model.extremes.plot.dependence(quantile=0.9)
    curve = max(ax.lines, key=lambda line: len(line.get_xdata()))
    assert_allclose(np.interp(table.distance, *curve.get_data()), table.fitted, rtol=1e-3)


def test_a_direction_without_pairs_has_no_curve():
    eastward = dependence._Pairs(
        np.array([1.0, 3.0]), np.zeros(2), np.ones(2), np.array([2.0, 4.0]), "", "km"
    )
    assert dependence._through_pairs(eastward, np.array([2.0]), 175, 20).tolist() == [3]
    assert np.isnan(dependence._through_pairs(eastward, np.array([2.0]), 90, 20)).all()


def test_the_band_of_a_models_areal_levels_is_their_interval(model, rain, monkeypatch):
    monkeypatch.setattr("xr_extremes._methods.aggregation.intervals._MODEL_REPLICATES", 5)
    options = {"method": "model", "seed": 1}
    ax = model.extremes.plot.aggregate_levels(band=True, data=rain, longest=50, **options)
    outline = ax.collections[0].get_paths()[0].vertices
    periods = np.unique(outline[:, 0])
    ends = [np.unique(outline[outline[:, 0] == period, 1]) for period in periods]
    with quietly():
        expected = model.extremes.aggregate_return_level_interval(periods, **options)
    assert_allclose(np.transpose(ends), expected, rtol=1e-6)


def test_the_record_of_an_ensemble_is_pooled_as_its_fit_was(rain):
    members = xr.concat([rain, 1.1 * rain], "member")
    fit = members.extremes.fit_margins(dim=["time", "member"])
    (dots,) = (
        line for line in fit.extremes.plot.aggregate_levels(data=members).lines if line.get_ls() == "None"
    )
    maxima = members.mean("station").groupby("time.year").max()
    assert_allclose(dots.get_ydata(), np.sort(maxima.values, axis=None))


@pytest.mark.parametrize(
    ("site", "at", "message"),
    [
        (1, {"year": 2020}, "This site has no fit"),
        (0, None, "change with 'year'. Pass one value of each"),
        (0, {"year": 2020, "duration": "1h"}, "at takes only covariates"),
    ],
)
def test_refusals_of_curves_by_duration(durations, site, at, message):
    with pytest.raises(xe.ExtremesError, match=message):
        durations.isel(x=site, y=site).extremes.plot.idf(at=at)


def test_maxima_by_duration_are_drawn_once_and_only_if_the_fit_holds_them(durations):
    site = durations.isel(x=0, y=0)
    options = {"period": 2, "at": {"year": 2015}}
    with quietly():  # The record is short.
        twice = site.extremes.plot.idf(**options, ax=site.extremes.plot.idf(**options))
        bare = site.drop_vars("pr").extremes.plot.idf(**options)
    assert [name for name in legend(twice) if "maxima" in name] == ["maxima"]
    assert legend(bare) == ["2 years", "95% interval"]
    assert_allclose(bare.lines[0].get_ydata(), twice.lines[0].get_ydata())


def test_durations_are_spelled_in_the_unit_that_suits_them():
    assert [spelled(hours) for hours in (1 / 12, 24, 72)] == ["5 min", "24 h", "3 d"]


def test_facets_without_labels_are_numbered():
    assert [ax.get_title() for ax in TWO.extremes.plot.map(coastlines=False)] == ["member 0", "member 1"]
