from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import ndimage, stats
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import xr_extremes as xe
from tests.support import grid, load, points, quietly
from xr_extremes._core.cox import averaging, centres, contrast, intensity, moments
from xr_extremes._models.base import matern

PAIR, MODEL = points([[0, 0], [1.5, 0]]), xe.CoxExtremal(1, 2, 1, 1)


def pair_coefficient(z):
    return 1 / (1 / z.max(axis=1)).mean()


def test_variance_0_is_the_smith_process():
    z = PAIR.extremes.simulate(20_000, model=xe.CoxExtremal(0, 1, 1, 1), seed=0).values
    assert stats.kstest(1 / z[:, 0], "expon").pvalue > 1e-3
    assert_allclose(pair_coefficient(z), xe.Smith(np.sqrt(2)).extremal_coefficient(1.5), rtol=0.02)


def test_discs_of_random_size():
    model = xe.CoxExtremal(0, 1, 1, 1, storm_shape=[lambda u: u <= 1, lambda u: u <= 0.5], storm_reach=1)
    z = PAIR.extremes.simulate(20_000, model=model, seed=1).values
    lens = 2 * np.arccos(0.75) - 0.75 * np.sqrt(4 - 1.5**2)
    assert stats.kstest(1 / z[:, 1], "expon").pvalue > 1e-3
    assert_allclose(pair_coefficient(z), 2 - lens / (1.25 * np.pi), rtol=0.02)


@pytest.mark.parametrize("smoothness", [0.5, np.inf])
def test_the_law_of_remark_3_and_the_limit_of_theorem_7(smoothness):
    z = PAIR.extremes.simulate(16_000, model=xe.CoxExtremal(2, 2, smoothness, 1), seed=2).values
    plane = np.stack(np.meshgrid(np.arange(-4, 5.6, 0.3), np.arange(-4, 4.1, 0.3)), axis=-1).reshape(-1, 2)
    u = cdist(plane, plane) / 2
    factor = np.linalg.cholesky(
        2 * (np.exp(-u) if smoothness == 0.5 else np.exp(-(u**2) / 2)) + 1e-8 * np.eye(len(u))
    )
    psi = np.exp(np.random.default_rng(3).normal(size=(8000, len(u))) @ factor.T - 1)
    storms = np.exp(-(cdist(plane, [[0, 0], [1.5, 0]]) ** 2) / 2) / (2 * np.pi)
    for levels in ([0.3, 0.5], [1, 4], [5, 5]):
        assert_allclose(
            (z <= levels).all(axis=1).mean(),
            np.exp(-psi @ (storms / levels).max(axis=1) * 0.09).mean(),
            atol=0.02,
        )
    maxima = z.reshape(-1, 40, 2).max(axis=1) / 40
    assert stats.kstest(1 / maxima[:, 0], "expon").pvalue > 1e-3
    assert stats.kstest(1 / z[:, 0], "expon").pvalue < 1e-9
    assert_allclose(pair_coefficient(maxima), xe.Smith(np.sqrt(2)).extremal_coefficient(1.5), rtol=0.15)


def test_the_storms_rebuild_the_field_and_their_centres_are_found():
    drawn = grid(150, 150, 0.2).extremes.simulate(model=MODEL, storms=True, seed=4).squeeze()
    squares = (drawn.x - drawn.storm_x) ** 2 + (drawn.y - drawn.storm_y) ** 2
    assert_allclose(
        (drawn.storm_height * np.exp(-squares / 2)).where(squares < 4.5**2).max("storm").T,
        drawn.field,
        rtol=1e-5,
    )
    xr.testing.assert_equal(drawn.field, grid(150, 150, 0.2).extremes.simulate(3, model=MODEL, seed=4)[0])
    true = np.c_[drawn.storm_x, drawn.storm_y]
    for size in (None, 1):
        found = drawn.field.extremes.storm_centers(storm_size=size)
        assert (KDTree(true).query(np.c_[found.x, found.y])[0] < 0.02).mean() > 0.9
        assert found.storm.size > 0.7 * ((true > 0) & (true < 30)).all(axis=1).sum()


def test_the_intensity_follows_the_truth():
    drawn = grid(200, 200, 0.25).extremes.simulate(4, model=xe.CoxExtremal(1, 8, 2, 1), storms=True, seed=5)
    found = drawn.field.extremes.storm_intensity(storm_size=1)
    assert xr.corr(np.log(found), np.log(drawn.intensity)) > 0.85
    assert 0.6 < (found / drawn.intensity).median() < 1.5


def test_the_correcting_factor_is_equation_4_3():
    field, steps, model = (
        np.random.default_rng(6).random((12, 9)) + 0.1,
        np.array([0.3, 0.4]),
        xe.CoxExtremal(0, 1, 1, 1),
    )
    cells = np.indices(field.shape).reshape(2, -1).T * steps
    expected = (np.exp(-(cdist(cells, cells) ** 2) / 2) / (2 * np.pi) / field.ravel()).max(axis=1)
    for separable in (True, False):
        assert_allclose(
            intensity.correcting_factor(field, steps, model._shapes(), 4.5, separable).ravel(),
            expected,
            rtol=1e-4,
        )


def test_lemma_15_restores_the_intensity():
    generator, factor = np.random.default_rng(7), np.tile([0.2, 3.0], (1, 1))
    seen = np.vstack(
        [
            generator.random((generator.poisson(5000 * b), 2)) + np.array([-0.5, k - 0.5])
            for k, b in enumerate(factor[0])
        ]
    )
    restored = contrast.as_cox_sample(seen, factor, np.full((1, 2), 5000.0), np.ones(2), generator)
    assert_allclose(np.bincount(restored[:, 1].round().astype(int)), 5000, rtol=0.06)


@pytest.mark.parametrize("variance", [0.0, 1.0, 2.0])
def test_the_fit_finds_the_variance_the_range_and_the_size(variance):
    fields = grid(101, 101, 0.2).extremes.simulate(150, model=xe.CoxExtremal(variance, 3, 1, 1), seed=8)
    found = fields.extremes.fit_dependence("cox").extremes.dependence
    assert_allclose(found.storm_size, 1, rtol=0.1)
    assert_allclose(found.variance, variance, rtol=0.3, atol=0.25)
    assert variance == 0 or 2.1 < found.range < 4.2


def test_a_bump_of_intensity_gives_smiths_variogram_at_a_shorter_lag():
    # A Gaussian storm times a Gaussian bump is Gaussian again.
    lags, width, nodes = np.array([0.2, 0.5, 1, 3, 6]), 1.2, 0.25 * (np.arange(64) - 31.5)
    assert_allclose(
        moments.crowded_semivariogram(lags, np.exp(-((nodes[None] / width) ** 2) / 2), 0.25),
        moments.smith_semivariogram(lags * width / np.hypot(1, width)),
        rtol=0.02,
    )


@pytest.mark.parametrize("length", [1.5, 6])
def test_the_implied_variogram_is_that_of_wide_simulated_fields(length):
    fields = grid(160, 160, 0.5).extremes.simulate(100, model=xe.CoxExtremal(2, length, 1, 1), seed=12)
    lags, sums = moments.field_sums(np.log(fields.values), np.full(2, 0.5), 48)
    implied = moments.MomentFit(lags, lambda u: matern(u, 1)).implied(np.array([2, np.log(length), 0]))
    assert_allclose(np.divide(*sums.sum(axis=0))[:-2], implied[:-1], rtol=0.06)


def test_poisson_points_on_an_island_are_uncorrelated():
    def inside(places):
        return np.linalg.norm(places - 20, axis=-1) < 20

    scattered = np.random.default_rng(13).random((8000, 2)) * 40
    on_island, window = scattered[inside(scattered)], np.array([[0.0, 0.0], [40.0, 40.0]])
    density = contrast.pair_density(on_island, np.linspace(1, 10, 10), 0.3, window, inside)
    assert_allclose(density * np.pi * 20**2 / len(on_island) ** 2, 1, rtol=0.03)


def test_few_fields_warn_and_stations_are_refused():
    with pytest.warns(xe.ExtremesWarning, match="too few fields"):
        grid(60, 60, 0.2).extremes.simulate(2, model=MODEL, seed=9).extremes.fit_dependence(
            MODEL, method="contrast"
        )
    with pytest.raises(xe.ExtremesError, match="need a grid"):
        xe.tutorial.stations().extremes.storm_centers()


def test_radar_rain():
    rain = load("quirks/test_stageiv_xyt.nc")
    name = next(name for name in rain.data_vars if name.startswith("Total"))
    found = rain[name].extremes.storm_centers()
    strongest = found.isel(storm=int(found.height.argmax("storm")))
    assert rain[name].max() <= strongest.height
    assert rain.lon.min() < strongest.lon < rain.lon.max()
    with quietly():
        assert rain[name][-1].extremes.storm_intensity().count() > 1000


FIELDS = grid(70, 70, 0.2).extremes.simulate(30, model=MODEL, seed=10)


def test_the_intensity_has_the_mean_1_without_the_size():
    assert_allclose(FIELDS.extremes.storm_intensity().mean(), 1)


def test_rounding_adds_no_centres():
    rounded = np.exp((10 * np.log(FIELDS)).round() / 10)
    # With a wrong size only the local maxima are found, and rounding leaves no others.
    summits = FIELDS.extremes.storm_centers(storm_size=3).storm.size
    assert 0.6 * summits < rounded.extremes.storm_centers().storm.size <= summits


def test_the_curvature_gives_the_size_of_gaussian_storms_alone():
    steps = np.full(2, 0.2)
    assert_allclose(centres.size_by_curvature(FIELDS.values[:1].astype("f4"), steps), 1, rtol=1e-4)
    assert_allclose(centres.size_by_curvature(FIELDS.values[:, ::2], steps * [6, 3]), 3, rtol=1e-4)
    smooth = ndimage.gaussian_filter(np.random.default_rng(14).normal(size=(5, 70, 70)), (0, 5, 5))
    assert centres.size_by_curvature(np.exp(smooth), steps) is None
    for unit in (0.1, 0.04, 0.01, 0.001):
        rounded = np.exp(unit * np.round(np.log(FIELDS.values) / unit))
        assert centres.size_by_curvature(rounded, steps) is None


def test_the_bandwidth_follows_the_range_and_beats_the_count_rule():
    widths = []
    for length in (2, 10):
        model = xe.CoxExtremal(2, length, 2, 1)
        drawn = grid(120, 120, 0.25).extremes.simulate(8, model=model, storms=True, seed=15)
        found = drawn.extremes.storm_intensity()
        plain = drawn.extremes.storm_intensity(shrink=False)
        assert np.log(found / drawn.intensity).std() < np.log(plain / drawn.intensity).std()
        assert drawn.extremes.storm_intensity(bandwidth="count").bandwidth == plain.bandwidth
        assert_allclose(drawn.extremes.storm_intensity(bandwidth=found.bandwidth), found)
        widths.append(found.bandwidth)
    assert widths[1] > 1.5 * widths[0]


def test_a_stored_fit_of_format_1_gives_the_default_map():
    fit = xr.load_dataset(Path(__file__).parents[1] / "cf/fixtures/format_1/cox.nc")
    found = fit.extremes.storm_intensity()
    assert xr.corr(np.log(found), np.log(fit.extremes.storm_intensity(shrink=False))) > 0.8


def test_fields_that_look_even_get_no_large_variance():
    model = xe.CoxExtremal(1, 1, np.inf, 1)
    # In these 50 a search from the contrast's estimate ends at the variance 0.
    fields = grid(101, 101, 0.1).extremes.simulate(250, model=model, seed=112)[200:]
    with quietly():
        assert fields.extremes.fit_dependence(model).extremes.dependence.variance < 2


def test_the_average_over_candidates_is_that_of_a_lognormal_range():
    variances, log_ranges = np.linspace(0, 4, 81), np.linspace(-3, 4, 141)
    misfits = np.stack(np.meshgrid(variances - 2, log_ranges - 1, indexing="ij"), axis=-1)
    # Their jackknife errors are 0.3 and 0.4.
    replicates = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) * [0.3, 0.4] / np.sqrt(3)
    candidates = averaging.Candidates(variances, log_ranges, misfits)
    found, errors = averaging.weighted_estimate(candidates, misfits, replicates)
    assert_allclose(found, [2, np.exp(1 - 1.5 * 0.4**2)], rtol=1e-3)
    assert_allclose(errors[0], 0.3, rtol=1e-3)


def test_a_region_across_greenwich_is_one_piece():
    whole = xr.DataArray(
        FIELDS.values,
        {"lat": np.arange(70) / 10, "lon": np.arange(-30, 40) / 10},
        ("realization", "lat", "lon"),
    )
    split = whole.assign_coords(lon=whole.lon % 360).sortby("lon")
    assert_allclose(
        split.extremes.storm_intensity().sel(lon=whole.lon % 360), whole.extremes.storm_intensity(), atol=1e-6
    )


def test_islands_units_and_a_size_with_its_unit():
    islands = FIELDS.where((FIELDS.x < 4) & (FIELDS.y < 4)).assign_attrs(units="mm")
    with pytest.warns(xe.ExtremesWarning) as caught:
        fit = islands.extremes.fit_dependence("cox", fixed={"storm_size": "1000 m"})
    assert any("unit Frechet tail" in str(one.message) for one in caught)
    assert fit.dependence.notnull().all()
    assert fit.extremes.dependence.storm_size == 1
    with pytest.raises(xe.ExtremesError, match="storm_size"):
        FIELDS.extremes.storm_centers(storm_size=0)


def test_a_fit_does_not_forget_that_its_storms_had_a_shape():
    with quietly():
        fit = FIELDS.extremes.fit_dependence(xe.CoxExtremal(1, 2, 1, 1, storm_shape=lambda u: np.exp(-u)))
    assert fit.extremes.dependence.storm_size > 0
    with pytest.raises(xe.ExtremesError, match="cannot store"):
        fit.extremes.simulate()


def test_fields_in_any_order_of_time():
    dated = FIELDS.rename(realization="time").assign_coords(time=xr.date_range("2000", periods=30)[::-1])
    assert_allclose(
        dated.extremes.fit_dependence("cox", seed=1).dependence,
        FIELDS.extremes.fit_dependence("cox", seed=1).dependence,
    )


def test_a_simulation_with_storms_stands_for_its_fields():
    drawn = grid(70, 70, 0.2).extremes.simulate(30, model=MODEL, storms=True, seed=10)
    xr.testing.assert_equal(drawn.extremes.fit_dependence("cox"), FIELDS.extremes.fit_dependence("cox"))
    xr.testing.assert_equal(drawn.extremes.storm_centers(), FIELDS.extremes.storm_centers())
    xr.testing.assert_equal(drawn.extremes.storm_intensity(), FIELDS.extremes.storm_intensity())


class OwnStorms(xe.CoxExtremal):
    name = "own-storms"


def test_a_subclass_is_fitted_stored_and_simulated():
    fit = FIELDS.extremes.fit_dependence("own-storms")
    model = fit.extremes.dependence
    assert type(model) is OwnStorms
    assert model.parameters == FIELDS.extremes.fit_dependence("cox").extremes.dependence.parameters
    assert fit.extremes.storm_intensity().attrs["storm_size"] == model.storm_size
    assert "storm_height" in fit.extremes.simulate(storms=True, seed=1)


@pytest.mark.parametrize(
    "option",
    [
        {"anisotropy": True},
        {"nugget": True},
        {"block": "MS"},
        {"quantile": 0.9},
        {"pairs": 9},
        {"jackknife": 5},
    ],
)
def test_the_options_of_other_models_are_refused(option):
    with pytest.raises(xe.ExtremesError, match=f"has no use for '{next(iter(option))}'"):
        FIELDS.extremes.fit_dependence("cox", **option)


def test_only_the_cox_model_has_storms_and_it_has_no_exact():
    with pytest.raises(xe.ExtremesError, match="has no use for 'storms'"):
        PAIR.extremes.simulate(model=xe.Smith(1), storms=True)
    with pytest.raises(xe.ExtremesError, match="has no use for 'exact'"):
        PAIR.extremes.simulate(model=MODEL, exact=True)
