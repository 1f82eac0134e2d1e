"""What goes into the methods of a dependence model, and what comes out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import xarray as xr

from xr_extremes._base.types import Array
from xr_extremes._cf.output import attributes
from xr_extremes._cf.sites import Frame, Sites
from xr_extremes._models.base import Model


@dataclass(frozen=True)
class DependenceSettings:
    """The options of `fit_dependence`.

    Once resolved, `fixed` names the parameters that keep the values of the fitted model. The defaults of
    the optional fields are what fits did before those could be chosen.
    """

    method: str = "pairwise"
    anisotropy: bool = False
    fixed: tuple[str, ...] | Mapping[str, object] = ()
    nugget: bool = False
    block: str | None = "auto"
    quantile: float | None = None
    pairs: int | str = "auto"
    jackknife: int | None = None
    standardize: str = field(default="margins", metadata={"optional": True})
    sandwich: bool = field(default=True, metadata={"optional": True})


@dataclass(frozen=True)
class Estimate:
    """`errors` has a standard error for each parameter that was estimated. `caveat` says what they omit."""

    model: Model
    errors: Mapping[str, float]
    settings: DependenceSettings
    figures: Mapping[str, xr.Variable] = field(default_factory=dict)
    caveat: str | None = None


def figure(value: float, long_name: str, units: str | None = "1") -> xr.Variable:
    """A number that describes an estimate, such as its likelihood."""
    return xr.Variable((), value, attributes(long_name, units))


@dataclass(frozen=True)
class Points:
    """Where fields are wanted: (site, 3) positions in km, of a grid or list of this `shape`."""

    positions: Array
    shape: tuple[int, ...]
    valid: Array
    sites: Sites | None = None

    @classmethod
    def of(cls, sites: Sites, frame: Frame, valid: Array) -> "Points":
        return cls(frame.positions(sites), sites.shape, valid, frame.reading(sites))


@dataclass(frozen=True)
class Sampler:
    """`draw` gives a run of realizations as (draw, site) on the Gumbel scale, with NaN at masked sites.

    Runs start at multiples of `group`, and the same run always has the same numbers.
    """

    draw: Callable[[slice], Array]
    group: int = 1
    attrs: Mapping[str, str] = field(default_factory=dict)

    def __call__(self, case: int, given: Array, draws: slice) -> Array:
        return self.draw(draws)
