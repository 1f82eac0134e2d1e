"""Rarer ways to state positions, cell areas and regions."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_extremes as xe
from tests.cf.test_catchments import GRID, MODEL, WEST, basins, shares
from tests.cf.test_places import EQUAL_AREA, STEPS, assert_same_distances, field, grid, plane, sites, stations
from xr_extremes._cf.cells import cell_areas
from xr_extremes._cf.sample import Sample


def areas(data):
    return cell_areas(sites(data))


def with_areas(data, values, dims=("lat", "lon"), units="km2"):
    return data.assign_coords(area=(dims, values, {"units": units})).assign_attrs(cell_measures="area: area")


def renamed(data, x, y):
    return data.rename({x: "a", y: "b"})


def with_lonlat(data, code):
    lon, lat = pyproj.Transformer.from_crs(code, 4326, always_xy=True).transform(*np.meshgrid(data.x, data.y))
    return data.assign_coords(lon=(("y", "x"), lon), lat=(("y", "x"), lat))


# Positions


@pytest.mark.parametrize(
    ("data", "coords", "clean"),
    [
        (grid(), ("lat", "lon"), grid()),
        (renamed(plane(), "x", "y"), ("a", "b"), plane()),
        (renamed(plane(), "x", "y").assign_coords(lon=0, lat=0), ("a", "b"), plane()),
    ],
    ids=["latitude first", "metres", "beside others"],
)
def test_named_coordinates(data, coords, clean):
    found = data.extremes.extremal_coefficient(coords=coords)
    assert_allclose(found.distance, clean.extremes.extremal_coefficient().distance)


@pytest.mark.parametrize("coords", ["lon", ("lon",), ("lon", "height")])
def test_coords_must_name_two_coordinates(coords):
    with pytest.raises(xe.ExtremesError, match="must name two coordinates"):
        grid().extremes.extremal_coefficient(coords=coords)


def test_metres_that_are_called_latitude_are_refused():
    data = plane(units=None).rename(x="lon", y="lat")
    with pytest.raises(xe.ExtremesError, match=r"'lat' reaches 350000 .* give them a unit of length"):
        data.extremes.extremal_coefficient()
    data.lon.attrs["units"] = data.lat.attrs["units"] = "m"
    found = data.extremes.extremal_coefficient()
    assert_allclose(found.distance, plane().extremes.extremal_coefficient().distance)


def test_lengths_that_are_called_longitude_are_never_read_as_degrees():
    data = field(y=("y", STEPS, {"units": "km"}), x=("x", 100 * STEPS, {"units": "km"}))
    misnamed = data.rename(x="lon", y="lat")
    assert_same_distances(misnamed, data)
    found = misnamed.extremes.fit_margins("gumbel", location="lon")
    assert_allclose(found.margin_location, data.extremes.fit_margins("gumbel", location="x").margin_location)


def test_metres_that_are_called_longitude_do_not_start_again():
    data = field(y=("y", STEPS, {"units": "m"}), x=("x", 9000 * STEPS, {"units": "m"})).rename(
        x="lon", y="lat"
    )
    mask = data[0] > 30
    assert_array_equal(shares(data, mask[:, ::-1])[0], mask.values.ravel())


def test_a_selection_without_sites_is_refused():
    with pytest.raises(xe.ExtremesError, match="no sites in the data"):
        grid().sel(lat=slice(47, 45)).extremes.extremal_coefficient()


def test_the_scan_angles_of_a_satellite_are_lengths():
    mapping = {
        "grid_mapping_name": "geostationary",
        "perspective_point_height": 35786023.0,
        "longitude_of_projection_origin": -75.0,
        "latitude_of_projection_origin": 0.0,
        "sweep_angle_axis": "x",
    }
    data = plane(35786023.0, "rad").assign_coords(projection=((), 0, mapping))
    assert_same_distances(data, plane())


@pytest.mark.parametrize(
    "mapping",
    [{"grid_mapping_name": "unheard_of"}, {"crs_wkt": pyproj.CRS(4978).to_wkt()}],
    ids=["new", "3d"],
)
def test_a_mapping_that_places_nothing_leaves_bare_coordinates(mapping):
    bare = plane(units=None)
    found = bare.assign_coords(crs=((), 0, mapping)).extremes.extremal_coefficient()
    assert found.distance.units == "1"
    assert_allclose(found.distance, bare.extremes.extremal_coefficient().distance)


def test_longitude_and_latitude_meet_a_projected_fit():
    data = plane().rio.write_crs(27700)
    places = with_lonlat(data, 27700).stack(cell=["y", "x"]).drop_vars(["cell", "x", "y", "spatial_ref"])
    assert_allclose(
        sites(data).frame.positions(sites(places)), sites(data).frame.positions(sites(data)), atol=0.01
    )


def test_a_raster_that_states_longitude_and_latitude_meets_a_fit_by_those():
    data = with_lonlat(plane(units=None), 27700).drop_vars(["x", "y"])
    raster = with_lonlat(plane(100, "100 m"), 4326).assign_coords(
        lon=data.lon.variable, lat=data.lat.variable
    )
    assert_allclose(sites(data).frame.positions(sites(raster)), sites(data).frame.positions(sites(data)))


def repeated(data, *names):
    """As when files are joined without coords='minimal'."""
    return data.assign_coords({name: data[name].broadcast_like(data.time).variable for name in names})


def test_a_mapping_and_areas_that_were_repeated_in_time():
    data = with_areas(plane(), 1 + np.arange(36.0).reshape(6, 6), ("y", "x"))
    data = data.assign_coords(crs=((), 0, EQUAL_AREA))
    joined = repeated(data, "crs", "area")
    assert_allclose(areas(joined), areas(data))
    assert_allclose(sites(joined).lonlat, sites(data).lonlat)


def test_named_positions_that_were_repeated_in_time():
    data = renamed(plane().stack(cell=["y", "x"]).reset_index("cell"), "x", "y")
    found = repeated(data, "a", "b").extremes.extremal_coefficient(coords=("a", "b"))
    assert_allclose(found.distance, plane().extremes.extremal_coefficient().distance)


def test_positions_that_the_first_and_last_step_lack():
    data = with_lonlat(plane(), 27700).drop_vars(["x", "y"])
    joined = repeated(data, "lon", "lat").copy(deep=True)
    joined.lon[{"time": [0, -1]}] = np.nan
    assert_same_distances(joined, data)


def test_an_empty_column_of_positions_leaves_the_others():
    data = repeated(stations(), "lon", "lat")
    assert_same_distances(data.assign_coords(x=data.lon.variable * np.nan), stations())


def test_a_height_that_changes_much_stays_a_covariate_in_time():
    data = repeated(stations(), "lon", "lat")
    heights = np.zeros((60, 36))
    heights[30:, 0] = 400
    assert Sample(data.assign_coords(height=(data.dims, heights))).raw.height.dims == data.dims
    assert Sample(data.assign_coords(height=(data.dims, heights / 100))).raw.height.dims == ("cell",)


# Areas


def test_cell_areas_with_gaps_are_completed_from_the_spacing():
    stated = 2 * areas(grid()).reshape(6, 6)
    assert_allclose(areas(with_areas(grid(), np.where(np.eye(6), np.nan, stated))), stated.ravel())


def test_cell_areas_as_solid_angles():
    data = with_areas(grid(), areas(grid()).reshape(6, 6) / 6371.0088**2, units="sr")
    assert_allclose(areas(data), areas(grid()))


@pytest.mark.parametrize(("values", "dims"), [(5.0, ()), (np.zeros((6, 6)), ("lat", "lon"))])
def test_cell_areas_that_tell_nothing_are_passed_over(values, dims):
    assert_allclose(areas(with_areas(grid(), values, dims)), areas(grid()))


def test_a_negative_cell_area_is_refused():
    data = with_areas(grid(), 1 - 3 * np.eye(6))
    with pytest.raises(xe.ExtremesError, match=r"reaches -2.*drop_vars\('area'\)"):
        data.extremes.events(n=2)
    assert_allclose(data.drop_vars("area").extremes.events(n=2).risk, grid().extremes.events(n=2).risk)


def test_bounds_of_longitude_on_another_turn():
    data = grid(-1.0).to_dataset()
    data = data.assign_coords(lon_bnds=(("lon", "nv"), (data.lon.values[:, None] + [-0.1, 0.4]) % 360))
    data.lon.attrs["bounds"] = "lon_bnds"
    assert_allclose(areas(data), areas(grid(-1.0)))


def test_sites_without_an_outline_weigh_the_same():
    row = with_lonlat(plane(), 27700).drop_vars(["x", "y"]).isel(y=[0])
    assert_array_equal(areas(row), 1)
    cells = stations().to_dataset()
    for name in ("lon", "lat"):
        cells.coords[f"{name}_bnds"] = (("cell", "nv"), cells[name].values[:, None] + [-0.2, 0.2])
        cells[name].attrs["bounds"] = f"{name}_bnds"
    assert_array_equal(areas(cells), 1)


# Regions

NETWORK = plane().stack(cell=["y", "x"]).reset_index("cell")
NAMED = stations().assign_coords(cell=[f"s{k}" for k in range(36)], basin=("cell", np.repeat(["a", "b"], 18)))


@pytest.mark.parametrize(
    ("data", "region", "chosen"),
    [
        (NETWORK, {"x": 4.11e5, "y": 3.09e5}, [7]),
        (NAMED, {"cell": "s3"}, [3]),
        (NAMED, {"cell": ["s3", "s20"]}, [3, 20]),
        (NAMED, {"cell": slice("s3", "s5")}, [3, 4, 5]),
        (NAMED, {"basin": "b"}, range(18, 36)),
        (NETWORK, shapely.box(4.05e5, 2.9e5, 4.25e5, 3.05e5), [1, 2]),
        (grid().isel(lat=[0]), shapely.box(5.2, 44, 6.2, 46), [1, 2]),
    ],
    ids=["nearest", "name", "names", "range of names", "attribute", "shape", "one row"],
)
def test_the_sites_that_a_region_names(data, region, chosen):
    assert_array_equal(np.flatnonzero(shares(data, region)), chosen)


REFUSALS = {
    "No site has cell='nowhere'": (NAMED, {"cell": "nowhere"}),
    "the data have neither those nor a grid mapping": (plane(), {"lon": 5, "lat": 45}),
    "It needs 'lat', 'lon'": (GRID, xr.DataArray([1, 0], dims="basin")),
    "negative weight, -0.5": (GRID, xr.full_like(GRID[0], -0.5)),
    "region of type str is not understood": (GRID, "Iberia"),
    "region of type int is not understood": (GRID, [3, 4]),
    "coordinates that are not finite": (GRID, shapely.box(0, 40, np.inf, 42)),
    "lists several regions along 'basin'": (GRID, xr.ones_like(GRID[0]).expand_dims(basin=2)),
    "are not at the positions of the data": (stations(), stations(100.0)[0] > 0),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_regions_that_cannot_be_read(cause):
    data, region = REFUSALS[cause]
    with pytest.raises(xe.ExtremesError, match=cause):
        data.extremes.events(n=2, region=region)


def test_a_mask_in_another_unit_of_length():
    mask = plane(1000, "km")[0] > 30
    assert_array_equal(shares(plane(), mask)[0], mask.values.ravel())


def test_a_mask_that_lost_its_unit_meets_by_its_labels():
    mask = plane(units=None)[0] > 30
    assert_array_equal(shares(plane(), mask)[0], mask.values.ravel())


def flagged(values, flags, **attrs):
    return GRID[0].copy(data=np.resize(values, GRID[0].shape)).assign_attrs(flag_values=flags, **attrs)


def test_flags_that_are_written_as_text():
    assert_array_equal(shares(GRID, flagged([2, 5], "2, 5")), shares(GRID, flagged([2, 5], [2, 5])))
    assert len(shares(GRID, flagged([2, 5], "2, 5"))) == 2


@pytest.mark.parametrize("flags", ["land sea", [3, 4]])
def test_zeros_and_ones_that_the_flags_do_not_list_are_a_mask(flags):
    assert_array_equal(shares(GRID, flagged([0, 1], flags))[0], np.arange(45) % 2)


def test_zeros_and_ones_that_may_be_two_regions_warn():
    region = flagged([0, 1], [0, 1], standard_name="region")
    with pytest.warns(xe.ExtremesWarning, match="taken as two regions"):
        both = shares(GRID, region)
    assert_array_equal(shares(GRID, region == 1)[0], both[1])
    assert_array_equal(shares(GRID, {"first": region == 0, "second": region == 1}), both)
    assert_array_equal(shares(GRID, region.notnull()), [both.sum(axis=0)])


def test_tables_of_shapes_in_other_forms():
    table = basins()
    assert_array_equal(shares(GRID, table.geometry.values), shares(GRID, table))
    table.index = pd.MultiIndex.from_tuples([("ES", 1), ("ES", 2)])
    found = GRID.extremes.aggregate_coefficient(region=table.geometry, model=MODEL, shape=0)
    assert list(found.region.values) == ["ES 1", "ES 2"]


def test_an_empty_part_of_a_shape_is_passed_over():
    assert_array_equal(
        shares(GRID, shapely.GeometryCollection([WEST, shapely.Polygon()])), shares(GRID, WEST)
    )


def test_a_cell_whose_corners_are_out_of_order_keeps_its_extent():
    cells = stations().to_dataset()
    for name, corners in (("lon", [-1, 1, -1, 1]), ("lat", [-1, -1, 1, 1])):
        cells.coords[f"{name}_bnds"] = (("cell", "nv"), cells[name].values[:, None] + np.divide(corners, 4))
        cells[name].attrs["bounds"] = f"{name}_bnds"
    region = shapely.box(5.1, 45.1, 6.4, 46.6)
    assert_allclose(shares(cells, region), shares(grid(), region))
    assert_allclose(areas(cells), areas(grid()), rtol=1e-3)


def test_a_concave_cell_keeps_its_own_area():
    cells = NETWORK[:, :2].to_dataset()
    for name, corners in (("x", [0, 2, 4, 2]), ("y", [0, 1, 0, 3])):
        cells.coords[f"{name}_bnds"] = (("cell", "nv"), cells[name].values[:, None] + 1e3 * np.array(corners))
        cells[name].attrs["bounds"] = f"{name}_bnds"
    assert_allclose(areas(cells), 4)


def test_bounds_follow_their_coordinate_into_a_result():
    data = grid().to_dataset()
    data = data.assign_coords(lat_bnds=(("lat", "nv"), data.lat.values[:, None] + [-0.1, 0.4]))
    data.lat.attrs["bounds"] = "lat_bnds"
    tested = data.expand_dims(member=2).extremes.score(grid(), scores="crps", keep=["lat", "lon"])
    assert_array_equal(tested[tested.lat.bounds], data.lat_bnds)


def in_km(west, south):
    """A projected grid around 10E, 52N, whose coordinates could be degrees."""
    axes = {"y": ("y", south + STEPS, {"units": "km"}), "x": ("x", west + STEPS, {"units": "km"})}
    return field(**axes).assign_coords(crs=((), 0, EQUAL_AREA))


def test_a_shape_without_a_crs_is_read_in_the_way_that_holds_sites():
    assert_array_equal(shares(in_km(0, 0), shapely.box(9, 51, 12, 54)), 1)
    assert_array_equal(np.flatnonzero(shares(in_km(0, 0), shapely.box(0.5, 0.5, 2.5, 1.5))), [7, 8])


def test_a_shape_that_holds_sites_in_both_ways_warns():
    box = shapely.box(8.5, 50.5, 11.5, 53.5)
    with pytest.warns(xe.ExtremesWarning, match="holds sites both in degrees and in 'x' and 'y'"):
        assert shares(in_km(8, 50), box).sum() == 9
    assert_array_equal(shares(in_km(8, 50), gpd.GeoSeries([box], crs=4326)), 1)


GLOBE = field(lat=35 + 10 * STEPS, lon=-150 + 60 * STEPS)


@pytest.mark.parametrize(
    ("data", "region", "inside"),
    [
        (GLOBE, shapely.Polygon([(-120, 70), (0, 70), (120, 70), (170, 70)]), GLOBE.lat > 70),
        (GLOBE, shapely.box(-180, 30, 60, 50, ccw=False), (GLOBE.lat < 50) & (GLOBE.lon < 60)),
        (GLOBE, shapely.Polygon([(-130, 30), (120, 30), (125, 40), (120, 50), (-130, 50)]), None),
        (grid(), shapely.box(-100, 0, 100, 60, ccw=False), True),
        (grid(170.0), shapely.box(-100, 0, 100, 60, ccw=False), True),
    ],
    ids=["round the pole", "from the seam", "one long edge", "wide", "across the date line"],
)
def test_rings_with_an_edge_of_more_than_half_the_globe(data, region, inside):
    wanted = shares(data, shapely.segmentize(region, 10) if inside is None else (data[0] > 0) & inside)
    assert_allclose(shares(data, region), wanted)


def test_a_coverage_that_no_step_reaches_is_refused():
    data = stations().where(np.arange(60)[:, None] % 2 == np.arange(36) % 2)
    with pytest.raises(xe.ExtremesError, match=r"the best covers 50\.0% of the region"):
        data.extremes.events(n=2, min_coverage=0.8)
    assert_allclose(data.extremes.events(n=1, min_coverage=0.5).risk, data.mean("cell").max())
