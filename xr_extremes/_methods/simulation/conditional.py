"""conditional_simulate, given values at points."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.align import in_units_of
from xr_extremes._cf.cellwise import elementwise
from xr_extremes._cf.draws import Task, as_fields, as_rows, draw_fields
from xr_extremes._cf.output import attributes
from xr_extremes._cf.places import as_stations
from xr_extremes._cf.sites import Sites
from xr_extremes._cf.source import Source
from xr_extremes._core.fields.neighbours import first_at_same_place
from xr_extremes._core.maxstable import link
from xr_extremes._core.maxstable.chains import POOR
from xr_extremes._core.maxstable.conditional import ConditionalSampler
from xr_extremes._methods.dependence.stored import frame_of, resolve_maxstable
from xr_extremes._methods.margins.fitted import Margin
from xr_extremes._methods.margins.settings import has_margins
from xr_extremes._methods.simulation.target import Layout, Target
from xr_extremes._models.maxstable import MaxStable

_MOST_KNOWN = 1000
_LOWEST = -9.0  # On the Gumbel scale. The chance of less is exp(-8000), and simulation would hardly end.


def site_name(sites: Sites, index: int) -> str:
    at = dict(zip(sites.dims, np.unravel_index(index, sites.shape), strict=True))
    return ", ".join(f"{dim}={sites.dataset[dim].values[i]}" for dim, i in at.items()) or "the site"


def case_coordinates(given: Source, dropped: Sequence[Any] | None = None) -> xr.Dataset:
    """Those that are not about place."""
    dropped = given.sites.dims if dropped is None else dropped
    if "realization" in set(given.data.dims) - set(dropped):
        raise ExtremesError(
            "given has a dimension 'realization', which the result needs. Select one, or rename it."
        )
    if given.data.size == 0:
        raise ExtremesError("given is empty. Check the selection.")
    coords = given.data.coords.to_dataset().drop_dims(dropped, errors="ignore")
    scalars = [
        name
        for name, v in coords.variables.items()
        if v.ndim == 0 and (v.dtype.kind not in "MO" and name != "year")
    ]
    return coords.drop_vars(scalars)


class PointSampler:
    """Draws at the wanted points, followed by the number of extremal functions and R-hat."""

    def __init__(
        self,
        model: MaxStable,
        known: Array,
        target: tuple[Array, tuple[int, ...], Array],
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
            layout = Layout(self.model, *self.target, self.known[used], self.exact)
            ready = layout, ConditionalSampler(layout.structure, layout.gaussian, used.size)
            self.prepared = {used.tobytes(): ready}
        return ready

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
        wanted = self.target[0][self.target[2]]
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
            return np.full((count, len(self.target[0]) + 2), np.nan)
        layout, sampler = self.prepare(used)
        drawn = sampler.draw(y[used], count, self.streams.branch(case, draws.start))
        return np.column_stack([layout.scatter(drawn.y), drawn.functions, np.full(count, drawn.r_hat)])


def with_diagnostics(result: xr.DataArray, columns: Any, cases: dict[str, int]) -> xr.DataArray:
    """`columns` is (draw, case, [functions, R-hat])."""
    functions = columns[..., 0].reshape(-1, *cases.values())
    r_hat = columns[..., 1].max(axis=0).reshape(tuple(cases.values()))
    if isinstance(r_hat, np.ndarray) and (r_hat > POOR).any():
        warn(
            f"The Markov chains disagree in {int((r_hat > POOR).sum())} of {r_hat.size} cases (R-hat up to "
            f"{np.nanmax(r_hat):.2f}), so the draws may be biased. Condition on fewer sites, or use a "
            "rougher model."
        )
    if isinstance(r_hat, np.ndarray) and np.isnan(r_hat).any():
        warn(
            f"{int(np.isnan(r_hat).sum())} of {r_hat.size} cases have no given value, and their fields are "
            "NaN."
        )
    return result.assign_coords(
        extremal_functions=(
            ("realization", *cases),
            functions,
            attributes("number of functions that give the data", "1"),
        ),
        r_hat=(
            tuple(cases),
            r_hat,
            attributes("disagreement of the Markov chains, 1 where there is none", "1"),
        ),
    )


def labelled_draws(
    task: Task, n: int, group: int, rows: Any, cases: dict[str, int], target: Target
) -> xr.DataArray:
    draws = draw_fields(task, n, group, target.sites.size + 2, rows, target.lazy)
    attrs: dict[str, str] = next((layout.attrs for layout, _ in getattr(task, "prepared", {}).values()), {})
    fields = target.from_gumbel(as_fields(draws[..., :-2], cases, target.sites))
    return with_diagnostics(target.label(fields, "conditional_simulate", attrs), draws[..., -2:], cases)


def given_on_gumbel(source: Source, given: Source) -> xr.Variable:
    values = given.data.variable
    if has_margins(source):
        return Margin.matching(source, given).to_gumbel(in_units_of(given, values, source))
    if given is not source and given.units not in (None, "1") and "dependence" in source.raw:
        raise ExtremesError(
            f"given is in {given.units!r}, but the fit has no margins to put it on the unit Frechet scale. "
            "Call fit_margins() before fit_dependence()."
        )
    return elementwise(lambda z: link.to_gumbel(z.astype(float), 1.0), values)


def conditional_simulate(
    source: Source, given: Any, n: int, streams: Streams, *, at: Any, model: Any, exact: bool | None
) -> xr.DataArray:
    model = resolve_maxstable(source, model)
    if given is None and "dependence" in source.raw:
        raise ExtremesError("Pass the values to condition on, such as given=data.sel(time='2003').")
    values = (source if given is None else source.companion(given, "given")).in_given_order()
    values = as_stations(values, source)
    frame = frame_of(source) if source.horizontal else values.sites.frame
    target = Target(source, at, case_coordinates(values))
    rows, cases = as_rows(given_on_gumbel(source, values), values.sites)
    name = functools.partial(site_name, values.sites)
    sampler = PointSampler(model, frame.positions(values.sites), target.points(frame), streams, exact, name)
    if isinstance(rows, np.ndarray) and not sum(sampler.usable(row).size for row in rows):
        raise ExtremesError("given holds no value at a site that has margins. Check the selection.")
    return labelled_draws(sampler, n, n, rows, cases, target)
