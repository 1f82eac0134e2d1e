"""Regions as weights on sites."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.cells import cell_areas, on_sites, wrapped
from xr_extremes._cf.places import beside
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.sites import Sites
from xr_extremes._cf.types import Functional, Region
from xr_extremes._core.risk import Risk


def _inside(sites: Sites, geometry: Any) -> Array:
    """Geometries are in the coordinates of the data, and in longitude and latitude on a rotated grid."""
    import shapely

    if sites.spherical:
        assert sites.lonlat is not None
        x = wrapped(sites.lonlat[0], geometry.centroid.x)
        y = sites.lonlat[1]
    else:
        x, y = (sites.flatten(sites.dataset.variables[n]) for n in sites.names)
    return shapely.intersects_xy(geometry, x, y).astype(float)


def _nearest_label(sites: Sites, name: str, label: Any) -> Any:
    """Within a step of the axis."""
    axis = np.sort(sites.coords[name].values)
    wanted = np.asarray(label, float)[..., None]
    gaps = np.abs(wrapped(wanted - axis, 0) if sites.spherical and name == sites.names[0] else wanted - axis)
    if (gaps.min(axis=-1) > np.diff(axis).max(initial=1e-6)).any():
        raise ExtremesError(
            f"{name}={label!r} is outside the data, which run from {axis[0]:g} to {axis[-1]:g}. Pass a "
            "place inside."
        )
    return axis[gaps.argmin(axis=-1)]


def _nearest_site(sites: Sites, labels: Mapping[str, Any]) -> Array:
    """For stations and curvilinear grids: no farther than that site is from its own neighbour."""
    point = xr.Dataset(coords={k: ("site", [float(labels[k])], sites.coords[k].attrs) for k in sites.names})
    positions = np.nan_to_num(sites.frame.positions(sites), nan=1e12)
    gaps = np.linalg.norm(positions - sites.frame.positions(Sample(point, coords=sites.names).sites), axis=1)
    others = np.linalg.norm(positions - positions[gaps.argmin()], axis=1)
    if gaps.min() > others[others > 0].min(initial=1e11):
        raise ExtremesError(
            f"No site is near {dict(labels)}: the nearest is {gaps.min():.3g} away. Pass a place inside."
        )
    return (np.arange(sites.size) == gaps.argmin()).astype(float)


def _selection(sites: Sites, labels: Mapping[str, Any]) -> Array:
    """The sites that `sel` would give, with the nearest for a number."""
    numbers = xr.DataArray(on_sites(sites, np.arange(sites.size)), sites.coords)
    unindexed = set(labels) == set(sites.names) - set(numbers.indexes) and len(labels) == 2
    if unindexed and all(isinstance(label, Real) for label in labels.values()):
        return _nearest_site(sites, labels)
    for name, label in labels.items():
        if (
            name in numbers.indexes
            and numbers[name].dtype.kind == "f"
            and np.asarray(label).dtype.kind in "iuf"
        ):
            label = _nearest_label(sites, name, label)
        try:
            numbers = numbers.sel({name: label})
        except (KeyError, ValueError, TypeError) as error:
            raise ExtremesError(
                f"No site has {name}={label!r}. Select by {listing(sites.coords.indexes)}, or pass a mask."
            ) from error
    return np.isin(np.arange(sites.size), numbers.values).astype(float)


def region_shares(sample: Sample, region: object) -> xr.DataArray:
    """How much each site counts, along the last dimension `site`. Other dimensions list regions."""
    sites = sample.sites
    if region is None:
        return xr.DataArray(np.ones(sites.size), dims="site")
    if hasattr(region, "geom_type") and isinstance(region.geom_type, str):
        return xr.DataArray(_inside(sites, region), dims="site")
    if isinstance(region, Mapping) and region and set(region) <= set(sites.coords):
        return xr.DataArray(_selection(sites, region), dims="site")
    if isinstance(region, np.ndarray) and region.shape == sites.shape and region.dtype.kind in "biuf":
        region = xr.DataArray(region, dims=sites.dims)
    if isinstance(region, xr.DataArray):
        if not set(region.dims) & set(sites.dims):
            raise ExtremesError(
                f"region has dimensions {listing(region.dims)}. It needs {listing(sites.dims)}."
            )
        mask = beside(sample.alike(region, "region"), sample, sites.dims)
        shares = np.nan_to_num(sites.flatten(mask).astype(float))
        if (shares < 0).any():
            raise ExtremesError(
                f"region has a negative weight, {shares.min():g}. Pass a mask or weights >= 0."
            )
        others = [dim for dim in mask.dims if dim not in sites.dims]
        return xr.DataArray(
            shares, {d: region[d].variable for d in others if d in region.coords}, [*others, "site"]
        )
    if isinstance(region, Mapping | list | tuple) and len(region):
        named = region if isinstance(region, Mapping) else dict(enumerate(region))
        stacked = xr.concat([region_shares(sample, one) for one in named.values()], "region")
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
    shares = region_shares(sample, region)
    if shares.size != sample.sites.size:
        raise ExtremesError(f"region lists several regions along {listing(shares.dims[:-1])}. Select one.")
    valid = np.ones(shares.size, bool) if valid is None else valid
    return region_risk(sample, "risk", risk, shares.values.ravel(), valid)
