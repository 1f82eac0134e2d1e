"""Links, clusters, scores and point patterns against CDFt, cluster, scoringRules and spatstat."""

import numpy as np
import xarray as xr
from numpy.testing import assert_allclose

from tests.reference.cases import case_data, for_each_case
from xr_extremes._core import links, medoids, scores
from xr_extremes._core.cox import contrast, intensity
from xr_extremes._core.maxstable.empirical import uniform_ranks
from xr_extremes._methods.hybrid.sites import madogram_matrix


@for_each_case("cdft")
def test_cdf_transform(case):
    future = np.array(case["model_future"])
    found = links.cdf_transform(
        future, *links.quantile_tables(np.array([case["observed_past"], case["model_past"]])), amounts=False
    )
    middle = np.argsort(future)[future.size // 10 : -future.size // 10]
    assert np.sqrt(np.mean((found - case["expected"]["downscaled"])[middle] ** 2)) < 0.1 * np.std(
        case["observed_past"]
    )
    assert (np.diff(found[np.argsort(future)]) >= 0).all()


@for_each_case("pam_fmadogram", outside=4)
def test_medoids(case):
    tolerance = case["tolerance"]
    data, expected = case_data(case)[0][case["data"]["variable"]], case["expected"]
    distances = madogram_matrix(uniform_ranks(data.values.T))
    chosen = data.extremes.select_sites(case["k"]).site_index.values
    assert distances[chosen].min(axis=0).sum() <= expected["total_distance"] * (
        1 + tolerance["total_distance_rtol"]
    )
    assert_allclose(
        medoids.silhouettes(distances, np.array(expected["medoid_of_station"])),
        expected["silhouette"],
        atol=tolerance["silhouette_atol"],
    )


@for_each_case("scores")
def test_scores(case):
    tolerance = case["tolerance"]
    y, expected = np.array(case["y"], float), case["expected"]
    if case["kind"] == "crps_gev":
        assert_allclose(
            scores.crps_gev(y, *(np.float64(case[key]) for key in ("loc", "scale", "shape"))),
            expected,
            **tolerance,
        )
    elif not isinstance(expected, dict):
        members = xr.DataArray(case["members"], dims="realization")
        assert_allclose([members.extremes.score(value).crps for value in np.ravel(y)], expected, **tolerance)
    else:
        members, y = xr.DataArray(case["members"], dims=("realization", "site")), xr.DataArray(y, dims="site")
        weights = 1 / (1 + np.abs(np.subtract.outer(*[np.arange(y.size)] * 2)))
        found = [
            members.extremes.score(y, **options).variogram_score
            for options in ({}, {"order": 1}, {"weights": weights})
        ]
        assert_allclose(
            [members.extremes.score(y).energy_score, *found], list(expected.values()), **tolerance
        )


@for_each_case("point_pattern")
def test_point_patterns(case):
    tolerance = case["tolerance"]
    points, window = (
        np.c_[case["x"], case["y"]],
        np.c_[case["window"]["x"], case["window"]["y"]].astype(float),
    )
    at = case["intensity"]["at_locations"]
    found = intensity.gaussian_intensity(
        points, (np.array(at["x"]), np.array(at["y"])), case["intensity"]["sigma"], window
    )
    assert_allclose(np.diag(found), at["expected"], rtol=tolerance["expected_rtol"])
    pairs, fit = case["pair_correlation"], case["minimum_contrast"]
    radii = np.array(pairs["r"][1:])
    found = (
        contrast.pair_density(points, radii, pairs["half_width"], window)
        * np.ptp(window, axis=0).prod()
        / (len(points) * (len(points) - 1))
    )
    assert_allclose(found, pairs["expected"][1:], rtol=tolerance["expected_rtol"])
    used = (radii >= fit["r_min"]) & (radii <= fit["r_max"])
    found = contrast.minimum_contrast(radii[used], found[used], lambda u: np.exp(-u), {})
    assert_allclose(found, list(fit["expected"].values()), rtol=tolerance["expected_minimum_contrast_rtol"])
