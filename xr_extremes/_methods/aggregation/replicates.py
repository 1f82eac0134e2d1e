"""The same fit of other years: margins and dependence of any family, made again from the recipe."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import replace

import xarray as xr

from xr_extremes._base.errors import ExtremesError, ExtremesWarning
from xr_extremes._base.memory import require_memory
from xr_extremes._base.random import Streams
from xr_extremes._core.resampling import Resampler
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.margins.fit import estimated_margin
from xr_extremes._models.base import Model

_LEAST_YEARS = 5


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Doubts are raised of the fit itself. Its replicates would repeat them, and add chance ones."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExtremesWarning)
        yield


def in_memory(fit: Fit) -> Fit:
    """Every replicate needs the whole sample, so a lazy fit is computed once."""
    if fit.kind != "plain":
        raise ExtremesError(
            f"The interval fits margins and dependence again to other years, which a {fit.kind} fit does "
            "not allow. Call fit_margins() and fit_dependence() on a record at the sites, or call this on "
            "that record itself."
        )
    remedy = "Select the region first, and fit that."
    require_memory(3.0 * fit.sample.raw.nbytes, "Redrawing the years", remedy)
    if not fit.lazy:
        return fit
    history = fit.sample.raw.attrs.get("history", "")
    return Fit.read(fit.write("load").assign_attrs(history=history).compute())


class Replicates:
    """A model that was `passed` has no record behind it, and stays as it is."""

    def __init__(self, fit: Fit, passed: Model | str | None) -> None:
        fit = fit.pooled()
        sample = fit.sample
        self.fit = fit
        self.model = fit.model(passed)
        self.is_passed = isinstance(passed, Model)
        self.observations = fit.unchanged_observations("Fit again.")
        self.years = Resampler.of(sample.timeline.season_years)
        if self.years.count < _LEAST_YEARS:
            raise ExtremesError(
                f"The interval redraws whole years, and there are fewer than {_LEAST_YEARS}. Use a longer "
                "record."
            )

    def draw(self, streams: Streams) -> tuple[Fit, Model]:
        """All sites share the years, so that they keep their dependence."""
        sample = self.fit.sample
        steps = xr.Variable(sample.dim, self.years.redrawn(streams.generator(0)))
        observations = self.observations.at_steps(steps)
        values = sample.data.copy(deep=False, data=observations.values.transpose(*sample.data.dims).data)
        redrawn = sample.with_data(sample.dataset.assign({sample.name: values.variable})).in_given_order()
        redrawn.data = values
        redrawn.timeline = sample.timeline

        margin = estimated_margin(type(self.fit.margin), observations, self.fit.margin.settings, redrawn)
        fit = Fit(redrawn).with_margin(margin).with_dependence_of(self.fit)
        if self.is_passed:
            return fit, self.model
        # The standard errors of a replicate are of no use, so it takes the cheapest.
        settings = replace(self.fit.recipe.dependence, jackknife=None, sandwich=True)
        estimate = type(self.model).estimate(fit.record, settings, self.model, streams.branch(1))
        return fit, estimate.model
