"""Fields of the conditional model, given the value at one site."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._core.conditional import laplace
from xr_extremes._core.conditional.events import RAREST_PERIOD, Conditioned
from xr_extremes._core.conditional.regression import rescaled
from xr_extremes._core.conditional.tables import look_up
from xr_extremes._models.conditional.source import Source

_ANALOGUES = 100


@dataclass(frozen=True)
class GivenSite:
    """For each case: its site or -1, the value there, that value on the Laplace scale, and whether it lies
    `beyond` what the model reaches.
    """

    model: Conditioned
    tables: Array
    sites: Array
    values: Array
    wanted: Array
    beyond: Array
    streams: Streams

    @classmethod
    def of(cls, source: Source, sites: Array, values: Array, streams: Streams) -> "GivenSite":
        margin = source.observed.only(sites).margin
        y = margin.to_gumbel(xr.Variable("site", values.astype(float))).values
        rarest = margin.gumbel_of_period(xr.Variable((), RAREST_PERIOD)).values
        wanted = laplace.from_gumbel(np.minimum(y, rarest))
        extreme = (sites >= 0) & (wanted > source.threshold) & source.candidates[sites]
        model = source.conditioned(np.unique(sites[extreme]))
        return cls(model, source.observed.tables, sites, values, wanted, y > rarest, streams)

    def _on_laplace(self, case: int, count: int) -> Array:
        model = self.model
        site = self.sites[case]
        wanted = self.wanted[case]
        generator = self.streams.generator(case)
        own = model.record[:, site] * laplace.UNIT
        if wanted <= model.threshold or site not in model.sites:
            # An ordinary value needs no extrapolation: the record has many steps like it.
            distances = np.abs(own - np.clip(wanted, own.min(), own.max()))
            alike = np.flatnonzero(distances <= np.sort(distances)[:_ANALOGUES][-1])
            return (model.record[np.resize(generator.permutation(alike), count)] * laplace.UNIT).astype(
                np.float32
            )
        row = int(np.searchsorted(model.sites, site))
        steps = np.resize(generator.permutation(model.exceedances(row)), count)
        rows = np.full(count, row)
        return rescaled(model.record, model.regressions, rows, steps, own[steps], np.full(count, wanted))

    def __call__(self, case: int, given: Array, draws: slice) -> Array:
        """(draw, site) in data units. Draws repeat only once every step of the record has been used."""
        if self.sites[case] < 0:
            return np.full((draws.stop - draws.start, len(self.tables)), np.nan)
        fields = look_up(self.tables, self._on_laplace(case, draws.stop)[draws]).astype(float)
        fields[:, self.sites[case]] = self.values[case]
        return fields
