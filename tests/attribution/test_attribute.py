"""attribute against known truths, another optimiser and the figures of rwwa."""

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

import xr_extremes as xe
from tests.studies.attribution import (
    CLIMATES,
    HEAT,
    MEANS,
    NOW,
    QUANTITIES,
    RAIN,
    TRUTHS,
    Truth,
    coverage,
    rwwa_cases,
)
from tests.support import load, quietly, without_computing


@pytest.fixture(scope="module")
def record():
    return HEAT.record(4)


@pytest.fixture(scope="module")
def fit(record):
    return HEAT.fit(record)


def assert_within_intervals(found):
    for name in QUANTITIES:
        low, high = found[f"{name}_interval"]
        assert ((low <= found[name]) & (found[name] <= high)).where(found.status == 0, True).all(), name
    assert (found.status == 0).any()


def test_the_estimates_are_those_of_rwwa():
    for _, name, found, theirs in rwwa_cases():
        assert float(found[name]) == pytest.approx(theirs[0], rel=0.01)


def test_the_svalbard_level_of_1981_has_41_years_in_2015():
    data = load("practice/seas5_unseen_son_3day_max_1981-2015.nc").svalbard
    options = {"location": ["year"], "scale": ["year"], "link": "log-scale"}
    fit = data.extremes.fit_margins(dim=["year", "leadtime", "ensemble"], **options)
    level = fit.extremes.return_level(100, at={"year": 1981})
    found = fit.extremes.attribute(level, at={"year": 2015}, reference=1981)
    assert round(float(found.return_period)) == 41
    assert float(found.reference_return_period) == pytest.approx(100)
    assert_within_intervals(found)


@pytest.mark.parametrize("truth", TRUTHS.values(), ids=TRUTHS)
def test_intervals_hold_the_truth(truth):
    with quietly():
        fit = truth.fit(truth.record(1000, seed=1))
    for name, share in coverage(fit, truth, 20).items():
        assert 0.92 <= share <= 0.98, name


@pytest.mark.parametrize("truth", [HEAT, RAIN, MEANS], ids=TRUTHS)
def test_the_ends_of_the_ratio_are_where_the_profile_falls_by_the_quantile(truth):
    record = truth.record(1)[:, 0]
    fit = truth.fit(record)
    event = truth.event(5)[0]

    def model(point):
        location, slope, scale, shape = point
        return Truth(None if truth.shape is None else shape, location, scale, slope, truth.link)

    def deviance(point):
        densities = model(point).law(record.gmst.values).logpdf(record.values)
        return 2 * (float(fit.margin_log_likelihood) - np.maximum(densities, -1e3).sum())

    for end in fit.extremes.attribute(event, **CLIMATES).probability_ratio_interval.values:

        def misfit(point, end=end):
            return np.log(model(point).law(NOW).sf(event) / (model(point).law(0.0).sf(event) + 1e-300) / end)

        constraint = {"type": "eq", "fun": misfit}
        best = optimize.minimize(
            deviance, fit.margin_coefficient.values, method="SLSQP", constraints=constraint
        )
        assert best.fun == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.01)


def test_impossible_events_are_flagged():
    fit = HEAT.fit(HEAT.record(1, years=300)[:, 0])
    end = float(fit.extremes.return_level(1e15, at={"gmst": 0}))
    found = fit.extremes.attribute([33.0, end + 0.5, end + 50, np.nan], **CLIMATES)
    assert found.status.values.tolist() == [0, 1, 3, 6]
    assert found.status.flag_meanings.split()[1] == "impossible_in_reference"
    np.testing.assert_equal(found.probability_ratio.values[1:], [np.inf, np.nan, np.nan])
    low, high = found.probability_ratio_interval.values
    assert 1 < low[1] < high[1] == np.inf
    assert np.isnan(low[2:]).all()
    assert np.isfinite(found.intensity_change_interval[:, :3]).all()

    back = fit.extremes.attribute(end + 0.5, at={"gmst": 0}, reference={"gmst": NOW})
    assert back.status == 2
    np.testing.assert_allclose(back.probability_ratio_interval, [0, 1 / low[1]], rtol=1e-3)


def test_a_bad_cell_gets_a_status(record):
    record = record.copy()
    record[:, 0] = np.nan
    record[:, 1] = 30.0
    with quietly():
        found = HEAT.fit(record).extremes.attribute(34.0, **CLIMATES)
    assert found.status.values.tolist() == [6, 5, 0, 0]
    assert found.probability_ratio_interval.notnull().all("bound").values.tolist() == [
        False,
        False,
        True,
        True,
    ]
    with quietly():
        assert HEAT.fit(record[:, :1]).extremes.attribute(34.0, **CLIMATES).status == 6


@pytest.mark.parametrize("method", ["profile", "delta"])
def test_a_lower_tail_mirrors_the_upper(record, fit, method):
    upper = fit.extremes.attribute(34.0, **CLIMATES, method=method)
    lower = HEAT.fit(-record, tail="lower").extremes.attribute(-34.0, **CLIMATES, method=method)
    np.testing.assert_allclose(lower.probability_ratio_interval, upper.probability_ratio_interval, rtol=1e-3)
    np.testing.assert_allclose(lower.intensity_change, -upper.intensity_change, rtol=1e-5)
    np.testing.assert_allclose(lower.intensity_change_interval, -upper.intensity_change_interval[::-1], 1e-3)
    assert upper.intensity_change.units == "K"


@pytest.mark.parametrize("method", ["profile", "delta"])
def test_a_drought_is_likelier_in_a_drier_climate(method):
    truth = Truth(None, 600.0, 80.0, -0.1, "proportional")
    fit = truth.fit(truth.record(1, years=2000)[:, 0], tail="lower")
    found = fit.extremes.attribute(400.0, **CLIMATES, method=method)
    low, high = found.probability_ratio_interval
    assert 1 < low < truth.law(NOW).cdf(400) / truth.law(0.0).cdf(400) < high < 2 * low
    low, high = found.intensity_change_interval
    assert low < 100 * np.expm1(-0.1 * NOW) < high < 0
    assert found.intensity_change.units == "%"


def test_the_origin_of_a_covariate_changes_nothing():
    record = RAIN.record(3)
    found = []
    for origin in (0.0, 287.0):
        fit = RAIN.fit(record.assign_coords(gmst=record.gmst + origin), shape="shared")
        found.append(fit.extremes.attribute(90.0, at={"gmst": origin + NOW}, reference={"gmst": origin}))
    for name in QUANTITIES:
        np.testing.assert_allclose(*(one[f"{name}_interval"] for one in found), rtol=1e-3)


def test_a_year_a_date_and_a_field_are_the_same_event(record, fit):
    reference = {"gmst": 0.0}
    field = record.sel(year=2010)
    expected = fit.extremes.attribute(
        field.drop_vars(["year", "gmst"]), at={"gmst": float(field.gmst)}, reference=reference
    )
    for event in (2010, "2010", "2010-07-25", np.datetime64("2010-07-25"), field):
        found = fit.extremes.attribute(event, reference=reference)
        xr.testing.assert_allclose(found.drop_vars("year", errors="ignore"), expected)
    xr.testing.assert_allclose(fit.extremes.attribute(2010, reference=1951), expected)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_a_date_stands_for_the_block_that_holds_it(calendar):
    time = xr.date_range("1980-07-01", "2020-06-30", calendar=calendar)
    days = xr.DataArray(np.random.default_rng(0).normal(size=time.size), {"time": time}, name="x")
    fit = days.extremes.fit_margins("gumbel", block="YS-JUL", location=["year"])
    found = fit.extremes.attribute("2011-02-03", reference={"year": 1980})
    assert found.event == days.sel(time=slice("2010-07", "2011-06")).max()
    assert found.year == 2010

    monthly = days.extremes.fit_margins("gumbel", block="MS", location=["year"])
    found = monthly.extremes.attribute("2011-02-03", reference={"year": 1980})
    assert found.event == days.sel(time="2011-02").max()
    assert_within_intervals(found)


def test_covariates_that_the_reference_leaves_out_stay(record):
    enso = np.random.default_rng(2).normal(size=70)
    record = (record + enso[:, None]).assign_coords(enso=("year", enso))
    fit = record.extremes.fit_margins(location=["gmst", "enso"], scale=["gmst"], link="log-scale")
    found = fit.extremes.attribute(2015, reference={"gmst": 0})
    then = {"gmst": 0, "enso": float(record.enso.sel(year=2015))}
    np.testing.assert_allclose(
        found.reference_return_period,
        fit.extremes.return_period(found.event.reset_coords(drop=True), at=then),
    )
    as_rare = [
        float(fit.extremes.return_level(float(years), at=then)[cell])
        for cell, years in enumerate(found.return_period)
    ]
    np.testing.assert_allclose(found.intensity_change, found.event - as_rare)
    assert_within_intervals(found)


def test_lists_of_climates_give_dimensions(fit):
    found = fit.extremes.attribute("307.15 K", at={"gmst": [1.3, 2]}, reference={"gmst": [0, 0.5, 1.3]})
    assert dict(found.probability_ratio.sizes) == {"reference_gmst": 3, "gmst": 2, "cell": 4}
    assert found.return_period_interval.dims == ("bound", "gmst", "cell")
    one = found.sel(gmst=1.3, reference_gmst=0)
    xr.testing.assert_allclose(one, fit.extremes.attribute(34.0, **CLIMATES))
    np.testing.assert_allclose(found.probability_ratio_interval.sel(gmst=1.3, reference_gmst=1.3), 1)


def test_members_are_pooled():
    members = HEAT.record(30).rename(cell="member")
    fit = HEAT.fit(members, dim=["year", "member"])
    event, answers = HEAT.event(20)
    low, high = fit.extremes.attribute(event, **CLIMATES).probability_ratio_interval
    assert low < answers["probability_ratio"] < high
    apart = HEAT.fit(members).extremes.attribute(event, **CLIMATES).intensity_change_interval.diff("bound")
    pooled = fit.extremes.attribute(event, **CLIMATES).intensity_change_interval.diff("bound")
    assert float(apart.mean() / pooled[0]) == pytest.approx(30**0.5, rel=0.15)
    assert fit.extremes.attribute(2020, reference=1951).probability_ratio.dims == ("member",)


@pytest.mark.parametrize(
    "options",
    [
        {"distribution": "gumbel", "location": ["year"]},
        {"location": ["year"], "shape": "shared"},
        {"location": ["year"], "smooth": True},
        {"location": ["year"], "link": "log"},
        {"location": ["year", "orog"]},
        {"distribution": "gpd", "location": ["year"]},
        {"distribution": "gpd", "scale": ["year"]},
    ],
    ids=str,
)
def test_every_kind_of_trend_lazily_and_from_a_file(options, tmp_path):
    summers = xe.tutorial.temperature(warming=0.04).isel(lat=slice(6, 9), lon=slice(8, 12))
    fit = summers.extremes.fit_margins(variable="tasmax", **options)
    found = fit.extremes.attribute(2018, reference={"year": 1985})
    assert_within_intervals(found)
    np.testing.assert_array_equal(found.event, summers.tasmax.sel(time="2018").max("time"))
    found.to_netcdf(tmp_path / "found.nc")

    fit.to_netcdf(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc", chunks={"lat": 2}) as stored:
        with without_computing():
            lazy = stored.extremes.attribute(2018, reference={"year": 1985})
        assert all(array.chunks for array in lazy.data_vars.values())
        xr.testing.assert_allclose(lazy.compute(), found, rtol=1e-3)


def test_below_the_threshold_periods_have_no_interval():
    summers = xe.tutorial.temperature(warming=0.04).tasmax.isel(lat=7, lon=9)
    fit = summers.extremes.fit_margins("gpd", location=["year"])
    found = fit.extremes.attribute(float(summers.median()), at={"year": 2020}, reference={"year": 1985})
    assert found.status == 4
    assert found.probability_ratio > 1
    assert found.probability_ratio_interval.isnull().all()
    assert found.intensity_change_interval[0] < found.intensity_change < found.intensity_change_interval[1]


@pytest.mark.parametrize(
    ("event", "options", "message"),
    [
        (34.0, {"at": {"gmst": 1}}, "climate to compare with"),
        (34.0, {"reference": {"gmst": 0}}, "lacks 'gmst'"),
        (34.0, {"at": {"gmst": 1}, "reference": {"co2": 0}}, "reference names 'co2'"),
        (34.0, {"at": {"gmst": 1}, "reference": 0.5}, "reference is 0.5"),
        (34.0, {"at": {"gmst": 1}, "reference": 1900}, "not in the record"),
        ("1900", {"reference": {"gmst": 0}}, "runs from 1951 to 2020"),
        (2010, CLIMATES, "Pass '2010' for the year"),
        (34.0, {**CLIMATES, "level": 95}, "level"),
        (34.0, {**CLIMATES, "method": "bootstrap"}, "method"),
    ],
)
def test_bad_input_is_named(fit, event, options, message):
    with pytest.raises(xe.ExtremesError, match=message):
        fit.extremes.attribute(event, **options)


def test_a_steady_fit_is_refused(record):
    with pytest.raises(xe.ExtremesError, match="steady climate"):
        record.extremes.fit_margins().extremes.attribute(34.0, **CLIMATES)


def test_without_intervals_or_by_the_delta_method_no_sample_is_needed(fit):
    bare = fit.drop_vars("x")
    assert "probability_ratio_interval" not in bare.extremes.attribute(34.0, **CLIMATES, level=None)
    assert_within_intervals(bare.extremes.attribute(34.0, **CLIMATES, method="delta"))


def test_a_field_may_cover_some_cells_and_keep_its_time():
    summers = xe.tutorial.temperature(warming=0.04).tasmax.isel(lat=slice(6, 9), lon=slice(8, 12))
    fit = summers.extremes.fit_margins("gumbel", location=["year"])
    whole = fit.extremes.attribute(2018, reference=1985)
    some = {"lat": [2, 0], "lon": 1}
    found = fit.extremes.attribute(fit.tasmax.sel(time="2018").isel(some), reference=1985)
    xr.testing.assert_allclose(found.squeeze("time", drop=True), whole.isel(some))
    with pytest.raises(xe.ExtremesError, match="other places"):
        fit.extremes.attribute(40.0, at=xe.tutorial.terrain(2).assign_coords(year=2020), reference=1985)
