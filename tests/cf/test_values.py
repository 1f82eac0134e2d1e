"""What a file says of its values is believed, and codes for missing data are found."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pint_xarray  # noqa: F401  (registers the accessor)
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_extremes as xe
from tests.support import annual, daily, gev_sample, load, without_computing
from xr_extremes._cf.values import clean_values

_RANDOM = np.random.default_rng(0)
_SIZE = 14610
RAIN = daily(np.round(_RANDOM.gamma(0.7, 9, _SIZE) * (_RANDOM.random(_SIZE) < 0.4), 1))
HEAT = daily(
    np.round(10 - 12 * np.cos(np.arange(_SIZE) / 58.13) + _RANDOM.normal(0, 3, _SIZE), 1), units="degC"
)
MAXIMA = annual(gev_sample(0.1, 60, 0))
PLACES = [500, 9000]


def holding(data, values, places=PLACES):
    changed = data.copy()
    changed[places] = values
    return changed


def level(data, *arguments, **options):
    return data.extremes.fit_margins(*arguments, **options).extremes.return_level(100)


def period(data, value):
    return data.extremes.fit_margins().extremes.return_period(value)


def reopened(data, folder, **options):
    data.to_netcdf(folder / "file.nc")
    return xr.load_dataset(folder / "file.nc", **options)


@pytest.mark.parametrize("chunks", [None, 1000])
@pytest.mark.parametrize(
    ("attrs", "value"),
    [({"valid_range": [0.0, 500.0]}, 612.3), ({"valid_max": 500}, 612.3), ({"valid_min": 0}, -1)],
)
def test_values_outside_the_valid_range_are_gaps(attrs, value, chunks):
    data = holding(RAIN, value).assign_attrs(attrs)
    fit = (data.chunk(chunks) if chunks else data).extremes.fit_margins("gpd", quantile=0.98)
    assert_array_equal(fit["x"], holding(RAIN, np.nan))
    assert not any(set(attrs) & set(array.attrs) for array in fit.values())


@pytest.mark.parametrize("unpack", [True, False])
@pytest.mark.parametrize("limits", [np.int16([-1000, 4000]), np.float32([0, 500])])
def test_a_packed_range(limits, unpack, tmp_path):
    data = holding(RAIN, 612.3).assign_attrs(valid_range=limits)
    data.encoding = {"dtype": "int16", "scale_factor": 0.1, "add_offset": 100.0, "_FillValue": -32768}
    read = reopened(data, tmp_path, mask_and_scale=unpack)
    assert_allclose(level(read), level(holding(RAIN, np.nan)), rtol=1e-6)


@pytest.mark.parametrize(("data", "limits"), [(HEAT, [180, 330]), (RAIN, [0, 20])])
def test_a_range_from_before_a_change_of_unit_masks_nothing(data, limits):
    with pytest.warns(xe.ExtremesWarning, match="valid range") as caught:
        assert level(data.assign_attrs(valid_range=limits)) == level(data)
    assert len(caught) == 1


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(
    ("data", "codes"),
    [
        *((RAIN, code) for code in (999.9, 999, 9999, 32767, 3276.7, 8888, -99.9, -99, -9999)),
        *((HEAT, code) for code in (99.9, 99, -99.9, -999)),
        (RAIN / 25.4, 99.99),
        (RAIN, [8888, 9999]),
        (HEAT, [-99.9, 999.9]),
    ],
)
def test_a_code_is_masked_with_one_warning(data, codes, dtype):
    with pytest.warns(xe.ExtremesWarning, match="code for missing") as caught:
        found = level(holding(data, codes).astype(dtype), "gpd", quantile=0.98)
    assert len(caught) == 1
    assert found == level(holding(data, np.nan).astype(dtype), "gpd", quantile=0.98)


@pytest.mark.parametrize("chunks", [{"time": 365}, {"cell": 1}, {"time": 30, "cell": 1}])
@pytest.mark.parametrize("code", [9999, -99.9])
def test_codes_at_one_station_of_a_lazy_network(code, chunks):
    network = daily(RAIN.values.reshape(-1, 5))
    places = {"time": slice(100, 200), "cell": 2}
    with without_computing():
        lazy = clean_values(holding(network, code, places).chunk(chunks))
    with pytest.warns(xe.ExtremesWarning, match="code for missing"):
        assert_array_equal(lazy, holding(network, np.nan, places))


def test_a_far_value_that_repeats_is_only_doubted():
    data = holding(RAIN, 25397.46)
    with pytest.warns(xe.ExtremesWarning, match="may be a code"):
        assert_array_equal(clean_values(data), data)


@pytest.mark.parametrize("size", [20, 60, 5000])
@pytest.mark.parametrize("shape", [0.2, 0.5, 1])
def test_heavy_tails_are_left_alone(shape, size):
    for seed in range(100):
        rounded = np.round(gev_sample(shape, size, seed), seed % 2)
        data = xr.DataArray(np.repeat(rounded, 1 + seed % 3))
        assert_array_equal(clean_values(data), data)


def test_a_mountain_station_keeps_its_height():
    heights = xr.DataArray([*np.arange(5.0, 60), 999])
    assert_array_equal(clean_values(heights, is_covariate=True), heights)


@pytest.mark.parametrize(
    "name",
    [
        "real/balearics_pr_spread5km_2000-2010.nc",
        "real/colorado_pr_stations_1990-2019.nc",
        "classic/fort_collins.nc",
        "classic/england_rain.nc",
    ],
)
def test_real_rain_is_left_alone(name):
    for data in load(name).values():
        if data.dtype.kind == "f":
            assert_array_equal(clean_values(data), data)


@pytest.mark.parametrize(
    "attrs",
    [
        {"units": "K", "units_metadata": "temperature: difference"},
        {"units": "degC", "units_metadata": "temperature: difference"},
        {"units": "degC", "standard_name": "air_temperature_anomaly"},
        {"units": "delta_degC"},
    ],
)
def test_a_difference_of_temperature_converts_without_an_offset(attrs, tmp_path):
    data = MAXIMA.assign_attrs(attrs)
    fit = reopened(data.extremes.fit_margins(), tmp_path)
    for one in (fit, fit.drop_vars("x")):
        for value in ("50 K", "50 degC", "90 degF", xr.DataArray(90.0, attrs={"units": "degF"})):
            assert_allclose(one.extremes.return_period(value), period(MAXIMA, 50))
        assert one.extremes.return_level(10).attrs["units_metadata"] == "temperature: difference"


def test_differences_through_maxima_thresholds_covariates_and_quantities():
    data = HEAT.assign_attrs(units_metadata="temperature: difference")
    assert_allclose(period(data.extremes.block_maxima(), "32 K"), period(HEAT, 32))
    assert_allclose(level(data, "gpd", threshold="26 K"), level(HEAT, "gpd", threshold=26))
    assert_allclose(level(data.pint.quantify()).pint.to("K").pint.magnitude, level(HEAT))
    warming = ("time", np.linspace(0, 1, 60), data.attrs)
    fit = MAXIMA.assign_coords(warming=warming).extremes.fit_margins(location=["warming"])
    levels = [fit.extremes.return_level(10, at={"warming": value}) for value in ("2 K", 2)]
    assert_allclose(*levels)


def test_the_daily_range_of_xclim():
    indices = pytest.importorskip("xclim.indices")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ranges = indices.daily_temperature_range(HEAT, (HEAT + RAIN / 5).assign_attrs(HEAT.attrs), op="max")
    assert_allclose(period(ranges, "12 degC"), period(ranges, "12 K"))


@pytest.mark.parametrize(
    ("frequency", "cell_methods", "days"),
    [
        ("MS", "time: maximum over days", 1),
        ("MS", "area: mean time: maximum", 1),
        ("MS", "time: sum within days time: maximum over days", 1),
        ("MS", "time: sum within days time: mean over days", 1),
        ("MS", "time: maximum (interval: 1 hour)", 1 / 24),
        ("YS", "time: maximum (interval: 6 h)", 1 / 4),
        ("D", "time: maximum (interval: 30 minutes comment: gauge)", 1 / 48),
        ("7D", "area: maximum time: sum", 7),
        ("YS", "time: sum over days", 365.25),
    ],
)
def test_cell_methods_say_over_what_time_an_amount_fell(frequency, cell_methods, days, tmp_path):
    data = RAIN.resample(time=frequency).max().assign_attrs(cell_methods=cell_methods)
    fit = reopened(data.extremes.block_maxima().extremes.fit_margins(), tmp_path).drop_vars("x")
    assert_allclose(fit.extremes.return_period(f"{60 / days} mm/day"), period(data, 60), rtol=1e-3)


def test_a_conversion_in_doubt_is_warned_of(tmp_path):
    data = RAIN.resample(time="MS").max()
    fit = reopened(data.extremes.block_maxima().extremes.fit_margins(), tmp_path).drop_vars("x")
    fit.extremes.return_period("6 cm")
    with pytest.warns(xe.ExtremesWarning, match="cell_methods") as caught:
        fit.extremes.return_period(["2 mm/day", "3 mm/day"])
    assert len(caught) == 1


SPELLS = holding(annual(np.round(gev_sample(0, 200, 0)), units="days"), np.nan, [3])
DURATIONS = SPELLS.copy(data=pd.to_timedelta(SPELLS.values, "D")).drop_attrs()


@pytest.mark.parametrize("form", [xr.DataArray.copy, xr.DataArray.chunk, xr.DataArray.to_dataset])
def test_durations_fit_in_days(form, tmp_path):
    fit = reopened(form(DURATIONS).extremes.fit_margins(), tmp_path)
    assert fit.extremes.return_level(100) == level(SPELLS)
    assert fit.extremes.return_level(100).attrs["units"] == "days"


@pytest.mark.parametrize(
    "value",
    [
        "40 days",
        np.timedelta64(960, "h"),
        datetime.timedelta(40),
        pd.Timedelta("40D"),
        xr.DataArray(pd.Timedelta("40D")),
    ],
)
def test_values_and_thresholds_may_be_durations(value):
    assert_allclose(period(DURATIONS, value), period(SPELLS, 40))
    assert_allclose(level(DURATIONS, "gpd", threshold=value), level(SPELLS, "gpd", threshold=40))
