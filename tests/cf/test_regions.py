"""The same region, however it is written, gives the same result. Thin steps of a network are gaps."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import regionmask
import shapely
import xarray as xr
from dask.callbacks import Callback
from numpy.testing import assert_allclose, assert_array_equal

import xr_extremes as xe

pytestmark = pytest.mark.filterwarnings(
    "error::xr_extremes.ExtremesWarning", "ignore:The data look asymptotically", "ignore:The risk coefficient"
)
YEARS = pd.date_range("1960", periods=60, freq="YS")
DAYS = pd.date_range("1990", "2009-12-31")


def grid(lon, lat):
    values = np.random.default_rng(0).gumbel(20, 3, (YEARS.size, len(lat), len(lon)))
    return xr.DataArray(values, {"time": YEARS, "lat": lat, "lon": lon}, name="v")


def sizes(data, region):
    return data.extremes.events(n=3, region=region).risk.values


def between(data, west, east, south=0, north=20):
    return ((data.lon - west) % 360 <= east - west) & (data.lat >= south) & (data.lat <= north)


def ring(*corners):
    return shapely.Polygon([(lon, 0) for lon in corners] + [(lon, 20) for lon in corners[::-1]])


@pytest.mark.parametrize("first", [2.5, -177.5])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("region", "west", "east"),
    [
        (ring(170, 190), 170, 190),
        (ring(-190, -170), 170, 190),
        (ring(170, -170), 170, 190),
        (ring(170, 180, -180, -170), 170, 190),
        (ring(170, 175, -175, -170).reverse(), 170, 190),
        (shapely.MultiPolygon([ring(170, 180), ring(-180, -170)]), 170, 190),
        (ring(350, 10), -10, 10),
        (ring(-100, 100), -100, 100),
        (ring(-180, 100), -180, 100),
        (ring(-180, 180), 0, 360),
        (ring(0, 360).reverse(), 0, 360),
        ({"lon": slice(170, -170), "lat": slice(0, 20)}, 170, 190),
        ({"lon": slice(170, 190), "lat": slice(20, 0)}, 170, 190),
        ({"longitude": slice(-10, 10), "latitude": slice(0, 20)}, -10, 10),
        ({"lon": slice(350, 10), "lat": slice(0, 20)}, -10, 10),
        ({"lon": slice(-180, 180), "lat": slice(0, 20)}, 0, 360),
    ],
)
def test_regions_round_the_globe(first, order, region, west, east):
    data = grid(first + 5 * np.arange(72), np.arange(-15.0, 40, 10)[::order])
    assert_allclose(sizes(data, region), sizes(data, between(data, west, east)))


def test_a_box_that_may_run_either_way():
    box = shapely.box(-170, 0, 170, 20)
    world = grid(2.5 + 5 * np.arange(72), [5.0, 15.0])
    with pytest.warns(xe.ExtremesWarning, match="may run east"):
        found = sizes(world, box)
    assert_allclose(found, sizes(world, shapely.segmentize(box, 90)))
    pacific = world.sel(lon=slice(150, 210))
    assert_allclose(sizes(pacific, box), sizes(pacific, ring(170, 190)))
    with pytest.raises(xe.ExtremesError, match="almost round"):
        sizes(world, {"lon": slice(20, 10)})


REGIONS = regionmask.Regions(
    [ring(0, 2), ring(2, 4), ring(4, 5)],
    numbers=[0, 1, 5],
    names=["West", "Middle", "East"],
    abbrevs=["W", "M", "E"],
)
LAND = grid(np.arange(6) + 0.5, np.arange(3) + 0.5)
MASK = REGIONS.mask(LAND)


@pytest.mark.parametrize(
    ("region", "west", "east"),
    [
        (MASK, 0, 5),
        (MASK.chunk(), 0, 5),
        (MASK.fillna(-1).astype(int), 0, 5),
        (REGIONS.mask(LAND, flag=None), 0, 5),
        (REGIONS.mask_3D(LAND), 0, 5),
        (MASK.where(MASK == 0), 0, 2),
        (MASK.where(MASK < 2), 0, 4),
        (MASK == 1, 2, 4),
        ((MASK == 1).astype(float), 2, 4),
        ((MASK == 5) * 0.3, 4, 5),
        (REGIONS.mask_3D(LAND).sel(region=1).where(MASK.notnull()), 2, 4),
    ],
)
def test_numbered_regions_together(region, west, east):
    assert_allclose(sizes(LAND, region), sizes(LAND, between(LAND, west, east)))


@pytest.mark.parametrize(("mask", "names"), [(MASK, "names"), (REGIONS.mask_3D(LAND), "abbrevs")])
def test_numbered_regions_one_by_one(mask, names, tmp_path):
    # Without its record, which is noise and would contradict the model.
    fit = LAND.where(MASK != 1).extremes.fit_margins(shape=0).isel(time=slice(5))
    options = {"model": xe.BrownResnick(range=200, smoothness=1), "n": 200, "seed": 1}
    listed = {"W": MASK == 0, "E": MASK == 5}

    levels = fit.extremes.aggregate_return_level(50, region=mask, **options)
    assert list(levels[names].values) == ["W", "M", "E"]
    assert levels.sel(region=1).isnull()
    assert_allclose(levels[[0, 2]], fit.extremes.aggregate_return_level(50, region=listed, **options))
    levels.to_netcdf(tmp_path / "levels.nc")
    assert fit.extremes.aggregate_coefficient(region=mask, **options).isnull().sum() == 1

    with pytest.warns(xe.ExtremesWarning, match="no site with data"):
        chance = fit.extremes.joint_exceedance({"E": 30, "W": 28}, region=mask, **options)
    assert_allclose(chance, fit.extremes.joint_exceedance([28, 30], region=listed, **options))


def test_whole_numbers_without_metadata_are_in_doubt():
    bare = MASK.drop_attrs()
    with pytest.warns(xe.ExtremesWarning, match="may number regions"):
        found = sizes(LAND, bare)
    assert_allclose(found, sizes(LAND, bare.assign_attrs(units="1")))
    assert_allclose(found, sizes(LAND, bare / 7))


@pytest.mark.parametrize("stated", ["mapping", "coordinates", "curvilinear"])
def test_longitude_and_latitude_on_a_projected_grid(stated):
    crs = pyproj.CRS("+proj=laea +lon_0=180 +lat_0=50")
    data = grid(np.arange(-4, 5) * 5e4, np.arange(-3, 4) * 5e4).rename(lon="x", lat="y")
    data.x.attrs["units"] = data.y.attrs["units"] = "m"
    to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    lon, lat = to_degrees.transform(*np.meshgrid(data.x, data.y))
    if stated == "mapping":
        data = data.assign_coords(crs=((), 0, crs.to_cf())).assign_attrs(grid_mapping="crs")
    else:
        data = data.assign_coords(lon=(("y", "x"), lon), lat=(("y", "x"), lat))
    if stated == "curvilinear":
        data = data.drop_vars(["x", "y"])
    else:
        assert_allclose(sizes(data, shapely.box(-2.5e4, -1e6, 1e6, 1e6)), sizes(data, {"x": slice(0, None)}))

    assert_allclose(sizes(data, {"lon": lon[2, 6] + 0.1, "lat": lat[2, 6]})[0], data[:, 2, 6].max())
    expected = sizes(data, (abs(lon % 360 - 180) <= 1) & (lat >= 49.3) & (lat <= 51))
    assert_allclose(sizes(data, {"lon": slice(179, -179), "lat": slice(49.3, 51)}), expected)
    # The overlap of each cell, from 50 x 50 points in it.
    fine_x, fine_y = np.meshgrid(np.arange(-224.5, 225) * 1e3, np.arange(-174.5, 175) * 1e3)
    fine_lon, fine_lat = to_degrees.transform(fine_x, fine_y)
    inside = (abs(fine_lon % 360 - 180) <= 1) & (fine_lat >= 49.3) & (fine_lat <= 51)
    overlap = inside.reshape(7, 50, 9, 50).mean(axis=(1, 3))
    assert_allclose(sizes(data, shapely.box(179, 49.3, 181, 51)), sizes(data, overlap), rtol=1e-3)
    with pytest.raises(xe.ExtremesError, match="No site is near"):
        sizes(data, {"lon": 0, "lat": 50})


def network():
    """In full, and with one gauge of twenty in the first half of the record."""
    rng = np.random.default_rng(0)
    values = rng.exponential(1, (DAYS.size, 20)) + rng.exponential(0.5, (DAYS.size, 1))
    coords = {"time": DAYS, "lon": ("station", rng.random(20)), "lat": ("station", rng.random(20))}
    full = xr.DataArray(values, coords, ("time", "station"), name="v")
    return full, full.where((full.time.dt.year >= 2000) | (full.station == 0))


class NothingComputed(Callback):
    def _start(self, graph):
        raise AssertionError("Lazy data were computed.")


@pytest.mark.parametrize("risk", ["mean", "sum", "median", "min"])
def test_one_gauge_is_not_ranked_with_twenty(risk):
    _, gappy = network()
    expected = gappy.sel(time=slice("2000", None)).extremes.events(risk, n=10).time
    with pytest.warns(xe.ExtremesWarning, match="would have been among the events"):
        assert_array_equal(gappy.extremes.events(risk, n=10).time, expected)
    with NothingComputed():
        lazy = gappy.chunk(time=2000, station=7).extremes.events(risk, n=10, min_coverage=0.5)
    assert_array_equal(lazy.time, expected)
    assert (gappy.extremes.events(risk, n=10, min_coverage=0).time.dt.year < 2000).any()


def test_one_gauge_bounds_the_maximum():
    _, gappy = network()
    gappy[5, 0] = 40
    assert gappy.extremes.events("max", n=1).time == DAYS[5]
    assert (-gappy).extremes.events("min", n=1, tail="lower").time == DAYS[5]


def test_the_sea_and_a_few_thin_days_are_ordinary():
    full, _ = network()
    coast = full.where(full.station < 4)
    expected = full[:, :4].extremes.events(n=5).risk
    assert_allclose(coast.extremes.events(n=5, min_coverage=1).risk, expected)
    coast[int(coast[:, 0].argmin("time")), 1:] = np.nan
    assert_allclose(coast.extremes.events(n=5).risk, expected)


@pytest.mark.parametrize("risk", ["median", "max"])
def test_thin_years_leave_return_periods_true(risk):
    full, gappy = network()
    fit = full.extremes.fit_margins("semiparametric", shape=0)
    late = fit.sel(time=slice("2000", None)).extremes.lift(1000, risk=risk, events=["2005-03-01"])
    thin = fit.assign(v=gappy)
    for one in (thin, thin.chunk(time=2000)):
        lifted = one.extremes.lift(1000, risk=risk, events=["2005-03-01"])
        assert_allclose(lifted.risk_coefficient, late.risk_coefficient)
        assert_allclose(lifted.v, late.v, rtol=1e-3)
    with pytest.warns(xe.ExtremesWarning, match="not ranked"):
        episodes = thin.extremes.lift(1000, events=5, duration=2)
    assert (episodes.source_time.dt.year >= 2000).all()


@pytest.mark.parametrize("functional", ["mean", "max"])
def test_the_empirical_coefficient_leaves_out_thin_years(functional):
    _, gappy = network()
    options = {"method": "empirical", "quantile": 0.95}
    expected = gappy.sel(time=slice("2000", None)).extremes.aggregate_coefficient(functional, **options)
    with pytest.warns(xe.ExtremesWarning, match="too little of the region"):
        assert_allclose(gappy.extremes.aggregate_coefficient(functional, **options), expected)
