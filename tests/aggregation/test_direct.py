"""Areal levels from the aggregate's own series."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.support import load

DAYS = pd.date_range("1990", "2013-12-31")
HALVES = {"west": {"lon": slice(0, 1)}, "east": {"lon": slice(2, 3)}}


def rain(seed=0):
    generator = np.random.default_rng(seed)
    values = generator.exponential(4, (DAYS.size, 3, 4)) + generator.exponential(3, (DAYS.size, 1, 1))
    coords = {"time": DAYS, "lat": [20.0, 40.0, 60.0], "lon": np.arange(4.0)}
    return xr.DataArray(values, coords, name="pr", attrs={"units": "mm"})


RAIN = rain()


def areal_mean(data):
    return data.weighted(np.cos(np.radians(data.lat))).mean(["lat", "lon"])


def own_level(series, period=20, **options):
    return series.extremes.fit_margins(method="l-moments", **options).extremes.return_level(period)


def level(data, *functional, **options):
    return data.extremes.aggregate_return_level(20, *functional, **options)


def test_it_agrees_with_an_outside_fit_of_real_rain():
    """By Hosking's approximation, on the annual maxima of xarray's weighted mean."""
    data = load("real/iberia_pr_eobs050_1991-2010.nc")
    assert_allclose(
        data.extremes.aggregate_return_level([10, 100], variable="pr"), [18.475, 25.164], rtol=1e-3
    )


@pytest.mark.parametrize(
    ("functional", "series"),
    [
        ("mean", areal_mean),
        ("sum", lambda data: data.sum(["lat", "lon"])),
        ("energy", lambda data: areal_mean(data**2) ** 0.5),
        ("max", lambda data: data.max(["lat", "lon"])),
        ("median", lambda data: data.median(["lat", "lon"])),
    ],
)
def test_each_functional_in_memory_and_in_chunks(functional, series):
    coast = RAIN.where((RAIN.lon < 3) | (RAIN.lat > 30)).transpose("lon", "time", "lat")
    expected = [own_level(series(coast.sel(labels))) for labels in HALVES.values()]
    for data in (coast, coast.chunk(time=3000, lon=3, lat=2)):
        assert_allclose(level(data, functional, region=HALVES), expected)


def test_each_chunk_that_is_needed_is_read_once():
    reads = []

    def read(block, block_id):
        reads.append(block_id)
        return block

    chunks = dask.array.from_array(RAIN.values, (3000, 3, 1))
    lazy = RAIN.copy(data=chunks.map_blocks(read, meta=np.empty((0, 0, 0))))
    lazy.extremes.aggregate_return_level_interval(20, region=[{"lon": 0}, {"lon": slice(0, 1)}], n=20)
    assert sorted(reads) == [(time, 0, lon) for time in range(3) for lon in range(2)]


def test_one_cell_is_its_own_aggregate():
    cell = RAIN.isel(lon=0, lat=0)
    assert_allclose([level(cell), level(cell.chunk())], float(own_level(cell)))


def test_tails_and_blocks():
    assert_allclose(level(RAIN, tail="lower"), own_level(areal_mean(RAIN), tail="lower"))
    assert_allclose(level(RAIN, block="YS-OCT"), own_level(areal_mean(RAIN), block="YS-OCT"))
    assert_allclose(level(RAIN, block="QS"), own_level(areal_mean(RAIN), block="QS"))


def test_a_threshold_fit_holds_the_record_and_its_tail():
    fit = RAIN.extremes.fit_margins("gpd", tail="lower", shape=-0.3)
    assert_allclose(level(fit), level(RAIN, tail="lower"))


def test_members_are_apart_or_pooled():
    runs = xr.concat([RAIN, rain(1)], pd.Index(["a", "b"], name="member"))
    apart = level(runs, region=HALVES)
    assert apart.dims == ("member", "region")
    assert_allclose(apart.sel(member="a"), level(RAIN, region=HALVES))
    expected = own_level(areal_mean(runs), dim=["time", "member"])
    assert_allclose(level(runs, dim=["time", "member"]), expected)
    assert_allclose(level(runs.chunk(member=1), dim=["time", "member"]), expected)
    assert_allclose(level(runs.stack(case=["member", "time"])), expected)


def test_named_coordinates_and_variables():
    renamed = RAIN.rename(lon="a", lat="b", time="day").to_dataset().assign(other=lambda data: -data.pr)
    found = level(renamed, "sum", variable="pr", dim="day", coords=("a", "b"))
    assert_allclose(found, level(RAIN, "sum"))
    assert found.units == "mm"


@pytest.mark.filterwarnings("ignore:The max-stable model is doubtful")
def test_a_gev_fit_is_refused_with_a_remedy_that_works():
    fit = RAIN.extremes.fit_margins(shape=0)
    for data in (fit, fit.pr, RAIN.extremes.block_maxima(), RAIN.extremes.block_maxima("MS")):
        with pytest.raises(xe.ExtremesError, match=r"different days.*daily"):
            level(data)
    assert level(fit, model=xe.BrownResnick(500, 1)) > 0


def test_annual_values_are_in_doubt():
    annual = RAIN.resample(time="YS").max()
    with pytest.warns(xe.ExtremesWarning, match="block=None"):
        found = level(annual)
    assert_allclose(level(annual, block=None), found)
    with pytest.raises(xe.ExtremesError, match="cell_methods"):
        level(annual.assign_attrs(cell_methods="time: maximum over days"))
    with pytest.warns(xe.ExtremesWarning, match=r"in 7 days.*block='YS'"):
        level(RAIN.resample(time="7D").max())
    assert level(RAIN.assign_attrs(cell_methods="time: maximum")) < found


@pytest.mark.parametrize("functional", ["mean", "max"])
def test_years_with_one_gauge_are_left_out(functional):
    thin = RAIN.where((RAIN.time.dt.year >= 2000) | ((RAIN.lon == 0) & (RAIN.lat == 20)))
    with pytest.warns(xe.ExtremesWarning, match="too few sites report"):
        assert_allclose(level(thin, functional), level(RAIN.sel(time=slice("2000", None)), functional))
    assert level(thin, functional, min_coverage=0) != level(thin, functional, min_coverage=0.5)


def test_a_day_with_one_gauge_is_no_areal_event_but_bounds_the_maximum():
    data = RAIN.copy()
    data[100] = np.nan
    expected = level(data)
    data[100, 0, 0] = 70
    assert_allclose(level(data), expected)
    assert_allclose(level(data, "max"), own_level(data.max(["lat", "lon"])))


@pytest.mark.parametrize("chunks", [None, {"lon": 1}])
def test_bad_regions_are_named_in_one_warning(chunks):
    data = (
        RAIN.where(RAIN.lon != 3).where((RAIN.lon != 2) | (RAIN.time.dt.year > 2008)).where(RAIN.lon != 1, 0)
    )
    data = data.chunk(chunks) if chunks else data
    regions = {name: {"lon": lon} for lon, name in enumerate(["good", "desert", "short", "sea"])}
    regions["abroad"] = shapely.box(50, 0, 51, 1)
    with pytest.warns(xe.ExtremesWarning) as caught:
        found = level(data, region=regions)
    (message,) = [str(one.message) for one in caught]
    for part in ("'desert' has maxima that no", "'short' has fewer", "'sea' holds no", "'abroad' holds no"):
        assert part in message
    assert_allclose(found[0], level(RAIN, region={"lon": 0}))
    assert found[1:].isnull().all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: level(RAIN[:2000]), "fewer than the 10 complete years"),
        (lambda: level(RAIN, method="direct", model=xe.BrownResnick(9, 1)), "no use for 'model'"),
        (lambda: level(RAIN, method="model"), "needs fitted margins"),
        (lambda: level(RAIN, method="best"), "unknown"),
        (lambda: RAIN.extremes.aggregate_return_level(1), "more than 1"),
        (
            lambda: level(RAIN.extremes.fit_margins(shape=0), model=xe.BrownResnick(9, 1), tail="lower"),
            "no use for 'tail'",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(xe.ExtremesError, match=message):
        call()
