"""The columns of the matrix. A name is that of the method, and then that of the variant after a hyphen."""

import numpy as np

import xr_extremes as xe
from tests.pinned.kinds import coarse, weather

MODEL = xe.BrownResnick(100, 1)


def other_sites():
    """Six points of the island that lie on no fitted grid."""
    return xe.tutorial.terrain(2).isel(lat=slice(12, 18, 3), lon=slice(16, 25, 3))


def first_site(case):
    """The fit at a site in the middle, which is on land."""
    return case.fit.isel({dim: case.record.sizes[dim] // 2 for dim in case.space})


def interval(case, method):
    return case.fit.extremes.return_level_interval(20, method=method, at=case.at, n=20)


def period_interval(case, method):
    return case.fit.extremes.return_period_interval(case.level, method=method, at=case.at, n=20)


def aggregate_interval(case):
    has_model = "parameter" in case.fit.dims
    return case.fit.extremes.aggregate_return_level_interval(20, n=5 if has_model else 20, draws=200)


def joint_exceedance(case, how):
    return case.fit.extremes.joint_exceedance(case.level, region=case.halves, how=how, n=200)


def finer_grid(case):
    """Twice as many points each way under the cells of the fit. Stations get a grid all the same."""
    if "lat" not in case.space:
        return other_sites()
    terrain = xe.tutorial.terrain()
    latitudes = slice(case.fit.lat.min() - 0.25, case.fit.lat.max() + 0.2)
    longitudes = slice(case.fit.lon.min() - 0.25, case.fit.lon.max() + 0.2)
    return terrain.sel(lat=latitudes, lon=longitudes)


def fit_forecast(case):
    """The forecast has some skill: it is the sample, with a part of the step before mixed in."""
    before = np.roll(case.sample, 1, axis=0)
    forecast = case.sample.copy(data=0.8 * case.sample.values + 0.2 * before)
    return case.fit.extremes.fit_forecast(forecast)


def downscale_hybrid(case):
    observed = weather().isel(lat=slice(2, 4), lon=slice(3, 6))
    options = {"location": (), "scale": (), "model": "brown-resnick", "link": "cdft"}
    return case.fit.extremes.downscale(observed, method="hybrid", **options)


def observed(case):
    return case.sample.isel(member=0, realization=0, drop=True, missing_dims="ignore") + 0.25


def score(case):
    return case.fit.extremes.score(observed(case))


def plot_storms(case):
    one_field = case.fit.isel(time=0, realization=0, missing_dims="ignore")
    return one_field.extremes.plot.storms(coastlines=False)


VERBS = {
    "itself": lambda case: case.fit,
    # Margins
    "block_maxima": lambda case: case.fit.extremes.block_maxima(),
    "events": lambda case: case.fit.extremes.events(n=3),
    "fit_margins": lambda case: case.fit.extremes.fit_margins("gumbel"),
    "return_level": lambda case: case.fit.extremes.return_level([10, 100]),
    "return_level-at_year": lambda case: case.fit.extremes.return_level(20, at={"year": [2000, 2030]}),
    "return_level-at_sites": lambda case: case.fit.extremes.return_level(20, at=other_sites()),
    "return_level_interval-profile": lambda case: interval(case, "profile"),
    "return_level_interval-delta": lambda case: interval(case, "delta"),
    "return_level_interval-bootstrap": lambda case: interval(case, "bootstrap"),
    "return_period": lambda case: case.fit.extremes.return_period(case.level, at=case.at),
    "return_period_interval": lambda case: period_interval(case, "profile"),
    "return_period_interval-bootstrap": lambda case: period_interval(case, "bootstrap"),
    "attribute": lambda case: case.fit.extremes.attribute(
        case.level, at={"year": 2020}, reference={"year": 2000}
    ),
    "to_standard": lambda case: case.fit.extremes.to_standard(),
    "to_standard-values": lambda case: case.fit.extremes.to_standard("gumbel", values=case.level, at=case.at),
    "from_standard": lambda case: case.fit.extremes.from_standard(30.0, at=case.at),
    "goodness_of_fit": lambda case: case.fit.extremes.goodness_of_fit(),
    "significant": lambda case: case.fit.extremes.significant(0.5, variable="margin_coefficient_p_value"),
    # Dependence
    "extremal_coefficient": lambda case: case.fit.extremes.extremal_coefficient(),
    "extremogram": lambda case: case.fit.extremes.extremogram(0.8),
    "fit_dependence": lambda case: case.fit.extremes.fit_dependence(),
    "fit_dependence-madogram": lambda case: case.fit.extremes.fit_dependence(method="madogram"),
    "fit_dependence-jackknife": lambda case: case.fit.extremes.fit_dependence(jackknife=3),
    "fit_dependence-censored": lambda case: case.fit.extremes.fit_dependence(method="censored", pairs=4),
    "dependence": lambda case: case.fit.extremes.dependence,
    # Simulation
    "simulate": lambda case: case.fit.extremes.simulate(2, at=case.at, seed=1),
    "simulate-model": lambda case: case.fit.extremes.simulate(2, model=MODEL, at=case.at, seed=1),
    "simulate-at_sites": lambda case: case.fit.extremes.simulate(2, at=other_sites(), seed=1),
    "simulate-pareto": lambda case: case.fit.extremes.simulate(2, process="pareto", return_period=10, seed=1),
    "simulate-events": lambda case: case.fit.extremes.simulate(3, process="events", seed=1).compute(),
    "conditional_simulate": lambda case: case.fit.extremes.conditional_simulate(
        case.given, n=2, at=case.at, seed=1
    ),
    "conditional_simulate-at_sites": lambda case: case.fit.extremes.conditional_simulate(
        case.given, at=other_sites(), seed=1
    ),
    # Aggregation
    "aggregate_coefficient": lambda case: case.fit.extremes.aggregate_coefficient(n=200),
    "aggregate_coefficient-max": lambda case: case.fit.extremes.aggregate_coefficient(
        "max", model=MODEL, region=case.halves, n=200
    ),
    "aggregate_coefficient-empirical": lambda case: case.fit.extremes.aggregate_coefficient(
        method="empirical"
    ),
    "aggregate_return_level": lambda case: case.fit.extremes.aggregate_return_level([10, 100], n=200),
    "aggregate_return_level-max": lambda case: case.fit.extremes.aggregate_return_level(
        20, "max", model=MODEL, region=case.halves, n=200
    ),
    "aggregate_return_level-direct": lambda case: case.fit.extremes.aggregate_return_level(
        20, method="direct", region=case.halves
    ),
    "aggregate_return_level_interval": aggregate_interval,
    "joint_exceedance-all": lambda case: joint_exceedance(case, "all"),
    "joint_exceedance-any": lambda case: joint_exceedance(case, "any"),
    "downscale": lambda case: case.fit.extremes.downscale(finer_grid(case), shape=0, jackknife=2),
    "downscale-hybrid": downscale_hybrid,
    # Scenarios
    "lift": lambda case: case.fit.extremes.lift(100, events=2, seed=1),
    "lift-paper": lambda case: case.fit.extremes.lift(100, events=2, extrapolation="paper", seed=1),
    "resample": lambda case: case.fit.extremes.resample(2, seed=1),
    "resample-naive": lambda case: case.fit.extremes.resample(2, method="naive", seed=1),
    # Verification
    "select_sites": lambda case: case.fit.extremes.select_sites(3, seed=1),
    "select_sites-per": lambda case: case.fit.extremes.select_sites(per=coarse()),
    "score": score,
    "rank_histogram": lambda case: case.fit.extremes.rank_histogram(observed(case)),
    # Forecasts
    "fit_forecast": fit_forecast,
    "forecast_normalization": lambda case: case.fit.extremes.forecast_normalization(),
    "bootstrap": lambda case: case.fit.extremes.bootstrap(2, seed=1),
    "cross_validate": lambda case: case.fit.extremes.cross_validate(2, seed=1),
    # Storms
    "storm_centers": lambda case: case.fit.extremes.storm_centers(),
    "storm_intensity": lambda case: case.fit.extremes.storm_intensity(),
    # Plots
    "plot.map": lambda case: case.fit.extremes.plot.map(coastlines=False),
    "plot.ensemble": lambda case: case.fit.extremes.plot.ensemble(members=1, coastlines=False),
    "plot.qq": lambda case: case.fit.extremes.plot.qq(cells=1),
    "plot.return_levels": lambda case: case.fit.extremes.plot.return_levels(cells=1, at=case.at),
    "plot.aggregate_levels": lambda case: case.fit.extremes.plot.aggregate_levels(data=case.record, n=200),
    "plot.idf": lambda case: first_site(case).extremes.plot.idf(at=case.at),
    "plot.threshold": lambda case: first_site(case).extremes.plot.threshold(),
    "plot.dependence": lambda case: case.fit.extremes.plot.dependence(),
    "plot.rank_histogram": lambda case: case.fit.extremes.plot.rank_histogram(observed(case)),
    "plot.storms": plot_storms,
}
