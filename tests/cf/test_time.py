"""The same record gives the same result, however its time is written."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_extremes as xe

DAYS = pd.date_range("1980", "1999-12-31")
MONTHS = pd.date_range("1980", periods=240, freq="MS")
COUNT = np.arange(DAYS.size)


def record(labels, dim="time", **attrs):
    values = np.random.default_rng(0).gumbel(size=len(labels))
    return xr.DataArray(values, {dim: (dim, labels, attrs)}, dim, name="v")


def level(data, *args, **options):
    return data.extremes.fit_margins(*args, **options).extremes.return_level(20).values


def assert_same_maxima(data, clean, block="MS", **options):
    found = data.extremes.block_maxima(block, **options)
    found = found.v if isinstance(found, xr.Dataset) else found
    expected = clean.extremes.block_maxima(block)
    np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(found[found.dims[0]], expected.time)


def assert_chains(data, path, **options):
    fit = data.extremes.fit_margins(**options)
    fit.to_netcdf(path / "fit.nc")
    with xr.open_dataset(path / "fit.nc") as stored:
        np.testing.assert_array_equal(stored.extremes.return_level(20), fit.extremes.return_level(20))


def text(dates, spelling):
    return np.array(dates.strftime(spelling), object)


def digits(dates, spelling):
    return text(dates, spelling).astype(np.int64)


DECIMAL = np.asarray(DAYS.year + (DAYS.day_of_year - 1) / (365 + DAYS.is_leap_year))
DAILY = {
    "after": lambda: record(COUNT, units="Days after 1980-1-1"),
    "capitals": lambda: record(24 * COUNT, units="HOURS SINCE 1980-01-01 00:00:00 UTC"),
    "at": lambda: record(24.0 * COUNT, units="hr @ 19800101"),
    "from": lambda: record(COUNT, "n", units="d from 1980"),
    "ref": lambda: record(86400 * COUNT, units="s ref 1980-01-01T00:00:00Z"),
    "weeks": lambda: record(COUNT / 7 + 0.01, units="weeks since 1980-01-01"),
    "absolute": lambda: record(digits(DAYS, "%Y%m%d") + 0.5, units="day as %Y%m%d.%f"),
    "decimal years": lambda: record(DECIMAL),
    "rounded decimal years": lambda: record(DECIMAL.round(3), "year"),
    "YYYYMMDD": lambda: record(digits(DAYS, "%Y%m%d"), "datum"),
    "YYYYMMDDHH": lambda: record(digits(DAYS, "%Y%m%d06")),
    "YYYYDDD": lambda: record(digits(DAYS, "%Y%j")),
    "digits as text": lambda: record(text(DAYS, "%Y%m%d").astype("S")),
    "day first": lambda: record(text(DAYS, "%d/%m/%Y")),
    "month first": lambda: record(text(DAYS, "%m/%d/%Y 09:00 PM"), "when"),
    "dots": lambda: record(text(DAYS, "%d.%m.%Y %H:%M"), "day"),
    "names": lambda: record(text(DAYS, "%d-%b-%Y")),
    "long names": lambda: record(text(DAYS, "%B %d, %Y")),
    "iso": lambda: record(text(DAYS, "%Y-%m-%d"), "datetime"),
    "offsets": lambda: record(np.array([str(day) for day in DAYS.tz_localize("Europe/Berlin")], object)),
    "one offset": lambda: record(text(DAYS, "%Y-%m-%dT00:00+10:00")),
    "zone": lambda: record(DAYS.tz_localize("Australia/Sydney")),
    "date objects": lambda: record(DAYS.date),
    "periods": lambda: record(DAYS.to_period("D")),
    "arrow timestamps": lambda: record(DAYS.astype("timestamp[ns][pyarrow]")),
    "arrow zone": lambda: record(DAYS.tz_localize("CET").astype("timestamp[ns, tz=CET][pyarrow]")),
    "arrow dates": lambda: record(pd.Index(DAYS.date).astype("date32[pyarrow]")),
    "arrow text": lambda: record(pd.Index(text(DAYS, "%d/%m/%Y")).astype("string[pyarrow]")),
    "column": lambda: pd.DataFrame({"date": DAYS.date, "v": record(DAYS).values}).to_xarray(),
    "columns": lambda: pd.DataFrame(
        {"Year": DAYS.year, "Month": DAYS.month, "Day": DAYS.day, "v": record(DAYS).values}
    ).to_xarray(),
    "day of year": lambda: record(COUNT).assign_coords(
        year=("time", DAYS.year), doy=("time", DAYS.day_of_year)
    ),
}
MONTHLY = {
    "months since": lambda: record(np.arange(240) + 240.5, units="months since 1960-01-01", calendar="360"),
    "years since": lambda: record(np.arange(240) / 12, units="years since 1980-01-01"),
    "middles": lambda: record(1980 + (np.arange(240) + 0.5) / 12),
    "rounded starts": lambda: record((1980 + np.arange(240) / 12).round(2).astype("f4")),
    "YYYYMM": lambda: record(digits(MONTHS, "%Y%m"), "month"),
    "names": lambda: record(text(MONTHS, "%b %Y")),
    "month and year": lambda: record(text(MONTHS, "%m/%Y")),
    "periods": lambda: record(MONTHS.to_period("M")),
    "stacked": lambda: xr.DataArray(
        record(MONTHS).values.reshape(20, 12), {"year": np.arange(1980, 2000), "month": np.arange(1, 13)}
    ).stack(time=["year", "month"]),
}


@pytest.mark.parametrize("form", DAILY)
def test_daily_labels(form):
    assert_same_maxima(DAILY[form](), record(DAYS))


@pytest.mark.parametrize("form", MONTHLY)
def test_monthly_labels(form):
    assert_same_maxima(MONTHLY[form](), record(MONTHS), "YS")


@pytest.mark.parametrize("form", ["day first", "columns", "arrow zone", "periods", "absolute"])
def test_a_threshold_fit_is_stored(form, tmp_path):
    np.testing.assert_allclose(level(DAILY[form](), "gpd"), level(record(DAYS), "gpd"))
    assert_chains(DAILY[form](), tmp_path, distribution="gpd")


def test_a_trend_in_decimal_years():
    fits = [data.extremes.fit_margins(location=["year"]) for data in (record(DECIMAL, "year"), record(DAYS))]
    np.testing.assert_array_equal(*(fit.extremes.return_level(20, at={"year": 1990}) for fit in fits))


def test_digits_of_which_one_is_no_date():
    data = record(np.append(digits(DAYS, "%Y%m%d"), 20000231))
    with pytest.raises(xe.ExtremesError, match="not all are dates"):
        level(data)
    dates = pd.to_datetime(data["time"].values.astype(str), format="%Y%m%d", errors="coerce")
    assert level(data.assign_coords(time=dates)) == level(record(DAYS))


def test_digits_on_a_calendar_of_360_days():
    dates = xr.date_range("1980", periods=3600, calendar="360_day", use_cftime=True)
    assert_same_maxima(record(digits(dates, "%Y%m%d")), record(dates))


@pytest.mark.parametrize(
    "data",
    [
        record(np.arange(1960, 2020)),
        record(np.arange(1960, 2020) + 0.5),
        record(np.arange(850, 2006)),
        record(np.arange(60)),
        record(np.arange(5000), "year"),
        record(np.arange(1, 5001), "sample"),
        record(np.arange(60) * 12, units="months"),
        record(np.arange(60), units="years since 1960-07-01"),
        record([f"{year}/{(year + 1) % 100:02}" for year in range(1960, 2020)]),
        record([f"01/07/{year}" for year in range(1960, 2020)]),
    ],
)
def test_one_value_a_year(data):
    bare = xr.DataArray(data.values, dims="year")
    np.testing.assert_array_equal(level(data), level(bare))


@pytest.mark.parametrize(
    "data",
    [
        record(723181.0 + COUNT),
        record(29221 + COUNT[:800]),
        record(COUNT),
        record(COUNT[:400], units="days"),
        record(COUNT[:400] / 12),
        record(COUNT[:400], "day"),
        record(np.asarray(DAYS.year), "year"),
        record(text(DAYS, "%d/%m/%y")),
    ],
)
def test_labels_that_contradict_one_a_year(data):
    with pytest.warns(xe.ExtremesWarning, match=r"one value a year.*assign dates"):
        data.extremes.fit_margins(dim=data.dims[0])


def test_text_in_either_order_is_refused():
    with pytest.raises(xe.ExtremesError, match=r"just one way.*format="):
        record(text(MONTHS, "%d/%m/%Y")).extremes.fit_margins()


def test_numbers_of_stations_are_no_dates():
    data = record(DAYS).expand_dims(station=198001 + np.arange(12), init=["1980-01-01", "1980-02-01"])
    assert level(data).shape == (12, 2)


@pytest.mark.parametrize("as_text", [False, True])
def test_summer_time(as_text):
    standard = pd.date_range("2000", "2001-12-31 23:00", freq="h")
    local = standard.tz_localize(datetime.timezone(datetime.timedelta(hours=1))).tz_convert("Europe/Berlin")
    assert_same_maxima(
        record(np.array(local.astype(str), object) if as_text else local), record(standard), "10D"
    )


@pytest.mark.parametrize("start", ["1659", "2250"])
def test_dates_beyond_nanoseconds(start, tmp_path):
    dates = pd.date_range(start, f"{int(start) + 19}-12-31", unit="s")
    data = record(dates)
    np.testing.assert_array_equal(data.extremes.block_maxima(), data.to_series().groupby(dates.year).max())
    assert_same_maxima(record(digits(dates, "%Y%m%d")), data)
    assert np.isfinite(level(data, "gpd"))


# Bounds


def stamped_at_end(edges):
    data = record(edges[1:], bounds="time_bnds").to_dataset()
    return data.assign(time_bnds=(("time", "nv"), np.c_[edges[:-1], edges[1:]]))


EDGES = pd.date_range("1980", periods=241, freq="MS")
ELAPSED = np.asarray((EDGES - EDGES[0]).days)


def undecoded():
    data = stamped_at_end(ELAPSED)
    return data.assign_coords(time=data.time.assign_attrs(units="days since 1980-01-01"))


@pytest.mark.parametrize(
    "make",
    [
        lambda: stamped_at_end(EDGES),
        lambda: stamped_at_end(EDGES).chunk(time=50),
        lambda: stamped_at_end(EDGES).drop_attrs().transpose("nv", "time"),
        lambda: stamped_at_end(EDGES).isel(time=slice(None, None, -1)),
        undecoded,
        lambda: xr.decode_cf(undecoded(), decode_coords="all"),
        lambda: xr.decode_cf(undecoded()).assign(time_bnds=undecoded().time_bnds.variable),
    ],
)
def test_stamps_at_the_end(make, tmp_path):
    assert_same_maxima(make(), record(MONTHS), "YS")
    assert_chains(make(), tmp_path, distribution="gpd", threshold=1)


def test_stamps_at_the_end_on_another_calendar():
    edges = xr.date_range("1980", periods=241, freq="MS", calendar="noleap", use_cftime=True)
    assert_same_maxima(stamped_at_end(edges), record(edges[:-1]), "YS")


@pytest.mark.parametrize("lower", [MONTHS - pd.Timedelta("90D"), MONTHS, MONTHS[[0] * 240], MONTHS + pd.NaT])
def test_bounds_that_say_nothing(lower):
    data = record(MONTHS, bounds="time_bnds").to_dataset()
    data["time_bnds"] = (("time", "nv"), np.c_[lower, MONTHS])
    assert_same_maxima(data, record(MONTHS), "YS")


def test_a_variable_meets_the_dataset_it_came_from():
    data = stamped_at_end(EDGES)
    clean = record(MONTHS)
    found = data.extremes.fit_margins("gpd", threshold=1).extremes.return_period(data.v)
    expected = clean.extremes.fit_margins("gpd", threshold=1).extremes.return_period(clean)
    xr.testing.assert_equal(found, expected)


# GRIB


@pytest.fixture(scope="module")
def grib(tmp_path_factory):
    eccodes = pytest.importorskip("eccodes")
    path = tmp_path_factory.mktemp("grib") / "rain.grib"
    rng = np.random.default_rng(0)
    message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    with path.open("wb") as file:
        for start in pd.date_range("2000-01-01 06:00", periods=20, freq="12h"):
            for step in (3, 6, 9, 12):
                eccodes.codes_set(message, "dataDate", int(start.strftime("%Y%m%d")))
                eccodes.codes_set(message, "dataTime", 100 * start.hour)
                eccodes.codes_set(message, "step", step)
                eccodes.codes_set_values(message, rng.gumbel(size=eccodes.codes_get_size(message, "values")))
                eccodes.codes_write(message, file)
    eccodes.codes_release(message)
    (data,) = xr.load_dataset(path, engine="cfgrib", indexpath="", decode_timedelta=True).values()
    return data


@pytest.mark.parametrize("lazy", [False, True])
def test_grib_steps_are_one_record(grib, lazy):
    hours = grib.stack(hour=["time", "step"]).transpose("hour", ...)
    clean = xr.DataArray(hours.values, {"time": hours.valid_time.values}, ("time", "y", "x"))
    found = (grib.chunk(time=7, step=3) if lazy else grib).extremes.block_maxima("D")
    assert (found.chunks is not None) == lazy
    np.testing.assert_array_equal(found, clean.extremes.block_maxima("D"))


def steps(hours):
    data = record(DAYS) + xr.DataArray(np.arange(len(hours)), {"step": pd.to_timedelta(hours, "h")})
    return data.rename("v").assign_coords(valid_time=data.time + data.step)


def test_forecasts_stay_apart(tmp_path):
    assert level(steps([12, 24, 36])).shape == (3,)
    assert level(steps([12, 24])).shape == ()
    assert_chains(steps([12, 24]), tmp_path, distribution="gpd")


def test_steps_that_are_named_as_runs():
    data = steps([12, 24])
    runs = ["time", "step"]
    np.testing.assert_array_equal(level(data, dim=runs), level(data.drop_vars("valid_time"), dim=runs))


# Stations


def stations(hours):
    lengths = (DAYS.size, DAYS.size - 365, DAYS.size - 730)
    return [
        10 * number + record(DAYS[:length] + pd.Timedelta(hours=hour))
        for number, (length, hour) in enumerate(zip(lengths, hours, strict=True))
    ]


PLACES = {"lon": ("station", [1.0, 2, 3]), "lat": ("station", [1.0, 3, 2])}


def incomplete(series):
    rows = [
        one.rename(time="obs").assign_coords(time=("obs", one.time.values), obs=COUNT[: one.size])
        for one in series
    ]
    return xr.concat(rows, "station", join="outer", coords="all").drop_vars("obs").assign_coords(PLACES)


def contiguous(series):
    joined = xr.concat(series, "time")
    counts = ("station", [one.size for one in series], {"sample_dimension": "obs"})
    return xr.Dataset(
        {"v": ("obs", joined.values), "row_size": counts}, {"time": ("obs", joined.time.values), **PLACES}
    )


def indexed(series):
    data = contiguous(series)
    data["index"] = ("obs", np.repeat([0, 1, 2], data.row_size.values), {"instance_dimension": "station"})
    return data.drop_vars("row_size").sortby("time")


@pytest.mark.parametrize("layout", [incomplete, contiguous, indexed])
@pytest.mark.parametrize(("hours", "lazy"), [((0, 0, 0), False), ((0, 0, 0), True), ((0, 7, 9), False)])
def test_station_arrays(layout, hours, lazy, tmp_path):
    series = stations(hours)
    data = layout(series).chunk(obs=5000) if lazy else layout(series)
    np.testing.assert_allclose(level(data), [level(one) for one in series], rtol=1e-6)
    expected = [level(one, "gpd") for one in series]
    np.testing.assert_allclose(level(data, "gpd"), expected, rtol=1e-3)
    assert_chains(data, tmp_path)


def test_a_ragged_array_that_was_cut():
    with pytest.raises(xe.ExtremesError, match="Pass it whole"):
        level(contiguous(stations((0, 0, 0))).isel(station=[1, 2]))


def test_a_variable_that_left_its_stations_behind(tmp_path):
    data = indexed(stations((0, 8, 16)))
    data.v.encoding["coordinates"] = "time lon lat"
    data.to_netcdf(tmp_path / "ragged.nc")
    for values in (contiguous(stations((0, 8, 16))).v, xr.load_dataset(tmp_path / "ragged.nc").v):
        with pytest.warns(xe.ExtremesWarning, match="whole Dataset"):
            values.extremes.block_maxima()


def test_stations_that_share_no_dates():
    count = 200_000
    data = xr.Dataset(
        {
            "v": ("obs", np.ones(count)),
            "row_size": ("station", np.full(count // 2, 2), {"sample_dimension": "obs"}),
        },
        {"time": ("obs", pd.date_range("2000", periods=count, freq="s"))},
    )
    with pytest.raises(xe.ExtremesError, match=r"GiB.*dt.floor"):
        level(data)
