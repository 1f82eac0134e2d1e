"""fit_dependence: from the arguments to the fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.random import Streams
from xr_extremes._cf.series import extra_dims
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.members import positions
from xr_extremes._models.base import Model
from xr_extremes._models.catalogue import model_family
from xr_extremes._models.protocol import DependenceSettings


def held(fixed: str | Sequence[str] | Mapping[str, object]) -> tuple[str, ...] | Mapping[str, object]:
    """`fixed=` as the settings hold it."""
    if isinstance(fixed, Mapping):
        return fixed
    return (fixed,) if isinstance(fixed, str) else tuple(fixed)


def with_dependence(
    fit: Fit, model: Model | str, settings: DependenceSettings, streams: Streams, at_limit: Sequence[str] = ()
) -> Fit:
    """Parameters `at_limit` are held where a search ran out, so their standard error is NaN."""
    if fit.kind in ("downscaled", "hybrid", "forecast"):
        raise ExtremesError(
            "This fit has its dependence already. Pass options for it to downscale() or fit_forecast()."
        )
    start = model if isinstance(model, Model) else None
    family = model_family(model) if start is None else type(start)

    fit = fit.without_dependence().with_sample(family._data_in(fit.sample))
    members = {}
    if family._one_for_each_member:
        fit = fit.with_sample(fit.sample.or_draws())
        members = {dim: fit.sample.data.sizes[dim] for dim in extra_dims(fit.sample)}
    estimates = [
        family.estimate(fit.isel(position, drop=True).record, settings, start, streams)
        for position in positions(members)
    ]
    unknown = dict.fromkeys(at_limit, math.nan)
    estimates = [replace(one, errors={**one.errors, **unknown}) for one in estimates]
    return fit.with_dependence(estimates, fit.frame, members)


def fit_dependence(
    fit: Fit, model: Model | str, settings: DependenceSettings, streams: Streams
) -> xr.Dataset:
    fit = with_dependence(fit, model, settings, streams)
    return fit.write(
        f"fit_dependence({fit.dependence.family.name!r}, method={fit.recipe.dependence.method!r})"
    )
