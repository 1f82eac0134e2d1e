"""What lifted events keep, so that resampling can measure and correct their return period."""

from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

import xarray as xr

from xr_extremes._fit.arrays import Slot

# The dimensions of lifted events. Only episodes have steps.
EVENT = "event"
STEP = "step"

RiskKind: TypeAlias = Literal["mean", "sum", "energy", "quantile", "callable"]


@dataclass(frozen=True)
class LiftSettings:
    """`level` is that of a quantile as the risk, and `bulk` the quantile below which values are stretched."""

    risk: RiskKind
    level: float | None
    bulk: float
    per_year: float
    total_weight: float


@dataclass(frozen=True)
class Lifted:
    """The sample of such a fit is the lifted events."""

    settings: LiftSettings
    coefficient: Annotated[
        xr.Variable, Slot("risk_coefficient", "extremal coefficient of the risk functional", units="1")
    ]
    weight: Annotated[
        xr.Variable, Slot("lift_weight", "weight of the site in the risk functional", units="1", by="site")
    ]
