"""What a marginal fit was asked to be."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from xr_extremes._base.errors import ExtremesError, choose
from xr_extremes._core.margins.sample import SHAPE_LIMITS

Pooling: TypeAlias = Literal["none", "shape", "surface", "all", "downscaled", "smooth"]
Link: TypeAlias = Literal["identity", "log", "log-scale", "proportional"]


@dataclass(frozen=True)
class MarginSettings:
    """The resolved options, from which the same fit can be made of other observations.

    `sign` is -1 for a lower tail. `per_year` counts the values of the sample, blocks or time steps.
    `above_atom` takes the `quantile` among the values that are not tied at the minimum, such as wet days.
    `auto_clusters` declusters the cells that need it, raises a default threshold where the record allows,
    and gives single steps a tail of their own. `free_scale` unties a semi-parametric scale from the density.
    A smooth fit has its covariates in space in `site_covariates`, and only those in time in the others.
    """

    distribution: str = "gev"
    method: str = "mle"
    sign: Literal[1, -1] = 1
    shape_bounds: tuple[float, float] = SHAPE_LIMITS
    pooling: Pooling = "none"
    location: tuple[str, ...] = ()
    scale: tuple[str, ...] = ()
    link: Link = "identity"
    per_year: float = 1.0
    quantile: float | None = None
    separation: float | None = None
    above_atom: bool = False
    auto_clusters: bool = field(default=False, metadata={"optional": True})
    free_scale: bool = field(default=False, metadata={"optional": True})
    site_covariates: tuple[str, ...] = field(default=(), metadata={"optional": True})

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.location + self.scale

    @property
    def holds_elsewhere(self) -> bool:
        """Whether the margin can be had at other sites or times."""
        return bool(self.covariates) or self.pooling == "smooth"


@dataclass(frozen=True)
class Selection:
    """The options that choose which values are fitted. A fit keeps those values in their place."""

    block: str | None = "auto"
    min_coverage: float = 0.8
    threshold_given: bool = False
    auto_separation: bool = False
    continuous: bool = False
    of_temperature: bool = False


def refuse_conflicts(conflicts: Mapping[str, bool]) -> None:
    """Each message comes with whether it applies."""
    for message, applies in conflicts.items():
        if applies:
            raise ExtremesError(message)


def shape_choice(shape: object) -> tuple[tuple[float, float], bool]:
    """The bounds of the shape, and whether all sites share it."""
    if isinstance(shape, str):
        return SHAPE_LIMITS, choose("shape", shape, ["free", "shared"]) == "shared"
    least, most = SHAPE_LIMITS
    ends = list(shape) if isinstance(shape, tuple | list) else [shape, shape]
    limits = [limit if end is None else end for end, limit in zip(ends, SHAPE_LIMITS, strict=False)]
    numeric = [float(end) for end in limits if isinstance(end, numbers.Real)]
    if len(ends) == len(numeric) == 2:
        low, high = numeric
        if low <= high and high > least and low < most:
            return (max(low, least), min(high, most)), False
    raise ExtremesError(
        f"shape={shape!r} is not possible. Pass 'free', 'shared', a number between -1 and 5, or bounds such "
        "as (-0.5, 0)."
    )
