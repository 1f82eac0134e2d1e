"""The same places, in any form that files give them, have the same results."""

import json

import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray  # noqa: F401  (registers the accessor)
import xarray as xr
from scipy import ndimage, stats

import xr_extremes as xe
from xr_extremes._cf.cells import cell_areas
from xr_extremes._cf.sample import Sample

pytestmark = pytest.mark.filterwarnings("error::xr_extremes.ExtremesWarning")

YEARS = pd.date_range("1960", periods=60, freq="YS")
STEPS = np.arange(6.0)
MODEL = xe.BrownResnick(50, 1)
US_FOOT = 1200 / 3937
EQUAL_AREA = {
    "grid_mapping_name": "lambert_azimuthal_equal_area",
    "longitude_of_projection_origin": 10.0,
    "latitude_of_projection_origin": 52.0,
}


def field(**axes):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(60, 6, 6)), (0, 1, 1), mode="wrap")
    values = 30 + stats.gumbel_r.ppf(stats.norm.cdf(noise / noise.std()))
    return xr.DataArray(values, {"time": YEARS, **axes}, ("time", *axes), name="v", attrs={"units": "K"})


def grid(west=5.0):
    return field(lat=45 + STEPS / 2, lon=(west + STEPS / 2 + 180) % 360 - 180)


def plane(metres=1.0, units="m"):
    attrs = {"units": units} if units else {}
    return field(y=("y", (3e5 + 1e4 * STEPS) / metres, attrs), x=("x", (4e5 + 1e4 * STEPS) / metres, attrs))


def raster():
    return grid().rename(lon="x", lat="y").rio.write_crs(4326)


def stations(west=5.0):
    return grid(west).stack(cell=["lat", "lon"]).reset_index("cell")


def icon(west=5.0):
    cells = stations(west)
    coords = {
        f"c{name}": ("cell", np.radians(cells[name].values), {"standard_name": full, "units": "radian"})
        for name, full in (("lon", "longitude"), ("lat", "latitude"))
    }
    return cells.drop_vars(["lon", "lat"]).assign_coords(coords)


def sites(data):
    return Sample(data).sites


def assert_same_distances(data, clean):
    found, wanted = (sites(one).frame.positions(sites(one)) for one in (data, clean))
    np.testing.assert_allclose(found, wanted, atol=1e-6)
    assert sites(data).frame.in_km


def reopened(dataset, tmp_path, **options):
    dataset.to_netcdf(tmp_path / "saved.nc")
    return xr.load_dataset(tmp_path / "saved.nc", **options)


def with_frame(fit, **frame):
    (name,) = (name for name in fit.attrs if name.endswith("_frame"))
    return fit.assign_attrs({name: json.dumps(frame)})


def test_radians_have_the_distances_of_degrees():
    assert_same_distances(icon(), stations())
    assert_same_distances(icon().chunk(), stations())


def test_radians_that_were_converted_and_kept_their_attributes_are_degrees():
    cells = icon()
    converted = {name: cells[name].copy(data=np.degrees(cells[name].values)) for name in ("clon", "clat")}
    assert_same_distances(cells.assign_coords(converted), stations())


def test_bounds_in_radians():
    wide = grid().to_dataset()
    wide = wide.assign_coords(lat_bnds=(("lat", "nv"), wide.lat.values[:, None] + [-0.1, 0.4]))
    wide.lat.attrs["bounds"] = "lat_bnds"
    angles = wide.assign_coords(
        {name: np.radians(wide[name].variable) for name in ("lon", "lat", "lat_bnds")}
    )
    angles.lon.attrs["units"] = "rad"
    angles.lat.attrs.update(units="rad", bounds="lat_bnds")
    np.testing.assert_allclose(cell_areas(sites(angles)), cell_areas(sites(wide)))


@pytest.mark.parametrize("names", [["clon", "clat"], ["lon", "lat"]])
@pytest.mark.parametrize("west", [5.0, 179.0])
def test_radians_as_covariates(names, west):
    wanted = stations(west).extremes.fit_margins(location=["lon", "lat"]).extremes.return_level(50)
    fit = icon(west).extremes.fit_margins(location=names)
    for at in (None, stations(west).isel(time=0, drop=True), icon(west).isel(time=0, drop=True)):
        np.testing.assert_allclose(fit.extremes.return_level(50, at=at), wanted, rtol=1e-6)
    xr.testing.assert_identical(fit.clon, icon(west).clon)


def test_a_raster_in_degrees(tmp_path):
    fit = reopened(raster().extremes.fit_dependence(), tmp_path)
    clean = grid().extremes.fit_dependence()
    np.testing.assert_allclose(fit.dependence, clean.dependence)
    draws = fit.extremes.simulate(2, seed=1)
    np.testing.assert_allclose(draws, clean.extremes.simulate(2, seed=1))
    assert draws.rio.crs == raster().rio.crs
    assert draws.x.attrs == raster().x.attrs


@pytest.mark.parametrize(("code", "metres"), [(27700, 1.0), (2263, US_FOOT)])
def test_a_projected_raster_is_in_the_unit_of_its_crs(code, metres):
    bare = plane(metres, None).rio.write_crs(code)
    for data in (bare, bare.rio.write_coordinate_system()):
        assert_same_distances(data, plane())
        to_lonlat = pyproj.Transformer.from_crs(code, 4326, always_xy=True)
        wanted = to_lonlat.transform(data.x.values[0], data.y.values[0])
        np.testing.assert_allclose(np.array(sites(data).lonlat)[:, 0], wanted)


@pytest.mark.parametrize("make", [raster, lambda: plane(units=None).rio.write_crs(27700)])
def test_places_that_lost_their_crs_meet_the_raster(make):
    data = make()
    bare = data.drop_vars("spatial_ref").drop_encoding()
    np.testing.assert_allclose(
        sites(data).frame.positions(sites(bare)), sites(data).frame.positions(sites(data))
    )
    fit = data.extremes.fit_margins().extremes.fit_dependence()
    np.testing.assert_allclose(fit.extremes.simulate(at=bare[0], seed=1), fit.extremes.simulate(seed=1))


def test_a_crs_that_the_coordinates_contradict():
    with pytest.warns(xe.ExtremesWarning, match="cannot be those of the geographic CRS"):
        assert not sites(plane(units=None).rio.write_crs(4326)).frame.in_km


@pytest.mark.parametrize(
    ("units", "metres"),
    [
        *[(units, 1.0) for units in ("Meter", "METERS", "metre")],
        *[(units, 1000.0) for units in ("km", "KM", "1000 m", "1e3 m")],
        *[(units, 0.3048) for units in ("ft", "Feet", "international foot")],
        *[(units, US_FOOT) for units in ("US_survey_foot", "US survey feet", "us-ft", "Foot_US")],
        ("100 m", 100.0),
    ],
)
def test_any_unit_of_length(units, metres):
    assert_same_distances(plane(metres, units), plane())


@pytest.mark.parametrize(
    ("units", "metres", "origin_metres"),
    [("km", 1e3, 1e3), ("100 m", 100, 100), ("ft", 0.3048, 0.3048), ("km", 1e3, 1)],
)
def test_the_false_origin(units, metres, origin_metres):
    mapping = {**EQUAL_AREA, "false_easting": 4e5 / origin_metres, "false_northing": 3e5 / origin_metres}
    lon, lat = sites(plane(metres, units).assign_coords(crs=((), 0, mapping))).lonlat
    np.testing.assert_allclose([lon[0], lat[0]], [10, 52])


@pytest.mark.parametrize("decode_coords", [True, "all"])
def test_the_extended_grid_mapping(decode_coords, tmp_path):
    data = plane(units=None).assign_attrs(grid_mapping="wgs: lat lon other: a b osgb: x y")
    codes = {"wgs": 4326, "other": 3035, "osgb": 27700}
    both = xr.Dataset(
        {**{name: ((), 0, pyproj.CRS(code).to_cf()) for name, code in codes.items()}, "v": data}
    )
    both = reopened(both.assign_coords(a=0, b=0), tmp_path, decode_coords=decode_coords)
    assert sites(both).crs.to_epsg() == 27700
    draws = both.extremes.fit_margins().extremes.simulate(model=MODEL, seed=1)
    assert draws.attrs["grid_mapping"] == "osgb"


AREAS = np.r_[np.full(6, 2500.0), np.full(30, 25.0)]


@pytest.mark.parametrize("decode_coords", [True, "all"])
@pytest.mark.parametrize("make", [stations, grid])
def test_stated_areas_weigh_means_and_stay_in_a_fit(make, decode_coords, tmp_path):
    data = make().assign_attrs(cell_measures="area: size")
    size = (data.dims[1:], 1e6 * AREAS.reshape(data.shape[1:]), {"units": "m2"})
    dataset = reopened(xr.Dataset({"size": size, "v": data}), tmp_path, decode_coords=decode_coords)
    wanted = (data.values.reshape(60, 36) @ AREAS).max() / AREAS.sum()
    np.testing.assert_allclose(dataset.extremes.events(n=1).risk, wanted)
    np.testing.assert_allclose(dataset.chunk().extremes.events(n=1).risk, wanted)
    fit = reopened(dataset.extremes.fit_margins(), tmp_path)
    for result in (fit, fit.extremes.return_level(10), dataset.isel(time=0)):
        np.testing.assert_allclose(cell_areas(sites(result)), AREAS)
    assert Sample(dataset.isel(time=0)).name == "v"


def test_areas_stay_with_maxima():
    days = stations().assign_coords(time=pd.date_range("2000", periods=60), size=("cell", AREAS))
    maxima = days.assign_attrs(cell_measures="area: size").extremes.block_maxima("MS")
    np.testing.assert_allclose(cell_areas(sites(maxima)), AREAS)


def test_areas_from_the_corners_of_a_mesh():
    cells = icon().to_dataset()
    for name, corners in (("clon", [-1, 1, 1, -1]), ("clat", [-1, -1, 1, 1])):
        cells[f"{name}_bnds"] = (
            ("cell", "nv"),
            cells[name].values[:, None] + np.radians(0.25) * np.array(corners),
        )
        cells[name].attrs["bounds"] = f"{name}_bnds"
    np.testing.assert_allclose(cell_areas(sites(cells)), cell_areas(sites(grid())), rtol=1e-4)


def test_a_mesh_without_the_areas_that_it_names():
    with pytest.warns(xe.ExtremesWarning, match="areacella"):
        stations().assign_attrs(cell_measures="area: areacella").extremes.events(n=1)


def network():
    heights = np.random.default_rng(1).uniform(0, 900, 36)
    data = stations().rename(cell="station").assign_coords(elevation=("station", heights))
    return data.where((data.station >= 12) | (data.time > YEARS[2])).where(
        (data.station < 30) | (data.time < YEARS[-2])
    )


def table(time="time"):
    rows = network().to_dataframe().dropna().reset_index().rename(columns={"time": time})
    return rows.set_index([time, "station"]).to_xarray().transpose(time, ...)


@pytest.mark.parametrize("time", ["time", "day_of_peak"])
@pytest.mark.parametrize("form", ["plain", "moved", "lazy"])
def test_a_long_table_has_every_station(time, form):
    data = table(time)
    if form == "moved":
        data.lon[30:, 3] += 0.01
        data.elevation[30:, 3] += 4
    data = data.chunk() if form == "lazy" else data
    before = data.copy(deep=True)
    found, wanted = (
        one.extremes.fit_margins(location=["lon", "lat", "elevation"]).extremes.return_level(50)
        for one in (data, network())
    )
    assert found.dims == wanted.dims
    np.testing.assert_allclose(found, wanted)
    xr.testing.assert_identical(data, before)


def test_a_covariate_in_time_stays_one():
    data = table()
    data["warming"] = data.v * 0 + xr.DataArray(np.linspace(0, 1, 60), dims="time")
    data["elevation"] = data.elevation - data.warming
    raw = Sample(data, "v").raw
    assert raw.lon.dims == ("station",)
    assert raw.warming.dims == raw.elevation.dims == ("time", "station")


def test_a_station_that_moves_far_is_refused():
    data = table("day_of_peak")
    data.lon[30:, 3] += 2
    with pytest.raises(xe.ExtremesError, match="moved far"):
        data.extremes.fit_dependence(variable="v")


@pytest.mark.parametrize("make", [raster, lambda: plane(100, "100 m")])
def test_a_stored_frame_of_bare_coordinates_goes_on_using_them(make):
    data = make()
    bare = xr.DataArray(
        data.values, {dim: data[dim].values for dim in data.dims}, name="v", attrs={"units": "K"}
    )
    fit = bare.extremes.fit_margins().extremes.fit_dependence()
    old = fit.assign_coords(data.coords)
    np.testing.assert_array_equal(old.extremes.simulate(2, seed=1), fit.extremes.simulate(2, seed=1))


def test_a_stored_fit_that_misread_radians_is_refused():
    fit = icon().extremes.fit_margins(location=["lon", "lat"]).extremes.fit_dependence()
    old = with_frame(fit, origin=[0.109, 0.807], wkt=None, in_km=True)
    with pytest.raises(xe.ExtremesError, match="Fit again"):
        old.extremes.simulate(seed=1)
    xr.testing.assert_allclose(old.extremes.fit_dependence().dependence, fit.dependence)
    with pytest.raises(xe.ExtremesError, match="Fit again"):
        fit.assign_attrs(extremes_format=1).extremes.return_level(10)


@pytest.mark.parametrize(
    ("make", "middle"),
    [
        (icon, (6.25, 46.25)),
        (raster, (6.25, 46.25)),
        (lambda: plane(units=None).rio.write_crs(27700), (-1.63, 52.82)),
    ],
)
def test_maps_are_in_the_right_place(make, middle):
    crs = pytest.importorskip("cartopy.crs")
    pyplot = pytest.importorskip("matplotlib.pyplot")
    make()[0].extremes.plot.map(coastlines=False)
    extent = pyplot.gcf().axes[0].get_extent(crs.PlateCarree())
    pyplot.close("all")
    np.testing.assert_allclose(np.reshape(extent, (2, 2)).mean(axis=1), middle, atol=0.05)


def test_covariates_without_a_unit_meet_a_fit_in_radians():
    data = icon().rename(clon="lon", clat="lat")
    fit = data.extremes.fit_margins(location=["lon", "lat"])
    for at in (data[0].drop_attrs(), stations()[0]):
        np.testing.assert_allclose(fit.extremes.return_level(50, at=at), fit.extremes.return_level(50))
    assert not at.lon.attrs


def test_a_table_with_projected_positions_and_other_columns():
    data = table().rename(lon="x", lat="y", elevation="distance_to_coast")
    sample = Sample(data)
    assert sample.name == "v"
    assert sample.raw.distance_to_coast.dims == sample.sites.dims == ("station",)
    np.testing.assert_array_equal(sample.sites.xy[0], network().lon)


def test_a_rotated_raster_and_its_map():
    pole = {"grid_north_pole_longitude": -162.0, "grid_north_pole_latitude": 39.25}
    crs = pyproj.CRS.from_cf({"grid_mapping_name": "rotated_latitude_longitude", **pole})
    data = field(y=STEPS, x=STEPS).assign_coords(crs=((), 0, {"crs_wkt": crs.to_wkt()}))
    np.testing.assert_allclose(np.array(sites(data).lonlat)[:, 0], [18, 50.75])
    pyplot = pytest.importorskip("matplotlib.pyplot")
    data[0].extremes.plot.map(coastlines=False)
    assert pyplot.gcf().axes[0].projection.proj4_params["o_lat_p"] == 39.25
    pyplot.close("all")
