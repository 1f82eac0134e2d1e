"""Fine fields of maxima, given a coarse model's daily values."""

import functools

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import deferred
from xr_extremes._cf.draws import Task, as_fields, draw_fields
from xr_extremes._cf.output import attributes
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.sites import Sites
from xr_extremes._cf.types import At, Data
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.hybrid import Hybrid
from xr_extremes._fit.inputs import read_companion, read_sample
from xr_extremes._margins.base import Margin
from xr_extremes._methods.hybrid.correlated_draws import given_model_days
from xr_extremes._methods.hybrid.maxima import LINK, link_sites, model_days, site_maxima
from xr_extremes._methods.simulation.conditional import DIAGNOSTICS, labelled_draws, site_name
from xr_extremes._methods.simulation.target import Target
from xr_extremes._models.base import Model
from xr_extremes._models.maxstable import with_spectral_functions
from xr_extremes._models.spectral.conditional import PointSampler

_PLAUSIBLE = (-3.5, 14.0)  # On the Gumbel scale.
_NEAREST = 8


def _spread(excess: Array, known: Array, wanted: Array) -> Array:
    """From (case, link) to (case, point), by inverse squared distance. Lazy values stay so."""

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
        first_in_cell = np.unique(self.cells[order], return_index=True)[1]
        is_chosen = np.isin(np.arange(y.size), order[first_in_cell])
        return self.sampler(case, np.where(is_chosen, y, np.nan), draws)


class _Conditions:
    """Maxima as (case, link) `rows` on the Gumbel scale, cut to what the margins make plausible.

    `excess` is what was cut off, in the units of the data. It is None where that is known to be nothing.
    """

    def __init__(self, maxima: xr.Variable, margin: Margin) -> None:
        lowest, highest = _PLAUSIBLE
        y = margin.to_gumbel(maxima)
        plausible = y.clip(lowest, highest)
        self.cases = {str(dim): size for dim, size in y.sizes.items() if dim != LINK}
        self.rows = self._as_rows(plausible)

        is_lazy = y.chunks is not None
        odd = 0 if is_lazy else int(((y < lowest) | (y > highest)).sum())
        if odd:
            warn(
                f"{odd} of the {y.size} maxima to condition on are all but impossible under the fitted "
                "margins, as in a much warmer climate. What lies beyond their range is interpolated between "
                "the sites."
            )
        self.excess = None
        if is_lazy or odd:
            self.excess = self._as_rows((maxima - margin.from_gumbel(plausible)).where(plausible != y, 0))

    def _as_rows(self, values: xr.Variable) -> Array:
        return values.transpose(*self.cases, ...).data.reshape(-1, values.sizes[LINK])


def _read_given(given: Data | None, fit: Fit) -> Sample:
    """In a Dataset, under the name of the observations or else that of the model."""
    if given is None:
        raise ExtremesError("Pass the coarse model's daily values to downscale, as given=.")
    of_model = fit.part(Hybrid).settings.variable
    if isinstance(given, xr.Dataset) and fit.sample.name not in given and of_model in given:
        return read_sample(given, "given", of_model)
    return read_companion(given, "given", fit.sample)


def _draws(
    sampler: PointSampler, hybrid: Hybrid, conditions: _Conditions, target: Target, n: int, streams: Streams
) -> xr.DataArray:
    task: Task = sampler
    group = n
    if hybrid.settings.redrawn:
        task = _Redrawing(sampler, hybrid.cells[:, 0], streams)
        group = 1
    draws = draw_fields(task, n, group, target.sites.size + DIAGNOSTICS, conditions.rows, target.lazy)
    return labelled_draws(draws, conditions.cases, target, sampler.attrs)


def _raised(result: xr.DataArray, excess: xr.Variable, amounts: bool) -> xr.DataArray:
    fields = (result.variable + excess).astype(result.dtype)
    return result.copy(data=(fields.clip(0) if amounts else fields).data)


def _flags(sites: Sites, index: Array) -> xr.Variable:
    flags = np.isin(np.arange(sites.size), index).astype(np.int8).reshape(sites.shape)
    return xr.Variable(sites.dims, flags, attributes("whether the draws are conditioned on the site"))


def _link_name(sites: Sites, index: Array, number: int) -> str:
    return site_name(sites, index[number])


def given_coarse_model(
    fit: Fit,
    given: Data | None,
    n: int,
    streams: Streams,
    *,
    at: At | None,
    model: Model | str | None,
    exact: bool | None,
) -> xr.DataArray:
    values = _read_given(given, fit)
    hybrid = fit.part(Hybrid)
    if hybrid.settings.link == "correlated" and (days := model_days(hybrid, values)) is not None:
        return given_model_days(fit, *days, n, streams, at=at, model=model, exact=exact)

    # The paper's links, and observed values, are taken as exact at the conditioning sites.
    maxima = site_maxima(fit, values)
    sites = fit.sample.sites
    index = link_sites(fit)
    known = fit.frame.positions(sites)[index]
    conditions = _Conditions(maxima.variable, fit.margin.at_sites(sites, xr.Variable(LINK, index)))

    target = Target(fit, at, maxima.coords.to_dataset())
    model = with_spectral_functions(fit.model(model))
    points = target.points()
    name = functools.partial(_link_name, sites, index)
    sampler = PointSampler(model, known, points, streams.branch(0), exact, name)
    result = _draws(sampler, hybrid, conditions, target, n, streams.branch(1))

    if conditions.excess is not None:
        everywhere = _spread(conditions.excess, known, points.positions)
        excess = as_fields(everywhere[None], conditions.cases, target.sites)[0]
        result = _raised(result, excess, hybrid.settings.amounts)
    if at is None and not hybrid.settings.redrawn:
        result.coords["conditioning_site"] = _flags(sites, index)
    return result
