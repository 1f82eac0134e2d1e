"""Fits that were stored when radians were taken as degrees, and every false easting as metres."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NoReturn

import numpy as np

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._cf.axes import is_named
from xr_extremes._cf.covariates import find_covariate
from xr_extremes._cf.fixed import position_role
from xr_extremes._cf.projections import read_crs
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.sites import Frame, Sites
from xr_extremes._cf.values import clean_values


def _refuse(names: Sequence[str], cause: str, step: str) -> NoReturn:
    raise ExtremesError(
        f"This fit is from an earlier release, which {cause} in {listing(names)}. Fit again, with {step}."
    )


def _has_other_origin(sites: Sites) -> bool:
    return sites.crs is not None and sites.mapping is not None and sites.crs != read_crs(sites.mapping)


def checked_frame(frame: Frame, sample: Sample) -> Frame:
    """A stored frame, as it applies to the fit's own sites."""
    if frame.unit is not None or sample.horizontal is None:
        return frame
    sites = Sites(sample.raw, sample.horizontal, sample.role)
    if frame.origin is not None:
        lon, lat = frame.origin
        if abs(lon) <= 2 * np.pi and abs(lat) <= np.pi / 2 and sites.in_radians:
            _refuse(sites.names, "took the radians as degrees", "fit_dependence() or the step that made it")
    # A false origin shifts all sites alike, so distances were right.
    if frame.wkt is not None and sites.crs is not None and _has_other_origin(sites):
        return replace(frame, wkt=sites.crs.to_wkt())
    return frame


def refuse_misread_covariates(sample: Sample, names: Sequence[str]) -> None:
    """For margins in the first format, whose coefficients belong to positions as they were read then."""
    for name in names:
        variable = sample.raw.variables.get(name)
        if variable is None:
            is_position = is_named("longitude", name) or is_named("latitude", name)
            if is_position and sample.horizontal is not None:
                sites = sample.sites
                if sites.in_radians or (sites.horizontal.lonlat is None and _has_other_origin(sites)):
                    _refuse(sites.names, "misread the unit of the positions", "fit_margins()")
        elif position_role(name, variable) == "longitude":
            unwrapped_then = is_named("longitude", name) and float(abs(variable).max()) > 2 * np.pi
            given = clean_values(sample.dataset[name], is_covariate=True).variable.astype(float)
            if not unwrapped_then and not given.equals(find_covariate(sample, name)):
                _refuse([name], "kept the jump where longitudes start again", "fit_margins()")
