"""downscale: the choice between its two methods."""

import xarray as xr

from xr_extremes._base.errors import choose
from xr_extremes._cf.types import Data
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.downscaling.options import (
    AggregateOptions,
    HybridOptions,
    SharedOptions,
    refuse_other_options,
)


def downscale(
    coarse: Fit,
    to: Data,
    method: str,
    shared: SharedOptions,
    aggregate: AggregateOptions,
    hybrid: HybridOptions,
) -> xr.Dataset:
    method = choose("method", method, ["aggregate", "hybrid"])
    coarse = coarse.pooled()
    coarse.sample.read_now()
    if method == "hybrid":
        from xr_extremes._methods.hybrid.fit import from_coarse_model

        refuse_other_options(method, hybrid, aggregate)
        return from_coarse_model(coarse.sample, to, shared, hybrid)

    from xr_extremes._methods.downscaling.fit import from_cell_means

    refuse_other_options(method, aggregate, hybrid)
    return from_cell_means(coarse, to, shared, aggregate)
