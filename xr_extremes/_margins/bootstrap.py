"""Bootstrap intervals for what follows from a margin, in the sign of the upper tail."""

import functools
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.random import Streams
from xr_extremes._base.threads import batches
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import elementwise, map_cells, whole_along
from xr_extremes._cf.chunkwise import map_chunks
from xr_extremes._core.margins import law
from xr_extremes._core.margins.sample import SHAPE_LIMITS
from xr_extremes._core.resampling import Resampler
from xr_extremes._margins.base import Margin
from xr_extremes._margins.intervals import BOUND
from xr_extremes._margins.observations import Observations
from xr_extremes._margins.tail import TailMargin, with_tail

_REPLICATE = "replicate"
_LEAST_YEARS = 5
_VALUES_A_BATCH = 2**22
_REPLICATES_HELD = 2**24  # Over all cells that are worked on together.


def _replicates(
    margin: Margin, observations: Observations, generators: list[np.random.Generator]
) -> Observations:
    """All cells share the random numbers, so that an interval does not depend on the chunks."""
    dims = (_REPLICATE, observations.dim)
    if margin.redraws_years:
        years = Resampler.of(observations.timeline.season_years)
        return observations.at_steps(xr.Variable(dims, [years.redrawn(one) for one in generators]))
    steps = observations.values.sizes[observations.dim]
    y = xr.Variable(dims, [one.gumbel(size=steps) for one in generators])
    return replace(observations, values=margin.from_gumbel(y).where(observations.values.notnull()))


def _percentiles(tails: Array, levels: Array) -> dict[str, Array]:
    """NaN where half of the refits failed."""
    counts = (~np.isnan(levels)).sum(axis=1, keepdims=True)
    ranks = np.round(tails * (counts + 1)).astype(int) - 1
    ends = np.take_along_axis(np.sort(levels, axis=1), np.clip(ranks, 0, np.maximum(counts - 1, 0)), axis=1)
    return {"ends": np.where(2 * counts > levels.shape[1], ends, np.nan)}


def _reflected(fitted: TailMargin, refitted: TailMargin) -> tuple[xr.Variable, xr.Variable, xr.Variable]:
    """The location, scale and shape of the truth from which `fitted` would err as `refitted` errs from it.

    The errors of the shape, of the scale as a ratio, and of the location in scales hardly depend on the
    truth, unlike that of the level. So they are turned round, as for a generalised pivot (Weerahandi 1993).
    """
    ratio = fitted.scale / refitted.scale
    location = fitted.location - ratio * (refitted.location - fitted.location)
    shape = (2 * fitted.shape - refitted.shape).clip(*fitted.settings.shape_bounds)
    return location, ratio * fitted.scale, shape


def _reflected_level(fitted: TailMargin, refitted: TailMargin, years: xr.Variable) -> xr.Variable:
    y = 2 * fitted.variate_of_period(years) - refitted.variate_of_period(years)
    return elementwise(law.level, y, *_reflected(fitted, refitted))


def reflected_variate(fitted: TailMargin, refitted: TailMargin, values: xr.Variable) -> xr.Variable:
    """The reduced variate at which `_reflected_level` is `values`, which are in the data's own sign."""
    y = elementwise(law.variate, fitted.sign * values, *_reflected(fitted, refitted))
    return y if fitted.of_maxima else y + xr.ufuncs.log(refitted["rate"] / fitted["rate"])


def _central(levels: Sequence[xr.Variable], level: float) -> xr.Variable:
    rows = functools.partial(_percentiles, np.array([1 - level, 1 + level]) / 2)
    inputs = [(xr.Variable.concat(levels, _REPLICATE), [_REPLICATE])]
    return map_cells(rows, inputs, {"ends": ([BOUND], float)}, "bootstrap", sizes={BOUND: 2})["ends"]


def _spanning_both(one: xr.Variable, other: xr.Variable) -> xr.Variable:
    is_lower = xr.Variable(BOUND, [True, False])
    return xr.ufuncs.minimum(one, other).where(is_lower, xr.ufuncs.maximum(one, other))


@dataclass(frozen=True)
class Quantity:
    """What gets an interval, as a function of what was asked for: periods, or values.

    It is `plain` of a replicate, and `reflected` of the fitted tail and a replicate.
    """

    plain: Callable[[Margin, xr.Variable], xr.Variable]
    reflected: Callable[[TailMargin, TailMargin, xr.Variable], xr.Variable]


def _fitted_level(margin: Margin, years: xr.Variable) -> xr.Variable:
    return margin.fitted_level(years)


RETURN_LEVEL = Quantity(_fitted_level, _reflected_level)


@dataclass(frozen=True)
class Bootstrap:
    """`margin` is the one at the observations, and `placed` that at the `covariates` of what is `asked`."""

    margin: Margin
    placed: Margin
    observations: Observations
    covariates: Sequence[xr.Variable]
    asked: xr.Variable

    def _mapped(self, change: Callable[[xr.Variable], xr.Variable]) -> "Bootstrap":
        """With each of its arrays changed, always in the same order."""

        def changed(margin: Margin) -> Margin:
            return type(margin)(
                margin.settings, {name: change(one) for name, one in margin._needed().items()}
            )

        old = self.observations
        observations = replace(
            old,
            values=change(old.values),
            covariates=[change(one) for one in old.covariates],
            covariates_apart=[change(one) for one in old.covariates_apart],
            threshold=None if old.threshold is None else change(old.threshold),
        )
        covariates = [change(one) for one in self.covariates]
        return Bootstrap(
            changed(self.margin), changed(self.placed), observations, covariates, change(self.asked)
        )

    @property
    def _apart(self) -> dict[Hashable, int]:
        """The dimensions along which the cells are fitted apart."""
        observations = self.observations
        joined = {observations.dim, *observations.space_dims}
        return {dim: size for dim, size in observations.values.sizes.items() if dim not in joined}

    def _refits(self, n: int, streams: Streams) -> Iterator[Margin]:
        """In batches."""
        for batch in batches(n, _VALUES_A_BATCH // self.observations.values.size):
            generators = [streams.generator(draw) for draw in range(n)[batch]]
            yield self.margin.refit(_replicates(self.margin, self.observations, generators), self.covariates)

    def _ends_at_once(self, quantity: Quantity, level: float, n: int, streams: Streams) -> xr.Variable:
        placed = self.placed
        plain = []
        reflected = []
        for refitted in self._refits(n, streams):
            plain.append(quantity.plain(refitted, self.asked))
            if isinstance(placed, TailMargin):
                reflected.append(quantity.reflected(placed, with_tail(refitted), self.asked))

        if not reflected:
            return _central(plain, level)
        least, most = placed.settings.shape_bounds
        if least == most or (least, most) == SHAPE_LIMITS:
            return _central(reflected, level)
        # From a shape on its bound the refits err only inwards, and no reflection lies on that side.
        return _spanning_both(_central(reflected, level), _central(plain, level))

    def _sizes(self, quantity: Quantity) -> Mapping[Hashable, int]:
        return {**self._apart, **quantity.plain(self.placed, self.asked).sizes, BOUND: 2}

    def _ends_in_memory(self, quantity: Quantity, level: float, n: int, streams: Streams) -> xr.Variable:
        """Halves the cells until all their replicates can be held."""
        sizes = self._sizes(quantity)
        apart = self._apart
        if n * math.prod(sizes.values()) <= 2 * _REPLICATES_HELD or math.prod(apart.values()) == 1:
            return self._ends_at_once(quantity, level, n, streams).set_dims(dict(sizes))

        dim = max(apart, key=apart.__getitem__)
        middle = apart[dim] // 2
        halves = [
            self._mapped(functools.partial(xr.Variable.isel, indexers={dim: half}, missing_dims="ignore"))
            for half in (slice(middle), slice(middle, None))
        ]
        return xr.Variable.concat([half._ends_in_memory(quantity, level, n, streams) for half in halves], dim)

    def ends(self, quantity: Quantity, level: float, n: int, streams: Streams) -> xr.Variable:
        """Lazy arrays make one task a chunk, which runs all `n` replicates."""
        years = self.observations.timeline.season_years
        if self.margin.redraws_years and Resampler.of(years).count < _LEAST_YEARS:
            raise ExtremesError(
                f"The bootstrap redraws whole years, and there are fewer than {_LEAST_YEARS}. Use a longer "
                "record."
            )
        apart = self._apart
        arrays: list[xr.Variable] = []

        def taken_out(array: xr.Variable) -> xr.Variable:
            arrays.append(array)
            return xr.Variable((), np.nan)

        emptied = self._mapped(taken_out)

        def of_chunk(*chunks: xr.Variable) -> xr.Variable:
            remaining = iter(chunks)
            return emptied._mapped(lambda _: next(remaining))._ends_in_memory(quantity, level, n, streams)

        # The observations come first, and so decide the chunks.
        arrays[0] = whole_along(arrays[0], [str(dim) for dim in arrays[0].dims if dim not in apart])
        return map_chunks(of_chunk, arrays, list(apart), self._sizes(quantity))
