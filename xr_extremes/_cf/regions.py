"""Regions as weights on sites."""

import itertools
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.cells import cell_areas
from xr_extremes._cf.numbered import is_layered, region_names, region_numbers
from xr_extremes._cf.outlines import Outlines, lone_shape, read_outlines
from xr_extremes._cf.places import beside
from xr_extremes._cf.region_shares import BadRegionError, Shares
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.selection import are_labels, selected_sites
from xr_extremes._cf.types import Functional, Region
from xr_extremes._core.risk import Risk

# shapely and pyproj are slow to load.
if TYPE_CHECKING:
    from xr_extremes._cf.overlay import Overlay

_MOSTLY = 0.5


def _one(shares: Array) -> Shares:
    return Shares(xr.DataArray(shares.astype(float), dims="site"))


def _numbered_shares(region: xr.DataArray, numbers: Array, by_site: Array) -> Shares:
    # A mask may reach far beyond the data.
    numbers = numbers[np.isin(numbers, by_site)]
    shares = xr.DataArray(
        (by_site == numbers[:, None]).astype(float), {"region": numbers}, ["region", "site"]
    )
    if (names := region_names(region, numbers)) is not None:
        shares = shares.assign_coords(names=("region", names))
    return Shares(shares, numbered=True)


def _mask_shares(sample: Sample, region: xr.DataArray) -> Shares:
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
    return Shares(xr.DataArray(shares, labels, [*others, "site"]), numbered=layered)


class _Reader:
    """Reads regions of any type for one sample and one functional."""

    def __init__(self, sample: Sample, argument: str, functional: Functional) -> None:
        self.sample = sample
        self.sites = sample.sites
        self.risk = Risk.of(argument, functional, np.ones(1))

    def _counted(self, overlap: Array) -> Array:
        """A median or a function cannot weigh cells, so it takes those that are mostly inside."""
        weighs = self.risk.kind not in ("quantile", "callable")
        # Any part of a cell may hold the maximum.
        if weighs or self.risk.level in (0, 1):
            return overlap
        return overlap * (overlap >= _MOSTLY * overlap.max())

    @cached_property
    def _overlay(self) -> "Overlay":
        """For shapes without a CRS."""
        from xr_extremes._cf.overlay import Overlay

        return Overlay(self.sites)

    def _of_outlines(self, outlines: Outlines, as_one: bool) -> Shares:
        from xr_extremes._cf.overlay import Overlay
        from xr_extremes._cf.shapes import joined

        overlay = Overlay(self.sites, outlines.crs)
        rows = np.zeros((len(outlines.shapes), self.sites.size))
        faults = {}
        cut_off = []
        for row, shape in enumerate(outlines.shapes):
            try:
                cover = overlay.cover(shape)
            except BadRegionError as error:
                faults[row] = error.fault
                continue
            rows[row] = self._counted(cover.shares)
            if cover.on_grid < _MOSTLY:
                cut_off.append(row)

        labels = {name: ("region", values) for name, values in outlines.labels.items()}
        shares = Shares(xr.DataArray(rows, labels, ["region", "site"]), faults, tuple(cut_off))
        if not as_one:
            return shares
        held = shares.held()
        shares.report(held, "left out")
        # Not the sum of the shares, since catchments are often nested.
        union = joined(list(itertools.compress(outlines.shapes, held)))
        return _one(self._counted(overlay.cover(union).shares))

    def _of_named(self, named: Mapping[Hashable, object]) -> Shares:
        # Elsewhere None stands for all sites.
        among_shapes = any(lone_shape(region) is not None for region in named.values())
        parts = []
        errors = {}
        for row, region in enumerate(named.values()):
            try:
                if region is None and among_shapes:
                    raise BadRegionError(
                        "has no shape", "For all sites, pass a mask that is True everywhere."
                    )
                parts.append(self.read(region, as_one=True).array)
            except ExtremesError as error:
                errors[row] = error
        if not parts:
            raise errors[0]
        for row in errors:
            parts.insert(row, xr.zeros_like(parts[0]))
        faults = {
            row: error.fault if isinstance(error, BadRegionError) else f"cannot be read ({error})"
            for row, error in errors.items()
        }
        return Shares(xr.concat(parts, "region").assign_coords(region=list(named)), faults)

    def read(self, region: object, as_one: bool = False) -> Shares:
        """`as_one` joins the regions of a table or of a numbered mask."""
        sites = self.sites
        if region is None:
            return _one(np.ones(sites.size))
        if isinstance(region, np.ndarray) and region.shape == sites.shape and region.dtype.kind in "biuf":
            region = xr.DataArray(region, dims=sites.dims)
        if isinstance(region, np.ndarray) and region.dtype == object and region.ndim == 1:
            region = list(region)
        if isinstance(region, xr.DataArray):
            shares = _mask_shares(self.sample, region)
            return shares.together() if as_one and shares.numbered else shares
        if (shape := lone_shape(region)) is not None:
            return _one(self._counted(self._overlay.cover(shape).shares))
        if (outlines := read_outlines(region)) is not None:
            return self._of_outlines(outlines, as_one)
        if isinstance(region, Mapping) and are_labels(sites, region):
            return _one(selected_sites(sites, region))
        if isinstance(region, Mapping | list | tuple) and len(region):
            return self._of_named(region if isinstance(region, Mapping) else dict(enumerate(region)))
        raise ExtremesError(
            f"region of type {type(region).__name__} is not understood. Pass a mask or weights as a "
            "DataArray, a shapely geometry, a GeoDataFrame, regionmask's Regions, labels such as "
            "{'lat': 40, 'lon': -4}, or a list or dict of those."
        )


def region_shares(sample: Sample, region: object, functional: Functional = "mean") -> Shares:
    return region if isinstance(region, Shares) else _Reader(sample, "functional", functional).read(region)


def region_risks(sample: Sample, argument: str, functional: Functional, weights: Array) -> list[Risk]:
    """One for each row of (region, site) shares. A sum takes them as they are. Means weigh them by area."""
    risk = Risk.of(argument, functional, weights[0])
    areas = 1.0 if risk.kind == "sum" else cell_areas(sample.sites)
    return [risk.over(row * areas) for row in weights]


def single_risk(
    sample: Sample, risk: Functional | Region, region: Region | None, valid: Array | None = None
) -> Risk:
    """For `risk=` and `region=`. A site or a region given as the risk means the mean over it."""
    if not (isinstance(risk, str | int | float) or callable(risk)):
        return single_risk(sample, "mean", risk, valid)
    shares = _Reader(sample, "risk", risk).read(region, as_one=True)
    if len(shares.rows) > 1:
        raise ExtremesError(f"region lists several regions along {listing(shares.like.dims)}. Select one.")
    shares.report(shares.held(valid), "left out")
    return region_risks(sample, "risk", risk, shares.rows if valid is None else shares.rows * valid)[0]
