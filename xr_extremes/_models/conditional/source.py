"""Events from the record at some sites."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xr_extremes._base.threads import batches, map_threads
from xr_extremes._base.types import Array
from xr_extremes._core.conditional import laplace
from xr_extremes._core.conditional.events import Conditioned, Draws, have_extremes, spread_over
from xr_extremes._core.conditional.tables import look_up
from xr_extremes._core.risk import Risk
from xr_extremes._models.conditional.observed import BATCH_VALUES, Observed


class Aim(NamedTuple):
    """The most conditioning sites, and the lead of the higher ones in their shares of an event.

    Any shares are exact for a consistent model. The fitted ones disagree a little: with equal shares single
    sites come out low, and with all to the highest site large areas come out high.
    """

    sites: int
    lead: float


# A mean is extreme only if some of a few dozen sites are.
FOR_MEANS = Aim(sites=64, lead=0.35)
# An event set, or a region's maximum, must do justice to single sites too.
FOR_SITES = Aim(sites=400, lead=0.6)


@dataclass(frozen=True)
class Source:
    """Sites are extreme above their `quantile`, and steps up to `separation` days apart are one cluster."""

    observed: Observed
    quantile: float
    separation: float

    @property
    def threshold(self) -> float:
        return float(laplace.from_survival(np.array(1 - self.quantile)))

    @cached_property
    def candidates(self) -> Array:
        return have_extremes(self.observed.on_laplace, self.threshold)

    def spread(self, count: int, within: Array | bool = True) -> Array:
        """Conditioning sites. There are none where no site has enough extremes."""
        index = np.flatnonzero(self.candidates & within)
        return index[spread_over(self.observed.positions[index], count)]

    def conditioned(self, sites: Array) -> Conditioned:
        return Conditioned.fit(self.observed.on_laplace, sites, self.threshold)

    def draw(self, model: Conditioned, n: int, generator: np.random.Generator) -> Draws:
        observed = self.observed
        log_rates = observed.only(model.sites).log_rates
        return model.draw(n, log_rates, observed.sample.timeline.days, self.separation, generator)


def measured(
    observed: Observed, model: Conditioned, draws: Draws, risks: list[Risk], aim: Aim
) -> tuple[Array, Array]:
    """The (risk, event) sizes and the frequencies of events, whose fields are not kept."""
    tables = observed.tables

    def measure(batch: slice) -> Array:
        fields = model.fields(draws[batch])
        frequencies = model.frequencies(draws[batch], fields, aim.lead)
        look_up(tables, fields)
        return np.array([frequencies, *(observed.sizes(risk, fields) for risk in risks)])

    parts = batches(draws.rows.size, BATCH_VALUES // observed.size)
    columns = np.hstack(map_threads(measure, parts, "drawing events"))
    return columns[1:], columns[0]
