import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.cf.analyses import fits, weather
from tests.support import load, quietly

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
