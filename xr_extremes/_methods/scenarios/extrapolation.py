"""Two ways from the sizes in the record to that of a return period, and to events of that size."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr

from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import deferred, elementwise
from xr_extremes._cf.output import attributes
from xr_extremes._core.margins import law
from xr_extremes._core.scenarios import tail
from xr_extremes._core.scenarios.lifting import Lifter
from xr_extremes._fit.lifted import EVENT, KNOT, STEP, Extrapolation
from xr_extremes._methods.scenarios import doubts
from xr_extremes._methods.scenarios.measure import lifted_to
from xr_extremes._methods.scenarios.record import SizedRecord

_TARGETS = {
    "target_level": "risk that has the return period",
    "target_lower": "lower end of the 95% interval for the target level",
    "target_upper": "upper end of the 95% interval for the target level",
}


@dataclass(frozen=True)
class ByRecord:
    """By the fitted tail of the independent peaks of the risk."""

    name: ClassVar[Extrapolation] = "record"

    record: SizedRecord
    bulk: float
    contrast: bool

    @property
    def sizes(self) -> Array:
        return self.record.sizes

    @property
    def _power(self) -> Array:
        return self.record.power if self.contrast else np.zeros(())

    def periods(self, sizes: Array) -> Array:
        return deferred(tail.period_of, sizes.shape, float, self.record.curves[0], sizes)

    def largest_liftable(self, years: float) -> Array:
        """A larger event would have to be lowered."""
        return deferred(tail.size_at, (), float, self.record.curves[0], np.array(years))

    def lifted(self, fields: xr.Variable, years: Array) -> xr.Variable:
        record = self.record
        return lifted_to(fields, years, record.measure, record.curves[0], self.bulk, self._power)

    def targets(self, years: Array) -> dict[str, xr.Variable]:
        measure = self.record.measure
        sizes = [deferred(tail.size_at, years.shape, float, curve, years) for curve in self.record.curves]
        if measure.scale == "pareto":
            levels = [np.exp(size) for size in sizes]
            units: str | None = "1"
        else:
            levels = sizes if measure.sign > 0 else [-sizes[0], -sizes[2], -sizes[1]]
            units = None if measure.risk.kind == "callable" else self.record.sample.units
        described = zip(_TARGETS.items(), levels, strict=True)
        return {name: xr.Variable(EVENT, level, attributes(what, units)) for (name, what), level in described}

    def stored(self) -> dict[str, xr.Variable]:
        measure = self.record.measure
        curve = xr.Variable(KNOT, measure.sign * self.record.curves[0])
        return {
            "power": xr.Variable((), self._power),
            "level" if measure.scale == "data" else "log_size": curve,
        }

    def warn_of_doubts(self) -> None:
        record = self.record
        if not self.contrast:
            doubts.warn_of_independence(record.sample, record.values, record.measure.margin.sign)


@dataclass(frozen=True)
class ByCoefficient:
    """The paper's. A time step exceeds the size x on the Pareto scale with the chance ``coefficient / x``."""

    name: ClassVar[Extrapolation] = "paper"

    record: SizedRecord
    bulk: float

    @property
    def sizes(self) -> Array:
        return self.record.pareto_sizes

    @property
    def _yearly_size(self) -> Array:
        """The size that is exceeded once a year."""
        return self.record.coefficient * self.record.sample.timeline.steps_per_year

    def periods(self, sizes: Array) -> Array:
        return sizes / self._yearly_size

    def largest_liftable(self, years: float) -> Array:
        """A factor can lower an event only so far."""
        return self._yearly_size * np.array(years / (1 - self.bulk))

    def lifted(self, fields: xr.Variable, years: Array) -> xr.Variable:
        measure = self.record.measure
        risk = measure.risk
        bulk = self.bulk
        shape = fields.shape
        observed = measure.survival(fields).transpose(*fields.dims)
        wet = measure.margin.wet_share
        wet = wet.set_dims({**wet.sizes, **measure.sizes}).transpose(..., *measure.sizes)

        def lifted(observed: Array, wet: Array, sizes: Array) -> Array:
            lifter = Lifter(risk, wet.ravel(), bulk)
            events = zip(observed.reshape(*shape[:2], -1), sizes, strict=True)
            return np.reshape(
                [lifter.apply(event, lifter.factor(event, size)) for event, size in events], shape
            )

        survival = deferred(lifted, shape, float, observed.data, wet.data, self._yearly_size * years)
        y = elementwise(law.gumbel_from_survival, xr.Variable(fields.dims, survival))
        return measure.margin.from_gumbel(y).transpose(EVENT, STEP, ...)

    def targets(self, years: Array) -> dict[str, xr.Variable]:
        return {}

    def stored(self) -> dict[str, xr.Variable]:
        return {}

    def warn_of_doubts(self) -> None:
        record = self.record
        doubts.warn_of_independence(record.sample, record.values, record.measure.margin.sign)
        counted = record.counted(record.pareto_sizes)
        doubts.warn_of_falling_coefficient(counted, float(record.coefficient), record.quantile)
