"""Draws of a max-stable model, given its values at points."""

from collections.abc import Callable

import numpy as np

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._core.fields.neighbours import first_at_same_place
from xr_extremes._core.maxstable.conditional import ConditionalSampler
from xr_extremes._models.maxstable import Spectral
from xr_extremes._models.protocol import Points
from xr_extremes._models.spectral.layout import Layout

_MOST_KNOWN = 1000
_LOWEST = -9.0  # On the Gumbel scale. The chance of less is exp(-8000), and simulation would hardly end.


class PointSampler:
    """Draws at the wanted points, followed by the number of extremal functions and R-hat."""

    def __init__(
        self,
        model: Spectral,
        known: Array,
        target: Points,
        streams: Streams,
        exact: bool | None,
        name: Callable[[int], str],
    ) -> None:
        self.model = model
        self.name = name
        self.known = known
        self.target = target
        self.streams = streams
        self.exact = exact
        self.prepared: dict[bytes, tuple[Layout, ConditionalSampler]] = {}

    def prepare(self, used: Array) -> tuple[Layout, ConditionalSampler]:
        """Cases with the same gaps share the factorisations."""
        if (ready := self.prepared.get(used.tobytes())) is None:
            layout = Layout(self.model, self.target, self.known[used], self.exact)
            ready = layout, ConditionalSampler(layout.structure, layout.gaussian, used.size)
            self.prepared = {used.tobytes(): ready}
        return ready

    @property
    def attrs(self) -> dict[str, str]:
        """Of the fields that were drawn last. Lazy draws have none yet."""
        return next((layout.attrs for layout, _ in self.prepared.values()), {})

    def usable(self, y: Array) -> Array:
        """The sites with values, once for each place."""
        present = np.flatnonzero(~np.isnan(y) & np.isfinite(self.known).all(axis=1))
        if present.size == 0:
            return present
        if (outside := present[(y[present] < _LOWEST) | (y[present] == np.inf)]).size:
            raise ExtremesError(
                f"The given value at {self.name(outside[0])} is outside the range of its margin "
                f"({outside.size} such values; without margins they must be positive, as unit Frechet). "
                "Set it to NaN to leave it out, or fit the margins with a shape nearer 0."
            )
        # The extent of the target sets what counts as one place, as it does in the layout.
        wanted = self.target.positions[self.target.valid]
        corners = [np.nanmin(wanted, axis=0), np.nanmax(wanted, axis=0)] if len(wanted) else np.empty((0, 3))
        first = present[first_at_same_place(np.vstack([self.known[present], corners]), 2e-6)[: present.size]]
        if (clash := np.flatnonzero(np.abs(y[first] - y[present]) > 1e-6)).size:
            raise ExtremesError(
                f"The given sites {self.name(first[clash[0]])} and {self.name(present[clash[0]])} "
                "are duplicates at one place, with different values. Set one to NaN, or average them."
            )
        used = np.unique(first)
        if self.model._exponent == 2 and used.size > 3:
            raise ExtremesError(
                f"The Smith model, and smoothness 2, has no density beyond three sites, and {used.size} are "
                "given. Use Brown-Resnick with a smoothness below 2, such as 1.9."
            )
        if used.size > _MOST_KNOWN:
            raise ExtremesError(
                f"{used.size} sites are given, and {_MOST_KNOWN} are possible. Choose some with "
                "select_sites()."
            )
        return used

    def __call__(self, case: int, y: Array, draws: slice) -> Array:
        return self.given(case, y, self.usable(y), draws)

    def given(self, case: int, y: Array, used: Array, draws: slice) -> Array:
        count = draws.stop - draws.start
        if used.size == 0:
            return np.full((count, len(self.target.positions) + 2), np.nan)
        layout, sampler = self.prepare(used)
        drawn = sampler.draw(y[used], count, self.streams.branch(case, draws.start))
        return np.column_stack([layout.scatter(drawn.y), drawn.functions, np.full(count, drawn.r_hat)])
