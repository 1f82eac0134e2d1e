"""A new family is one class: these two are defined here, and the verbs take them."""

import dataclasses
from typing import ClassVar

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import special, stats

import xr_extremes as xe
from tests.support import grid, quietly
from xr_extremes._base.random import Streams
from xr_extremes._cf.cellwise import elementwise
from xr_extremes._core.margins import law
from xr_extremes._fit.fit import Fit
from xr_extremes._margins.base import Margin, Parameter
from xr_extremes._methods.dependence.fit import with_dependence
from xr_extremes._models.base import Bounds, Model
from xr_extremes._models.protocol import Estimate, Sampler

YEARS = 400
SHARE = 0.6


class Logistic(Margin):
    """By moments."""

    name = "toy-logistic"
    described: ClassVar = {
        "centre": Parameter("centre", "level", needed=True),
        "width": Parameter("width", "spread", needed=True),
    }

    @classmethod
    def estimate(cls, observations, settings):
        values = settings.sign * observations.values
        width = values.std(observations.dim) * np.sqrt(3) / np.pi
        return cls(settings, {"centre": values.mean(observations.dim), "width": width})

    def upper_to_gumbel(self, values):
        survival = elementwise(special.expit, -(values - self["centre"]) / self["width"])
        return elementwise(law.gumbel_from_survival, survival)

    def upper_from_gumbel(self, y):
        survival = elementwise(law.survival_from_gumbel, y)
        return -elementwise(special.logit, survival) * self["width"] + self["centre"]


@dataclasses.dataclass(frozen=True)
class CommonShock(Model):
    """Each site is the larger of a shock to all sites, which has this share of its rate, and its own."""

    share: float
    name = "toy-shock"

    @property
    def bounds(self):
        return {"share": Bounds(0, 1)}

    @classmethod
    def estimate(cls, record, settings, start, streams):
        sample = record.by_site(settings.block)

        def share(kept):
            # The largest of d sites has the rate share + d (1 - share).
            rate = 1 / np.exp(-sample.y[:, kept].max(axis=0)).mean()
            return (len(sample.y) - rate) / (len(sample.y) - 1)

        replicates = sample.resampler.merged().jackknife(share)
        error = np.std(replicates) * np.sqrt(len(replicates) - 1)
        return Estimate(cls(share(slice(None))), {"share": error}, settings)

    def sample(self, points, streams, exact):
        def draw(draws):
            generator = streams.generator(draws.start)
            shock = generator.gumbel(np.log(self.share))
            own = generator.gumbel(np.log(1 - self.share), size=(1, len(points.valid)))
            return np.where(points.valid, np.maximum(shock, own), np.nan)

        return Sampler(draw)

    def chi(self, lag, quantile):
        return np.full(lag.shape[:-1], self.share)

    def exceedance_rate(self, regions, levels, how):
        """Of shocks, the only events that make a whole region extreme."""
        heights = np.linspace(-3, 30, 3301)
        curves = regions.of(np.repeat(heights[:, None], regions.size, axis=1))
        needed = np.array(
            [np.interp(row, curve, heights) for row, curve in zip(levels.T, curves, strict=True)]
        )
        return self.share * np.exp(-needed.max(axis=0) if how == "all" else -needed.min(axis=0))


@pytest.fixture(scope="module")
def record():
    frechet = grid(4, 5).extremes.simulate(YEARS, model=CommonShock(SHARE), seed=1)
    values = stats.logistic.ppf(np.exp(-1 / frechet.values), 30, 2)
    return (
        frechet.copy(data=values).rename(realization="year").rename("t").drop_attrs().assign_attrs(units="K")
    )


@pytest.fixture(scope="module")
def fit(record, tmp_path_factory):
    path = tmp_path_factory.mktemp("toy") / "fit.nc"
    record.extremes.fit_margins("toy-logistic").extremes.fit_dependence("toy-shock").to_netcdf(path)
    return xr.load_dataset(path)


def test_the_margin_gives_levels_periods_and_scales(fit, record):
    own = stats.logistic(fit.margin_centre, fit.margin_width)
    levels = fit.extremes.return_level(50)
    assert_allclose(levels, own.isf(1 / 50))
    assert_allclose(levels.mean(), stats.logistic.isf(1 / 50, 30, 2), atol=0.6)
    assert_allclose(fit.extremes.return_period(levels), 50)
    assert_allclose(fit.extremes.to_standard("uniform"), own.cdf(record))
    assert_allclose(fit.extremes.from_standard(fit.extremes.to_standard()), record)
    assert (fit.margin_centre.units, levels.units) == ("K", "K")


def test_the_margin_has_lower_tails_laziness_and_a_bootstrap(fit, record):
    lower = record.chunk(x=2).extremes.fit_margins("toy-logistic", tail="lower").extremes.return_level(50)
    assert lower.chunks is not None
    assert_allclose(lower, stats.logistic.ppf(1 / 50, fit.margin_centre, fit.margin_width))

    # The standard error of a mean plus log(49) moment widths, for the logistic kurtosis of 4.2.
    error = 2 * np.sqrt((np.pi**2 / 3 + np.log(49) ** 2 * 3.2 / 4) / YEARS)
    ends = fit.extremes.return_level_interval(50, method="bootstrap")
    assert_allclose(ends.diff("bound").mean(), 2 * 1.96 * error, rtol=0.2)


def test_the_model_is_estimated_stored_and_simulated(fit):
    model = fit.extremes.dependence
    assert isinstance(model, CommonShock)
    assert abs(model.share - SHARE) < 3 * fit.dependence_se.item() < 0.15
    pairs = fit.extremes.extremal_coefficient()
    assert_allclose(pairs.fitted, 2 - model.share)
    assert_allclose(pairs.empirical.mean(), 2 - model.share, atol=0.05)
    assert_allclose(fit.extremes.extremogram(0.9).fitted, model.share)

    fields = fit.extremes.simulate(2000, seed=2)
    assert_allclose((fields > fit.extremes.return_level(10)).mean(), 0.1, atol=0.02)


def test_the_model_gives_aggregates(fit):
    share = fit.extremes.dependence.share
    shock = np.log(share) - np.log(-np.log(1 - 1 / 50))
    level = fit.extremes.aggregate_return_level(50)
    assert_allclose(level, fit.extremes.from_standard(shock, "gumbel").mean(), rtol=1e-5)
    assert_allclose(fit.extremes.joint_exceedance(float(level), region=[None, None]), 1 / 50, rtol=1e-3)


def test_the_old_families_and_verbs_take_the_new_ones(fit, record):
    with quietly():
        paired = fit.extremes.fit_dependence()
        draws = paired.extremes.conditional_simulate(record.isel(year=0, y=[0], x=[0, 3]), n=2, seed=1)
        lifted = fit.extremes.lift(5000, events=3, extrapolation="paper")
    assert_allclose(draws.isel(y=0, x=3), record.isel(year=0, y=0, x=3).item())
    assert_allclose(lifted.t.median(), stats.logistic.isf(1 / (SHARE * 5000), 30, 2), atol=1)
    assert lifted.extremes.resample(2, seed=1).notnull().all()

    gev = record.extremes.fit_margins("gumbel").extremes.fit_dependence("toy-shock")
    assert gev.extremes.aggregate_return_level(50) < gev.extremes.return_level(50).mean()
    for draw in (
        fit.extremes.plot.map,
        fit.extremes.plot.qq,
        fit.extremes.plot.return_levels,
        fit.extremes.plot.dependence,
    ):
        assert np.ravel(draw())[0].has_data()
    plt.close("all")


@pytest.mark.parametrize(
    ("call", "family"),
    [
        (lambda fit: fit.extremes.goodness_of_fit(), "toy-logistic margin"),
        (lambda fit: fit.extremes.score(fit.t), "toy-logistic margin"),
        (lambda fit: fit.t.extremes.fit_margins("toy-logistic", location="year"), "toy-logistic margin"),
        (lambda fit: fit.extremes.simulate(process="pareto"), "toy-shock model"),
        (lambda fit: fit.extremes.aggregate_coefficient(), "toy-shock model"),
        (lambda fit: fit.extremes.conditional_simulate(fit.t[0, :1]), "toy-shock model"),
    ],
)
def test_a_capability_that_a_family_lacks_gives_one_error(fit, call, family):
    with pytest.raises(xe.ExtremesError, match=f"This step cannot use the {family}: it needs"):
        call(fit)


@dataclasses.dataclass(frozen=True)
class Rougher(xe.BrownResnick):
    @property
    def bounds(self):
        return super().bounds | {"smoothness": Bounds(0, 0.5, search=(0.02, 0.5))}


def test_a_subclass_without_a_name_is_read_back_as_itself(record):
    fit = record.extremes.fit_dependence(Rougher(5, 0.3), fixed=["smoothness"])
    assert type(fit.extremes.dependence) is Rougher
    assert (
        type(record.extremes.fit_dependence(fixed={"smoothness": 0.3}).extremes.dependence) is xe.BrownResnick
    )
    with pytest.raises(xe.ExtremesError, match=r"elsewhere\.Rougher.*Import the class"):
        fit.assign_attrs(dependence_model="elsewhere.Rougher").extremes.simulate()


@pytest.mark.parametrize(
    ("margins", "dependence"),
    [
        ({"location": "year", "shape": "shared"}, {"anisotropy": True, "fixed": {"smoothness": 1.2}}),
        ({"distribution": "gpd", "threshold": "31 degC", "shape": 0}, {"method": "gradient", "jackknife": 3}),
    ],
)
def test_the_recipe_makes_the_fit_again_from_another_sample(margins, dependence):
    def analysed(data):
        return data.extremes.fit_margins(**margins).extremes.fit_dependence(**dependence)

    data = xe.tutorial.temperature(years=12).tasmax.isel(lat=slice(4, 10, 2), lon=slice(6, 12, 2))
    other = data.roll(time=460).copy() * 1.01
    with quietly():
        first = Fit.read(analysed(data))
        expected = analysed(other)
        sample = Fit.read(expected).sample
        margin = first.margin.estimate(first.margin.observations(sample), first.recipe.margins)
        again = Fit(sample).with_margin(margin)
        again = with_dependence(again, first.model(), first.recipe.dependence, Streams(0)).write("again")
    xr.testing.assert_allclose(again.margin_scale, expected.margin_scale)
    assert_allclose(again.dependence, expected.dependence, rtol=0.02)
    assert not np.allclose(again.margin_scale, first.margin["scale"], rtol=1e-3)
