"""The risk of fields as a user would compute it, and the lifting of events to a given risk."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.optimize import elementwise as roots

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.threads import batches, stop_if_cancelled
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import deferred, elementwise, map_cells, spanning
from xr_extremes._core.margins import law
from xr_extremes._core.risk import Risk
from xr_extremes._core.scenarios import tail
from xr_extremes._core.scenarios.contrast import Path, mean_rarity
from xr_extremes._core.scenarios.lifting import pareto_sizes
from xr_extremes._fit.lifted import EVENT, STEP, RiskScale
from xr_extremes._margins.base import Margin

_BATCH_VALUES = 2**19
# A gain in the logarithm of the size. Beyond the ratio of the periods and this much, bounded margins would
# all sit at their ends, and the event would lose its pattern.
_SPARE_GAIN = 5.0
_LEAST_MEAN = 0.5  # Of the rarity, so that a nearly dry field is not stretched without bound.
_LOWEST_GROWTH = 1e-3
_MOST_AMPLIFICATION = 2.0


@dataclass(frozen=True)
class Measure:
    """A `risk` on a `scale`, over the sites that have a `margin`. `sizes` are those of the sites."""

    risk: Risk
    scale: RiskScale
    margin: Margin
    sizes: dict[str, int]

    @property
    def sign(self) -> int:
        """That which makes extreme risks large."""
        return self.margin.sign if self.scale == "data" else 1

    @property
    def pareto_risk(self) -> Risk:
        """A user's function of data values would mean nothing on the Pareto scale."""
        risk = self.risk
        if self.scale == "pareto":
            return risk
        if risk.kind == "callable":
            return Risk("mean", risk.weights)
        return risk if self.sign > 0 else replace(risk, level=1 - risk.level)

    def survival(self, values: xr.Variable) -> xr.Variable:
        return elementwise(law.survival_from_gumbel, self.margin.to_gumbel(values))

    def by_field(self, function: Callable[..., Array], *fields: xr.Variable) -> xr.Variable:
        """`function` takes each of them as (field, site)."""

        def rows(*arrays: Array) -> dict[str, Array]:
            return {"size": function(*(array.reshape(len(array), -1) for array in arrays))}

        dims = tuple(self.sizes)
        inputs = [(spanning(one, fields[0], dims), dims) for one in fields]
        return map_cells(rows, inputs, {"size": ((), float)}, "sizing events")["size"]

    def of_survival(self, survival: xr.Variable) -> xr.Variable:
        risk = self.pareto_risk
        return self.by_field(lambda rows: pareto_sizes(rows, risk), survival)

    def of_steps(self, values: xr.Variable) -> xr.Variable:
        if self.scale == "pareto":
            return self.of_survival(self.survival(values))
        risk = self.risk

        def of_valid_sites(rows: Array, valid: Array) -> Array:
            weights = risk.weights * valid[0]
            if not weights.any():
                raise ExtremesError(
                    "No site of the region has fitted margins. See margin_status for the cause."
                )
            return risk.over(weights)(rows)

        return self.by_field(of_valid_sites, values, self.valid)

    @property
    def valid(self) -> xr.Variable:
        return self.margin.valid

    def of_rarity(
        self, statistic: Callable[[Array, Array, Array], Array], survival: xr.Variable
    ) -> xr.Variable:
        """One from `contrast`. That of a single site's event is taken over the field round it."""
        weights = self.risk.weights
        weights = weights if np.count_nonzero(weights) > 1 else np.ones(weights.size)
        return self.by_field(lambda rows, wet: statistic(rows, wet, weights), survival, self.margin.wet_share)

    def upper(self, risks: Array) -> Array:
        """On the scale whose tail is fitted."""
        return self.sign * risks if self.scale == "data" else np.log(risks)

    def of_events(self, values: xr.Variable) -> xr.Variable:
        """`upper` of the mean over the steps."""
        steps = self.of_steps(values)
        return elementwise(self.upper, steps.mean(STEP, skipna=False) if STEP in steps.dims else steps)

    def flat(self, variable: xr.Variable) -> Array:
        return variable.set_dims({**variable.sizes, **self.sizes}).transpose(..., *self.sizes).values.ravel()


def _solved(miss: Callable[[Array, Array], Array], low: Array, high: Array) -> tuple[Array, Array]:
    """For each event the root of a rising function, or else the nearer end. Also the miss at that end."""
    events = np.arange(low.size)
    too_high = np.fmax(miss(low, events), 0)
    too_low = np.fmin(miss(high, events), 0)
    found = np.where(too_high > 0, low, high)
    if (inside := np.flatnonzero((too_high == 0) & (too_low == 0))).size:
        bracket = (low[inside], high[inside])
        found[inside] = roots.find_root(miss, bracket, args=(inside,), tolerances={"xatol": 1e-9}).x
    return found, too_high + too_low


@dataclass(frozen=True)
class _Lifting:
    """Of (event, step, site) arrays in memory."""

    measure: Measure
    curve: Array
    bulk: float
    power: float

    def _fields(self, rows: Array) -> xr.Variable:
        sizes = self.measure.sizes
        return xr.Variable((EVENT, STEP, *sizes), rows.reshape(*rows.shape[:2], *sizes.values()))

    def _rows(self, fields: xr.Variable) -> Array:
        shape = (fields.sizes[EVENT], fields.sizes[STEP], -1)
        return fields.transpose(EVENT, STEP, ..., *self.measure.sizes).values.reshape(shape)

    def _sizes(self, rows: Array) -> Array:
        return self.measure.of_events(self._fields(rows)).values

    def _values(self, survival: Array) -> Array:
        return self._rows(self.measure.margin.from_gumbel(self._fields(law.gumbel_from_survival(survival))))

    def _amplified(self, values: Array, targets: Array) -> tuple[Array, Array]:
        """For a target that the ends of bounded margins keep out of reach: all beyond the median grows."""
        margin = self.measure.margin
        median = self.measure.flat(margin.from_gumbel(xr.Variable((), -np.log(np.log(2)))))
        excess = margin.sign * np.maximum(margin.sign * (values - median), 0)

        def at(more: Array, events: Array) -> Array:
            return values[events] + more[:, None, None] * excess[events]

        most = np.full(targets.size, _MOST_AMPLIFICATION - 1)
        more, miss = _solved(
            lambda more, events: self._sizes(at(more, events)) - targets[events], 0 * most, most
        )
        return at(more, np.arange(targets.size)), miss

    def _along_path(self, values: Array, years: Array, power: float) -> tuple[Array, Array]:
        measure = self.measure
        survival = measure.survival(self._fields(values))
        means = np.fmax(measure.of_rarity(mean_rarity, survival).mean(STEP).values, _LEAST_MEAN)
        path = Path(self._rows(survival), means, measure.flat(measure.margin.wet_share), self.bulk, power)
        targets = tail.size_at(self.curve, years)

        def miss(gains: Array, events: Array) -> Array:
            return self._sizes(self._values(path.at(gains, events))) - targets[events]

        rarer = np.log(years / tail.period_of(self.curve, self._sizes(values)))
        gains, missed = _solved(miss, (_LOWEST_GROWTH - 1) * means, np.fmax(rarer, 0) + _SPARE_GAIN)
        return self._values(path.at(gains, np.arange(years.size))), missed

    def __call__(self, values: Array, years: Array) -> tuple[Array, Array]:
        """The events at these periods, and by how much each still misses its size."""
        stop_if_cancelled()
        lifted, missed = self._along_path(values, years, self.power)
        # A factor hardly moves a risk that lies in the bulk, as the median of scattered showers does.
        if (short := missed < 0).any() and self.power < 1:
            lifted[short], missed[short] = self._along_path(values[short], years[short], 1.0)
        if (short := missed < 0).any():
            lifted[short], missed[short] = self._amplified(
                lifted[short], tail.size_at(self.curve, years[short])
            )
        return lifted, missed


def _refuse_misses(missed: Array) -> None:
    if (missed > 0).any():
        raise ExtremesError("That return period would lower an event out of range. Ask for a longer period.")
    if (missed < 0).any():
        raise ExtremesError(
            "An event cannot be lifted to that return period: too much of it is dry or ordinary for this "
            "risk. Use fewer events, or risk='mean' or 'max'."
        )


def lifted_to(
    fields: xr.Variable,
    years: Array,
    measure: Measure,
    curve: Array,
    bulk: float,
    power: Array,
    *,
    strict: bool = True,
) -> xr.Variable:
    """(event, step, ...) fields, brought to these periods of the size `curve`. Any input may be lazy.

    An event that cannot reach its period is refused if `strict`, and else stays as it is.
    """
    fields = fields.transpose(EVENT, STEP, *measure.sizes)
    shape = fields.shape
    family = type(measure.margin)
    settings = measure.margin.settings
    needed = measure.margin._needed()
    dims = {name: array.dims for name, array in needed.items()}
    bare = replace(measure, margin=family(settings, {}))

    def run(values: Array, curve: Array, power: Array, *arrays: Array) -> Array:
        if np.isnan(tail.size_at(curve, years)).any():
            raise ExtremesError(
                f"return_period={years.min():g} is out of range: independent events come only once in "
                f"{tail.PERIODS[np.isfinite(curve)][0]:.2g} years. Ask for a longer period."
            )
        margin = family(
            settings, {name: xr.Variable(dims[name], one) for name, one in zip(dims, arrays, strict=True)}
        )
        lifting = _Lifting(replace(bare, margin=margin), curve, bulk, float(power))
        rows = np.array(values, float).reshape(*shape[:2], -1)
        for batch in batches(len(rows), _BATCH_VALUES // rows[0].size):
            lifted, missed = lifting(rows[batch], years[batch])
            if strict:
                _refuse_misses(missed)
            rows[batch] = np.where(missed[:, None, None] == 0, lifted, rows[batch])
        return rows.reshape(shape)

    arrays = [np.asarray(one.values) if one.chunks is None else one.data for one in needed.values()]
    return xr.Variable(fields.dims, deferred(run, shape, float, fields.data, curve, power, *arrays))
