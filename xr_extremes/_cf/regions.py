"""Regions as weights on sites."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.cells import cell_areas
from xr_extremes._cf.numbered import is_layered, region_names, region_numbers
from xr_extremes._cf.places import beside
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.selection import are_labels, selected_sites
from xr_extremes._cf.types import Functional, Region
from xr_extremes._core.risk import Risk

# Marks the shares of a numbered mask, whose regions the user did not pick one by one.
NUMBERED = "numbered"


def _numbered_shares(region: xr.DataArray, numbers: Array, by_site: Array) -> xr.DataArray:
    # A mask may reach far beyond the data.
    numbers = numbers[np.isin(numbers, by_site)]
    shares = xr.DataArray(
        (by_site == numbers[:, None]).astype(float),
        {"region": numbers},
        ["region", "site"],
        attrs={NUMBERED: True},
    )
    names = region_names(region, numbers)
    return shares if names is None else shares.assign_coords(names=("region", names))


def _mask_shares(sample: Sample, region: xr.DataArray) -> xr.DataArray:
    sites = sample.sites
    if not set(region.dims) & set(sites.dims):
        raise ExtremesError(f"region has dimensions {listing(region.dims)}. It needs {listing(sites.dims)}.")
    given = sample.alike(region.compute(), "region")
    mask = beside(given, sample, sites.dims)
    by_site = sites.flatten(mask).astype(float)
    layered = is_layered(region, sites.dims)
    if not layered and by_site.size == sites.size:
        numbers = region_numbers(region, given.data.values)
        if numbers is not None:
            return _numbered_shares(region, numbers, by_site.ravel())

    shares = np.nan_to_num(by_site)
    if (shares < 0).any():
        raise ExtremesError(f"region has a negative weight, {shares.min():g}. Pass a mask or weights >= 0.")
    others = [dim for dim in mask.dims if dim not in sites.dims]
    labels = {
        name: one
        for name, one in region.coords.variables.items()
        if one.dims and set(one.dims) <= set(others)
    }
    return xr.DataArray(shares, labels, [*others, "site"], attrs={NUMBERED: True} if layered else {})


def _together(shares: xr.DataArray) -> xr.DataArray:
    """The regions of a numbered mask as one. Their parts of a cell add up, and an overlap counts once."""
    if NUMBERED not in shares.attrs:
        return shares
    rows = shares.values.reshape(-1, shares.sizes["site"])
    return xr.DataArray(np.minimum(rows.sum(axis=0), rows.max(axis=0, initial=1)), dims="site")


def region_shares(sample: Sample, region: object) -> xr.DataArray:
    """How much each site counts, along the last dimension `site`. Other dimensions list regions."""
    sites = sample.sites
    if region is None:
        return xr.DataArray(np.ones(sites.size), dims="site")
    if hasattr(region, "geom_type") and isinstance(region.geom_type, str):
        # shapely is optional.
        from xr_extremes._cf.shapes import sites_inside

        return xr.DataArray(sites_inside(sites, region).astype(float), dims="site")
    if isinstance(region, Mapping) and are_labels(sites, region):
        return xr.DataArray(selected_sites(sites, region).astype(float), dims="site")
    if isinstance(region, np.ndarray) and region.shape == sites.shape and region.dtype.kind in "biuf":
        region = xr.DataArray(region, dims=sites.dims)
    if isinstance(region, xr.DataArray):
        return _mask_shares(sample, region)
    if isinstance(region, Mapping | list | tuple) and len(region):
        named = region if isinstance(region, Mapping) else dict(enumerate(region))
        stacked = xr.concat([_together(region_shares(sample, one)) for one in named.values()], "region")
        return stacked.assign_coords(region=list(named))
    raise ExtremesError(
        f"region of type {type(region).__name__} is not understood. Pass a mask or weights as a DataArray, a "
        "shapely geometry, labels such as {'lat': 40, 'lon': -4}, or a list or dict of those."
    )


def region_risk(sample: Sample, argument: str, functional: Functional, shares: Array, valid: Array) -> Risk:
    """A sum takes the shares as they are. Means weigh them by area."""
    weights = shares * valid
    if not weights.any():
        raise ExtremesError("The region holds no site with data. Check its coordinates and their units.")
    risk = Risk.of(argument, functional, weights)
    return risk if risk.kind == "sum" else Risk.of(argument, functional, weights * cell_areas(sample.sites))


def single_risk(
    sample: Sample, risk: Functional | Region, region: Region | None, valid: Array | None = None
) -> Risk:
    """For `risk=` and `region=`. A site or a region given as the risk means the mean over it."""
    if not (isinstance(risk, str | int | float) or callable(risk)):
        return single_risk(sample, "mean", risk, valid)
    shares = _together(region_shares(sample, region))
    if shares.size != sample.sites.size:
        raise ExtremesError(f"region lists several regions along {listing(shares.dims[:-1])}. Select one.")
    valid = np.ones(shares.size, bool) if valid is None else valid
    return region_risk(sample, "risk", risk, shares.values.ravel(), valid)
