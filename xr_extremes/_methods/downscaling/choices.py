"""The options of the aggregate method, checked and with their defaults filled in."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from xr_extremes._base.errors import ExtremesError, check_count, check_fraction, choose
from xr_extremes._base.types import Array
from xr_extremes._cf.calendar import duration_days
from xr_extremes._cf.covariates import covariate_names
from xr_extremes._cf.timeline import Timeline
from xr_extremes._margins.settings import shape_choice
from xr_extremes._methods.dependence.fit import held
from xr_extremes._methods.downscaling.options import AggregateOptions, SharedOptions
from xr_extremes._models.base import Model
from xr_extremes._models.catalogue import model_family
from xr_extremes._models.maxstable import BrownResnick
from xr_extremes._models.protocol import DependenceSettings
from xr_extremes._models.spectral.estimate import default_quantile

Margins: TypeAlias = Literal["residual", "trend", "paper"]
Estimator: TypeAlias = Literal["pairwise", "censored", "least-squares"]
Conditioning: TypeAlias = Literal["auto", "rain", "brown-resnick"]

_CONDITIONINGS: tuple[Conditioning, ...] = ("auto", "rain", "brown-resnick")
_MARGINS: tuple[Margins, ...] = ("residual", "trend", "paper")
_ESTIMATORS: tuple[Estimator, ...] = ("pairwise", "censored", "least-squares")
_LEAST_EXCEEDANCES = 12
_LOWEST_QUANTILE = 0.1


@dataclass(frozen=True)
class Choices:
    """A `shape` of None is estimated, and `may_vary` in a large domain. `separation` is in days."""

    location: tuple[str, ...]
    scale: tuple[str, ...]
    shape: float | None
    may_vary: bool
    margins: Margins
    estimator: Estimator
    model: BrownResnick | type[BrownResnick]
    dependence: DependenceSettings
    block: str | int | None
    quantile: float
    events: int | None
    separation: float
    by_area: bool
    jackknife: int
    conditioning: Conditioning

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.location + self.scale))

    @property
    def terms(self) -> tuple[Array, Array]:
        """The numbers among `covariates` of those of the location, and of those of the scale."""
        location = [self.covariates.index(name) for name in self.location]
        scale = [self.covariates.index(name) for name in self.scale]
        return np.array(location, int), np.array(scale, int)


def _fixed_shape(shape: str | float) -> float | None:
    if isinstance(shape, str):
        choose("shape", shape, ["auto", "shared", "free"])
        return None
    low, high = shape_choice(shape)[0]
    if low != high or not -0.5 < low < 1:
        raise ExtremesError(
            f"shape={shape!r} is not possible here. Pass 'auto', 'shared', or a number between -0.5 and 1."
        )
    return low


def _brown_resnick(model: Model | str | None) -> BrownResnick | type[BrownResnick]:
    if model is None:
        return BrownResnick
    if isinstance(model, BrownResnick):
        return model
    family = type(model) if isinstance(model, Model) else model_family(model)
    if not issubclass(family, BrownResnick):
        raise ExtremesError(
            f"Only Brown-Resnick has a known law for cell means, and not {family.name}. Leave model out."
        )
    return family


def _quantile(given: float | None, timeline: Timeline) -> float:
    if given is not None:
        return check_fraction("quantile", given)
    steps = len(timeline.index)
    if not timeline.annual:
        return default_quantile(steps)
    # Annual maxima are all extreme, so a short record of them may have a low threshold.
    return min(default_quantile(steps), max(1 - _LEAST_EXCEEDANCES / steps, _LOWEST_QUANTILE))


def _conditioning(options: AggregateOptions) -> Conditioning:
    conditioning = choose("conditioning", options.conditioning, _CONDITIONINGS)
    return "brown-resnick" if conditioning == "auto" and options.margins == "paper" else conditioning


def _estimator(options: AggregateOptions) -> Estimator:
    # A pure trend is fitted with the dependence, and events are those of all cells together.
    joint = options.margins != "residual" or options.events is not None
    if choose("estimator", options.estimator, ["auto", *_ESTIMATORS]) == "auto":
        return "censored" if joint else "pairwise"
    if joint and options.estimator == "pairwise":
        raise ExtremesError(
            "estimator='pairwise' needs margins='residual', and takes quantile in place of events. Use "
            "estimator='censored'."
        )
    return choose("estimator", options.estimator, _ESTIMATORS)


def _separation(options: AggregateOptions, estimator: Estimator) -> float:
    if isinstance(options.separation, str) and options.separation == "auto":
        # Five days join separate peaks of a cell. The lower ones are lost, which shortens the fitted tail.
        return 1.0 if estimator == "pairwise" else 5.0
    return duration_days("separation", options.separation)


def resolve(shared: SharedOptions, options: AggregateOptions, timeline: Timeline) -> Choices:
    estimator = _estimator(options)
    quantile = _quantile(options.quantile, timeline)
    jackknife = check_count("jackknife", options.jackknife, 2)
    counts_events = estimator == "censored" and options.events is not None
    dependence = DependenceSettings(
        method=estimator,
        anisotropy=bool(shared.anisotropy),
        fixed=() if shared.fixed is None else held(shared.fixed),
        block=None,
        quantile=quantile,
        jackknife=jackknife,
    )
    return Choices(
        location=() if shared.location is None else covariate_names("location", shared.location),
        scale=() if shared.scale is None else covariate_names("scale", shared.scale),
        shape=_fixed_shape(options.shape),
        may_vary=options.shape != "shared" and estimator == "pairwise",
        margins=choose("margins", options.margins, _MARGINS),
        estimator=estimator,
        model=_brown_resnick(shared.model),
        dependence=dependence,
        block=shared.block,
        quantile=quantile,
        events=check_count("events", options.events) if counts_events else None,
        separation=_separation(options, estimator),
        by_area=choose("weights", options.weights, ["equal", "area"]) == "area",
        jackknife=jackknife,
        conditioning=_conditioning(options),
    )
