import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import xr_extremes as xe
from tests.support import annual, daily, gev_sample, quietly, without_computing

MAXIMA = annual(gev_sample(0.1, (60, 12), 0))
DAYS = daily(np.random.default_rng(1).standard_t(6, (7305, 6)) * 3 + 20)
FITS = [
    (MAXIMA, {}),
    (MAXIMA, {"method": "l-moments"}),
    (MAXIMA, {"distribution": "gumbel"}),
    (MAXIMA, {"shape": "shared"}),
    (MAXIMA, {"location": ["year"], "scale": ["year"], "link": "log-scale"}),
    (MAXIMA, {"pooled": True}),
    (DAYS, {"distribution": "gpd", "separation": "2D"}),
    (DAYS, {"distribution": "gpd", "shape": "shared"}),
    (DAYS, {"distribution": "gpd", "scale": ["year"], "tail": "lower"}),
    (DAYS, {"distribution": "semiparametric"}),
]


@pytest.mark.parametrize(("data", "options"), FITS)
@settings(max_examples=5, deadline=None, derandomize=True, database=None)
@given(power=st.integers(-9, 6), offset=st.floats(-300, 300))
def test_units_and_offsets_change_the_fit_as_they_should(data, options, power, offset):
    factor = 10.0**power
    plain, moved = (d.extremes.fit_margins(**options) for d in (data, (data + offset) * factor))
    assert_allclose(moved.margin_location / factor - offset, plain.margin_location, atol=1e-4)
    for name, unit in {
        "scale": factor,
        "location_se": factor,
        "scale_se": factor,
        "shape": 1,
        "shape_se": 1,
    }.items():
        assert_allclose(moved[f"margin_{name}"] / unit, plain[f"margin_{name}"], atol=1e-4)


@pytest.mark.parametrize(("data", "options"), FITS)
def test_fits_are_lazy_and_equal_under_any_chunks(data, options):
    with without_computing():
        lazy = data.chunk(time=17 * (1 + len(data) // 100), cell=5).extremes.fit_margins(**options)
        levels, standard = lazy.extremes.return_level([10, 100]), lazy.extremes.to_standard()
    eager = data.extremes.fit_margins(**options)
    xr.testing.assert_equal(levels.compute(), eager.extremes.return_level([10, 100]))
    xr.testing.assert_equal(standard.compute(), eager.extremes.to_standard())


@pytest.mark.parametrize(("data", "options"), FITS)
def test_levels_periods_and_scales_invert_each_other(data, options):
    fit = data.extremes.fit_margins(**options)
    with quietly():
        periods = fit.extremes.return_period(fit.extremes.return_level(1e4))
    assert_allclose(periods, 1e4, rtol=1e-8)
    for scale in ("uniform", "frechet", "gumbel", "pareto"):
        back = fit.extremes.from_standard(fit.extremes.to_standard(scale), scale)
        assert_allclose(back, fit.x, atol=1e-6)
    assert abs(fit.extremes.to_standard("uniform").mean() - 0.5) < 0.02


def test_the_far_tail_keeps_its_precision():
    for fit in (
        MAXIMA.extremes.fit_margins(shape=0.1),
        DAYS.extremes.fit_margins("semiparametric", shape=0.1),
    ):
        far = fit.extremes.from_standard(1e30, "pareto")
        assert_allclose(fit.extremes.to_standard("pareto", values=far), 1e30, rtol=1e-10)


def test_inserted_gaps_change_nothing():
    values = np.insert(MAXIMA.values, [3, 3, 40], np.nan, axis=0)
    plain, gappy = MAXIMA.extremes.fit_margins(), annual(values).extremes.fit_margins()
    xr.testing.assert_equal(plain.drop_dims("time"), gappy.drop_dims("time"))


def test_the_likelihood_is_that_of_scipy_and_continuous_through_zero():
    for shape in (-0.3, -1e-3, -1e-5, -1e-12, 0.0, 1e-12, 2e-4, 1e-3, 0.3):
        fit = MAXIMA.extremes.fit_margins(shape=shape)
        expected = stats.genextreme.logpdf(MAXIMA, -shape, fit.margin_location, fit.margin_scale).sum(axis=0)
        assert_allclose(fit.margin_log_likelihood, expected, rtol=1e-11)


def test_l_moments_reproduce_those_of_the_sample():
    fit = MAXIMA[:, 0].extremes.fit_margins(method="l-moments")
    law = stats.genextreme(-fit.margin_shape.item(), fit.margin_location.item(), fit.margin_scale.item())
    polynomials = [np.ones_like, lambda u: 2 * u - 1, lambda u: 6 * u**2 - 6 * u + 1]
    implied = [law.expect(lambda x, p=p: x * p(law.cdf(x))) for p in polynomials]
    assert_allclose(implied, stats.lmoment(MAXIMA.values[:, 0], [1, 2, 3], standardize=False), rtol=1e-5)


@pytest.mark.parametrize("options", [{}, {"method": "l-moments"}, {"distribution": "gumbel"}])
def test_standard_errors_match_the_spread_of_estimates(options):
    fit = annual(gev_sample(0.0, (200, 2000), 2)).extremes.fit_margins(**options)
    for name in ("location", "scale", "shape"):
        assert_allclose(fit[f"margin_{name}_se"].mean(), fit[f"margin_{name}"].std(), rtol=0.08)


def test_the_counts_of_the_warning_add_up_and_its_remedies_work():
    heat = xe.tutorial.temperature().tasmax.extremes.block_maxima()
    counts = r"4 of 386 cells have no sound fit \(4 with a shape below -0.5\), not counting 46 without data"
    with pytest.warns(xe.ExtremesWarning, match=counts) as caught:
        heat.extremes.fit_margins()
    for name, value in [("smooth", True), ("shape", "shared"), ("shape", (-0.4, 0.4))]:
        assert f"{name}={value!r}" in str(caught[0].message)
        assert heat.extremes.fit_margins(**{name: value}).margin_status.max() == 1


def test_every_kind_of_bad_cell_has_its_status():
    values = gev_sample(0.1, (40, 7), 3)
    values[:, 1], values[:, 2], values[5:, 3], values[:30, 4] = np.nan, 7.0, np.nan, 0.0
    values[:, 5] = gev_sample(-0.7, 40, 4)
    values[:, 6] = 10.0 ** np.arange(-20, 20)
    with pytest.warns(xe.ExtremesWarning, match="5 of 6 cells") as caught:
        fit = annual(values).extremes.fit_margins()
    assert len(caught) == 1
    meanings = np.array(fit.margin_status.flag_meanings.split())[fit.margin_status.values]
    assert list(meanings) == [
        "good",
        "empty",
        "constant",
        "too_short",
        "mostly_tied",
        "shape_below_minus_half",
        "not_converged",
    ]
    assert fit.extremes.return_level(10).notnull().values.tolist() == [
        True,
        False,
        False,
        False,
        False,
        True,
        False,
    ]
    assert fit.margin_shape_se[1:].isnull().all()


def test_bounds_hold_the_shape():
    free, bounded = MAXIMA.extremes.fit_margins(), MAXIMA.extremes.fit_margins(shape=(-0.5, 0.1))
    assert_allclose(bounded.margin_shape, np.minimum(free.margin_shape, 0.1), atol=1e-6)


def test_a_shared_shape_maximises_the_joint_likelihood_and_is_tested():
    shared = MAXIMA.extremes.fit_margins(shape="shared")
    best = optimize.minimize_scalar(
        lambda s: -MAXIMA.extremes.fit_margins(shape=s).margin_log_likelihood.sum().item(), bounds=(-0.3, 0.5)
    )
    assert_allclose(shared.margin_shape, best.x, atol=1e-4)
    same = annual(gev_sample(0.1, (300, 100), 5))
    mixed = xr.concat([same[:, :50], annual(gev_sample(-0.15, (300, 50), 6))], "cell")
    assert mixed.extremes.fit_margins(shape="shared").margin_shape_p_value < 1e-6
    assert same.extremes.fit_margins(shape="shared").margin_shape_p_value > 0.01


def test_goodness_of_fit_has_its_level_and_power():
    with quietly():
        right = annual(gev_sample(0.1, (60, 3000), 7)).extremes.fit_margins().extremes.goodness_of_fit()
        two_humps = annual(gev_sample(0.0, (60, 200), 8, scale=1) + 8 * (np.arange(60) % 2)[:, None])
        wrong = two_humps.extremes.fit_margins("gumbel").extremes.goodness_of_fit()
    assert 0.035 < (right.p_value < 0.05).mean() < 0.065
    assert (wrong.p_value < 0.05).mean() > 0.9


def test_trends_answer_how_much_likelier():
    warming = xe.tutorial.temperature(warming=0.05, years=100)
    fit = warming.extremes.fit_margins(location=["year"], shape="shared")
    assert_allclose(fit.margin_coefficient.sel(margin_term="location_year").mean(), 0.05, rtol=0.2)
    levels = fit.extremes.return_level(20, at={"year": [1950, 2020]})
    assert_allclose(
        levels.diff("year").squeeze(), 70 * fit.margin_coefficient.sel(margin_term="location_year")
    )
    assert_allclose(fit.extremes.return_level(20).sel(time="1950").squeeze(), levels.sel(year=1950))
    then = levels.sel(year=1950, drop=True)
    assert_allclose(fit.extremes.return_period(then, at={"year": 1950}).median(), 20)
    assert fit.extremes.return_period(then, at={"year": 2020}).median() < 2


def test_a_yearly_covariate_serves_daily_data():
    data = xe.tutorial.temperature(warming=0.05).isel(lat=[9], lon=[12])
    data["gmst"] = xr.DataArray(np.arange(1900, 2030) / 100, {"year": np.arange(1900, 2030)})
    by_gmst, by_year = (data.extremes.fit_margins(location=[name]) for name in ("gmst", "year"))
    assert_allclose(
        by_gmst.extremes.return_level(50, at={"gmst": 20.3}),
        by_year.extremes.return_level(50, at={"year": 2030}),
    )


@pytest.mark.parametrize("link", ["identity", "log", "log-scale"])
def test_a_surface_carries_over_to_another_grid(link):
    stations, terrain = xe.tutorial.stations(), xe.tutorial.precipitation()
    fit = stations.extremes.fit_margins(location=["orog", "lon"], scale=["orog", "lon"], link=link)
    maxima = stats.genextreme.logpdf(fit.pr, -fit.margin_shape, fit.margin_location, fit.margin_scale)
    assert_allclose(fit.margin_log_likelihood, maxima.sum(axis=0))
    levels = fit.extremes.return_level(10, at=terrain[["orog"]])
    truth = stats.genextreme.isf(0.1, -terrain.true_shape, terrain.true_location, terrain.true_scale)
    assert_allclose(levels, truth, rtol=0.2)
    other = (
        (terrain.orog / 1000)
        .assign_attrs(units="km")
        .rename("elevation")
        .assign_coords(lon=terrain.lon + 360)
    )
    assert_allclose(fit.extremes.return_level(10, at=other), levels)


def test_the_log_link_is_a_maximum():
    stations = xe.tutorial.stations(count=10)
    fit = stations.extremes.fit_margins(location=["orog"], scale=["orog"], link="log")
    height, best = stations.orog.values / 1000, fit.margin_coefficient.values * [1, 1000, 1, 1000, 1]

    def loss(p):
        return -stats.genextreme.logpdf(
            fit.pr, -p[4], np.exp(p[0] + p[1] * height), np.exp(p[2] + p[3] * height)
        ).sum()

    assert loss(best) - optimize.minimize(loss, best, method="Nelder-Mead").fun < 1e-6


def test_a_lower_tail_mirrors_the_upper_one():
    for options in ({}, {"distribution": "gpd", "quantile": 0.97}):
        cold, warm = (
            (-DAYS).extremes.fit_margins(tail="lower", shape=(0, 1), **options),
            DAYS.extremes.fit_margins(shape=(0, 1), **options),
        )
        assert_allclose(cold.extremes.return_level(50), -warm.extremes.return_level(50))
        for method in ("delta", "profile"):
            ends = [fit.extremes.return_level_interval(50, method=method) for fit in (cold, warm)]
            assert_allclose(ends[0], -ends[1][::-1], rtol=1e-6)


@pytest.mark.parametrize(
    ("season", "options"),
    [
        (s, o)
        for s in (range(1, 13), (12, 1, 2))
        for o in (
            {},
            {"block": "MS"},
            {"block": None},
            {"distribution": "gpd"},
            {"distribution": "semiparametric", "quantile": 0.98},
        )
    ],
)
def test_return_periods_are_in_years_whatever_is_fitted(season, options):
    days = daily(np.random.default_rng(9).gumbel(size=(36525, 20)))
    days = days.sel(time=days.time.dt.month.isin(season))
    level = days.extremes.fit_margins(shape=0, **options).extremes.return_level(50).mean()
    assert abs(level - np.log(50 * days.sizes["time"] / 100)) < 0.2


def test_declustering_finds_the_extremal_index():
    noise = np.random.default_rng(10).gumbel(size=(30000, 4))
    paired = daily(np.maximum(noise[1:], noise[:-1]))
    fit = paired.extremes.fit_margins("gpd", quantile=0.99, separation="1D", shape=0)
    assert_allclose(fit.margin_extremal_index, 0.5, atol=0.02)
    assert_allclose(fit.extremes.return_level(20).mean(), np.log(20 * 365.25), atol=0.35)


@pytest.mark.parametrize("method", ["mle", "moments", "hill"])
def test_semiparametric_margins_are_monotone_continuous_and_find_the_shape(method):
    heavy = daily(np.random.default_rng(11).pareto(3, (20000, 8)) + 1)
    fit = heavy.extremes.fit_margins("semiparametric", method=method, continuous=True)
    assert_allclose(fit.margin_shape.mean(), 1 / 3, atol=0.04)
    steps = xr.DataArray(np.linspace(0.5, 8, 3000), dims="step")
    assert (fit.extremes.to_standard("uniform", values=steps).diff("step") >= 0).all()
    near = fit.extremes.to_standard(
        "uniform", values=fit.margin_threshold + xr.DataArray([-1e-4, 0, 1e-4], dims="step")
    )
    assert_allclose(near.isel(step=1), 0.9, atol=1e-4)
    assert_allclose(*near.diff("step").transpose("step", ...), rtol=0.02)


def test_dry_days_come_back_as_zero():
    rain = xe.tutorial.precipitation().pr[:, 8:10, 10:13]
    fit = rain.extremes.fit_margins("semiparametric")
    back = fit.extremes.from_standard(fit.extremes.to_standard("uniform"), "uniform")
    assert (back.values[rain.values == 0] == 0).all()
    assert fit.extremes.from_standard(np.linspace(0, 1, 101), "uniform").min() == 0


def test_a_pooled_margin_is_that_of_all_values():
    fit = DAYS.extremes.fit_margins("gpd", threshold=26, pooled=True)
    shape, _, scale = stats.genpareto.fit(DAYS.values[DAYS.values > 26] - 26, floc=0)
    assert_allclose([fit.margin_shape, fit.margin_scale], [shape, scale], atol=1e-3)
    assert_allclose(fit.margin_rate, (DAYS > 26).sum() / 6 / 20)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (
            lambda: DAYS.extremes.fit_margins("gpd", threshold=500),
            f"threshold 500 .* maximum is {DAYS.max().item():g}",
        ),
        (lambda: DAYS[:1000].extremes.fit_margins(), "too short"),
        (lambda: DAYS[0].extremes.fit_margins(), "no time dimension"),
        (lambda: xr.Dataset({"a": DAYS, "b": DAYS}).extremes.fit_margins(), "variable="),
        (lambda: DAYS.extremes.return_level(10), "fit_margins"),
        (lambda: DAYS.extremes.fit_margins("weibull"), "unknown"),
        (lambda: DAYS.extremes.fit_margins(threshold=3), "'gpd'"),
        (lambda: DAYS.extremes.fit_margins(shape=(1, 0)), "not possible"),
        (lambda: DAYS.extremes.fit_margins(location=["orog"]), "'orog' is not in"),
        (lambda: DAYS.extremes.fit_margins("gpd", threshold="30 K"), "cannot be converted"),
        (lambda: MAXIMA.extremes.fit_margins().extremes.return_level(0.5), "no return period"),
        (
            lambda: MAXIMA.extremes.fit_margins().extremes.return_level(10, at={"year": 2000}),
            "without covariates",
        ),
        (lambda: MAXIMA.extremes.fit_margins().extremes.from_standard(2, "uniform"), "scale runs"),
        (lambda: MAXIMA.extremes.fit_margins().extremes.return_period(MAXIMA[:, :3]), "fitted sites"),
    ],
)
def test_bad_input_names_the_cause(call, cause):
    with pytest.raises(xe.ExtremesError, match=cause):
        call()
