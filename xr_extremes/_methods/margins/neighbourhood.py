"""The places and the covariates in space that smooth margins rest on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._cf.covariates import sample_covariates, with_yearly_covariates
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.sign import is_signed
from xr_extremes._cf.sites import Frame
from xr_extremes._margins.settings import MarginSettings
from xr_extremes._margins.smooth import AXIS, Neighbourhood


def with_site_covariates(sample: Sample, settings: MarginSettings) -> MarginSettings:
    """Those that do not change in time make the trend in space, and leave `location` and `scale`."""
    sample = with_yearly_covariates(sample, settings.covariates)
    covariates = dict(zip(settings.covariates, sample_covariates(sample, settings.covariates), strict=True))
    spatial = tuple(
        name for name, one in covariates.items() if not {sample.dim, *sample.runs} & set(one.dims)
    )
    return replace(
        settings,
        location=tuple(name for name in settings.location if name not in spatial),
        scale=tuple(name for name in settings.scale if name not in spatial),
        site_covariates=spatial,
        link="identity" if len(spatial) == len(covariates) else settings.link,
    )


def neighbourhood(sample: Sample, frame: Frame, covariates: Sequence[xr.Variable]) -> Neighbourhood:
    sites = sample.sites
    if any(set(one.dims) - set(sites.dims) for one in covariates):
        raise ExtremesError(
            f"A covariate of a smooth fit must vary in time, or in space alone, and one in {sample.role} has "
            "another dimension. Select one value of that."
        )
    columns = np.column_stack([frame.positions(sites), *map(sites.flatten, covariates)])
    places = xr.Variable((*sites.dims, AXIS), columns.reshape(*sites.shape, -1))
    return Neighbourhood(sites.dims, places, may_scale=not is_signed(sample))


def own_neighbourhood(sample: Sample, settings: MarginSettings) -> Neighbourhood:
    if sample.horizontal is None or sample.sites.size < 2:
        raise ExtremesError(
            "smooth=True needs several sites with positions. Name their coordinates with coords=(x, y), keep "
            "all sites, or use shape='shared', which needs no positions."
        )
    return neighbourhood(sample, sample.sites.frame, sample_covariates(sample, settings.site_covariates))
