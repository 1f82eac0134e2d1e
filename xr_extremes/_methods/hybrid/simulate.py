"""Fine fields of maxima, given a coarse model's daily values."""

import json
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.cells import on_sites
from xr_extremes._cf.cellwise import deferred
from xr_extremes._cf.draws import as_fields
from xr_extremes._cf.source import Source
from xr_extremes._methods.dependence.stored import frame_of, resolve_maxstable
from xr_extremes._methods.hybrid.fit import HYBRID
from xr_extremes._methods.hybrid.maxima import link_sites, site_maxima
from xr_extremes._methods.margins.fitted import Margin
from xr_extremes._methods.simulation.conditional import PointSampler, labelled_draws
from xr_extremes._methods.simulation.target import Target

_PLAUSIBLE = (-3.5, 14.0)  # On the Gumbel scale.
_NEAREST = 8


def _spread(excess: Any, known: Array, wanted: Array) -> Any:
    """From (case, link) to (case, point), by inverse squared distance."""

    def interpolate(values: Array) -> Array:
        count = min(_NEAREST, len(known))
        distances, nearest = KDTree(known).query(np.nan_to_num(wanted), k=range(1, count + 1))
        weights = 1 / np.maximum(distances, 1e-9) ** 2
        rows = []
        for row in values:
            shares = weights * np.isfinite(row[nearest])
            rows.append((shares * np.nan_to_num(row[nearest])).sum(axis=1) / (shares.sum(axis=1) + 1e-300))
        return np.array(rows)

    return deferred(interpolate, (len(excess), len(wanted)), float, excess)


class _Redrawing:
    """Gives each realization one site from each coarse cell, the same in all years."""

    def __init__(self, sampler: PointSampler, cells: Array, streams: Streams) -> None:
        self.sampler = sampler
        self.cells = cells
        self.streams = streams

    def __call__(self, case: int, y: Array, draws: slice) -> Array:
        order = self.streams.generator(draws.start).permutation(y.size)
        order = order[np.isfinite(y[order])]
        chosen = order[np.unique(self.cells[order], return_index=True)[1]]
        return self.sampler(case, np.where(np.isin(np.arange(y.size), chosen), y, np.nan), draws)


def conditional_simulate(
    source: Source, given: Any, n: int, streams: Streams, *, at: Any, model: Any, exact: bool | None
) -> xr.DataArray:
    if given is None:
        raise ExtremesError("Pass the coarse model's daily values to downscale, as given=.")
    settings = json.loads(source.attrs[HYBRID])
    fit = source.raw
    named = isinstance(given, xr.Dataset) and source.name not in given and settings["variable"] in given
    maxima = site_maxima(
        source,
        Source(given, settings["variable"], role="given") if named else source.companion(given, "given"),
    )
    index = link_sites(source)
    frame = frame_of(source)
    margin = Margin(source).at_sites(xr.Variable("hybrid_link", index))
    known = frame.positions(source.sites)[index]
    y = margin.to_gumbel(maxima.variable)
    inside = y.clip(*_PLAUSIBLE)
    if y.chunks is None and (odd := int(((y < _PLAUSIBLE[0]) | (y > _PLAUSIBLE[1])).sum())):
        warn(
            f"{odd} of the {y.size} maxima to condition on are all but impossible under the fitted margins, "
            "as in a much warmer climate. What lies beyond their range is interpolated between the sites."
        )
    target = Target(source, at, maxima.coords.to_dataset())
    sampler = PointSampler(
        resolve_maxstable(source, model),
        known,
        target.points(frame),
        streams.branch(0),
        exact,
        lambda k: f"link {k}",
    )
    task: Any = (
        _Redrawing(sampler, fit["hybrid_cells"].values[:, 0], streams.branch(1))
        if settings["redrawn"]
        else sampler
    )
    cases = {str(dim): size for dim, size in y.sizes.items() if dim != "hybrid_link"}
    rows = inside.transpose(*cases, ...).data.reshape(-1, index.size)
    result = labelled_draws(task, n, 1 if settings["redrawn"] else n, rows, cases, target)
    if y.chunks is not None or odd:
        excess = (maxima.variable - margin.from_gumbel(inside)).where(inside != y, 0)
        excess = excess.transpose(*cases, ...).data.reshape(-1, index.size)
        beyond = as_fields(_spread(excess, known, frame.positions(target.sites))[None], cases, target.sites)
        fields = (result.variable + beyond[0]).astype(result.dtype)
        result = result.copy(data=(fields.clip(0) if settings["amounts"] else fields).data)
    if at is None and not settings["redrawn"]:
        flags = on_sites(source.sites, np.isin(np.arange(source.sites.size), index).astype(np.int8))
        result.coords["conditioning_site"] = (
            flags.dims,
            flags.data,
            {"long_name": "whether the draws are conditioned on the site"},
        )
    return result
