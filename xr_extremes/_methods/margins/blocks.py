"""block_maxima."""

import xarray as xr

from xr_extremes._cf.blocks import reduce_to_blocks, tail_sign
from xr_extremes._cf.output import finish
from xr_extremes._cf.sample import Sample


def block_maxima(sample: Sample, block: str, min_coverage: float, tail: str) -> xr.DataArray | xr.Dataset:
    covariates = [
        str(name)
        for name, values in sample.raw.data_vars.items()
        if name != sample.name and values.dims == (sample.dim,) and values.dtype.kind in "iuf"
    ]
    maxima = reduce_to_blocks(sample, block, min_coverage, tail_sign(tail), covariates)
    maxima.attrs = {}
    return sample.as_given(finish(maxima, sample.raw, "block_maxima"))
