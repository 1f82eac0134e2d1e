import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import xr_extremes as xe
from xr_extremes._core import normal, vector_math
from xr_extremes._core.fields import gaussian, neighbours
from xr_extremes._core.fields.circulant import Circulant
from xr_extremes._core.fields.structure import rows
from xr_extremes._core.fields.vecchia import Vecchia
from xr_extremes._models.protocol import Points
from xr_extremes._models.spectral.layout import Layout

GRID = np.pad(np.indices((50, 36)).reshape(2, -1).T * [1.0, 1.5], ((0, 0), (0, 1)))


def test_vector_functions_match_scipy():
    x = np.linspace(-30, 30, 501)
    assert_allclose([vector_math.exp(v) for v in 20 * x], np.exp(20 * x), rtol=1e-14)
    assert_allclose([vector_math.log(v) for v in np.exp(20 * x)], 20 * x, atol=1e-13)
    assert_allclose([vector_math.normal_cdf(v) for v in x], special.ndtr(x), rtol=1e-11)
    quantiles = np.empty(280)
    normal.normal_quantiles(special.ndtr(x[:280]), quantiles, np.empty(280))
    assert_allclose(quantiles, x[:280], atol=1e-8)


@pytest.mark.parametrize(
    "model", [xe.BrownResnick(7, 0.3, 20, 2), xe.Schlather(9, 1.5, correlation="matern", nugget=0.1)]
)
def test_the_table_matches_the_model(model):
    sites = np.random.default_rng(0).random((60, 3)) ** 6 * 50
    assert_allclose(
        rows(model._structure(sites), 60), model._between(sites[:, None] - sites), rtol=1e-8, atol=1e-13
    )


@pytest.mark.parametrize(
    ("model", "shape", "exact", "kind"),
    [
        (xe.BrownResnick(10, 0.6), (50, 36), None, Circulant),
        (xe.BrownResnick(10, 1.5, 30, 2.5), (50, 36), None, Circulant),
        (xe.BrownResnick(10, 1.9, 120, 1.5), (50, 36), None, Circulant),
        (xe.Schlather(8, 1, nugget=0.2), (50, 36), None, Circulant),
        (xe.Schlather(500, 1.5), (50, 36), None, gaussian._Dense),
        (xe.Smith(10, 30, 2), (50, 36), None, gaussian._Plane),
        (xe.BrownResnick(10, 1.2), (1800,), None, gaussian._Dense),
        (xe.BrownResnick(10, 1.2), (1800,), False, Vecchia),
        (xe.Schlather(30, 1.5), (1800,), False, Vecchia),
    ],
)
def test_every_generator_has_the_variogram(model, shape, exact, kind):
    fields = Layout(model, Points(GRID, shape, np.ones(1800, bool)), exact=exact).gaussian
    assert isinstance(fields, kind)
    generator, pairs = (
        np.random.default_rng(1),
        np.array([[0, 1], [0, 36], [700, 811], [35, 1764], [0, 1799], [900, 935]]),
    )
    draws = np.vstack([fields.draw(generator)[:, pairs] for _ in range(-(-3000 // fields.batch))])
    assert_allclose(
        np.diff(draws)[..., 0].var(axis=0) / 2, model._between(np.diff(GRID[pairs], axis=1)[:, 0]), rtol=0.1
    )
    if model._dof:
        assert_allclose(draws.var(axis=0), 1, rtol=0.1)


def test_pairs_grow_linearly_and_reach_far():
    for count in (2000, 8000):
        sites = np.random.default_rng(2).random((count, 3)) * [1, 1, 0]
        first, second = neighbours.choose_pairs(sites, 60)
        distances = np.linalg.norm(sites[first] - sites[second], axis=1)
        assert 40 < first.size / count < 80
        assert distances.max() > 0.3
        assert np.quantile(distances, 0.05) < 2 / np.sqrt(count)
