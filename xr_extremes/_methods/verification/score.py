"""score: an ensemble, or a fitted GEV, against observations."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, choose
from xr_extremes._cf.align import in_units_of
from xr_extremes._cf.cellwise import elementwise
from xr_extremes._cf.output import attributes, coords_along, finish
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.types import Data, Quantity
from xr_extremes._cf.units import difference_units
from xr_extremes._core.scores import crps_gev
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.inputs import read_companion
from xr_extremes._margins.tail import TailMargin, with_gev_tail
from xr_extremes._methods.margins.placed import matching
from xr_extremes._methods.verification.arranged import as_ensemble
from xr_extremes._methods.verification.ensemble import score_ensemble
from xr_extremes._methods.verification.options import LONG_NAMES, OF_FITS, ScoreOptions, mean_but_for
from xr_extremes._methods.verification.pairing import refuse_other_blocks


def _units(name: str, data_units: str | None, order: float) -> str | None:
    """None for a fractional power, which has no CF spelling."""
    units = difference_units(data_units)
    power = {"ks": 0, "variogram_rmse": 2, "variogram_score": 2 * order}.get(name, 1)
    if power == 0:
        return "1"
    if power == 1 or not units:
        return units
    return f"({units})^{power:g}" if power % 1 == 0 else None


def _as_dataset(
    sample: Sample,
    like: xr.Dataset,
    order: float,
    scores: Mapping[str, xr.Variable],
    of_reference: Mapping[str, xr.Variable] | None = None,
) -> xr.Dataset:
    variables = {}
    for name, values in scores.items():
        attrs = attributes(LONG_NAMES[name], _units(name, sample.units, order))
        variables[name] = xr.Variable(values.dims, values.data, attrs)
        if of_reference is not None:
            skill = 1 - values / of_reference[name].where(of_reference[name] != 0)
            attrs = attributes(f"skill in the {LONG_NAMES[name]}", "1")
            variables[f"{name}_skill"] = xr.Variable(skill.dims, skill.data, attrs)
    result = xr.Dataset(variables)
    return finish(result.assign_coords(coords_along(like, result.dims)), sample.raw, "score")


def _gev_scores(margin: TailMargin, observed: xr.Variable, quantile: float) -> dict[str, xr.Variable]:
    """In closed form. Both scores are the same for minus the data, with the opposite quantile."""
    values = margin.sign * observed
    if margin.sign < 0:
        quantile = 1 - quantile
    miss = values - margin.upper_from_gumbel(xr.Variable((), -np.log(-np.log(quantile))))
    return {
        "crps": elementwise(crps_gev, values, margin.location, margin.scale, margin.shape),
        "quantile_score": miss * (quantile - (miss < 0)),
    }


def _score_fit(
    fit: Fit, observed: Data | Quantity, reference: Data | Quantity | None, options: ScoreOptions
) -> xr.Dataset:
    sample = fit.sample
    given = read_companion(observed, "observed", sample).in_given_order()
    where = matching(fit, given)
    if not where.margin.of_maxima or reference is not None or options.threshold is not None:
        raise ExtremesError(
            "A fit is scored in closed form only if it is a GEV, and without a reference or a threshold. "
            "Score an ensemble from simulate()."
        )
    margin = with_gev_tail(where.margin)
    refuse_other_blocks(sample, given)
    found = _gev_scores(margin, in_units_of(given, given.data.variable, sample), options.quantile)

    keep = [choose("keep", dim, map(str, found["crps"].dims)) for dim in options.keep]
    names = [choose("For a fit, scores", name, OF_FITS) for name in options.scores or OF_FITS]
    means = {name: mean_but_for(found[name], keep) for name in names}
    return _as_dataset(sample, where.like, options.order, means)


def score(
    fit: Fit,
    observed: Data | Quantity,
    reference: Data | Quantity | None,
    member: str | None,
    options: ScoreOptions,
) -> xr.Dataset:
    if fit.has_margin:
        return _score_fit(fit, observed, reference, options)
    ensemble = as_ensemble(fit.sample, member)
    scores = score_ensemble(ensemble, observed, reference, member, options)
    return _as_dataset(ensemble, ensemble.raw, options.order, *scores)
