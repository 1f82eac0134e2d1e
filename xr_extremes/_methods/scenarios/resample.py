"""resample: new fields with the patterns of the training fields."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_count, check_fraction, choose
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.align import in_units_of
from xr_extremes._cf.cells import on_sites
from xr_extremes._cf.cellwise import deferred
from xr_extremes._cf.draws import as_fields, as_rows, draw_fields
from xr_extremes._cf.output import attributes
from xr_extremes._cf.places import grid_order
from xr_extremes._cf.types import Data
from xr_extremes._core.risk import Risk
from xr_extremes._core.scenarios import tail
from xr_extremes._core.scenarios.direct_sampling import Settings
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.inputs import read_companion, read_places
from xr_extremes._fit.lifted import EVENT, STEP, Lifted
from xr_extremes._margins.base import Margin
from xr_extremes._methods.scenarios.domain import Domain, hard_data, require_grid
from xr_extremes._methods.scenarios.draws import Direct, Naive, Rarity, Realizations
from xr_extremes._methods.scenarios.measure import Measure, lifted_to
from xr_extremes._methods.simulation.target import Target

# Values at or beyond the ends of a margin would be infinite.
_GUMBEL_RANGE = (-4.0, 36.0)
_COORDINATE_WEIGHT = 0.1  # With margins.
_COVERED = 0.95  # The share of a risk's weights that counts as its whole region.


@dataclass(frozen=True)
class Search:
    """The arguments of `resample` that steer Direct Sampling."""

    USUAL_EVENT_WEIGHT = 0.3

    neighbors: int
    threshold: float
    scan_fraction: float | None
    coordinate_weight: float | None
    event_weight: float | None
    cleanup: int

    def checked(self, has_margin: bool) -> Settings:
        weight = self.coordinate_weight
        if weight is None:
            weight = _COORDINATE_WEIGHT if has_margin else 0.0
        weight = check_fraction("coordinate_weight", weight, closed=True)

        event_weight = self.event_weight
        if event_weight is None:
            # Where position means nothing, neither does the place of an event's pattern.
            event_weight = self.USUAL_EVENT_WEIGHT if weight > 0 else 0.0

        fraction = self.scan_fraction
        if fraction is not None:
            fraction = check_fraction("scan_fraction", fraction, closed=True)
        return Settings(
            neighbours=check_count("neighbors", self.neighbors),
            threshold=check_fraction("threshold", self.threshold, closed=True),
            fraction=fraction,
            coordinate_weight=weight,
            event_weight=check_fraction("event_weight", event_weight, closed=True),
            cleanup=check_count("cleanup", int(self.cleanup), 0),
        )


def _in_grid_order(fit: Fit, at: Data | None) -> tuple[Target, dict[str, Array]]:
    """With neighbouring cells side by side on both grids. Also the indexers that undo it for the target."""
    order, undo = grid_order(fit.sample.sites)
    fit = fit.isel(order)
    if at is not None:
        places = read_places(at, "at", fit.sample)
        order, undo = grid_order(places.sites)
        at = places.isel(order).raw if order else at
    return Target(fit, at), undo


def _standardised(values: xr.Variable, margin: Margin | None) -> xr.Variable:
    return values if margin is None else margin.to_gumbel(values).clip(*_GUMBEL_RANGE)


def _training_fields(fit: Fit) -> tuple[Array, dict[str, int]]:
    """(field, step, cell), on the Gumbel scale if there are margins. Also the steps, for episodes."""
    sites = fit.sample.sites
    if fit.has_margin:
        fit.margin.refuse_trends(sites, "Resampling")
    values = _standardised(fit.sample.data.variable, fit.optional_margin)
    steps = {STEP: values.sizes[STEP]} if STEP in values.dims else {}
    rows, _ = as_rows(values.transpose(..., *steps, *sites.dims), sites)
    length = steps.get(STEP, 1)
    return rows.reshape(len(rows) // length, length, sites.size), steps


def _covers(domain: Domain, weights: Array) -> bool:
    return bool(weights[domain.covered].sum() >= _COVERED * weights.sum())


def _lifted_risk(fit: Fit, domain: Domain, function: Callable[[Array], float] | None) -> Risk | None:
    """The risk that the events were lifted by, on the target's cells. None if it cannot be measured there."""
    if fit.kind != "lifted" or not fit.has_margin:
        return None
    lifted = fit.part(Lifted)
    settings = lifted.settings
    if settings.risk == "callable" and function is None:
        return None

    sites = fit.sample.sites
    own = sites.flatten(lifted.weight)
    weights = own[domain.lender] * domain.inside
    was_cut = own.sum() < _COVERED * settings.total_weight
    if was_cut or not weights.any():
        return None
    # Cells without a margin, such as the sea, need not be covered.
    if not (_covers(domain, own) or _covers(domain, own * sites.anywhere(fit.margin.valid))):
        return None

    total = settings.total_weight
    if settings.scale == "data" and domain.target.moved:
        # A sum of values is over the cells that have a margin, and another grid has another share of those.
        valid = sites.anywhere(fit.margin.valid)
        weights = weights * valid[domain.lender]
        total = float(own @ valid)
    weights = weights * (total / weights.sum())
    return Risk(settings.risk, weights, np.nan if settings.level is None else settings.level, function)


def _rarity(fit: Fit, risk: Risk | None, keep_return_period: bool, known: Array) -> Rarity | None:
    """For events that the paper's extrapolation lifted."""
    if risk is None:
        if keep_return_period:
            raise ExtremesError(
                "keep_return_period is for the result of lift(), on the whole region of its risk. If that "
                "was a function, pass it as risk= again."
            )
        return None
    settings = fit.part(Lifted).settings
    if settings.extrapolation == "record":
        return None
    periods = np.ravel(fit.sample.raw["return_period"]) if keep_return_period else None
    return Rarity(risk, settings.bulk, settings.per_year, periods, known)


class _Resampling:
    """The training fields of a fit, and the cells of the target with their margin and their given values."""

    def __init__(self, target: Target, given: Data | None) -> None:
        self.target = target
        self.fit = target.fit
        sample = self.fit.sample
        self.training, self.steps = _training_fields(self.fit)
        self.domain = Domain.of(target)

        self.margin: Margin | None = None
        if self.fit.has_margin:
            self.margin = self.fit.margin.at_sites(sample.sites, on_sites(target.sites, self.domain.lender))

        # `hard` is in the units of the data, and `known` on the scale of the training fields.
        self.hard: xr.Variable | None = None
        self.known = np.full((self.steps.get(STEP, 1), target.sites.size), np.nan)
        if given is not None:
            values = read_companion(given, "given", sample)
            self.hard = in_units_of(values, hard_data(values, target, self.steps), sample)
            self.known = target.sites.flatten(_standardised(self.hard, self.margin)).reshape(self.known.shape)

    def method(self, name: str, search: Search) -> Naive | Direct:
        fit = self.fit
        settings = search.checked(fit.has_margin)
        if name == "naive":
            # Lifted events lie far in the tail of their margins.
            return Naive(standard=fit.has_margin and fit.kind != "lifted")
        wanted = self.domain.wanted.reshape(self.target.sites.shape) if self.target.moved else None
        return Direct(settings, fit.sample.sites.shape, wanted, self.domain.steps, self.known)

    def draw(self, n: int, method: Naive | Direct, rarity: Rarity | None, streams: Streams) -> Array:
        """(draw, 1, value), as `Realizations` lays them out."""
        row = self.training.reshape(1, -1)
        if rarity is not None and self.margin is not None:
            wet, _ = as_rows(self.margin.wet_share, self.target.sites)
            coefficient = self.fit.part(Lifted).coefficient.data.reshape(1, 1)
            row = np.concatenate([row, wet, coefficient], axis=1)
        task = Realizations(method, self.training.shape, rarity, streams)
        return draw_fields(task, n, 1, self.known.size + 1, row)

    def _with_given(self, fields: xr.Variable) -> xr.Variable:
        """The way through the margin and back is not exact."""
        return fields if self.hard is None else fields.where(self.hard.isnull(), self.hard)

    def in_data_units(self, values: Array) -> xr.Variable:
        fields = as_fields(values, self.steps, self.target.sites)
        return self._with_given(fields if self.margin is None else self.margin.from_gumbel(fields))

    def measured(
        self, fields: xr.Variable, risk: Risk, keep_return_period: bool
    ) -> tuple[xr.Variable, Array]:
        """By the record's curve: the fields, lifted back if that was asked for, and their return periods."""
        lifted = self.fit.part(Lifted)
        assert self.margin is not None
        measure = Measure(risk, lifted.settings.scale, self.margin, self.target.sites.sizes)
        stored = lifted.level if measure.scale == "data" else lifted.log_size
        if stored is None or lifted.power is None or stored.shape != tail.PERIODS.shape:
            raise ExtremesError(
                "This fit has lost its curve of return periods. Keep all its variables whole."
            )
        curve = measure.sign * stored.data
        if keep_return_period:
            years = np.resize(np.ravel(self.fit.sample.raw["return_period"]), fields.sizes["realization"])
            events = fields.set_dims({STEP: 1, **fields.sizes}).transpose("realization", STEP, ...)
            events = xr.Variable((EVENT, *events.dims[1:]), events.data)
            power = lifted.power.data
            events = lifted_to(events, years, measure, curve, lifted.settings.bulk, power, strict=False)
            dims = ("realization", *self.steps, *measure.sizes)
            fields = self._with_given(xr.Variable(dims, events.data if self.steps else events.data[:, 0]))
        sizes = measure.of_events(fields).data
        return fields, deferred(tail.period_of, sizes.shape, float, curve, sizes)

    def labelled(self, fields: xr.Variable, step: str) -> xr.DataArray:
        result = self.target.label(fields, step, {}, standard=False)
        if self.steps and STEP in self.fit.sample.raw.coords:
            result.coords[STEP] = self.fit.sample.raw.variables[STEP]
        return result


def resample(
    fit: Fit,
    n: int,
    search: Search,
    streams: Streams,
    *,
    method: str,
    keep_return_period: bool,
    risk: Callable[[Array], float] | None,
    given: Data | None,
    at: Data | None,
) -> xr.DataArray:
    n = check_count("n", n)
    method = choose("method", method, ["direct-sampling", "naive"])
    if method == "direct-sampling":
        require_grid(fit.sample.sites)
    elif given is not None or at is not None:
        raise ExtremesError(
            "Naive resampling keeps the pattern of each training field, so it takes neither given nor at."
        )

    target, undo = _in_grid_order(fit, at)
    fit = target.fit
    resampling = _Resampling(target, given)
    lifted_risk = _lifted_risk(fit, resampling.domain, risk)
    rarity = _rarity(fit, lifted_risk, keep_return_period, resampling.known)
    rows = resampling.draw(n, resampling.method(method, search), rarity, streams)
    fields = resampling.in_data_units(rows[..., :-1])
    years = rows[:, 0, -1]
    if lifted_risk is not None and rarity is None:
        fields, years = resampling.measured(fields, lifted_risk, keep_return_period)

    result = resampling.labelled(fields, f"resample(method={method!r})")
    if lifted_risk is not None:
        attrs = attributes("return period of the realization", "year")
        result.coords["return_period"] = ("realization", years, attrs)
    return result.isel(undo)
