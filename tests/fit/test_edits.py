"""A fit that the user edited gives the right number, or a refusal that names the edit."""

import json

import numpy as np
import pint
import pint_xarray  # noqa: F401
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.cf.analyses import fits, use, weather
from tests.support import ROOT, quietly, without_computing

# Other libraries replace pint's shared registry when they are imported.
REGISTRY = pint.UnitRegistry(force_ndarray_like=True)
DAYS = weather().isel(lat=slice(2, 5), lon=slice(3, 7))
FORMAT_1 = ROOT / "tests" / "cf" / "fixtures" / "format_1"


def fitted(data=DAYS, **options):
    with quietly():
        return data.extremes.fit_margins(**{"shape": 0, **options})


def joined(*parts):
    return xr.concat(parts, "run", join="outer", data_vars="all")


def level(fit, **options):
    return fit.extremes.return_level(100, **options)


@pytest.fixture(scope="module")
def every_fit():
    return fits()


@pytest.mark.parametrize(
    "options", [{"distribution": "gpd"}, {"block": "MS"}, {"tail": "lower"}, {"location": "year"}], ids=str
)
def test_joined_fits_with_other_settings_are_refused(options):
    first = fitted()
    both = joined(first, fitted(**options))
    for edited in (both, both.isel(run=1)):
        with pytest.raises(xe.ExtremesError, match=r"xr\.concat"):
            level(edited)
    assert_allclose(level(both.isel(run=0)), level(first))


def test_joins_along_space_in_other_units_or_of_lazy_fits_are_refused_too():
    tiles = [fitted(DAYS.isel(lat=[0])), fitted(DAYS.isel(lat=[1]), tail="lower")]
    kelvin = DAYS.assign(tasmax=(DAYS.tasmax + 273.15).assign_attrs(units="K"))
    with without_computing():
        lazy = level(joined(fitted(), fitted(kelvin)).chunk())
    for call in (lambda: level(xr.concat(tiles, "lat", data_vars="minimal")), lazy.compute):
        with pytest.raises(xe.ExtremesError, match=r"xr\.concat"):
            call()


def test_joined_fits_that_mean_the_same_give_their_own_levels():
    parts = [fitted(), fitted(shape="free", method="l-moments"), fitted(distribution="gumbel")]
    both = joined(*parts)
    assert_allclose(level(both).transpose("run", ...), [level(part) for part in parts])
    with pytest.raises(xe.ExtremesError, match="estimated with different settings"):
        both.extremes.return_level_interval(100)


def test_joined_models_keep_their_family_and_their_parameters():
    with quietly():
        plain = fitted().extremes.fit_dependence()
        stretched = fitted().extremes.fit_dependence(anisotropy=True)
        other = fitted().extremes.fit_dependence("schlather")
    both = joined(plain, stretched)
    assert [both.isel(run=k).extremes.dependence for k in (0, 1)] == [
        plain.extremes.dependence,
        stretched.extremes.dependence,
    ]
    with pytest.raises(xe.ExtremesError, match=r"dependence.*xr\.concat"):
        joined(plain, other).isel(run=1).extremes.simulate()


@pytest.mark.parametrize("distribution", ["gev", "gpd"])
@pytest.mark.parametrize(
    "units",
    [
        {"tasmax": "degF"},
        {"margin_location": "K"},
        {"margin_scale": "mK"},
        {"tasmax": "K", "margin_location": "K"},
    ],
    ids=str,
)
def test_converted_variables_give_the_same_temperature(distribution, units):
    def celsius(result):
        return result.data.to("degC").magnitude

    fit = fitted(
        DAYS.tasmax.pint.quantify(lat=None, lon=None, unit_registry=REGISTRY),
        distribution=distribution,
        quantile=None,
    )
    converted = fit.pint.to(units)
    assert_allclose(celsius(level(converted)), celsius(level(fit)))
    before, after = (one.extremes.return_level_interval(100, method="delta") for one in (fit, converted))
    assert_allclose(celsius(after), celsius(before))


@pytest.mark.parametrize("units", [{"tasmax": "K"}, {"orog": "km"}], ids=str)
def test_a_conversion_under_coefficients_is_refused(units):
    fit = fitted(DAYS.pint.quantify(lat=None, lon=None, unit_registry=REGISTRY), location="orog")
    with pytest.raises(xe.ExtremesError, match="was converted from"):
        level(fit.pint.to(units), at={"orog": 1})


@pytest.mark.parametrize("edit", [lambda fit: fit * 2, lambda fit: fit + 273.15, lambda fit: fit / 1.25])
def test_arithmetic_is_refused(edit, every_fit):
    released = [xr.load_dataset(FORMAT_1 / f"{kind}.nc") for kind in ("gev", "gpd", "surface")]
    for fit in (*released, every_fit["gev"], every_fit["aggregate"]):
        with xr.set_options(keep_attrs=True), pytest.raises(xe.ExtremesError, match="arithmetic"):
            level(edit(fit))


def test_single_parameters_may_be_set_or_interpolated():
    fit = fitted()
    warmer = fit.assign(margin_location=fit.margin_location + 2)
    assert_allclose(level(warmer), level(fit) + 2)
    with pytest.raises(xe.ExtremesError, match="or the parameters were"):
        warmer.extremes.return_level_interval(100)

    between = {"lat": fit.lat[:2].values + 0.2}
    assert_allclose(level(fit.interp(between)), level(fit).interp(between))
    assert_allclose(level(fit.astype("float32")), level(fit), rtol=1e-6)


@pytest.mark.parametrize(
    "kind",
    ["gev", "surface", "gpd", "semiparametric", "lifted", "aggregate", "hybrid", "correlated", "forecast"],
)
def test_a_mask_that_hides_nothing_or_another_order_changes_nothing(kind, every_fit):
    fit = every_fit[kind]
    everywhere = xr.ones_like(fit.margin_status, bool)
    for edited in (fit.where(everywhere), fit.transpose(*reversed(list(fit.dims)))):
        for found, expected in zip(use(kind, edited), use(kind, fit), strict=True):
            xr.testing.assert_allclose(found, expected, rtol=1e-9, check_dim_order=False)


def test_a_masked_fit_is_simulated_where_it_is_left(every_fit):
    fit = every_fit["gev"]
    north = (fit.lat > fit.lat.mean()) & (fit.margin_status == 0)
    masked = fit.where(north)
    assert masked.extremes.dependence == fit.extremes.dependence
    assert (masked.extremes.simulate(seed=1).notnull() == north).all()
    xr.testing.assert_equal(level(masked), level(fit).where(north))


def test_a_mean_over_members_is_refused():
    members = xr.concat([DAYS.tasmax.roll(time=92 * k) + 3 * k for k in range(3)], "member").assign_attrs(
        units="degC"
    )
    fit = fitted(members)
    with pytest.raises(xe.ExtremesError, match="averaged along 'member'"):
        level(fit.mean("member", keep_attrs=True))
    one = fit.where(fit.margin_status == 0).isel(member=1)
    assert_allclose(level(one), level(fitted()) + 3)


@pytest.mark.parametrize(
    "options", [{}, {"distribution": "gpd", "separation": "2D"}, {"location": "year"}], ids=str
)
@pytest.mark.parametrize(
    "edit",
    [
        lambda fit: fit.isel(time=slice(None, None, 2)),
        lambda fit: fit.assign(tasmax=fit.tasmax + 0.5),
        lambda fit: fit.assign(tasmax=fit.tasmax.where(fit.time.dt.year > fit.time.dt.year[0])),
    ],
    ids=["thinned", "shifted", "masked"],
)
def test_a_changed_sample_stops_only_what_needs_it(options, edit):
    fit = fitted(**options)
    at = {"year": 2000} if "location" in options else None
    edited = edit(fit)
    assert_allclose(level(edited, at=at), level(fit, at=at))
    for call in (
        lambda: edited.extremes.return_level_interval(100, at=at),
        lambda: edited.chunk().extremes.return_level_interval(100, at=at).compute(),
        edited.extremes.goodness_of_fit,
    ):
        with pytest.raises(xe.ExtremesError, match="sample was changed"):
            call()


def test_a_trend_follows_its_years_through_a_shuffle():
    fit = fitted(location="year")
    shuffled = fit.isel(time=np.random.default_rng(0).permutation(fit.sizes["time"]))
    xr.testing.assert_allclose(shuffled.extremes.to_standard().sortby("time"), fit.extremes.to_standard())


def with_setting(fit, name, **changes):
    return fit.assign_attrs({name: json.dumps(json.loads(fit.attrs[name]) | changes)})


def without(fit, name):
    return fit.drop_attrs(deep=False).assign_attrs(
        {key: value for key, value in fit.attrs.items() if key != name}
    )


DAMAGES = {
    "distribution='gamma'": ("gev", lambda fit: with_setting(fit, "margin_settings", distribution="gamma")),
    "method='bayes'": ("gev", lambda fit: with_setting(fit, "margin_settings", method="bayes")),
    "link='logit'": ("gev", lambda fit: with_setting(fit, "margin_settings", link="logit")),
    "per_year='many'": ("gev", lambda fit: with_setting(fit, "margin_settings", per_year="many")),
    "unknown setting 'foo'": ("gev", lambda fit: with_setting(fit, "margin_settings", foo=1)),
    "lost the setting": ("gev", lambda fit: fit.assign_attrs(margin_settings="{}")),
    "margin_settings of this fit is damaged": ("gev", lambda fit: fit.assign_attrs(margin_settings="{")),
    "lost its attribute margin_settings": ("gev", lambda fit: without(fit, "margin_settings")),
    "extremes_format of this fit is damaged": ("gev", lambda fit: fit.assign_attrs(extremes_format="1")),
    "lost its attribute extremes_variable": ("gev", lambda fit: without(fit, "extremes_variable")),
    "lost margin_shape": ("gev", lambda fit: fit.drop_vars("margin_shape")),
    "dependence model 'copula'": ("gev", lambda fit: fit.assign_attrs(dependence_model="copula")),
    "dependence_options of this fit is damaged": (
        "gev",
        lambda fit: fit.assign_attrs(dependence_options="["),
    ),
    "dependence_frame of this fit is damaged": ("gev", lambda fit: fit.assign_attrs(dependence_frame=3)),
    "lost its attribute dependence_model": ("gev", lambda fit: without(fit, "dependence_model")),
    "lost lift_weight": ("lifted", lambda fit: fit.drop_vars("lift_weight")),
    "lost its attribute lift_settings": ("lifted", lambda fit: without(fit, "lift_settings")),
    "lost cell_node": ("aggregate", lambda fit: fit.drop_vars("cell_node")),
    "downscale_method='other'": ("aggregate", lambda fit: fit.assign_attrs(downscale_method="other")),
    "link='neural'": ("hybrid", lambda fit: with_setting(fit, "hybrid_settings", link="neural")),
    "lost forecast_fit_scale": ("forecast", lambda fit: fit.drop_vars("forecast_fit_scale")),
}


@pytest.mark.parametrize("cause", DAMAGES)
def test_damage_is_named(cause, every_fit):
    kind, damage = DAMAGES[cause]
    for fit in (every_fit[kind], xr.load_dataset(FORMAT_1 / f"{kind}.nc")):
        with pytest.raises(xe.ExtremesError, match=cause):
            use(kind, damage(fit))
