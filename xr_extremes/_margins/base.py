"""The protocol of a margin: a map between data and the standard Gumbel scale.

That scale is precise in both tails. Extremes are large on it, also for a lower tail.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, NoReturn, Self, TypeAlias

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_fraction, listing, refuse_family
from xr_extremes._base.types import Array
from xr_extremes._cf.blocks import BlockMaxima, PeakSteps, timeless
from xr_extremes._cf.cellwise import elementwise
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.sites import Sites
from xr_extremes._cf.spans import blocks_per_year
from xr_extremes._core.margins import law
from xr_extremes._margins.observations import Observations
from xr_extremes._margins.settings import MarginSettings, Selection, refuse_conflicts

IntervalMethod: TypeAlias = Literal["profile", "delta", "bootstrap"]
TERM = "term"
TERM_2 = "term_2"


@dataclass(frozen=True)
class Parameter:
    """How an array of a margin is described.

    `units` is "level" for those of the data, "spread" for their differences, or the unit itself.
    `dims` are its own dimensions, beside those of the sites. A `needed` one is part of the distribution.
    """

    long_name: str
    units: str | None = "1"
    dims: tuple[str, ...] = ()
    needed: bool = False
    flags: Mapping[int, str] | None = None


def _reciprocal(rates: Array) -> Array:
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / rates


def reciprocal(rates: xr.Variable) -> xr.Variable:
    return elementwise(_reciprocal, rates)


@dataclass(frozen=True)
class Selected:
    """The values to fit, with their covariates, and how many of them a year has.

    `has_data` marks the cells that had values to choose from, where some were left out. `steps` says when
    in its block each maximum fell.
    """

    sample: Sample
    per_year: float
    has_data: xr.Variable | None = None
    steps: Callable[[], PeakSteps] | None = None


def every_step(sample: Sample, settings: MarginSettings) -> Selected:
    return Selected(
        sample.only(timeless(sample, settings.covariates)), sample.pooled().timeline.steps_per_year
    )


class Margin:
    """A fitted distribution at every site. A subclass that sets `name` can be asked for by that name.

    A family describes its arrays, and gives `estimate`, `upper_to_gumbel` and `upper_from_gumbel`.
    The defaults of the rest are those of a distribution of block maxima without covariates.
    """

    name: ClassVar[str]
    described: ClassVar[Mapping[str, Parameter]]
    methods: ClassVar[tuple[str, ...]] = ("mle",)
    of_maxima: ClassVar[bool] = True
    takes_covariates: ClassVar[bool] = False
    registry: ClassVar[dict[str, type["Margin"]]] = {}

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            Margin.registry[cls.name] = cls

    def __init__(self, settings: MarginSettings, arrays: Mapping[str, xr.Variable]) -> None:
        self.settings = settings
        self.arrays = dict(arrays)

    def __getitem__(self, name: str) -> xr.Variable:
        if name not in self.arrays:
            raise ExtremesError(f"This fit has lost margin_{name}. Keep all its variables, or fit again.")
        return self.arrays[name]

    @property
    def sign(self) -> int:
        return self.settings.sign

    @classmethod
    def formula(cls) -> str:
        """Families with the same formula read each other's parameters alike."""
        return cls.name

    @classmethod
    def terms(cls, settings: MarginSettings) -> list[str]:
        """The labels along `TERM`, for a family that has coefficients."""
        return []

    # Fitting

    @classmethod
    def resolve(cls, settings: MarginSettings, selection: Selection) -> MarginSettings:
        """Refuse the options that this family has no use for, and fill in its defaults."""
        beyond_threshold = settings.quantile is not None or settings.separation is not None
        message = (
            "threshold, quantile and separation are for 'gpd' and 'semiparametric'. Choose one of those."
        )
        refuse_conflicts({message: selection.threshold_given or beyond_threshold})
        if not cls.takes_covariates and (settings.covariates or settings.pooling != "none"):
            cls.lacks("covariates or pooling")
        return settings

    @classmethod
    def select(cls, sample: Sample, settings: MarginSettings, selection: Selection) -> Selected:
        block = selection.block
        if block is None or (block == "auto" and sample.timeline.annual):
            check_fraction("min_coverage", selection.min_coverage, closed=True)
            return every_step(sample, settings)
        maxima = BlockMaxima(sample, block, selection.min_coverage, settings.sign)
        per_year = 1.0 if block == "auto" else blocks_per_year(sample.timeline, block)
        blocks = sample.of_blocks(maxima.dataset(settings.covariates))
        return Selected(blocks, per_year, maxima.has_data, maxima.steps)

    @classmethod
    def check(cls, observations: Observations, settings: MarginSettings) -> None:
        """Refuse a record that cannot be fitted, and warn of a doubtful one."""

    @classmethod
    def estimate(cls, observations: Observations, settings: MarginSettings) -> Self:
        raise NotImplementedError

    def refit(self, observations: Observations, covariates: Sequence[xr.Variable]) -> Self:
        """The same fit of other observations, at these covariates."""
        return self.estimate(observations, self.settings)

    def misfits(self, observations: Observations) -> xr.Variable:
        """True for the cells that were not fitted to these observations, where the family can tell."""
        return xr.Variable((), False)

    # The distribution

    def upper_to_gumbel(self, values: xr.Variable) -> xr.Variable:
        """For a lower tail these are minus the data."""
        raise NotImplementedError

    def upper_from_gumbel(self, y: xr.Variable) -> xr.Variable:
        raise NotImplementedError

    def to_gumbel(self, values: xr.Variable) -> xr.Variable:
        return self.upper_to_gumbel(values if self.sign > 0 else -values)

    def from_gumbel(self, y: xr.Variable) -> xr.Variable:
        values = self.upper_from_gumbel(y)
        return values if self.sign > 0 else -values

    @property
    def events_per_year(self) -> xr.Variable:
        """The independent values of the standard scale that a year has."""
        return xr.Variable((), self.settings.per_year)

    @property
    def shortest_period(self) -> float:
        return 1.0

    @property
    def wet_share(self) -> xr.Variable:
        """The chance of a value above the atom, such as a day that is not dry."""
        return xr.Variable((), 1.0)

    def gumbel_of_period(self, years: xr.Variable) -> xr.Variable:
        """The maximum of a year exceeds it with the chance 1 / years."""
        return elementwise(law.gumbel_from_survival, 1 / years) + np.log(self.settings.per_year)

    def period_of_gumbel(self, y: xr.Variable) -> xr.Variable:
        return reciprocal(elementwise(law.survival_from_gumbel, y - np.log(self.settings.per_year)))

    def gumbel_of_annual(self, y: xr.Variable) -> xr.Variable:
        """The variate of the level that the maximum of a year has at its own Gumbel value `y`."""
        return y + xr.ufuncs.log(self.events_per_year)

    def annual_of_gumbel(self, y: xr.Variable) -> xr.Variable:
        return y - xr.ufuncs.log(self.events_per_year)

    def fitted_level(self, years: xr.Variable) -> xr.Variable:
        """The return level of the upper tail, where the fitted parameters decide it."""
        return self.upper_from_gumbel(self.gumbel_of_period(years))

    # Where it holds

    def _needed(self) -> dict[str, xr.Variable]:
        return {name: self[name] for name, parameter in self.described.items() if parameter.needed}

    @property
    def sizes(self) -> dict[str, int]:
        """The dimensions along which the distribution varies."""
        return {
            str(dim): size
            for name, array in self._needed().items()
            for dim, size in array.sizes.items()
            if dim not in self.described[name].dims
        }

    @property
    def valid(self) -> xr.Variable:
        """Where there is a distribution."""
        return self.upper_from_gumbel(xr.Variable((), 0.0)).notnull()

    def at(self, covariates: Sequence[xr.Variable]) -> Self:
        """For other values of the covariates, in the order of the settings."""
        self.lacks("covariates")

    def steady(self, time_dim: str) -> Self:
        """A margin at one value of its covariates, as if it never had any."""
        settings = self.settings
        pooling = "none" if settings.pooling == "surface" else settings.pooling
        steady = replace(settings, location=(), scale=(), link="identity", pooling=pooling)
        arrays = {name: one for name, one in self.arrays.items() if not {time_dim, TERM} & set(one.dims)}
        # These describe a fit to the record, which this margin is not.
        return type(self)(steady, {name: one for name, one in arrays.items() if not name.endswith("_se")})

    def at_sites(self, sites: Sites, index: xr.Variable) -> Self:
        """The distribution at the sites with these flat numbers, along the dimensions of `index`."""
        places = np.unravel_index(index.values, sites.shape) if sites.dims else ()
        picked = {dim: xr.Variable(index.dims, place) for dim, place in zip(sites.dims, places, strict=True)}
        arrays = {name: array.isel(picked, missing_dims="ignore") for name, array in self._needed().items()}
        return type(self)(self.settings, arrays)

    def mean_events_per_year(self, sites: Sites, weights: Array | None = None) -> float:
        """As a weighted mean over the sites."""
        counts = self.events_per_year
        if weights is None or set(counts.dims) != set(sites.dims) or weights.size != counts.size:
            return float(counts.mean())
        by_site = sites.flatten(counts)
        return float(np.average(np.nan_to_num(by_site), weights=weights * np.isfinite(by_site)))

    def refuse_trends(self, sites: Sites, task: str, sizes: Mapping[str, int] | None = None) -> None:
        """For work that needs one distribution a site, or one value a site of an array with `sizes`."""
        sizes = self.sizes if sizes is None else sizes
        if extra := [dim for dim, size in sizes.items() if dim not in sites.dims and size > 1]:
            raise ExtremesError(
                f"{task} needs one margin a site, and these vary along {listing(extra)}. Select one value "
                "with sel."
            )

    def with_arrays(self, **arrays: xr.Variable) -> Self:
        return type(self)(self.settings, {**self.arrays, **arrays})

    def isel(self, indexers: Mapping[str, int | slice | Array]) -> Self:
        """Each array is indexed along those of the dimensions that it has."""
        arrays = {name: array.isel(indexers, missing_dims="ignore") for name, array in self.arrays.items()}
        return self.with_arrays(**arrays)

    def observations(self, sample: Sample) -> Observations:
        """Those that this margin was fitted to, given the sample of its fit. Runs are pooled."""
        return Observations.of(sample, self.settings.covariates, self.settings.pooling != "none")

    # Optional capabilities

    @property
    def interval_methods(self) -> tuple[IntervalMethod, ...]:
        """The best first. Any family has the bootstrap, through `refit`."""
        return ("bootstrap",)

    @property
    def redraws_years(self) -> bool:
        """Whether the bootstrap redraws whole years. Else it draws new values from the margin."""
        return self.settings.pooling != "none" or not self.of_maxima

    @classmethod
    def lacks(cls, capability: str) -> NoReturn:
        refuse_family(f"{cls.name} margin", capability, "Fit 'gev' or 'gpd' margins.")
