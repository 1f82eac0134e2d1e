"""What a marginal fit was asked to be, checked once and stored with the fit."""

import json
import numbers
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from xr_extremes._base.errors import ExtremesError, choose
from xr_extremes._cf.source import Source
from xr_extremes._core.margins.sample import SHAPE_LIMITS, Family

_METHODS = {
    "gev": ["mle", "l-moments"],
    "gumbel": ["mle", "l-moments"],
    "gpd": ["mle", "l-moments"],
    "semiparametric": ["mle", "moments", "hill"],
}
SETTINGS = "margin_settings"


@dataclass(frozen=True)
class Settings:
    """`pooling` is "none", "shape", "surface", "all" or "downscaled".

    `per_year` counts blocks or time steps.
    """

    distribution: str = "gev"
    method: str = "mle"
    sign: int = 1
    shape_bounds: tuple[float, float] = SHAPE_LIMITS
    pooling: str = "none"
    location: tuple[str, ...] = ()
    scale: tuple[str, ...] = ()
    link: str = "identity"
    per_year: float = 1.0
    quantile: float | None = None
    separation: float | None = None
    above_atom: bool = False

    @property
    def has_threshold(self) -> bool:
        return self.distribution in ("gpd", "semiparametric")

    @property
    def level(self) -> float:
        """The quantile as the kernels take it."""
        return (self.quantile or 0.0) * (-1 if self.above_atom else 1)

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.location + self.scale

    @property
    def family(self) -> Family:
        slopes = len(self.location), len(self.scale)
        return Family(
            self.has_threshold,
            self.shape_bounds,
            *slopes,
            self.link != "identity",
            self.link == "log" and not self.has_threshold,
        )

    @property
    def terms(self) -> list[str]:
        location, scale = (
            [name, *(f"{name}_{c}" for c in getattr(self, name))] for name in ("location", "scale")
        )
        return [*location, *scale, "shape"]

    @property
    def signs(self) -> Any:
        """What turns stored coefficients into those of the upper tail, and back."""
        return np.where(self.family.owner == 0, self.sign, 1)

    def attrs(self) -> dict[str, str]:
        return {"margin_distribution": self.distribution, SETTINGS: json.dumps(asdict(self))}

    @classmethod
    def of(cls, source: Source) -> "Settings":
        if not has_margins(source):
            raise ExtremesError(
                "This step needs fitted margins, and there are none. Call extremes.fit_margins() first, and "
                "keep the Dataset that it returns whole, with its attributes."
            )
        fields = json.loads(source.attrs[SETTINGS])
        fields = {key: tuple(value) if isinstance(value, list) else value for key, value in fields.items()}
        return cls(**fields)


def has_margins(source: Source) -> bool:
    return SETTINGS in source.attrs and "margin_shape" in source.raw


def distribution_and_method(distribution: str, method: str) -> tuple[str, str]:
    distribution = choose("distribution", distribution, _METHODS)
    return distribution, choose(f"With distribution={distribution!r}, method", method, _METHODS[distribution])


def shape_choice(shape: Any) -> tuple[tuple[float, float], bool]:
    """The bounds of the shape, and whether all sites share it."""
    if isinstance(shape, str):
        return SHAPE_LIMITS, choose("shape", shape, ["free", "shared"]) == "shared"
    ends = list(shape) if isinstance(shape, tuple | list) else [shape, shape]
    if len(ends) == 2 and all(end is None or isinstance(end, numbers.Real) for end in ends):
        low, high = (
            float(limit if end is None else end) for end, limit in zip(ends, SHAPE_LIMITS, strict=True)
        )
        if low <= high and high > SHAPE_LIMITS[0] and low < SHAPE_LIMITS[1]:
            return (max(low, SHAPE_LIMITS[0]), min(high, SHAPE_LIMITS[1])), False
    raise ExtremesError(
        f"shape={shape!r} is not possible. Pass 'free', 'shared', a number between -1 and 5, or bounds such "
        "as (-0.5, 0)."
    )
