"""Drawing resampled fields, on plain arrays. A field is (step, cell)."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._core.margins import law
from xr_extremes._core.risk import Risk
from xr_extremes._core.scenarios import naive
from xr_extremes._core.scenarios.direct_sampling import DirectSampler, Settings
from xr_extremes._core.scenarios.lifting import Lifter

# From the number of a realization to its field.
Draw: TypeAlias = Callable[[int, np.random.Generator], Array]

_ATTEMPTS = 20


@dataclass(frozen=True)
class Naive:
    """Unless the fields are `standard` Gumbel, one distribution is fitted to all their values."""

    standard: bool

    def trained(self, fields: Array) -> Draw:
        quantiles = law.gumbel_from_survival if self.standard else naive.pooled_quantiles(fields)
        return lambda draw, generator: naive.with_same_ranks(fields[draw % len(fields)], quantiles, generator)


@dataclass(frozen=True)
class Direct:
    """`shape` is that of the training grid. `wanted` and `steps` are as in `Domain`.

    Without `wanted`, the cells that have training values are drawn.
    """

    settings: Settings
    shape: tuple[int, ...]
    wanted: Array | None
    steps: Array
    known: Array

    def trained(self, fields: Array) -> Draw:
        grids = fields.reshape(*fields.shape[:2], *self.shape)
        has_values = np.isfinite(fields).any(axis=(0, 1))
        wanted = np.reshape(has_values, self.shape) if self.wanted is None else self.wanted
        sampler = DirectSampler(grids, wanted, self.steps, self.settings)
        return lambda draw, generator: sampler.draw(draw, self.known, generator)


@dataclass(frozen=True)
class Rarity:
    """How the return period of a field is measured: by the risk that the events were lifted by.

    With `periods`, the realizations are lifted back to those in turn, but for their `known` values.
    """

    risk: Risk
    bulk: float
    per_year: float
    periods: Array | None
    known: Array

    def measured(self, y: Array, draw: int, wet: Array, coefficient: float) -> tuple[Array, float]:
        """The field, lifted back if that was asked for, and its return period."""
        lifter = Lifter(self.risk, wet, self.bulk)
        yearly_size = coefficient * self.per_year
        if self.periods is not None:
            size = yearly_size * self.periods[draw % self.periods.size]
            y = law.gumbel_from_survival(lifter.to_size(law.survival_from_gumbel(y), size))
            y = np.where(np.isnan(self.known), y, self.known)
        return y, lifter.size(law.survival_from_gumbel(y)) / yearly_size


class Realizations:
    """A task for `draw_fields`. Each row that it draws is a field, followed by its return period.

    All that may be lazy comes with each call, in one row: the training fields of this `shape` and, with a
    `rarity`, the wet share of each cell of the target and the risk coefficient.
    """

    def __init__(
        self, method: Naive | Direct, shape: tuple[int, ...], rarity: Rarity | None, streams: Streams
    ) -> None:
        self.method = method
        self.shape = shape
        self.rarity = rarity
        self.streams = streams
        self._draw: Draw | None = None

    def _trained(self, training: Array) -> Draw:
        """Made once, at the first call."""
        if self._draw is None:
            fields = training.astype(float).reshape(self.shape)
            has_a_whole_cell = np.isfinite(fields).all(axis=1).any(axis=-1)
            if not has_a_whole_cell.any():
                raise ExtremesError("The training fields hold no values. Check the selection and the mask.")
            self._draw = self.method.trained(fields[has_a_whole_cell])
        return self._draw

    def _row(self, draw_field: Draw, draw: int, of_lift: Array) -> Array:
        generator = self.streams.generator(draw)

        def attempt() -> Array:
            y = draw_field(draw, generator)
            if self.rarity is None:
                return np.append(y, np.nan)
            y, years = self.rarity.measured(y, draw, wet=of_lift[:-1], coefficient=of_lift[-1])
            return np.append(y, years)

        # A field of rain may come out too dry to be lifted back.
        for _ in range(_ATTEMPTS - 1):
            with contextlib.suppress(ExtremesError):
                return attempt()
        return attempt()

    def __call__(self, case: int, given: Array, draws: slice) -> Array:
        training, of_lift = np.split(given, [math.prod(self.shape)])
        draw_field = self._trained(training)
        return np.array([self._row(draw_field, draw, of_lift) for draw in range(draws.start, draws.stop)])
