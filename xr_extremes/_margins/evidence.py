"""What the record says for a margin's terms: the errors and p-values of its slopes, and its AIC."""

import functools
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import special

from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import elementwise, map_cells, spanning
from xr_extremes._core.margins.sample import Family, Sample
from xr_extremes._core.margins.significance import slope_p_values
from xr_extremes._core.resampling import Resampler
from xr_extremes._margins.base import TERM, TERM_2
from xr_extremes._margins.observations import Observations
from xr_extremes._margins.predictors import LOCATION
from xr_extremes._margins.shifted import is_shifted
from xr_extremes._margins.tail import TailMargin


def _has_own_likelihood(margin: TailMargin) -> bool:
    """Whether each site has a likelihood of independent values, and the fit is its maximum."""
    settings = margin.settings
    return margin.independent_values and settings.method == "mle" and settings.pooling in ("none", "shape")


def _wald_p_value(freedom: float, ratio: Array) -> Array:
    return 2 * special.stdtr(freedom, -np.abs(ratio))


def _ratio_rows(
    family: Family, shared: bool, series: Array, shape: Array, *columns: Array
) -> dict[str, Array]:
    """A `shared` shape is all but known to each site, and so is held."""
    covariates = np.stack(columns, axis=1)
    if not shared:
        return {"p_value": slope_p_values(Sample(series, family, covariates))}
    p_values = np.full(covariates.shape[:2], np.nan)
    for one in np.unique(shape[np.isfinite(shape)]).tolist():
        rows = shape == one
        p_values[rows] = slope_p_values(Sample(series[rows], family.with_shape(one), covariates[rows]))
    return {"p_value": p_values}


def _ratio_p_values(margin: TailMargin, observations: Observations) -> xr.Variable:
    """Along `TERM`, and NaN for all but the slopes that are in the likelihood."""
    family = margin.family
    covariates = observations.covariates
    tested = family.slopes
    placed = margin.with_arrays(location=margin.predictors(covariates).value(LOCATION))
    values = placed.likelihood_values(observations)
    if family.excesses:
        values = values - placed.location
        covariates = covariates[family.location_slopes :]
        tested = tested[family.location_slopes :]
        family = replace(family, location_slopes=0)

    def rows(*arrays: Array) -> dict[str, Array]:
        found = _ratio_rows(family, margin.settings.pooling == "shape", *arrays)["p_value"]
        by_term = np.full((len(found), margin.family.owner.size), np.nan)
        by_term[:, tested] = found
        return {"p_value": by_term}

    along = [observations.dim]
    inputs = [
        (values, along),
        (margin.shape, []),
        *((spanning(one, values, along), along) for one in covariates),
    ]
    sizes = {TERM: margin.family.owner.size}
    return map_cells(rows, inputs, {"p_value": ([TERM], float)}, "testing slopes", sizes=sizes)["p_value"]


def _slope_tests(margin: TailMargin, observations: Observations) -> dict[str, xr.Variable]:
    """By the likelihood ratio. A slope without a likelihood of its own is held against its standard error.

    That error comes from the differences between years, whose number gives the degrees of freedom.
    """
    settings = margin.settings
    terms = xr.Variable(TERM, np.arange(margin.family.owner.size))
    variances = [margin["covariance"][{TERM: term, TERM_2: term}] for term in range(terms.size)]
    error = xr.Variable.concat(variances, TERM) ** 0.5
    years = Resampler.of(observations.timeline.season_years).count
    freedom = max(years - 2, 1)
    ratio = margin["coefficient"] / error.where(error > 0)
    if settings.pooling == "surface":
        # A sandwich is too small by the coefficients that were fitted (MacKinnon and White 1985).
        ratio = ratio * (max(years - terms.size, 1) / years) ** 0.5
    p_value = elementwise(functools.partial(_wald_p_value, freedom), ratio)
    if _has_own_likelihood(margin) and (margin.of_maxima or settings.scale):
        p_value = _ratio_p_values(margin, observations).fillna(p_value).where(ratio.notnull())
    is_slope = terms.copy(data=np.isin(terms, margin.family.slopes))
    return {"coefficient_se": error, "coefficient_p_value": p_value.where(is_slope)}


def _has_aic(margin: TailMargin) -> bool:
    """A shift, and a scale that is tied to the density, are not found by the likelihood."""
    settings = margin.settings
    tied = settings.distribution == "semiparametric" and not settings.free_scale
    return _has_own_likelihood(margin) and not (tied or is_shifted(margin))


def _aic(margin: TailMargin, observations: Observations) -> xr.Variable:
    """Each site bears its share of a shared shape, so that the sum over the sites is the AIC of all."""
    lower, upper = margin.family.bounds()
    free = int((lower < upper).sum())
    log_likelihood = margin["log_likelihood"]
    if margin.settings.pooling == "none":
        return 2 * (free - log_likelihood)
    sites = log_likelihood.count(observations.space_dims).clip(min=1)
    return 2 * (free - 1 - log_likelihood + 1 / sites)


def with_evidence(margin: TailMargin, observations: Observations) -> TailMargin:
    arrays = _slope_tests(margin, observations) if margin.settings.covariates else {}
    if _has_aic(margin):
        arrays["aic"] = _aic(margin, observations)
    return margin.with_arrays(**arrays)
