"""Extremal coefficients and extremograms of pairs of sites."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_fraction, warn
from xr_extremes._base.types import Array
from xr_extremes._cf.output import attributes, finish
from xr_extremes._cf.source import Source
from xr_extremes._core.maxstable import empirical
from xr_extremes._core.maxstable.pair_density import pair_coefficient
from xr_extremes._methods.dependence.sample import SiteSample, extra_dims, site_sample
from xr_extremes._methods.dependence.stored import each_along, frame_of, has_dependence, stored_model
from xr_extremes._models.maxstable import MaxStable


def pair_table(
    source: Source,
    sample: SiteSample,
    pair: tuple[Array, Array],
    what: str,
    found: tuple[Array, Array],
    fitted: Array | None,
) -> xr.Dataset:
    lags = sample.positions[pair[1]] - sample.positions[pair[0]]
    direction = np.degrees(np.arctan2(lags[:, 1], lags[:, 0])) % 180
    columns = {
        "distance": (np.linalg.norm(lags, axis=1), attributes("distance", frame_of(source).units)),
        "direction": (direction, attributes("direction counter-clockwise from east", "degree")),
        "first": (sample.index[pair[0]].astype(np.int32), attributes("flat index of the first site")),
        "second": (sample.index[pair[1]].astype(np.int32), attributes("flat index of the second site")),
        "count": (found[1].astype(np.int32), attributes("number of times that both sites have", "1")),
        "empirical": (found[0], attributes(f"empirical {what}", "1")),
    }
    if fitted is not None:
        columns["fitted"] = (fitted, attributes(f"fitted {what}", "1"))
    return xr.Dataset({name: ("pair", *column) for name, column in columns.items()})


def _fitted_coefficient(source: Source, sample: SiteSample, first: Array, second: Array) -> Array | None:
    model = stored_model(source) if has_dependence(source) else None
    if not isinstance(model, MaxStable):
        return None
    return pair_coefficient(model._between(sample.positions[second] - sample.positions[first]), model._dof)


def _for_each(source: Source, table: Callable[[Source], xr.Dataset], step: str) -> xr.Dataset:
    source = source.or_draws()
    try:
        result = each_along(source, extra_dims(source), table)
    except xr.AlignmentError as error:
        raise ExtremesError("The members have data at different sites. Select one with sel.") from error
    for name in ("distance", "direction", "first", "second"):
        result[name] = result[name].isel({dim: 0 for dim in result[name].dims if dim != "pair"}, drop=True)
    return finish(result, source.raw, step)


def extremal_coefficient(source: Source, block: str | None, pairs: int | str) -> xr.Dataset:
    def table(source: Source) -> xr.Dataset:
        sample = site_sample(source, block, by_ranks=True)
        pair = sample.pairs(pairs)
        found = empirical.madogram_coefficient(sample.uniform, *pair)
        return pair_table(
            source, sample, pair, "extremal coefficient", found, _fitted_coefficient(source, sample, *pair)
        )

    return _for_each(source, table, "extremal_coefficient")


def exceedance_share(sample: SiteSample, quantile: float, pair: tuple[Array, Array]) -> tuple[Array, Array]:
    if not (sample.uniform > check_fraction("quantile", quantile)).any():
        raise ExtremesError(
            f"No value exceeds the {quantile} quantile of {sample.y.shape[1]} values a site. Lower the "
            "quantile."
        )
    if (count := sample.y.shape[1] * (1 - quantile)) < 3:
        warn(
            f"A site has only about {count:.0f} exceedances, so the extremogram is rough. Lower the "
            "quantile, or use the daily data: a fit of block maxima holds only those."
        )
    return empirical.extremogram(sample.uniform, quantile, *pair)


def extremogram(source: Source, quantile: float, pairs: int | str) -> xr.Dataset:
    def table(source: Source) -> xr.Dataset:
        sample = site_sample(source, None, by_ranks=True)
        pair = sample.pairs(pairs)
        coefficient = _fitted_coefficient(source, sample, *pair)
        fitted = None if coefficient is None else 2 - coefficient
        return pair_table(
            source, sample, pair, "extremogram", exceedance_share(sample, quantile, pair), fitted
        )

    return _for_each(source, table, f"extremogram({quantile})")
