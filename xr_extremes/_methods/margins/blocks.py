"""block_maxima."""

import xarray as xr

from xr_extremes._cf.absences import settled
from xr_extremes._cf.blocks import reduce_to_blocks, tail_sign
from xr_extremes._cf.output import finish
from xr_extremes._cf.sample import Sample


def block_maxima(
    sample: Sample, block: str, min_coverage: float, tail: str, missing: str
) -> xr.DataArray | xr.Dataset:
    sign = tail_sign(tail)
    sample = settled(sample, missing, sign)
    covariates = [
        str(name)
        for name, values in sample.raw.data_vars.items()
        if name != sample.name
        and sample.dim in values.dims
        and set(values.dims) <= {sample.dim, *sample.runs}
        and values.dtype.kind in "iuf"
    ]
    maxima = reduce_to_blocks(sample, block, min_coverage, sign, covariates)
    maxima.attrs = {}
    return sample.as_given(finish(maxima, sample.raw, "block_maxima"))
