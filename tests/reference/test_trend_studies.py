"""Fits with covariates against R's rwwa, and against Kelder et al. (2020)."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from tests.support import data_path, load


@pytest.mark.parametrize(("case", "link"), [("paris", "identity"), ("fc", "proportional")])
def test_rwwa(case, link):
    table = pd.read_csv(data_path(f"practice/rwwa_input_{case}.csv"), index_col="year")
    expected = pd.read_csv(data_path("practice/rwwa_reference.csv"), index_col=["case", "quantity"]).est[case]
    fit = xr.Dataset(table).extremes.fit_margins(variable="x", location=["gmst"], link=link)
    mu, slope, sigma, shape = fit.margin_coefficient.values
    # Its scale fit multiplies by exp(alpha * gmst / mu0).
    alpha = slope * mu if link == "proportional" else slope
    names = ["mu0", "alpha_gmst", "sigma0", "shape"]
    np.testing.assert_allclose([mu, alpha, sigma, shape], expected[names], rtol=0.01)
    assert fit.margin_aic == pytest.approx(expected["aic"], abs=0.001)


def test_svalbard():
    rain = load("practice/seas5_unseen_son_3day_max_1981-2015.nc").svalbard
    runs = ["year", "leadtime", "ensemble"]
    steady = rain.extremes.fit_margins(dim=runs)
    trend = rain.extremes.fit_margins(dim=runs, location=["year"], scale=["year"], link="log-scale")
    assert steady.margin_aic - trend.margin_aic + 4 == pytest.approx(30.283, abs=0.01)
    first, last = trend.extremes.return_level(100, at={"year": [1981, 2015]}).values.ravel()
    assert 100 * (last / first - 1) == pytest.approx(7.995, rel=0.01)

    in_location = rain.extremes.fit_margins(dim=runs, location=["year"])
    deviance = 2 * (trend.margin_log_likelihood - in_location.margin_log_likelihood)
    found = trend.margin_coefficient_p_value.sel(margin_term="scale_year")
    assert found == pytest.approx(stats.chi2.sf(deviance, 1), rel=1e-4)
