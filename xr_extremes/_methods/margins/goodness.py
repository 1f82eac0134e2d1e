"""goodness_of_fit."""

import functools

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import map_cells
from xr_extremes._cf.output import attributes, finish
from xr_extremes._cf.source import Source
from xr_extremes._core.margins import law
from xr_extremes._core.margins.goodness import anderson_darling, p_values
from xr_extremes._core.margins.sample import Family
from xr_extremes._methods.margins.estimator import Estimator, spanning
from xr_extremes._methods.margins.fitted import Margin


def _test_rows(
    estimator: Estimator, series: Array, location: Array, scale: Array, shape: Array
) -> dict[str, Array]:
    settings = estimator.settings
    series = settings.sign * series
    if settings.has_threshold:
        series = estimator.split(series, location[:, 0], True).excesses + location
    statistics, counts = anderson_darling(law.variate(series, location, scale, shape), settings.has_threshold)
    # A shape from all sites is all but known to each one.
    bounds = settings.shape_bounds if settings.pooling == "none" else (0.0, 0.0)
    family = Family(settings.has_threshold, bounds)
    return {
        "statistic": statistics,
        "p_value": p_values(statistics, counts, shape[:, 0], family, settings.method == "mle"),
    }


def goodness_of_fit(source: Source) -> xr.Dataset:
    margin = Margin(source)
    if margin.settings.distribution == "semiparametric" or margin.settings.pooling == "downscaled":
        raise ExtremesError(
            "The test is for fits of 'gev', 'gumbel' and 'gpd' to a sample. Use plot.qq() here."
        )
    values = source.data.variable
    core = [source.dim]
    inputs = [
        (spanning(part, values, core), core) for part in (values, margin.location, margin.scale, margin.shape)
    ]
    rows = functools.partial(_test_rows, Estimator(margin.settings, source))
    found = map_cells(rows, inputs, dict.fromkeys(("statistic", "p_value"), ((), np.float64)), "testing")
    names = {"statistic": "Anderson-Darling statistic", "p_value": "p-value of the Anderson-Darling test"}
    arrays = {
        name: margin.label(found[name], name, attributes(text, "1"), "goodness_of_fit")
        for name, text in names.items()
    }
    return finish(xr.Dataset(arrays), source.raw, "goodness_of_fit")
