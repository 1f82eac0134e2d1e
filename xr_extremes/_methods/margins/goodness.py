"""goodness_of_fit."""

import functools

import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import map_cells
from xr_extremes._cf.output import attributes, finish
from xr_extremes._core.margins.goodness import anderson_darling, p_values
from xr_extremes._core.margins.sample import Family
from xr_extremes._fit.fit import Fit
from xr_extremes._margins.semiparametric import Semiparametric
from xr_extremes._margins.tail import with_tail
from xr_extremes._methods.margins.placed import placed

_LONG_NAMES = {"statistic": "Anderson-Darling statistic", "p_value": "p-value of the Anderson-Darling test"}


def _test_rows(family: Family, by_likelihood: bool, variates: Array, shape: Array) -> dict[str, Array]:
    statistics, counts = anderson_darling(variates, family.excesses)
    return {"statistic": statistics, "p_value": p_values(statistics, counts, shape, family, by_likelihood)}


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

    # A shape from all sites is all but known to each one.
    settings = margin.settings
    shape_bounds = settings.shape_bounds if settings.pooling == "none" else (0.0, 0.0)
    rows = functools.partial(
        _test_rows, Family(margin.family.excesses, shape_bounds), settings.method == "mle"
    )
    inputs = [(margin.variates(observations), (observations.dim,)), (margin.shape, ())]
    found = map_cells(rows, inputs, dict.fromkeys(_LONG_NAMES, ((), float)), "testing")

    where = placed(fit)
    arrays = {
        name: where.label(found[name], name, attributes(long_name, "1"), "goodness_of_fit")
        for name, long_name in _LONG_NAMES.items()
    }
    return finish(xr.Dataset(arrays), fit.sample.raw, "goodness_of_fit")
