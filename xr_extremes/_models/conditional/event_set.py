"""A set of events, whose fields are made when they are asked for."""

from dataclasses import dataclass

from xr_extremes._base.errors import check_count
from xr_extremes._base.memory import require_memory
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._core.conditional.events import Conditioned, Draws
from xr_extremes._core.conditional.rates import Anchor, RateCurve
from xr_extremes._core.conditional.tables import look_up
from xr_extremes._core.risk import Risk
from xr_extremes._models.conditional.observed import refuse_short_record
from xr_extremes._models.conditional.source import FOR_SITES, Source, measured

_PILOT = 20_000  # Events that the adjustment to the record needs. A smaller set draws them apart.
_BYTES_AN_EVENT = 150.0


def checked_event_count(n: int) -> int:
    n = check_count("n", n)
    require_memory(
        _BYTES_AN_EVENT * n, f"A set of {n:,} events", "Ask for fewer: rare ones are drawn more often."
    )
    return n


@dataclass(frozen=True)
class EventSet:
    model: Conditioned
    draws: Draws
    tables: Array
    frequencies: Array

    @classmethod
    def draw(cls, source: Source, weights: Array, n: int, streams: Streams) -> "EventSet":
        """Events are extreme at some site that has weight. The record adjusts the rates of their mean."""
        sites = source.spread(FOR_SITES.sites, weights > 0)
        if sites.size == 0:
            refuse_short_record(source.quantile)
        model = source.conditioned(sites)
        draws = source.draw(model, n, streams.generator(0))

        # The conditioning sites alone decide the frequencies, so those need no whole fields.
        few = source.observed.only(sites)
        among = model.among_themselves()
        mean = Risk("mean", weights[sites])
        (sizes,), frequencies = measured(few, among, draws, [mean], FOR_SITES)
        curve = RateCurve.of(sizes, frequencies)
        if n < _PILOT:
            pilot = source.draw(model, _PILOT, streams.generator(1))
            (more,), rates = measured(few, among, pilot, [mean], FOR_SITES)
            curve = RateCurve.of(more, rates)
        anchor = Anchor.fit(curve, few.annual_maxima([mean])[0])
        factors = anchor.factor(curve.above(sizes, or_at=True))
        return cls(model, draws, source.observed.tables, frequencies * factors)

    def __call__(self, case: int, given: Array, events: slice) -> Array:
        """(event, site) in data units."""
        return look_up(self.tables, self.model.fields(self.draws[events]))
