"""Independent runs are pooled into one record: the same as those runs one after the other in time."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xr_extremes as xe
from tests.support import load, quietly, without_computing

RUNS = ["time", "member"]
SUMMER = 92
LONG = xe.tutorial.temperature(years=24)[["tasmax", "orog"]].isel(lat=slice(4, 10), lon=slice(6, 12))
YEARS = LONG.time[: 8 * SUMMER]
ENSEMBLE = (
    LONG.assign(
        tasmax=xr.concat(
            [LONG.tasmax[k * 8 * SUMMER : (k + 1) * 8 * SUMMER].assign_coords(time=YEARS) for k in range(3)],
            "member",
        )
        .assign_coords(member=["r1", "r2", "r3"])
        .rename(time="step")
    )
    .drop_dims("time")
    .rename(step="time")
)
FORMS = {
    "dimensions": lambda: (ENSEMBLE, RUNS),
    "another order": lambda: (ENSEMBLE.transpose("lon", "time", "member", "lat"), RUNS),
    "lazy": lambda: (ENSEMBLE.chunk(member=2, time=300, lat=4), RUNS),
    "stacked": lambda: (ENSEMBLE.stack(sample=["member", "time"]), "sample"),
    "stacked by time": lambda: (ENSEMBLE.stack(sample=["time", "member"]), None),
    "stacked and lazy": lambda: (ENSEMBLE.chunk().stack(sample=["member", "time"]), RUNS),
}


def coarse(data):
    return data.tasmax.coarsen(lat=2, lon=2).mean()


def margins(data, dim, *arguments, **options):
    return data.extremes.fit_margins(*arguments, dim=dim, **options)


CHAINS = {
    "gev": lambda d, dim: margins(d, dim, shape="shared").extremes.return_level_interval(50, method="delta"),
    "profile": lambda d, dim: margins(d, dim, shape=0).extremes.return_level_interval(50),
    "months": lambda d, dim: margins(d, dim, block="MS", shape=0).extremes.goodness_of_fit().statistic,
    "surface": lambda d, dim: margins(d, dim, location="orog").extremes.return_level(50),
    "gpd": lambda d, dim: margins(d, dim, "gpd", separation="3D", shape=0).extremes.return_level_interval(
        50, method="bootstrap", n=40
    ),
    "events": lambda d, dim: d.extremes.events(n=12, dim=dim).risk,
    "pairwise": lambda d, dim: margins(d, dim, shape=0).extremes.fit_dependence().dependence_se,
    "ranks": lambda d, dim: d.extremes.fit_dependence(method="madogram", dim=dim).dependence_se,
    "extremogram": lambda d, dim: d.extremes.extremogram(dim=dim).empirical,
    "coefficient": lambda d, dim: d.extremes.aggregate_coefficient(method="empirical", window=2, dim=dim),
    "areal level": lambda d, dim: (
        margins(d, dim, shape=0).extremes.fit_dependence().extremes.aggregate_return_level(50)
    ),
    "sites": lambda d, dim: d.extremes.select_sites(3, dim=dim).site_index,
    "lift": lambda d, dim: (
        margins(d, dim, "semiparametric", shape=0).extremes.lift(500, events=4, duration=2).tasmax
    ),
    "downscale": lambda d, dim: (
        coarse(d).extremes.downscale(LONG.orog, dim=dim, shape=0, jackknife=4).extremes.return_level(50)
    ),
}


@pytest.mark.parametrize("chain", CHAINS)
def test_runs_give_the_result_of_one_long_record(chain):
    with quietly():
        expected = CHAINS[chain](LONG, None)
        for form, make in FORMS.items():
            found = CHAINS[chain](*make())
            found = found.transpose(*expected.dims) if found.ndim > 1 else found
            assert_allclose(found, expected, rtol=1e-5, err_msg=form)


def test_pooled_work_stays_lazy():
    lazy = FORMS["lazy"]()[0]
    with without_computing():
        results = [CHAINS[chain](lazy, RUNS) for chain in ("gev", "profile", "gpd", "events", "lift")]
    assert all(result.chunks is not None for result in results)


def test_clusters_episodes_and_blocks_never_cross_runs():
    days = pd.date_range("2001", "2010-12-31")
    values = np.random.default_rng(0).random((2, days.size))
    values[:, 100:2000:100] += 5 + values[:, :19]
    values[0, -1], values[1, 0] = 9, 8
    runs = xr.DataArray(values, {"member": [1, 2], "time": days}, name="x")
    assert margins(runs, RUNS, "gpd", threshold=5, separation="5D", shape=0).margin_count == 40
    largest = runs.extremes.events(n=2, dim=RUNS)
    assert (largest.values.tolist(), largest.member.values.tolist()) == ([9, 8], [1, 2])
    assert_array_equal(runs.extremes.block_maxima(dim=RUNS), runs.groupby("time.year").max())

    # The second run is shorter, and starts in the year in which the first ends.
    ragged = runs.stack(sample=["member", "time"])
    ragged = ragged[(ragged.time.dt.year <= 2005) == (ragged.member == 1)]
    ragged = xr.concat([ragged, runs.sel(member=[2], time="2005").stack(sample=["member", "time"])], "sample")
    maxima = ragged.extremes.block_maxima()
    assert maxima.member.values.tolist() == [1] * 5 + [2] * 6
    assert_array_equal(maxima[4:6], runs.sel(time="2005").max("time"))


def test_a_trend_is_in_years_and_a_covariate_may_differ_between_runs():
    generator = np.random.default_rng(1)
    warming = xr.DataArray(
        np.linspace(0, 1, 50) * [[1], [2], [3], [4]], {"member": range(4), "year": range(1971, 2021)}
    )
    data = xr.Dataset({"warming": warming, "t": 2 * warming + generator.gumbel(30, 0.3, (4, 50))})
    fit = margins(data, ["year", "member"], variable="t", location="warming", shape=0)
    assert_allclose(fit.margin_coefficient.sel(margin_term="location_warming"), 2, atol=0.06)
    assert fit.extremes.to_standard().sizes == data.t.sizes
    assert fit.extremes.goodness_of_fit().p_value > 0.05
    assert margins(data.t, ["year", "member"], location="year").extremes.return_level(10).dims == ("year",)


def test_a_pooled_fit_is_stored_and_chains_on(tmp_path):
    with quietly():
        fit = margins(ENSEMBLE, RUNS, "semiparametric", shape=0)
        fit.to_netcdf(tmp_path / "fit.nc")
        opened = xr.load_dataset(tmp_path / "fit.nc")
        events = ENSEMBLE.extremes.events(n=3, dim=RUNS)
        lifted = opened.extremes.lift(500, events=events)
    assert opened.extremes_format == 2
    assert opened.tasmax.sizes == ENSEMBLE.tasmax.sizes
    assert_array_equal(lifted.source_member, events.member)
    assert_array_equal(lifted.source_time, events.time)
    assert opened.extremes.simulate(2, model=xe.BrownResnick(100, 1), seed=1).dims == (
        "realization",
        "lat",
        "lon",
    )
    with pytest.raises(xe.ExtremesError, match="which 3 runs have"):
        opened.extremes.lift(500, events=events.time.values)
    with pytest.raises(xe.ExtremesError, match="sample was changed"):
        opened.isel(member=0).extremes.return_level_interval(50, method="bootstrap")


def test_plots_links_and_forecasts_take_runs():
    import matplotlib.pyplot as plt

    with quietly():
        panel = margins(ENSEMBLE, RUNS, shape=0).extremes.plot.return_levels(cells=1)
        hybrid = coarse(ENSEMBLE).extremes.downscale(
            LONG.sel(time=YEARS), method="hybrid", link="cdft", dim=RUNS, block="MS"
        )
        expected = coarse(LONG).extremes.downscale(LONG, method="hybrid", link="cdft", block="MS")
    assert len(panel.lines[-1].get_xdata()) == 24
    assert_allclose(hybrid.hybrid_quantiles[:, 1], expected.hybrid_quantiles[:, 1])
    plt.close("all")

    gusts = xe.tutorial.gusts(count=5, days=300)
    halves = [gusts.isel(time=slice(k, k + 150)).assign_coords(time=gusts.time[:150]) for k in (0, 150)]
    runs = xr.concat(halves, "cycle", data_vars=["observed", "forecast"])
    with quietly():
        pooled = runs.observed.extremes.fit_forecast(runs.forecast, dim=["time", "cycle"])
        whole = gusts.observed.extremes.fit_forecast(gusts.forecast)
    assert_allclose(pooled.margin_location, whole.margin_location)
    assert pooled.extremes.cross_validate(2, seed=1).sizes["time"] == 300


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: margins(ENSEMBLE, ["time", "run"]), "dim names 'run'"),
        (lambda: margins(ENSEMBLE, ["time", "time"]), "different dimensions"),
        (lambda: ENSEMBLE.extremes.events(n=1), r"dim=\['time', 'member'\]"),
        (lambda: margins(ENSEMBLE, None, shape=0).extremes.fit_dependence(dim=RUNS), "fitted apart along"),
    ],
)
def test_bad_pooling_is_refused_with_its_remedy(call, cause):
    with pytest.raises(xe.ExtremesError, match=cause):
        call()


def test_the_published_figures_for_svalbard():
    """Kelder et al. (2020), from 3,500 seasonal forecasts."""
    rain = load("practice/seas5_unseen_son_3day_max_1981-2015.nc").svalbard
    runs = ["year", "leadtime", "ensemble"]
    steady = margins(rain, runs)
    trend = margins(rain, runs, location="year", scale="year", link="log-scale")
    then, now = (trend.extremes.return_level(100, at={"year": year}) for year in (1981, 2015))
    assert trend.margin_count == 3500
    assert_allclose(100 * (now / then - 1), 7.995, atol=0.02)
    assert_allclose(2 * (trend.margin_log_likelihood - steady.margin_log_likelihood), 30.283, atol=0.002)
    assert_allclose(trend.extremes.return_period(float(then), at={"year": 2015}), 41, atol=0.5)

    stacked = margins(rain.stack(sample=runs), "sample", location="year", scale="year", link="log-scale")
    assert_allclose(stacked.margin_coefficient, trend.margin_coefficient, rtol=1e-6)


def test_nine_members_of_daily_rain_agree_with_their_record():
    rain = load("practice/iberia_pr_cfs_9members_djf_1982-2002.nc").pr
    maxima = rain.extremes.block_maxima()
    with quietly():
        fits = [
            margins(rain, RUNS),
            margins(rain.chunk(member=1), RUNS, "gpd", quantile=0.98, separation="2D"),
        ]
    assert (fits[0].margin_count == 180).all()
    for fit, chance in zip(fits, (1 / 20, stats.expon.cdf(1 / 20)), strict=True):
        assert_allclose((maxima > fit.extremes.return_level(20)).mean(), chance, rtol=0.15)
