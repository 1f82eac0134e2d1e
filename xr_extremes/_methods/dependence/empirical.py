"""Extremal coefficients and extremograms of pairs of sites."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_fraction, warn
from xr_extremes._base.types import Array
from xr_extremes._cf.output import attributes, finish
from xr_extremes._cf.series import extra_dims
from xr_extremes._core.maxstable import empirical
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.members import Position, each_member
from xr_extremes._models.conditional.model import ConditionalExtremes
from xr_extremes._models.record import SiteSample

_LEAST_EXCEEDANCES = 3


class _Pairs:
    def __init__(self, fit: Fit, sample: SiteSample, pairs: int | str) -> None:
        self.fit = fit
        self.sample = sample
        self.first, self.second = sample.pairs(pairs)
        self.lags = sample.positions[self.second] - sample.positions[self.first]

    def chi(self, quantile: float) -> Array | None:
        """Of the fitted model, if there is one that knows it."""
        if not self.fit.has_dependence:
            return None
        return self.fit.dependence.model._pair_chi(self.sample, self.first, self.second, quantile)

    def table(self, what: str, found: Array, counts: Array, fitted: Array | None) -> xr.Dataset:
        index = self.sample.index.astype(np.int32)
        direction = np.degrees(np.arctan2(self.lags[:, 1], self.lags[:, 0])) % 180
        columns = {
            "distance": (np.linalg.norm(self.lags, axis=1), attributes("distance", self.fit.frame.units)),
            "direction": (direction, attributes("direction counter-clockwise from east", "degree")),
            "first": (index[self.first], attributes("flat index of the first site")),
            "second": (index[self.second], attributes("flat index of the second site")),
            "count": (counts.astype(np.int32), attributes("number of times that both sites have", "1")),
            "empirical": (found, attributes(f"empirical {what}", "1")),
        }
        if fitted is not None:
            columns["fitted"] = (fitted, attributes(f"fitted {what}", "1"))
        return xr.Dataset({name: ("pair", *column) for name, column in columns.items()})


def _for_each_member(fit: Fit, table: Callable[[Fit], xr.Dataset], step: str) -> xr.Dataset:
    fit = fit.with_sample(fit.sample.or_draws())
    members = {dim: fit.sample.data.sizes[dim] for dim in extra_dims(fit.sample)}
    tables: list[xr.Dataset] = []

    def of_member(member: Fit, _: Position) -> xr.Dataset:
        tables.append(table(member))
        # The result names each pair once, for all members.
        if not all(tables[-1][end].equals(tables[0][end]) for end in ("first", "second")):
            raise ExtremesError(
                "The members have data at different sites. Select one with sel, or give all the same mask."
            )
        return tables[-1]

    result = each_member(fit, members, of_member)
    for name in ("distance", "direction", "first", "second"):
        result[name] = result[name].isel(dict.fromkeys(members, 0), drop=True)
    return finish(result, fit.sample.raw, step)


def extremal_coefficient(fit: Fit, block: str | None, pairs: int | str) -> xr.Dataset:
    def table(member: Fit) -> xr.Dataset:
        chosen = _Pairs(member, member.record.by_site(block), pairs)
        found, counts = empirical.madogram_coefficient(chosen.sample.uniform, chosen.first, chosen.second)
        limit = chosen.chi(1.0)
        return chosen.table("extremal coefficient", found, counts, None if limit is None else 2 - limit)

    return _for_each_member(fit, table, "extremal_coefficient")


def _check_quantile(sample: SiteSample, quantile: float) -> None:
    steps = sample.y.shape[1]
    if not (sample.uniform > quantile).any():
        raise ExtremesError(
            f"No value exceeds the {quantile} quantile of {steps} values a site. Lower the quantile."
        )
    if (count := steps * (1 - quantile)) < _LEAST_EXCEEDANCES:
        warn(
            f"A site has only about {count:.0f} exceedances, so the extremogram is rough. Lower the "
            "quantile, or use the daily data: a fit of block maxima holds only those."
        )


def extremogram(fit: Fit, quantile: float, pairs: int | str) -> xr.Dataset:
    check_fraction("quantile", quantile)

    def table(member: Fit) -> xr.Dataset:
        chosen = _Pairs(member, member.record.by_site(None), pairs)
        # The conditional model also speaks of quantiles beyond the record.
        if not (member.has_dependence and member.dependence.family is ConditionalExtremes):
            _check_quantile(chosen.sample, quantile)
        found, counts = empirical.extremogram(chosen.sample.uniform, quantile, chosen.first, chosen.second)
        return chosen.table("extremogram", found, counts, chosen.chi(quantile))

    return _for_each_member(fit, table, f"extremogram({quantile})")
