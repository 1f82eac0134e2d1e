"""conditional_simulate, given values at points."""

import functools
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.align import in_units_of
from xr_extremes._cf.blocks import BLOCK_START, block_days
from xr_extremes._cf.cellwise import elementwise
from xr_extremes._cf.draws import as_fields, as_rows, draw_fields
from xr_extremes._cf.output import attributes
from xr_extremes._cf.places import as_stations
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.sites import Sites
from xr_extremes._cf.types import At, Data
from xr_extremes._core.maxstable import link
from xr_extremes._core.maxstable.chains import POOR
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.inputs import read_companion
from xr_extremes._methods.margins.placed import matching
from xr_extremes._methods.simulation.target import ANNUAL, Target
from xr_extremes._models.base import Model

DIAGNOSTICS = 2  # After its field, each draw has the number of its extremal functions, and R-hat.
_SHORTEST_YEAR = 360


def site_name(sites: Sites, index: int) -> str:
    at = dict(zip(sites.dims, np.unravel_index(index, sites.shape), strict=True))
    return ", ".join(f"{dim}={sites.dataset[dim].values[i]}" for dim, i in at.items()) or "the site"


def case_coordinates(given: Sample, dropped: Sequence[Hashable] | None = None) -> xr.Dataset:
    """Those that are not about place."""
    dropped = given.sites.dims if dropped is None else dropped
    if "realization" in set(given.data.dims) - set(dropped):
        raise ExtremesError(
            "given has a dimension 'realization', which the result needs. Select one, or rename it."
        )
    if given.data.size == 0:
        raise ExtremesError("given is empty. Check the selection.")
    coords = given.data.coords.to_dataset().drop_dims(dropped, errors="ignore")
    undated_scalars = [
        name
        for name, variable in coords.variables.items()
        if variable.ndim == 0 and variable.dtype.kind not in "MO" and name != "year"
    ]
    return coords.drop_vars(undated_scalars)


def _warn_of_chains(r_hat: Array) -> None:
    if poor := int((r_hat > POOR).sum()):
        warn(
            f"The Markov chains disagree in {poor} of {r_hat.size} cases (R-hat up to "
            f"{np.nanmax(r_hat):.2f}), so the draws may be biased. Condition on fewer sites, or use a "
            "rougher model."
        )
    if empty := int(np.isnan(r_hat).sum()):
        warn(f"{empty} of {r_hat.size} cases have no given value, and their fields are NaN.")


def with_diagnostics(result: xr.DataArray, draws: Array, cases: dict[str, int]) -> xr.DataArray:
    """From the last columns of (draw, case, column) draws, which may be lazy."""
    functions = draws[..., -2].reshape(-1, *cases.values())
    r_hat = draws[..., -1].max(axis=0).reshape(tuple(cases.values()))
    if isinstance(r_hat, np.ndarray):
        _warn_of_chains(r_hat)
    of_functions = attributes("number of functions that give the data", "1")
    of_r_hat = attributes("disagreement of the Markov chains, 1 where there is none", "1")
    return result.assign_coords(
        extremal_functions=(("realization", *cases), functions, of_functions),
        r_hat=(tuple(cases), r_hat, of_r_hat),
    )


def labelled_draws(
    draws: Array, cases: dict[str, int], target: Target, attrs: Mapping[str, str], annual: bool = False
) -> xr.DataArray:
    """From those of a `PointSampler`."""
    y = as_fields(draws[..., :-DIAGNOSTICS], cases, target.sites)
    return with_diagnostics(target.maxima(y, annual, "conditional_simulate", attrs), draws, cases)


def _frechet_to_gumbel(values: Array) -> Array:
    return link.to_gumbel(values.astype(float), 1.0)


def _are_annual(given: Sample) -> bool:
    """Whether the values say that they are the maxima of years, and no single time steps."""
    if str(given.data.attrs.get("long_name")).startswith(tuple(ANNUAL.values())):
        return True
    if (block := block_days(given)) is not None:
        return block[0] >= _SHORTEST_YEAR
    # One year that was selected from such maxima.
    coords = given.data.coords
    starts = [one for one in coords.values() if one.ndim == 0 and one.attrs.get("long_name") == BLOCK_START]
    return bool(starts) or ("year" in coords and not any(one.dtype.kind in "MO" for one in coords.values()))


def _on_gumbel(fit: Fit, given: Sample, annual: bool) -> xr.Variable:
    values = given.data.variable
    if fit.has_margin:
        margin = matching(fit, given).margin
        y = margin.to_gumbel(in_units_of(given, values, fit.sample))
        return margin.annual_of_gumbel(y) if annual else y
    if given.units not in (None, "1") and fit.has_dependence:
        raise ExtremesError(
            f"given is in {given.units!r}, but the fit has no margins to put it on the unit Frechet scale. "
            "Call fit_margins() before fit_dependence()."
        )
    return elementwise(_frechet_to_gumbel, values)


def given_points(
    fit: Fit,
    given: Data | None,
    n: int,
    streams: Streams,
    *,
    at: At | None,
    model: Model | str | None,
    exact: bool | None,
    annual: bool | None = None,
) -> xr.DataArray:
    model = fit.model(model)
    if given is None and fit.has_dependence:
        raise ExtremesError("Pass the values to condition on, such as given=data.sel(time='2003').")
    values = fit.sample if given is None else read_companion(given, "given", fit.sample)
    values = as_stations(values.in_given_order(), fit.sample)
    target = Target(fit, at, case_coordinates(values))
    if annual is None:
        annual = fit.has_margin and not fit.margin.of_maxima and given is not None and _are_annual(values)

    frame = fit.frame if fit.sample.horizontal else values.sites.frame
    name = functools.partial(site_name, values.sites)
    sampler = model._sample_given(frame.positions(values.sites), target.points(frame), streams, exact, name)
    rows, cases = as_rows(_on_gumbel(fit, values, annual), values.sites)
    if isinstance(rows, np.ndarray) and not sum(sampler.usable(row).size for row in rows):
        raise ExtremesError("given holds no value at a site that has margins. Check the selection.")
    draws = draw_fields(sampler, n, n, target.sites.size + DIAGNOSTICS, rows, target.lazy)
    return labelled_draws(draws, cases, target, sampler.attrs, annual)
