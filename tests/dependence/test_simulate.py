import dataclasses

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_extremes as xe
from tests.support import grid, points, without_computing

SITES = np.array([[0, 0], [1, 0], [0, 2], [4, 3], [9, 9], [60, 5], [0.01, 0]])
MODELS = [
    xe.BrownResnick(3, 1),
    xe.BrownResnick(0.5, 1.95),
    xe.BrownResnick(5, 0.4, angle=60, ratio=3),
    xe.Smith(4, 20, 2),
    xe.Schlather(5, 1.5, correlation="cauchy"),
    xe.ExtremalT(8, 1, 4, nugget=0.1),
    xe.ExtremalT(8, 2, 2.5),
    xe.ExtremalT(6, 1.5, 7, 100, 2, correlation="matern"),
]


def theory(model, first, second):
    lag = np.subtract(second, first)
    return model.extremal_coefficient(np.hypot(*lag.T), np.degrees(np.arctan2(lag[..., 1], lag[..., 0])))


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_margins_and_extremal_coefficients_match_theory(model):
    z = points(SITES).extremes.simulate(20_000, model=model, seed=0).values
    assert min(stats.kstest(1 / column, "expon").pvalue for column in z.T) > 1e-4
    first, second = np.triu_indices(len(SITES), 1)
    assert_allclose(
        1 / (1 / np.maximum(z[:, first], z[:, second])).mean(axis=0),
        theory(model, SITES[first], SITES[second]),
        rtol=0.03,
    )


@pytest.mark.parametrize("model", [xe.BrownResnick(25, 1.2, 30, 2), xe.ExtremalT(15, 1, 2)], ids=repr)
def test_fields_on_a_grid_match_theory(model):
    fields = grid(42, 40).extremes.simulate(300, model=model, seed=1)
    assert fields.gaussian_fields == "exact"
    u = np.exp(-1 / fields.values)
    assert abs(u.mean() - 0.5) < 0.035
    for down, across in [(0, 1), (3, 0), (8, 8)]:
        gap = np.abs(u[:, down:, across:] - u[:, : 42 - down, : 40 - across]).mean()
        assert_allclose((1 + gap) / (1 - gap) - 1, theory(model, [0, 0], [across, down]) - 1, rtol=0.08)


def test_the_convention_of_the_semivariogram_and_the_angle():
    model = xe.BrownResnick(10, 1.5, angle=30, ratio=2)
    assert_allclose(model.extremal_coefficient([10, 5], [30, 120]), 2 * stats.norm.cdf(np.sqrt(0.5)))


@pytest.mark.parametrize("process", ["max-stable", "pareto"])
def test_draws_depend_on_the_seed_alone(process):
    field = xr.DataArray(np.zeros((12, 11)), grid(12, 11).coords, ("y", "x"))
    options = {"model": MODELS[0], "process": process, "seed": 3}
    many = field.extremes.simulate(150, **options)
    with xe.set_options(threads=1):
        few = field.extremes.simulate(70, **options)
    # Fewer events share the same rate, so only their frequency differs.
    xr.testing.assert_equal(few.reset_coords(drop=True), many[:70].reset_coords(drop=True))
    with without_computing():
        lazy = field.chunk().extremes.simulate(150, **options)
    xr.testing.assert_equal(lazy.compute(), many)
    assert np.unique(many[:, 0, 0]).size == 150


@pytest.mark.parametrize("model", [xe.BrownResnick(6, 1), xe.ExtremalT(20, 1, 3)], ids=repr)
@pytest.mark.parametrize("risk", ["mean", "max", "min", "median", "energy", np.max])
def test_pareto_events_are_the_tail_of_the_process(model, risk):
    sites = points(SITES[:5])
    events = sites.extremes.simulate(8000, model=model, process="pareto", risk=risk, seed=4).values
    measure = {"mean": np.mean, "max": np.max, "min": np.min, "median": np.median}.get(risk, risk)
    size = (lambda x, axis: np.sqrt((x**2).mean(axis))) if risk == "energy" else measure
    assert stats.kstest(1 / size(events, axis=1), "uniform").pvalue > 1e-3
    # Events by their mean, weighted by their risk, have the same profiles.
    plain = sites.extremes.simulate(40_000, model=model, process="pareto", seed=5).values
    plain, events = plain / plain.mean(axis=1, keepdims=True), events / events.mean(axis=1, keepdims=True)
    assert_allclose(plain.mean(axis=0), 1, atol=0.03)
    assert_allclose(
        events.max(axis=1).mean(), np.average(plain.max(axis=1), weights=size(plain, axis=1)), rtol=0.02
    )


def test_fields_come_in_data_units_on_any_grid():
    fit = (
        xe.tutorial.stations()
        .extremes.fit_margins(location=["orog"], scale=["orog"])
        .extremes.fit_dependence()
    )
    terrain = xe.tutorial.terrain()
    fields = fit.extremes.simulate(1500, at=terrain, seed=6)
    assert (fields.name, fields.units, fields.dims) == ("pr", "mm", ("realization", "lat", "lon"))
    assert (fields.isnull() == terrain.orog.isnull()).all()
    above = (fields > fit.extremes.return_level(10, at=terrain)).where(terrain.orog.notnull())
    assert abs(above.mean() - 0.1) < 0.015


def test_a_new_model_is_one_class():
    @dataclasses.dataclass(frozen=True)
    class Bounded(xe.BrownResnick):
        _exponent = np.nan

        def _profile(self, distance):
            return 2 * -np.expm1(-((distance / self.range) ** self.smoothness))

    fields = grid(7, 7).extremes.simulate(600, model=Bounded(3, 1), seed=7)
    assert_allclose(fields.extremes.fit_dependence(Bounded(1, 1.5)).dependence, [3, 1], rtol=0.15)


def test_what_cannot_fit_is_refused_at_once():
    scattered = points(np.random.default_rng(8).random((300_000, 2)))
    with pytest.raises(xe.ExtremesError, match=r"GiB.*exact=False"):
        scattered.extremes.simulate(1, model=MODELS[0], exact=True)
    with pytest.raises(xe.ExtremesError, match=r"GiB.*fewer realizations"):
        grid(30, 30).extremes.simulate(10**9, model=MODELS[0])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: xe.BrownResnick(1, 2.5), "smoothness=2.5"),
        (lambda: xe.ExtremalT(-1, 1, 3), "range=-1"),
        (lambda: grid(3, 3).extremes.simulate(1), "fit_dependence"),
        (lambda: grid(3, 3).extremes.simulate(1, model="smith"), "no parameters"),
        (lambda: grid(3, 3).extremes.simulate(0, model=MODELS[0]), "not a count"),
        (lambda: xr.Dataset().extremes.simulate(1, model=MODELS[0]), "spatial coordinates"),
        (lambda: grid(3, 3).extremes.simulate(1, model=MODELS[0], risk="max"), "pareto"),
    ],
)
def test_bad_input_names_the_cause(call, cause):
    with pytest.raises(xe.ExtremesError, match=cause):
        call()
