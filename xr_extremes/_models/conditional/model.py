"""The public class of the conditional extremes model."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Literal, NoReturn, Self

import numpy as np

from xr_extremes._base.errors import refuse_family, refuse_unused
from xr_extremes._base.types import Array
from xr_extremes._models.base import Bounds, Model

if TYPE_CHECKING:
    from xr_extremes._base.random import Streams
    from xr_extremes._models.aggregates import Aggregates
    from xr_extremes._models.conditional.observed import Observed
    from xr_extremes._models.conditional.source import Source
    from xr_extremes._models.protocol import DependenceSettings, Estimate
    from xr_extremes._models.record import Record, SiteSample

_BOUNDS = {"quantile": Bounds(0.7, 1 - 1e-6), "separation": Bounds(positive=False)}
_METHOD = "regression"
_EXTREMES_A_YEAR = 12
_LEAST_EXTREMES = 60  # In a short record.
_LEAST_QUANTILE = 0.85
_SEPARATION = 1.1  # A day, with room for stamps that wander.
_PROBED_SITES = 32


@dataclass(frozen=True)
class ConditionalExtremes(Model):
    """Dependence that may weaken with rarity, and differ from place to place.

    Given that one site is extreme, every other follows it by a regression of its own. The residuals are whole
    fields of the record, so the model is the fit's sample together with these two numbers, and exists only at
    the sites of that fit.

    Parameters
    ----------
    quantile
        A site is extreme above it. The default leaves about 12 independent values a year.
    separation
        Extremes of a site that are at most so many days apart are one event. The default is that of the
        margins.

    References
    ----------
    - Heffernan and Tawn (2004), A conditional approach for multivariate extreme values.
    - Wadsworth and Tawn (2022), Higher-dimensional spatial extremes via single-site conditioning.

    Examples
    --------
    >>> xe.ConditionalExtremes(quantile=0.98)
    ConditionalExtremes(quantile=0.98, separation=None)
    """

    name: ClassVar[str] = "conditional"
    _directed: ClassVar[bool] = False
    _without_level: ClassVar[str] = (
        "A region has too few extremes in the record, so some levels are NaN. Use a longer record, or pass "
        "a lower quantile= to fit_dependence()."
    )

    quantile: float | None = None
    separation: float | None = None

    @property
    def bounds(self) -> dict[str, Bounds]:
        return {name: bounds for name, bounds in _BOUNDS.items() if getattr(self, name) is not None}

    def _lacks(self, capability: str) -> NoReturn:
        refuse_family(
            f"{self.name} model",
            f"{capability} of max-stable fields",
            "Use simulate(process='events') or aggregate_return_level(), or fit 'brown-resnick'.",
        )

    def _source(self, observed: "Observed") -> "Source":
        """With the defaults that suit this record."""
        from xr_extremes._models.conditional.source import Source

        margin = observed.margin
        wanted = max(_EXTREMES_A_YEAR, _LEAST_EXTREMES / observed.years)
        quantile = max(1 - wanted / float(margin.events_per_year.mean()), _LEAST_QUANTILE)
        separation = margin.settings.separation or _SEPARATION
        return Source(
            observed,
            quantile if self.quantile is None else self.quantile,
            separation if self.separation is None else self.separation,
        )

    @classmethod
    def estimate(
        cls, record: "Record", settings: "DependenceSettings", start: Self | None, streams: "Streams"
    ) -> "Estimate":
        """The regressions are quick, so each later step makes those that it needs."""
        from xr_extremes._cf.blocks import tail_level
        from xr_extremes._models.conditional.observed import probe, refuse_short_record
        from xr_extremes._models.protocol import Estimate

        refuse_unused(
            "The conditional model",
            method=settings.method not in ("pairwise", _METHOD),
            anisotropy=settings.anisotropy,
            nugget=settings.nugget,
            fixed=bool(settings.fixed),
            block=settings.block not in ("auto", None),
            pairs=settings.pairs != "auto",
            jackknife=settings.jackknife is not None,
        )
        model = start or cls()
        if settings.quantile is not None:
            sign = record.margin.sign if record.margin else 1
            model = replace(model, quantile=tail_level(settings.quantile, sign))
        source = model._source(probe(record, _PROBED_SITES))
        if not source.candidates.any():
            refuse_short_record(source.quantile)
        model = replace(model, quantile=source.quantile, separation=source.separation)
        caveat = "These are settings, and have no error. See aggregate_return_level_interval."
        return Estimate(model, {}, replace(settings, method=_METHOD), caveat=caveat)

    def _pair_chi(self, sample: "SiteSample", first: Array, second: Array, quantile: float) -> Array | None:
        from xr_extremes._models.conditional.pairs import pair_chi

        if quantile == 1 or self.quantile is None:
            return None
        return pair_chi(sample, first, second, quantile, self.quantile)

    def _return_levels(self, regions: "Aggregates", years: Array) -> Array:
        from xr_extremes._models.conditional.aggregates import return_levels

        return return_levels(regions, np.asarray(years), self._source)

    def _yearly_rate(self, regions: "Aggregates", levels: Array, how: Literal["all", "any"]) -> Array:
        from xr_extremes._models.conditional.aggregates import yearly_rate

        return yearly_rate(regions, levels, how, self._source)
