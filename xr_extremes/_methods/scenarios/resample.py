"""resample: new fields with the patterns of the training fields."""

import contextlib
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xr_extremes._base.errors import ExtremesError, check_count, check_fraction, choose, listing
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.align import in_units_of
from xr_extremes._cf.cells import on_sites
from xr_extremes._cf.draws import as_fields, as_rows, draw_fields
from xr_extremes._cf.output import attributes
from xr_extremes._cf.places import beside, in_grid_order
from xr_extremes._cf.sites import Sites
from xr_extremes._cf.source import Source
from xr_extremes._core.margins import law
from xr_extremes._core.risk import Risk
from xr_extremes._core.scenarios import naive
from xr_extremes._core.scenarios.direct_sampling import DirectSampler, Settings
from xr_extremes._core.scenarios.lifting import Lifter
from xr_extremes._methods.margins.fitted import Margin
from xr_extremes._methods.margins.settings import has_margins
from xr_extremes._methods.scenarios.lift import LIFT, STEP, LiftSettings, wet_share
from xr_extremes._methods.simulation.target import Target

Draw = Callable[[int, np.random.Generator], Array]
_GUMBEL_RANGE = (-4.0, 36.0)
_COVERED = 0.95
_ATTEMPTS = 20


def _index_steps(sites: Sites, positions: Array) -> Array:
    grid = positions.reshape(*sites.shape, 3)
    return np.stack([np.nanmean(np.diff(grid, axis=axis), axis=(0, 1)) for axis in (0, 1)])


class _Domain:
    """The target's cells, each with the training cell that lends it a margin."""

    def __init__(self, source: Source, at: Any, margin: Margin | None) -> None:
        self.target = Target(source, at)
        own = source.sites
        self.sites = self.target.sites
        self.moved = at is not None
        self.lender = np.arange(own.size)
        self.wanted = np.ones(self.sites.size, bool)
        self.steps = np.eye(2)
        self.inside = self.wanted
        self.covered = np.ones(own.size, bool)
        if not self.moved:
            return
        _require_grid(self.sites)
        positions = own.frame.positions(own)
        theirs = own.frame.positions(self.sites)
        self.steps = _index_steps(self.sites, theirs) @ np.linalg.pinv(_index_steps(own, positions))
        fields = [v for v in self.target.like.data_vars.values() if set(v.dims) == set(self.sites.dims)]
        if len(fields) == 1 and fields[0].notnull().any():
            self.wanted = self.sites.flatten(fields[0].variable.notnull())
        distances, self.lender = KDTree(positions).query(theirs)
        cell, their_cell = (
            np.linalg.norm(_index_steps(*pair)) for pair in ((own, positions), (self.sites, theirs))
        )
        self.inside = self.wanted & (distances <= 0.55 * cell)
        self.covered = KDTree(theirs[self.wanted]).query(positions)[0] <= 0.55 * max(cell, their_cell)
        if margin is not None and margin.settings.pooling != "all":
            self.wanted &= distances <= cell
            if not self.wanted.any():
                raise ExtremesError(
                    "at does not overlap the fitted cells, so it has no margins. Fit them with pooled=True."
                )


def _require_grid(sites: Sites) -> None:
    if len(sites.dims) != 2 or min(sites.shape) < 3:
        raise ExtremesError(
            f"Direct Sampling needs a grid of at least 3 by 3 cells, and {sites.role} has stations or a "
            f"line along {listing(sites.dims)}. Use method='naive', or simulate() from a fitted dependence "
            "model."
        )


def _measure(source: Source, domain: _Domain, risk: Any) -> tuple[Risk, LiftSettings] | None:
    """The risk that the events were lifted by, on the target's cells. None if they lack some of it."""
    if LIFT not in source.attrs or not has_margins(source):
        return None
    settings = LiftSettings(**json.loads(source.attrs[LIFT]))
    own = source.sites.flatten(source.raw.variables["lift_weight"])
    weights = own[domain.lender] * domain.inside
    whole = weights.any() and own.sum() >= _COVERED * settings.total_weight
    if whole and own[domain.covered].sum() < _COVERED * own.sum():
        # The sea need not be covered.
        own = own * Target(source, None).valid
        whole = own[domain.covered].sum() >= _COVERED * own.sum()
    if (settings.risk == "callable" and risk is None) or not whole:
        return None
    weights = weights * (settings.total_weight / weights.sum())
    return Risk(settings.risk, weights, np.nan if settings.level is None else settings.level, risk), settings


class _Resampler:
    """Draws rows of steps and sites, each followed by its return period.

    What may be lazy comes with each call, in one row: the training fields, then for lifted ones the wet share
    of each target cell and the risk coefficient.
    """

    def __init__(
        self,
        prepare: Callable[[Array], Draw],
        streams: Streams,
        measure: tuple[Risk, LiftSettings] | None,
        periods: Array | None,
        known: Array,
    ) -> None:
        self.prepare = prepare
        self.streams = streams
        self.measure = measure
        self.periods = periods
        self.known = known
        self.ready: Draw | None = None

    def _with_period(self, y: Array, draw: int, lifted: Array) -> Array:
        if self.measure is None:
            return np.append(y, np.nan)
        risk, settings = self.measure
        lifter = Lifter(risk, lifted[:-1], settings.bulk)
        yearly = lifted[-1] * settings.per_year
        if self.periods is not None:
            size = yearly * self.periods[draw % self.periods.size]
            y = law.gumbel_from_survival(lifter.to_size(law.survival_from_gumbel(y), size))
            y = np.where(np.isnan(self.known), y, self.known)
        return np.append(y, lifter.size(law.survival_from_gumbel(y)) / yearly)

    def _draw(self, ready: Draw, draw: int, lifted: Array) -> Array:
        generator = self.streams.generator(draw)
        for _ in range(_ATTEMPTS):
            y = ready(draw, generator)
            # A field of rain may come out too dry to be lifted back.
            with contextlib.suppress(ExtremesError):
                return self._with_period(y, draw, lifted)
        return self._with_period(y, draw, lifted)

    def __call__(self, _: int, row: Array, draws: slice) -> Array:
        training, lifted = np.split(
            row, [row.size - (self.measure[0].weights.size + 1 if self.measure else 0)]
        )
        self.ready = self.ready or self.prepare(training)
        return np.array([self._draw(self.ready, draw, lifted) for draw in range(draws.start, draws.stop)])


def _hard_data(source: Source, given: Any, domain: _Domain, steps: dict[str, int]) -> xr.Variable:
    """On the target's cells, with NaN elsewhere. Points go to the cell that holds them."""
    values = source.companion(given, "given")
    sites = domain.sites
    if extra := [
        d for d, size in values.data.sizes.items() if d not in (*values.sites.dims, *steps) and size > 1
    ]:
        raise ExtremesError(f"given must be one field, and it runs along {listing(extra)}. Select one.")
    if values.sites.dims == sites.dims:
        placed = beside(values, domain.target.places, sites.dims)
        rows = sites.flatten(placed.set_dims({**placed.sizes, **steps}))
    else:
        positions = sites.frame.positions(sites)
        points = sites.frame.positions(values.sites)
        known = values.sites.flatten(values.data.variable.set_dims({**values.data.sizes, **steps})).reshape(
            -1, len(points)
        )
        present = np.isfinite(known).any(axis=0)
        distances, cells = KDTree(positions).query(points[present])
        if (distances > 0.75 * np.linalg.norm(_index_steps(sites, positions))).any() or np.unique(
            cells
        ).size < cells.size:
            raise ExtremesError(
                "given has points outside the grid, or several in one cell. Keep one for each cell."
            )
        rows = np.full((len(known), sites.size), np.nan)
        rows[:, cells] = known[:, present]
    if np.ptp(np.isnan(rows).reshape(-1, sites.size).astype(int), axis=0).any():
        raise ExtremesError(
            "given has cells with values at only some steps, and an episode is copied whole. Give a cell "
            "at all steps or at none."
        )
    return in_units_of(
        values, on_sites(sites, rows.reshape(*steps.values(), -1).astype(float), tuple(steps)), source
    )


def _usable(fields: Array) -> Array:
    fields = fields[np.isfinite(fields).all(axis=1).any(axis=-1)]
    if len(fields) == 0:
        raise ExtremesError("The training fields hold no values. Check the selection and the mask.")
    return fields


def resample(
    source: Source,
    n: int,
    streams: Streams,
    *,
    method: str,
    neighbors: int,
    threshold: float,
    scan_fraction: float,
    coordinate_weight: float | None,
    cleanup: int,
    keep_return_period: bool,
    risk: Any,
    given: Any,
    at: Any,
) -> xr.DataArray:
    source, undo = in_grid_order(source)
    if at is not None:
        places, undo = in_grid_order(Source.of_sites(at, "at", source.named_coords))
        at = places.raw
    method = choose("method", method, ["direct-sampling", "naive"])
    own = source.sites
    if method == "naive" and (given is not None or at is not None):
        raise ExtremesError(
            "Naive resampling keeps the pattern of each training field, so it takes neither given nor at."
        )
    if method != "naive":
        _require_grid(own)
    margin = Margin(source) if has_margins(source) else None
    lifted = LIFT in source.attrs
    values = source.data.variable
    if margin is not None:
        margin.refuse_trends("Resampling")
        values = margin.to_gumbel(values).clip(*_GUMBEL_RANGE)
    steps = {STEP: values.sizes[STEP]} if STEP in values.dims else {}
    length = steps.get(STEP, 1)
    rows = as_rows(values.transpose(..., *steps, *own.dims), own)[0]
    domain = _Domain(source, at, margin)
    margin = margin and margin.at_sites(on_sites(domain.sites, domain.lender))
    hard = None if given is None else _hard_data(source, given, domain, steps)
    known = np.full((length, domain.sites.size), np.nan)
    if hard is not None:
        known = domain.sites.flatten(margin.to_gumbel(hard).clip(*_GUMBEL_RANGE) if margin else hard).reshape(
            known.shape
        )
    weight = (
        (0.1 if margin else 0.0)
        if coordinate_weight is None
        else check_fraction("coordinate_weight", coordinate_weight, closed=True)
    )
    threshold, scan_fraction = (
        check_fraction(*item, closed=True)
        for item in (("threshold", threshold), ("scan_fraction", scan_fraction))
    )
    settings = Settings(
        check_count("neighbors", neighbors),
        threshold,
        scan_fraction,
        weight,
        check_count("cleanup", int(cleanup), 0),
    )
    shape = own.shape
    wanted = domain.wanted.reshape(domain.sites.shape)
    moved = domain.moved
    index_steps = domain.steps
    standard = bool(margin) and not lifted

    def prepare(training: Array) -> Draw:
        fields = _usable(training.astype(float).reshape(-1, length, int(np.prod(shape))))
        if method == "naive":
            quantiles = law.gumbel_from_survival if standard else naive.pooled_quantiles(fields)
            return lambda draw, generator: naive.with_same_ranks(
                fields[draw % len(fields)], quantiles, generator
            )
        cells = wanted if moved else np.isfinite(fields).max(axis=(0, 1)).reshape(shape)
        sampler = DirectSampler(fields.reshape(-1, length, *shape), cells, index_steps, settings)
        return lambda _, generator: sampler.draw(known, generator)

    measure = _measure(source, domain, risk)
    row = rows.reshape(1, -1)
    if measure is not None and margin is not None:
        coefficient = source.raw.variables["risk_coefficient"].data.reshape(1, 1)
        row = np.concatenate([row, as_rows(wet_share(margin), domain.sites)[0], coefficient], axis=1)
    elif keep_return_period:
        raise ExtremesError(
            "keep_return_period is for the result of lift(), on the whole region of its risk. If that was a "
            "function, pass it as risk= again."
        )
    periods = np.ravel(source.raw["return_period"]) if keep_return_period else None
    draws = draw_fields(
        _Resampler(prepare, streams, measure, periods, known), check_count("n", n), 1, known.size + 1, row
    )
    fields = as_fields(draws[..., :-1], steps, domain.sites)
    fields = margin.from_gumbel(fields) if margin else fields
    result = domain.target.label(
        fields if hard is None else fields.where(hard.isnull(), hard),
        f"resample(method={method!r})",
        {},
        standard=False,
    )
    if steps and STEP in source.raw.coords:
        result.coords[STEP] = source.raw.variables[STEP]
    if measure is not None:
        result.coords["return_period"] = (
            "realization",
            draws[:, 0, -1],
            attributes("return period of the realization", "year"),
        )
    return result.isel(undo)
