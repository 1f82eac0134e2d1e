"""The options of `downscale`, by the method that they belong to."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._cf.types import Data, Duration, Names
from xr_extremes._models.base import Model


@dataclass(frozen=True)
class SharedOptions:
    """Except for `block`, None stands for the method's own default."""

    location: Names | None
    scale: Names | None
    model: Model | str | None
    anisotropy: bool
    fixed: str | Sequence[str] | Mapping[str, object] | None
    block: str | int | None


@dataclass(frozen=True)
class AggregateOptions:
    shape: str | float = "auto"
    margins: str = "residual"
    estimator: str = "auto"
    quantile: float | None = None
    events: int | None = None
    separation: Duration = "auto"
    stations: Data | None = None
    weights: str = "equal"
    jackknife: int = 20
    conditioning: str = "auto"


@dataclass(frozen=True)
class HybridOptions:
    link: str | None = None
    sites: str | Data | None = None
    margin_link: str | None = None
    dependence: str = "pairwise"
    observed_variable: str | None = None


MethodOptions = AggregateOptions | HybridOptions


def _is_default(value: object, default: object) -> bool:
    # An array would be compared value by value.
    return value is default or (isinstance(value, str | numbers.Real) and value == default)


def refuse_other_options(method: str, own: MethodOptions, other: MethodOptions) -> None:
    given = [one.name for one in fields(other) if not _is_default(getattr(other, one.name), one.default)]
    if given:
        known = [one.name for one in (*fields(SharedOptions), *fields(own))]
        raise ExtremesError(
            f"downscale(method={method!r}) has no option {listing(sorted(given))}. Its options are "
            f"{listing(known, 20)}."
        )
