"""Numerics at sizes and in corners that a small analysis does not reach."""

import tempfile

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xr_extremes as xe
from xr_extremes._core import differences, jit, scores
from xr_extremes._core.aggregation import kriging as cell_kriging
from xr_extremes._core.aggregation.curves import level_of_height
from xr_extremes._core.aggregation.quadrature import Quadrature
from xr_extremes._core.conditional import laplace
from xr_extremes._core.conditional.rates import RateCurve
from xr_extremes._core.exposure import Schedule
from xr_extremes._core.fields import circulant, gaussian, neighbours
from xr_extremes._core.maxstable.extent import extent
from xr_extremes._core.scenarios.contrast import contrast_power
from xr_extremes._core.smoothing.kriging import krige
from xr_extremes._core.smoothing.pyramid import pyramid
from xr_extremes._methods.hybrid.scores import Correlation


def test_kriging_from_many_sites_has_the_error_that_it_states():
    generator = np.random.default_rng(0)
    places = generator.random((900, 2))
    height = generator.random((900, 1))
    truth = 3 * height + np.sin(6 * places[:, :1]) * np.cos(5 * places[:, 1:])
    values = truth + 0.1 * generator.normal(size=truth.shape)
    mean, variance = krige(places[:500], values[:500], height[:500], places, height)
    assert_allclose(mean[:500], values[:500], atol=1e-6)
    assert np.std(mean[500:] - truth[500:]) < 0.1
    assert np.mean((mean - values)[500:] ** 2 / variance[500:]) == pytest.approx(1, abs=0.35)


def test_cell_means_on_a_thinned_grid_give_the_field_of_the_whole_grid(monkeypatch):
    places = np.pad(np.moveaxis(np.indices((48, 48), float), 0, 2), ((0, 0), (0, 0), (0, 1)))
    index = np.arange(5, 48**2)  # The first points are masked.
    points = places.reshape(-1, 3)[index]
    cell = (points[:, :2] // 16).astype(int) @ [3, 1]
    quadrature = Quadrature.of(points, cell, np.ones(cell.size), 4)[0]
    means = np.random.default_rng(0).normal(size=9)

    def kriged():
        kriging = cell_kriging.CellKriging(quadrature, 1.0, points, places, index, cell, np.ones(cell.size))
        return kriging, kriging.interpolate(means)[0]

    _, expected = kriged()
    monkeypatch.setattr(cell_kriging, "_DENSE_VALUES", 0)
    monkeypatch.setattr(cell_kriging, "_LEAST_NODES", 1)
    monkeypatch.setattr(cell_kriging, "_NODES_PER_CELL", 60)
    thinned, found = kriged()
    assert thinned.basis.matrix.shape[1] < len(points) / 3
    assert_allclose(thinned.means(found), means, atol=2e-3)
    assert np.std(found - expected) < 0.02 * expected.std()


def test_a_pyramid_skips_spacings_that_join_no_sites():
    islands = np.indices((5, 8)).reshape(2, -1).T * 100.0
    sites = np.pad(np.vstack([islands + step for step in range(3)]), ((0, 0), (0, 1)))
    sizes = [level.refine.shape for level in pyramid(sites, np.ones(120))]
    assert all(coarse < fine for fine, coarse in sizes)
    assert (sizes[0][0], sizes[-1][1]) == (120, 1)


def test_a_chain_of_close_sites_is_one_place():
    points = np.array([[0.0], [0.8], [1.6], [2.4], [100.0]])
    assert neighbours.first_at_same_place(points, 0.01).tolist() == [0, 0, 0, 0, 4]


def test_a_row_or_a_flattened_grid_is_no_lattice():
    square = np.pad(np.moveaxis(np.indices((4, 4), float), 0, 2), ((0, 0), (0, 0), (0, 1)))
    assert circulant.Lattice.find(square, np.arange(16)) is not None
    assert circulant.Lattice.find(square[:1], np.arange(4)) is None
    assert circulant.Lattice.find(square * [1, 0, 1], np.arange(16)) is None


def test_a_matrix_that_is_no_covariance_is_refused():
    with pytest.raises(xe.ExtremesError, match="no valid covariance"):
        gaussian.cholesky_factor(np.array([[1.0, 2.0], [2.0, 1.0]]))


@pytest.mark.parametrize("place", [2.0, 1 - 1e-6], ids=["outside", "on the edge"])
def test_a_point_without_derivatives_is_never_the_best(place):
    def terms(point):
        return np.where(point < 1, -(point**2), -np.inf)

    value, gradients, hessian = differences.expand(terms, np.array([0.0, place]))
    assert value == -np.inf
    assert_allclose([gradients, hessian], np.zeros((2, 2, 2)))


def test_a_level_far_from_that_of_the_mean_curve_is_found():
    heights = np.linspace(-10, 30, 81)
    shifts = np.append(np.zeros(9), 12.0)
    level = level_of_height(heights + shifts[:, None], heights, 5.0)
    assert level == pytest.approx(5 + np.log(np.exp(shifts).mean()))


def test_a_site_that_is_absent_from_every_usable_step_follows_its_neighbours():
    record = np.repeat(np.arange(10, 60, 10, dtype=np.int16)[:, None], 4, axis=1)
    record[:, 3] = laplace._GAP
    laplace._fill_gaps(record, np.ones(5, bool), np.full(5, 3), np.arange(4.0)[:, None])
    assert_allclose(record[:, 3], record[:, 0])


def test_in_a_list_of_events_the_dates_of_other_sites_are_no_gaps():
    months = np.arange(240) % 12
    schedule = Schedule(30.0 * np.arange(240), months, np.full(240, 30.0), np.full(12, 30.0), listed=True)
    own = np.random.default_rng(0).random((1, 240)) < 0.3
    own[:, [0, -1]] = True
    assert_allclose(schedule.rates(own, own), own.sum() / 20)


def test_a_covariance_that_no_torus_holds_is_not_embedded(monkeypatch):
    places = np.pad(np.moveaxis(np.indices((12, 12), float), 0, 2), ((0, 0), (0, 0), (0, 1)))
    lattice = circulant.Lattice.find(places, np.arange(144))
    structure = xe.Schlather(6, 1.5)._structure(places.reshape(-1, 3))
    assert circulant.embed(structure, lattice) is not None
    monkeypatch.setattr(circulant, "_LARGEST_GROWN_TORUS", 144)
    assert circulant.embed(structure, lattice) is None


def test_too_little_data_give_no_number():
    assert np.isnan(RateCurve.of(np.empty(0), np.empty(0)).level(np.array([0.1]))).all()
    assert np.isnan(scores.distribution_distances(np.ones((1, 3, 2)), np.full((1, 2), np.nan))).all()
    assert Correlation.of(np.eye(2), np.eye(2)) == Correlation(0.0, 1.0)
    assert contrast_power(np.arange(3.0), np.arange(3.0), np.ones(3)) == 0
    assert extent(np.ones((2, 2)), None, np.ones((2, 2)), np.ones((2, 2))) is None


def test_kernels_run_where_no_cache_can_be_written(monkeypatch, tmp_path):
    file = tmp_path / "file"
    file.touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(file))
    monkeypatch.setenv("XDG_CACHE_HOME", str(file))
    monkeypatch.setattr(tempfile, "tempdir", str(file))
    monkeypatch.setattr(jit, "_cache_root", jit._cache_root.__wrapped__)
    assert jit._cache_root() is None
    assert jit.kernel(lambda x: x + 1)(1) == 2


def test_a_point_whose_diagonal_step_leaves_the_support_is_infeasible():
    def terms(point):
        return np.array([0.0 if point.sum() < 1.5 * differences.STEP else -np.inf])

    assert differences.expand(terms, np.zeros(2))[0] == -np.inf
    assert differences.expand(terms, -np.ones(2))[0] == 0
