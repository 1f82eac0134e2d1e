"""What the two estimators of section 3 of Engelke et al. (2019) have in common."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._core.fields.neighbours import choose_pairs
from xr_extremes._core.maxstable import empirical
from xr_extremes._methods.downscaling.cell_margins import CellTails
from xr_extremes._methods.downscaling.cell_model import CellModel

_LEAST_EVENTS = 10
_ALL_PAIRS_UP_TO = 30
_PAIRS_PER_CELL = 4
_PULL = 0.01  # Towards the given model, for parameters of which the extremogram tells nothing.


class Replicate(NamedTuple):
    """An estimate with one block of time left out."""

    point: Array
    tails: CellTails


@dataclass(frozen=True)
class CellEstimate:
    point: Array
    converged: bool
    figures: dict[str, float]
    replicates: list[Replicate]
    relative_ranges: Array | None = None


def refuse_few_events(events: int) -> None:
    if events < _LEAST_EVENTS:
        raise ExtremesError(
            f"Only {events} events exceed the threshold, and {_LEAST_EVENTS} are needed. Lower the quantile."
        )


def rough_dependence(model: CellModel, uniform: Array, quantile: float) -> Array:
    """A start, from the extremogram of some pairs of cells."""
    coding = model.coding
    given = coding.encode(coding.model)
    if given.size == 0:
        return given

    per_cell = _PAIRS_PER_CELL if len(uniform) > _ALL_PAIRS_UP_TO else None
    first, second = choose_pairs(model.quadrature.centres, per_cell)
    observed = empirical.extremogram(uniform, quantile, first, second)[0]
    known = np.isfinite(observed)
    first = first[known]
    second = second[known]
    observed = observed[known]
    plain = model.without_trend()

    def residuals(point: Array) -> Array:
        fitted = plain.cells(point).extremogram((first, second))
        return np.append(fitted - observed, _PULL * np.sqrt(observed.size + 1) * (point - given))

    return optimize.least_squares(residuals, given, bounds=(coding.lower, coding.upper), ftol=1e-3).x
