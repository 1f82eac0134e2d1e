"""goodness_of_fit."""

import functools

import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import map_cells
from xr_extremes._cf.output import attributes, finish
from xr_extremes._core.margins.goodness import (
    Fitting,
    ladder_shapes,
    p_values,
    refitted_variates,
    statistics_of,
)
from xr_extremes._core.margins.sample import Family
from xr_extremes._fit.fit import Fit
from xr_extremes._margins.observations import Observations
from xr_extremes._margins.semiparametric import Semiparametric
from xr_extremes._margins.tail import TailMargin, with_tail
from xr_extremes._methods.margins.placed import placed

_LONG_NAMES = {"statistic": "Anderson-Darling statistic", "p_value": "p-value of the Anderson-Darling test"}


def _test_rows(family: Family, fitting: Fitting, variates: Array, shape: Array) -> dict[str, Array]:
    statistics, counts = statistics_of(variates, family)
    return {"statistic": statistics, "p_value": p_values(statistics, counts, shape, family, fitting)}


def _test_refitted_rows(family: Family, residuals: Array, shape: Array) -> dict[str, Array]:
    return _test_rows(family, "mle", refitted_variates(residuals, shape, family), ladder_shapes(shape))


def _tested(margin: TailMargin, observations: Observations) -> dict[str, xr.Variable]:
    """The more a fit has learnt from a site's own values, the closer to them it has to lie."""
    settings = margin.settings
    # A shape from all sites is all but known to each one.
    family = Family(
        margin.family.excesses,
        settings.shape_bounds if settings.pooling == "none" else (0.0, 0.0),
        normal=margin.family.normal,
    )
    if settings.pooling == "smooth":
        # Parameters that are partly the site's own give the statistic no known law, and refitted ones do.
        values = (margin.likelihood_values(observations) - margin.location) / margin.scale
        rows = functools.partial(_test_refitted_rows, family)
    else:
        own: Fitting = "mle" if settings.method == "mle" else "l-moments"
        values = margin.variates(observations)
        is_shared = settings.pooling in ("surface", "all") or settings.distribution == "d-gev"
        rows = functools.partial(_test_rows, family, "known" if is_shared else own)
    inputs = [(values, (observations.dim,)), (margin.shape, ())]
    return map_cells(rows, inputs, dict.fromkeys(_LONG_NAMES, ((), float)), "testing")


def goodness_of_fit(fit: Fit) -> xr.Dataset:
    fit = fit.pooled()
    margin = with_tail(fit.margin)
    if isinstance(margin, Semiparametric) or fit.kind == "downscaled":
        raise ExtremesError(
            "The test is for fits of 'gev', 'gumbel' and 'gpd' to a sample. Use plot.qq() here."
        )
    # A forecast fit left its suspect values out, and the test is to show them.
    whole = fit.kind == "forecast"
    observations = margin.observations(fit.sample) if whole else fit.unchanged_observations("Fit again.")
    found = _tested(margin, observations)

    where = placed(fit)
    arrays = {
        name: where.label(found[name], name, attributes(long_name, "1"), "goodness_of_fit")
        for name, long_name in _LONG_NAMES.items()
    }
    return finish(xr.Dataset(arrays), fit.sample.raw, "goodness_of_fit")
