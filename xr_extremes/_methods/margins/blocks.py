"""block_maxima."""

import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._cf.absences import settled
from xr_extremes._cf.blocks import reduce_to_blocks, tail_sign
from xr_extremes._cf.output import finish
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.windows import WindowMaxima


def block_maxima(
    sample: Sample,
    block: str,
    min_coverage: float,
    tail: str,
    missing: str,
    *,
    duration: object = None,
    statistic: str = "auto",
    corrected: bool = False,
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
    if duration is not None:
        windows = WindowMaxima(
            sample, block, min_coverage, sign, duration=duration, statistic=statistic, corrected=corrected
        )
        maxima = windows.dataset(covariates)
    elif corrected or statistic != "auto":
        raise ExtremesError(
            "statistic and fixed_interval_correction are for running windows. Pass a duration, such as '1D'."
        )
    else:
        maxima = reduce_to_blocks(sample, block, min_coverage, sign, covariates)
    maxima.attrs = {}
    return sample.as_given(finish(maxima, sample.raw, "block_maxima"))
