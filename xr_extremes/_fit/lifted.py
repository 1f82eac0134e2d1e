"""What lifted events keep, so that resampling can measure and correct their return period."""

from dataclasses import dataclass, field
from typing import Annotated, Literal, TypeAlias

import xarray as xr

from xr_extremes._fit.arrays import Slot

# The dimensions of lifted events. Only episodes have steps.
EVENT = "event"
STEP = "step"
KNOT = "lift_knot"

RiskKind: TypeAlias = Literal["mean", "sum", "energy", "quantile", "callable"]
RiskScale: TypeAlias = Literal["data", "pareto"]
Extrapolation: TypeAlias = Literal["record", "paper"]


@dataclass(frozen=True)
class LiftSettings:
    """`level` is that of a quantile as the risk, and `bulk` the quantile below which values are stretched."""

    risk: RiskKind
    level: float | None
    bulk: float
    per_year: float
    total_weight: float
    scale: RiskScale = field(default="pareto", metadata={"optional": True})
    extrapolation: Extrapolation = field(default="paper", metadata={"optional": True})


@dataclass(frozen=True)
class Lifted:
    """The sample of such a fit is the lifted events.

    Unless the paper's extrapolation was used, it has the risk at each of the periods of `tail.PERIODS`: as a
    `level` in the units of the data, or as a `log_size` on the Pareto scale.
    """

    settings: LiftSettings
    coefficient: Annotated[
        xr.Variable, Slot("risk_coefficient", "extremal coefficient of the risk functional", units="1")
    ]
    weight: Annotated[
        xr.Variable, Slot("lift_weight", "weight of the site in the risk functional", units="1", by="site")
    ]
    power: Annotated[
        xr.Variable | None, Slot("lift_contrast", "power by which contrast grows with size", units="1")
    ] = None
    level: Annotated[xr.Variable | None, Slot("lift_level", "risk by return period", units="level")] = None
    log_size: Annotated[
        xr.Variable | None, Slot("lift_log_size", "log of the Pareto risk by return period", units="1")
    ] = None
