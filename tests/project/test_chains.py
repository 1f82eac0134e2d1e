"""The four main chains on the Iberian summers, with facts that any climatologist would check."""

import numpy as np
import pytest
import xarray as xr

from tests.support import cell_means, iberian_summers, quietly

SEVILLE, CORUNA = ({"lat": lat, "lon": lon, "method": "nearest"} for lat, lon in ((37.4, -5.9), (43.2, -8.3)))


@pytest.fixture(params=["Dataset", "DataArray"])
def summers(request):
    dataset = iberian_summers()
    data = dataset if request.param == "Dataset" else dataset.tasmax
    before = data.copy(deep=True)
    with quietly():
        yield data, dataset
    xr.testing.assert_identical(data, before)


def test_return_levels(summers):
    data, dataset = summers
    levels = data.extremes.fit_margins().extremes.return_level([10, 100])
    assert levels.units == "degC"
    assert levels.where(dataset.tasmax[0].isnull()).count() == 0
    assert levels[1].count() > 270
    assert (levels[1] - levels[0]).min() > 0
    assert 42 < levels[1].sel(**SEVILLE) < 47
    assert levels[0].sel(**SEVILLE) > levels[0].sel(**CORUNA) + 6
    assert abs((levels[1] - dataset.tasmax.max("time")).median()) < 1


def test_dependence(summers):
    fit = summers[0].extremes.fit_dependence()
    assert 80 < fit.extremes.dependence.range < 500
    whole, part = (
        fit.extremes.aggregate_coefficient("mean", region=region)
        for region in (None, (fit.lat < 38) & (fit.lon < -5))
    )
    assert 0.05 < whole < part < 1


def test_downscaling(summers):
    data, dataset = summers
    coarse, orog = (
        data.coarsen(lat=3, lon=3, boundary="trim").mean(),
        dataset.orog.where(dataset.tasmax[0].notnull()),
    )
    fit = coarse.extremes.downscale(orog, location=["orog"])
    assert -0.01 < fit.downscale_trend.sel(downscale_parameter="location", downscale_term="orog") < 0
    assert fit.extremes.return_level(20).sel(**SEVILLE) > fit.extremes.return_level(20).sel(**CORUNA) + 6
    day = dataset.tasmax.sel(time="2003-08-12")
    draws = fit.extremes.conditional_simulate(coarse.sel(time="2003-08-12"), n=20, seed=1)
    assert abs(cell_means(draws) - cell_means(day)).max() < 1e-4
    assert abs(draws.mean("realization") - day).mean() < 1.1


def test_scenarios(summers):
    data, dataset = summers
    fields = data.extremes.fit_margins("semiparametric").extremes.lift(100).extremes.resample(20, seed=1)
    assert (fields.name, fields.units) == ("tasmax", "degC")
    assert fields.mean(["lat", "lon"]).min() > dataset.tasmax.mean(["lat", "lon"]).max()
    assert fields.max() < 55
    assert np.unique(fields.mean(["lat", "lon"])).size == 20
