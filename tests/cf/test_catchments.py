"""Catchments from geopandas and regionmask, in any CRS, with cells that count by their overlap."""

import re
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import regionmask
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.support import ROOT
from xr_extremes._cf.regions import region_shares
from xr_extremes._cf.sample import Sample

MODEL = xe.BrownResnick(200, 1)
WEST = shapely.box(-3.2, 40.1, -0.7, 42.3)
EAST = shapely.Point(1.2, 41.7).buffer(0.9)
BOW_TIE = shapely.Polygon([(0, 41), (1, 42), (1, 41), (0, 42)])


def field(**coords):
    shape = [np.size(values[1] if isinstance(values, tuple) else values) for values in coords.values()]
    values = np.random.default_rng(0).gumbel(20, 3, (30, *shape))
    return xr.DataArray(values, {"time": pd.date_range("1990", periods=30, freq="YS"), **coords}, name="v")


GRID = field(lat=np.arange(39.5, 44), lon=np.arange(-4.5, 4))


def basins(crs="EPSG:4326"):
    shapes = [shapely.segmentize(WEST, 0.05), EAST]
    return gpd.GeoDataFrame({"NAME": ["Duero", "Ebro"]}, geometry=shapes, crs="EPSG:4326").to_crs(crs)


def shares(data, region, functional="mean"):
    return region_shares(Sample(data), region, functional).rows


def labels(region):
    return GRID.extremes.aggregate_coefficient(model=MODEL, region=region)


def shares_of_points(data, crs, table, per_side=40):
    """The oracle: how many of the points that fill each cell lie in each shape."""
    offsets = (np.arange(per_side) + 0.5) / per_side - 0.5
    y, x = (data[dim].values for dim in data.dims[1:])
    x, y = np.meshgrid(*((axis[:, None] + offsets * (axis[1] - axis[0])).ravel() for axis in (x, y)))
    points = pyproj.Transformer.from_crs(crs, table.crs, always_xy=True).transform(x, y)
    inside = np.array([shapely.contains_xy(shape, *points) for shape in table.geometry])
    return (
        inside.reshape(len(table), data.shape[1], per_side, -1, per_side).mean((2, 4)).reshape(len(table), -1)
    )


def mapped(data, crs):
    return data.assign_coords(crs=((), 0, crs.to_cf())).assign_attrs(grid_mapping="crs")


def on_grid(kind):
    if kind == "geographic":
        return GRID[:, ::-1], "EPSG:4326"
    if kind == "rotated":
        pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
        crs = pyproj.CRS.from_cf({"grid_mapping_name": "rotated_latitude_longitude", **pole})
        return mapped(field(rlat=np.arange(-11, -4, 0.8), rlon=np.arange(-18, -9, 0.8)), crs), crs
    crs = pyproj.CRS("EPSG:25830")
    metres = {"units": "m"}
    data = field(y=("y", np.arange(4.8e6, 4.3e6, -6e4), metres), x=("x", np.arange(4e5, 1e6, 6e4), metres))
    return mapped(data, crs), crs


@pytest.mark.parametrize("grid", ["geographic", "rotated", "projected"])
@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:4258", "EPSG:3035", "EPSG:25830"])
def test_cells_count_by_their_overlap_in_any_crs(grid, crs):
    data, grid_crs = on_grid(grid)
    assert_allclose(shares(data, basins(crs)), shares_of_points(data, grid_crs, basins(crs)), atol=0.015)


def test_the_layout_of_the_grid_changes_nothing():
    expected = labels(basins())
    eastern = GRID.assign_coords(lon=GRID.lon % 360).sortby("lon").transpose("lon", "time", "lat")
    found = eastern.extremes.aggregate_coefficient(model=MODEL, region=basins("EPSG:3035"))
    assert_allclose(found, expected, rtol=1e-4)


def test_a_mesh_has_the_corners_that_it_states():
    mesh = GRID.stack(cell=["lat", "lon"]).reset_index("cell")
    for name, offsets in {"lon": [-0.5, 0.5, 0.5, -0.5], "lat": [-0.5, -0.5, 0.5, 0.5]}.items():
        mesh[name].attrs["bounds"] = f"{name}_bounds"
        corners = mesh[name].values[:, None] + offsets
        mesh = xr.Dataset(mesh.variables if name == "lat" else {"v": mesh}).set_coords(["lon", "lat"])
        mesh.coords[f"{name}_bounds"] = (("cell", "corner"), corners)
    assert_allclose(shares(mesh.set_coords("lon_bounds"), basins()), shares(GRID, basins()))


@pytest.mark.parametrize("crs", ["EPSG:3413", "+proj=laea +lon_0=180 +lat_0=70"])
def test_projected_shapes_hold_the_pole_and_cross_the_date_line(crs):
    arctic = field(lat=np.arange(62.0, 90, 4), lon=np.arange(5.0, 360, 10))
    disc = gpd.GeoSeries([shapely.Point(0, 0).buffer(7e5)], crs=crs)
    assert_allclose(shares(arctic, disc), shares_of_points(arctic, "EPSG:4326", disc), atol=0.12)


@pytest.mark.parametrize("basin", [shapely.box(0.1, 41.1, 0.2, 41.2), shapely.Point(0.1, 41.1)])
def test_a_basin_smaller_than_a_cell_is_that_cell(basin):
    assert_allclose(GRID.extremes.events(basin, n=1).risk, GRID.sel(lon=0.5, lat=41.5).max())


def test_a_jagged_outline_with_a_hole_keeps_its_area():
    angles = np.linspace(0, 2 * np.pi, 3000, endpoint=False)
    radii = 6 + np.random.default_rng(0).random(angles.size)
    outline = shapely.Polygon(np.column_stack([radii * np.cos(angles), radii * np.sin(angles)]))
    ring = outline.difference(shapely.Point(1, 1).buffer(2))
    found = shares(field(y=np.arange(-9.0, 9), x=np.arange(-9.0, 9)), ring)
    assert_allclose(found.sum(), ring.area, rtol=1e-4)


def test_a_median_takes_the_cells_that_are_mostly_inside():
    box = shapely.box(-0.1, 41, 2, 42)
    assert np.count_nonzero(shares(GRID, box, "median")) == 2
    assert np.count_nonzero(shares(GRID, box, "max")) == 3


def test_stations_are_inside_or_not():
    positions = {"lon": ("station", [358.0, 1.0, 3.0]), "lat": ("station", [41.0, 42.0, 42.0])}
    stations = field(station=[1, 2, 3]).assign_coords(positions)
    assert_allclose(shares(stations, basins("EPSG:3035")), [[1, 0, 0], [0, 1, 0]])


def test_names_are_kept(tmp_path):
    table = basins()
    named = ["Duero", "Ebro"]
    for region in (table, table.set_index("NAME"), table.set_index("NAME").geometry):
        assert list(labels(region).region) == named
    assert list(labels(table.geometry).region) == [0, 1]
    numbered = labels(table.assign(id=[7, 3]).set_index("id"))
    assert list(numbered.region) == [7, 3]
    assert list(numbered.names) == named
    assert list(labels(table.assign(NAME="same")).region) == [0, 1]

    regions = regionmask.Regions(list(table.geometry), numbers=[3, 7], names=named, abbrevs=["D", "E"])
    found = labels(regions)
    assert_allclose(found.sel(region=named), labels(table))
    assert list(found.numbers) == [3, 7]
    assert_allclose(labels(regions[7]), found[1])
    assert_allclose(labels(table.iloc[1]), found[1])
    found.to_netcdf(tmp_path / "named.nc")


BAD = {
    "none": None,
    "empty": shapely.Polygon(),
    "twisted": BOW_TIE,
    "abroad": shapely.box(50, 10, 51, 11),
    "sea": shapely.box(3.1, 39.1, 3.9, 39.9),
}


@pytest.mark.parametrize("form", [dict, lambda shapes: gpd.GeoSeries(shapes, crs="EPSG:4326")])
@pytest.mark.parametrize("verb", ["aggregate_return_level", "aggregate_coefficient", "joint_exceedance"])
def test_bad_regions_are_named_in_one_warning(form, verb):
    # Without its record, which is noise and would contradict the model.
    fit = GRID.where(GRID.lon < 3).extremes.fit_margins(shape=0).isel(time=slice(5))
    first = "mean" if verb == "aggregate_coefficient" else 30
    good = {"west": WEST, "east": EAST}
    expected = getattr(fit.extremes, verb)(first, region=good, model=MODEL, n=200)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", xe.ExtremesWarning)
        found = getattr(fit.extremes, verb)(first, region=form(BAD | good), model=MODEL, n=200)
    (message,) = [str(one.message) for one in caught if one.category is xe.ExtremesWarning]
    assert all(repr(name) in message for name in BAD)
    assert "west" not in message
    if verb != "joint_exceedance":
        assert found.sel(region=list(BAD)).isnull().all()
        found = found.sel(region=list(good))
    assert_allclose(found, expected)


def test_none_beside_masks_is_all_sites():
    assert_allclose(labels({"all": None, "west": GRID.lon < 0})[0], labels(None))


def test_the_sea_is_found_in_lazy_data():
    lazy = GRID.where(GRID.lon < 3).chunk(time=10)
    with pytest.warns(xe.ExtremesWarning, match="'1' holds no site with data"):
        found = lazy.extremes.aggregate_coefficient(model=MODEL, region=np.array([WEST, BAD["sea"]]))
    assert list(found.isnull()) == [False, True]


def test_labels_that_miss_the_data_fail_only_their_region():
    with pytest.warns(xe.ExtremesWarning, match="'1' cannot be read .*outside the data"):
        assert list(labels([WEST, {"lon": 40, "lat": 41}]).isnull()) == [False, True]


def test_an_outline_that_only_touches_itself_is_mended():
    corners = [(0, 41), (1, 41), (1, 42), (2, 42), (2, 43), (1, 43), (1, 42), (0, 42)]
    assert shares(GRID, shapely.Polygon(corners)).sum() == pytest.approx(2)


def test_a_catchment_that_mostly_lies_beyond_the_grid_is_named():
    with pytest.warns(xe.ExtremesWarning, match="'France' lies mostly beyond"):
        labels(gpd.GeoSeries({"west": WEST, "France": shapely.box(-1, 43, 7, 50)}))


def test_one_risk_takes_nested_catchments_together():
    nested = gpd.GeoSeries([WEST, WEST.intersection(shapely.box(-9, 0, -2, 90)), EAST], crs="EPSG:4326")
    expected = GRID.extremes.events(n=3, region=WEST.union(EAST)).risk
    assert_allclose(GRID.extremes.events(n=3, region=nested).risk, expected)
    assert_allclose(GRID.extremes.events(regionmask.Regions([WEST, EAST]), n=3).risk, expected)


@pytest.mark.parametrize(
    ("region", "message"),
    [
        (BOW_TIE, "make_valid"),
        (gpd.GeoSeries(BAD).drop("sea"), "No region can be used.*'abroad'"),
        (basins().iloc[:0], "without rows"),
        (gpd.GeoDataFrame({"a": [1]}), "set_geometry"),
    ],
)
def test_refusals(region, message):
    with pytest.raises(xe.ExtremesError, match=message):
        labels(region)


def test_a_crs_needs_data_that_are_placed_on_the_earth():
    bare = field(y=np.arange(4.3e6, 4.8e6, 1e5), x=np.arange(4e5, 1e6, 1e5))
    table = basins("EPSG:25830")
    with pytest.raises(xe.ExtremesError, match="set_crs"):
        shares(bare, table)
    assert shares(bare, table.set_crs(None, allow_override=True)).any(axis=1).all()


def test_geopandas_is_optional():
    # The command reads files of outlines with it, and test_command.py runs that without it.
    paths = set((ROOT / "xr_extremes").rglob("*.py")) - {ROOT / "xr_extremes/_command/files.py"}
    sources = (path.read_text() for path in paths)
    assert not any(
        re.search(r"(import|from) (geopandas|regionmask)\b(\.| import|\n)", text) for text in sources
    )
