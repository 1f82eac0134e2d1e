"""What is asked about aggregates, and the choice between the record and a model to answer it."""

from dataclasses import dataclass

from xr_extremes._base.errors import choose, refuse_unused
from xr_extremes._base.random import Streams
from xr_extremes._cf.region_shares import Shares
from xr_extremes._cf.types import Functional, Regions
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.aggregation.direct import DirectFit, DirectOptions
from xr_extremes._models.base import Model


@dataclass(frozen=True)
class Question:
    """`draws` and `streams` are for the Monte Carlo of a model."""

    functional: Functional
    region: Regions | Shares | None
    method: str
    model: Model | str | None
    draws: int | None
    streams: Streams
    direct: DirectOptions
    tame: bool = True

    def is_direct(self, fit: Fit) -> bool:
        method = choose("method", self.method, ["auto", "direct", "model"])
        if method == "auto":
            return self.model is None and not fit.has_dependence
        if method == "direct":
            refuse_unused("method='direct'", model=self.model is not None)
        return method == "direct"

    def direct_fit(self, fit: Fit) -> DirectFit:
        direct = DirectFit(fit, self.functional, self.region, self.direct)
        direct.warn_of_bad_regions()
        return direct

    def refuse_direct_options(self, fit: Fit) -> None:
        """A tail is no error if it is that of the fit."""
        other_tail = self.direct.sign(fit) != fit.margin.sign
        refuse_unused("A level from the model", **self.direct.given | {"tail": other_tail})
