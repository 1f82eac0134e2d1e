from typing import ClassVar

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import xr_extremes as xe
from tests.cf.analyses import fits, weather
from tests.support import load, quietly
from xr_extremes._margins.base import Margin, Parameter

plt.switch_backend("agg")


@pytest.fixture(scope="module")
def every_fit():
    yield fits()
    plt.close("all")


def drawn(axes):
    axes = np.ravel(axes)
    axes[0].figure.canvas.draw()
    plt.close(axes[0].figure)
    return axes


def test_maps_have_facets_units_and_the_values(every_fit):
    levels = every_fit["gev"].extremes.return_level([10, 100])
    axes = drawn(levels.extremes.plot.map())
    assert [ax.get_title() for ax in axes] == ["10-year level", "100-year level"]
    assert "°C" in axes[0].figure.axes[-1].get_ylabel()
    mesh = next(item for item in axes[1].collections if hasattr(item, "get_coordinates"))
    assert_allclose(mesh.get_array().filled(np.nan), levels[1])
    own = plt.subplots()[1]
    assert drawn(every_fit["forecast"].extremes.plot.map("margin_scale", ax=own))[0] is own


@pytest.mark.parametrize(
    ("name", "projection"),
    [("iberia_pr_cordex044_djf_1982-2002", "ob_tran"), ("balearics_pr_spread5km_2000-2010", "utm")],
)
@pytest.mark.filterwarnings("ignore:You will likely lose")
def test_maps_are_in_the_projection_of_the_data(name, projection):
    assert (
        projection
        in drawn(load(f"real/{name}.nc").isel(time=0).extremes.plot.map("pr"))[0].projection.to_proj4()
    )


@pytest.mark.parametrize(
    ("kind", "method", "options", "panels"),
    [
        *(
            (kind, "qq", {"cells": 3}, 3)
            for kind in ("gev", "trend", "surface", "gpd", "semiparametric", "aggregate")
        ),
        *(
            (kind, "return_levels", {"cells": 2}, 2)
            for kind in ("gev", "surface", "gpd", "semiparametric", "aggregate")
        ),
        ("trend", "return_levels", {"cells": 1, "at": {"year": 2020}}, 1),
        *((kind, "dependence", {}, 1) for kind in ("gev", "aggregate", "forecast")),
        ("gpd", "dependence", {"quantile": 0.9}, 1),
        ("gpd", "threshold", {}, 2),
        ("lifted", "ensemble", {}, 5),
        ("lifted", "map", {}, 3),
    ],
)
def test_every_plot_draws_its_panels(every_fit, kind, method, options, panels):
    with quietly():
        axes = drawn(getattr(every_fit[kind].extremes.plot, method)(**options))
    assert len(axes) == panels
    assert all(ax.lines or ax.collections for ax in axes)


def test_storms_are_marked(every_fit):
    field = every_fit["cox"].isel(realization=0)
    marks = drawn(field.extremes.plot.storms())[0].collections[-1].get_offsets()
    assert_allclose(marks[:, 0], field.extremes.storm_centers().x)


def test_too_many_dimensions_are_refused():
    with pytest.raises(xe.ExtremesError, match="Select along the rest"):
        weather().tasmax.expand_dims(member=2).extremes.plot.map()


def test_a_pooled_fit_says_why_it_has_no_map():
    fit = weather().tasmax.extremes.fit_margins("gumbel", pooled=True)
    with pytest.raises(xe.ExtremesError, match="pooled=True, so 'margin_location' is the same at all sites"):
        fit.extremes.plot.map()
    assert len(drawn(fit.isel(time=[0, 1]).extremes.plot.map("tasmax"))) == 2


def test_thresholds_of_a_lower_tail_are_low_and_show_deficits():
    days = weather().tasmax.isel(lat=3, lon=4)
    fit = days.extremes.fit_margins("gpd", tail="lower")
    values = days.values.astype(float)
    mirrored_shapes = drawn((-days).extremes.plot.threshold())[1].lines[0].get_ydata()
    for axes in (fit.extremes.plot.threshold(), days.extremes.plot.threshold(tail="lower")):
        means, shapes = drawn(axes)
        thresholds, deficits = means.lines[0].get_data()
        assert_allclose(thresholds.max(), np.quantile(values, 0.25))
        assert_allclose(deficits, [(level - values[values < level]).mean() for level in thresholds])
        assert_allclose(shapes.lines[0].get_data(), [thresholds, mirrored_shapes])
        assert means.get_ylabel() == "mean deficit [K]"

    for axes in (days.extremes.plot.threshold(), fit.extremes.plot.threshold(tail="upper")):
        assert_allclose(drawn(axes)[0].lines[0].get_xdata().min(), np.quantile(values, 0.75))


def test_a_forecast_fit_shows_the_curve_of_the_observations_with_their_pairs(every_fit):
    fit = every_fit["forecast"]
    pairs = fit.extremes.extremal_coefficient()
    curve = drawn(fit.extremes.plot.dependence())[0].lines[1]
    expected = fit.extremes.dependence.extremal_coefficient(curve.get_xdata(), components=(0, 0))
    assert_allclose(curve.get_ydata(), expected)
    assert_allclose(np.interp(pairs.distance, *curve.get_data()), pairs.fitted, atol=2e-3)


@pytest.fixture
def normal_margin():
    """The name of a family that has no tail parameters."""

    class Normal(Margin):
        name = "plotted-normal"
        described: ClassVar = {
            "mean": Parameter("mean", "level", needed=True),
            "deviation": Parameter("standard deviation", "spread", needed=True),
        }

        @classmethod
        def estimate(cls, observations, settings):
            values = observations.values.astype(float)
            return cls(settings, {"mean": values.mean("time"), "deviation": values.std("time")})

        def upper_to_gumbel(self, values):
            z = (values - self["mean"]) / self["deviation"]
            return z.copy(data=-np.log(-stats.norm.logcdf(z.values)))

        def upper_from_gumbel(self, y):
            z = y.copy(data=stats.norm.ppf(np.exp(-np.exp(-y.values))))
            return z * self["deviation"] + self["mean"]

    yield Normal.name
    del Margin.registry[Normal.name]


def test_a_margin_without_tail_parameters_is_plotted(normal_margin):
    fit = weather().tasmax.isel(lat=3, lon=4).extremes.fit_margins(normal_margin)
    maxima = np.sort(fit.tasmax.values).astype(float)
    law = stats.norm(maxima.mean(), maxima.std())
    chances = np.arange(1, maxima.size + 1) / (maxima.size + 1)

    dots = drawn(fit.extremes.plot.qq())[0].lines[1]
    assert_allclose(dots.get_data(), [law.ppf(chances), maxima], rtol=1e-6)

    panel = drawn(fit.extremes.plot.return_levels())[0]
    curve, dots = panel.lines
    assert_allclose(curve.get_ydata(), law.isf(1 / curve.get_xdata()), rtol=1e-6)
    assert_allclose(dots.get_data(), [1 / (1 - chances), maxima], rtol=1e-6)
    assert not panel.collections[0].get_paths()
