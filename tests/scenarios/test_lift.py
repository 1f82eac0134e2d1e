import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xr_extremes as xe
from tests.studies.fields import student_fields
from tests.support import grid, quietly, without_computing
from xr_extremes._core.risk import Risk
from xr_extremes._core.scenarios.lifting import Lifter

HEAT = xe.tutorial.temperature()
PAPER = {"extrapolation": "paper"}


@pytest.fixture(scope="module")
def fit():
    return HEAT.extremes.fit_margins("semiparametric", shape=(-0.3, 0))


def area_mean(x):
    return x.weighted(np.cos(np.radians(x.lat))).mean(["lat", "lon"])


@pytest.mark.parametrize(
    ("risk", "measure"),
    [
        ("median", lambda x: x.median(["lat", "lon"])),
        ("mean", area_mean),
        ("max", lambda x: x.max(["lat", "lon"])),
        ("min", lambda x: x.min(["lat", "lon"])),
        (0.8, lambda x: x.quantile(0.8, ["lat", "lon"])),
        ({"lat": 42.125, "lon": -27.125}, lambda x: x.sel(lat=42.125, lon=-27.125)),
        (HEAT.lon < -27, lambda x: area_mean(x.where(x.lon < -27))),
        (np.linalg.norm, lambda x: np.sqrt((x**2).sum(["lat", "lon"]))),
    ],
)
def test_the_lifted_risk_is_the_target(fit, risk, measure):
    lifted = fit.extremes.lift(200, risk=risk, events=4)
    assert_allclose(measure(lifted.tasmax), lifted.target_level, rtol=1e-7)
    assert lifted.source_time[0] == measure(HEAT.tasmax).idxmax()

    lifted = fit.extremes.lift(200, risk=risk, events=4, risk_scale="pareto")
    assert_allclose(measure(lifted.extremes.to_standard("pareto")), lifted.target_level, rtol=1e-5)

    lifted = fit.extremes.lift(200, risk=risk, events=4, **PAPER)
    sizes = measure(fit.extremes.to_standard("pareto"))
    assert_allclose(lifted.risk_coefficient, 0.05 * sizes.quantile(0.95), rtol=1e-2)
    assert_allclose(
        measure(lifted.extremes.to_standard("pareto")), 200 * 92 * lifted.risk_coefficient, rtol=1e-5
    )
    assert lifted.source_time[0] == sizes.idxmax()


@pytest.mark.parametrize("factor", [0.01, 1.5])
def test_lifting_is_monotone_and_continuous(factor):
    survival = np.linspace(0, 1, 2001)
    lifted = Lifter(Risk.of("risk", "max", np.ones(1)), np.ones(1), 0.5).apply(survival, factor)
    assert 0 < np.diff(lifted).min() <= np.diff(lifted).max() < 2 / 2000
    assert (lifted[0], lifted[1000], lifted[-1]) == (0, factor / 2, 1)


def test_events_by_quantile_date_and_range(fit):
    assert fit.extremes.lift(100, events=0.99, separation=0).sizes["event"] == 37
    top = fit.extremes.lift(100, events=2)
    xr.testing.assert_equal(
        fit.extremes.lift(100, events=list(top.source_time.dt.strftime("%Y-%m-%d").values)), top
    )
    ranged = fit.extremes.lift((50, 200), events=3, n=400, seed=1)
    assert stats.kstest(1 / ranged.return_period, stats.uniform(1 / 200, 3 / 200).cdf).pvalue > 0.01
    assert np.unique(ranged.source_time).size == 3


def test_down_and_cold(fit):
    own = fit.extremes.lift(100, events=1)
    lowered = fit.extremes.lift(own.source_return_period.item() / 1.5, events=1)
    assert (lowered.tasmax[0] - HEAT.tasmax.sel(time=own.source_time[0])).max() < 0
    cold = (
        (-HEAT.tasmax)
        .extremes.fit_margins("semiparametric", shape=(-0.3, 0), tail="lower")
        .extremes.lift(100, events=1)
    )
    assert_allclose(cold.tasmax, -own.tasmax)


def test_episodes_keep_their_order(fit):
    lifted = fit.extremes.lift(500, events=3, duration="4D", risk="mean")
    assert lifted.tasmax.dims == ("event", "step", "lat", "lon")
    for event in range(3):
        observed = HEAT.tasmax.sel(time=slice(lifted.source_time[event], None))[:4]
        assert np.ptp(observed.time.values) == np.timedelta64(3, "D")
        assert (lifted.tasmax[event, :, 9, 12].values.argsort() == observed[:, 9, 12].values.argsort()).all()
    drawn = lifted.isel(event=[0]).extremes.resample(4, seed=1)
    assert drawn.dims == ("realization", "step", "lat", "lon")
    assert_allclose(
        drawn.mean(["realization", "lat", "lon"]), lifted.tasmax[0].mean(["lat", "lon"]), atol=0.7
    )


def test_dry_cells_stay_dry():
    rain = xe.tutorial.precipitation()
    lifted = rain.extremes.fit_margins("semiparametric", shape=(0, 0.3)).extremes.lift(100, risk="mean")
    observed = rain.pr.sel(time=lifted.source_time)
    assert (observed == 0).any()
    assert ((lifted.pr == 0) == (observed == 0)).all()
    assert (lifted.pr - observed).min() >= -1e-4


def test_student_events_match_true_events_of_that_rarity():
    days = student_fields(grid(6, 6), 200_000, seed=2)
    fit = days[:20_000].extremes.fit_margins("semiparametric", pooled=True, shape=1 / 3, quantile=0.99)
    lesser = fit.z.extremes.events("median", n=330, separation=0).time[30:]
    lifted = fit.extremes.lift((200_000 / 200 / 365.25, 1e9), events=lesser, quantile=0.99, seed=3, **PAPER)
    true = days.extremes.events("median", n=200, separation=0)
    on_pareto = lifted.extremes.to_standard("pareto"), true.copy(data=1 / stats.t.sf(true, 3))
    sizes = [fields.median(["y", "x"]) for fields in on_pareto]
    assert_allclose(sizes[0].median(), sizes[1].median(), rtol=0.3)
    for level in (0.75, 0.9, 1):
        profiles = (
            fields.quantile(level, ["y", "x"]) / size for fields, size in zip(on_pareto, sizes, strict=True)
        )
        assert stats.ks_2samp(*profiles).pvalue > 1e-3


def test_gaussian_noise_warns_of_independence():
    with (
        pytest.warns(xe.ExtremesWarning, match="risk coefficient falls"),
        pytest.warns(xe.ExtremesWarning, match="asymptotically independent"),
    ):
        student_fields(grid(6, 6), 5000, seed=4, dof=1e6, length=2).extremes.fit_margins(
            "semiparametric", shape=0
        ).extremes.lift(500, **PAPER)


@pytest.mark.parametrize("options", [{}, PAPER])
def test_lifting_and_resampling_stay_lazy(fit, options):
    with without_computing():
        lifted = (
            HEAT.chunk(time=900, lat=7)
            .extremes.fit_margins("semiparametric", shape=(-0.3, 0))
            .extremes.lift(100, **options)
        )
        drawn, events = lifted.extremes.resample(3, seed=1), HEAT.tasmax.chunk(time=900).extremes.events(n=4)
    eager = fit.extremes.lift(100, **options)
    xr.testing.assert_equal(lifted.compute(), eager)
    xr.testing.assert_equal(drawn.compute(), eager.extremes.resample(3, seed=1))
    xr.testing.assert_equal(events.compute().set_xindex("time"), HEAT.tasmax.extremes.events(n=4))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda fit: HEAT.extremes.lift(100), "fit_margins"),
        (lambda fit: fit.isel(time=slice(20)).extremes.lift(100), "too few fields"),
        (lambda fit: fit.extremes.lift(100, events=3000), "too many"),
        (lambda fit: fit.extremes.lift(0.1, **PAPER), "out of range"),
        (lambda fit: fit.extremes.lift(0.01), "out of range"),
        (lambda fit: fit.extremes.lift(None), "Pass a return_period"),
        (lambda fit: fit.extremes.lift(100, at={"year": 2030}), "with a trend"),
        (lambda fit: fit.extremes.lift(100, risk_scale="data", **PAPER), "Leave out"),
        (lambda fit: fit.extremes.lift(100, risk=lambda field: 1.0), "too few distinct peaks"),
        (lambda fit: fit.extremes.lift(100, n=10**10), "GiB"),
        (lambda fit: fit.extremes.lift(100, events=["1850-07-01"]), "1850"),
        (lambda fit: fit.extremes.lift([10, 20, 30]), "pair"),
    ],
)
def test_bad_input_names_the_cause(fit, call, cause):
    with pytest.raises(xe.ExtremesError, match=cause):
        call(fit)


def test_events_as_found_or_as_days(fit):
    found = HEAT.tasmax.extremes.events(n=3)
    expected = fit.extremes.lift(500, events=found.time)
    for events in (found, found.to_dataset(), list(found.time.dt.date.values)):
        xr.testing.assert_equal(fit.extremes.lift(500, events=events), expected)


def test_quantiles_of_a_lower_tail_read_either_way():
    cold = (-HEAT.tasmax).extremes.fit_margins("semiparametric", shape=(-0.3, 0), tail="lower")
    low, high = (cold.extremes.lift(100, events=q, quantile=r) for q, r in ((0.005, 0.05), (0.995, 0.95)))
    xr.testing.assert_allclose(low, high)


def test_the_sum_on_another_grid_has_its_period(fit):
    lifted = fit.extremes.lift(100, risk="sum", events=2)
    finer = lifted.extremes.resample(6, at=xe.tutorial.terrain(2), seed=1)
    assert 50 < finer.return_period.median() < 200


def test_return_periods_of_realizations_are_those_of_the_lifted_region(fit):
    lifted = fit.extremes.lift(100, risk="sum", events=2, **PAPER)
    part = lifted.isel(lon=slice(8))
    assert "return_period" not in part.extremes.resample(seed=1).coords
    assert "return_period" not in lifted.extremes.resample(at=part.orog, seed=1).coords
    finer = lifted.extremes.resample(6, at=xe.tutorial.terrain(2), seed=1)
    assert_allclose(finer.return_period.median(), 100, rtol=0.5)
    given = lifted.tasmax[0].where(lifted.lon < lifted.lon[6]) - 3
    drawn = lifted.extremes.resample(2, given=given, keep_return_period=True, seed=1)
    sizes = fit.extremes.to_standard("pareto", values=drawn).sum(["lat", "lon"])
    century = lifted.extremes.to_standard("pareto")[0].sum()
    assert_allclose(drawn.return_period, 100 * sizes / century.item(), rtol=1e-4)


def test_a_region_across_greenwich_is_resampled_in_one_piece(fit):
    lifted = fit.extremes.lift(100, events=2)
    lifted = lifted.assign_coords(lon=lifted.lon - lifted.lon[10].item())
    split = lifted.assign_coords(lon=lifted.lon % 360).sortby("lon")
    drawn = split.extremes.resample(2, seed=1)
    assert (drawn.lon == split.lon).all()
    assert_allclose(drawn.sel(lon=lifted.lon % 360), lifted.extremes.resample(2, seed=1))


def test_hard_data_must_span_the_episode(fit):
    lifted = fit.extremes.lift(500, events=1, duration="2D", risk="mean")
    with pytest.raises(xe.ExtremesError, match="only some steps"):
        lifted.extremes.resample(given=lifted.tasmax[0].where(lifted.step == 0))


def test_a_fit_that_was_thinned_is_refused(fit):
    with pytest.raises(xe.ExtremesError, match=r"thinned after the fit: it has 46 .* fitted to 92"):
        fit.isel(time=slice(None, None, 2)).extremes.lift(100)


def test_a_season_or_some_years_of_a_fit_are_lifted(fit):
    july = fit.sel(time=fit.time.dt.month == 7)
    every_second_year = fit.sel(time=fit.time.dt.year % 2 == 0)
    for part, per_year in ((july, 31), (every_second_year, 92)):
        lifted = part.extremes.lift(100, events=2, **PAPER)
        sizes = lifted.extremes.to_standard("pareto").median(["lat", "lon"])
        assert_allclose(sizes, 100 * per_year * lifted.risk_coefficient, rtol=1e-5)


@pytest.mark.parametrize("block", ["auto", "MS", "10D", "7D"])
def test_block_maxima_are_lifted_unless_they_were_thinned(block):
    with quietly():
        maxima = xe.tutorial.temperature(years=64).tasmax[:, 6:9, 8:11].extremes.fit_margins(block=block)
        assert maxima.extremes.lift(1000, events=2).sizes["event"] == 2
    with pytest.raises(xe.ExtremesError, match="thinned after the fit"):
        maxima.isel(time=slice(None, None, 2)).extremes.lift(1000, events=2)
