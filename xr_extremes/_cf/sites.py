"""Where sites are, and the frame in which distances between them are measured."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.memory import require_memory
from xr_extremes._base.types import Array
from xr_extremes._cf.axes import Horizontal
from xr_extremes._cf.measures import (
    DEGREES_PER_RADIAN,
    EARTH_RADIUS,
    degrees_per_unit,
    length_in_km,
    says_radians,
    units_of,
)
from xr_extremes._cf.output import coords_along
from xr_extremes._cf.projections import false_origin_unit, kind_of, own_unit, read_crs

if TYPE_CHECKING:
    from pyproj import CRS


def _transform(source: CRS | str, target: CRS | str, x: Array, y: Array) -> tuple[Array, Array]:
    import pyproj

    return pyproj.Transformer.from_crs(source, target, always_xy=True).transform(x, y)


def kilometres_per_unit(crs: CRS) -> float:
    return own_unit(crs) if crs.is_projected else 1.0


def _unit_vectors(lon: Array, lat: Array) -> Array:
    lon = np.radians(lon)
    lat = np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


class Sites:
    """The points of a grid or a network, flattened in the order of `dims`."""

    def __init__(
        self, dataset: xr.Dataset, horizontal: Horizontal, role: str, data: Sequence[xr.Variable] = ()
    ) -> None:
        self.dataset = dataset
        self.data = data  # The variables whose `cell_measures` count first.
        self.horizontal = horizontal
        self.role = role
        self.kind = horizontal.kind
        self.dims = horizontal.dims
        self.names = (horizontal.x, horizontal.y)
        self.sizes = {dim: dataset.sizes[dim] for dim in self.dims}
        self.shape = tuple(self.sizes.values())
        self.size = int(np.prod(self.shape))
        require_memory(
            48.0 * self.size, f"Placing the {self.size:,} points of {role}", "Use fewer, or tiles."
        )
        self.coords = coords_along(dataset, self.dims)
        if self.size == 0:
            raise ExtremesError(
                f"There are no sites in {role}. Check the selection, and the order of slices."
            )

    @property
    def spherical(self) -> bool:
        return self.kind in ("geographic", "rotated")

    def flatten(self, variable: xr.Variable) -> Array:
        """Values with the sites along the last axis."""
        others = {dim: size for dim, size in variable.sizes.items() if dim not in self.dims}
        values = variable.to_base_variable().set_dims({**others, **self.sizes}).values
        return values.reshape(*others.values(), self.size)

    def anywhere(self, flags: xr.Variable) -> Array:
        """For each site, whether a flag is set at any time or in any member."""
        return self.flatten(flags).reshape(-1, self.size).max(axis=0, initial=False)

    @cached_property
    def scales(self) -> tuple[float, float]:
        """The degrees or km in one unit of x and of y, as they were given."""
        x, y = (self.dataset.variables[name] for name in self.names)
        unit = self.horizontal.unit or 1.0
        if self.kind == "projected":
            return length_in_km(units_of(x)) or unit, length_in_km(units_of(y)) or unit
        if self.spherical and says_radians(x):
            unit = degrees_per_unit(x, y)
        return unit, unit

    @property
    def in_radians(self) -> bool:
        return self.spherical and self.scales[0] == DEGREES_PER_RADIAN

    def scale(self, name: str) -> float:
        return self.scales[self.names.index(name)]

    def native(self, name: str) -> xr.Variable:
        """A coordinate in degrees or km."""
        variable = self.dataset.variables[name].to_base_variable()
        return variable.astype(float).compute() * self.scale(name)

    @cached_property
    def xy(self) -> tuple[Array, Array]:
        x, y = (self.flatten(self.native(name)) for name in self.names)
        if self.spherical and np.nanmax(np.abs(y), initial=0) > 90.001:
            raise ExtremesError(
                f"{self.horizontal.y!r} reaches {np.nanmax(np.abs(y)):g} in {self.role}, so it is no "
                "latitude. Name the true coordinates with coords=(x, y), or give them a unit of length."
            )
        return x, y

    @property
    def mapping(self) -> xr.Variable | None:
        return self.dataset.variables.get(self.horizontal.mapping)

    @cached_property
    def crs(self) -> CRS | None:
        """The projection of `xy`, where the data describe one."""
        if self.mapping is None or self.kind in ("geographic", "bare"):
            return None
        metres = 1.0
        if self.kind == "projected" and length_in_km(units_of(self.dataset.variables[self.horizontal.x])):
            x, y = (self.native(name) for name in self.names)
            metres = false_origin_unit(self.mapping, x, y, self.scales[0])
        crs = read_crs(self.mapping, metres)
        return crs if crs is not None and crs.is_projected == (self.kind == "projected") else None

    def to_lonlat(self, x: Array, y: Array) -> tuple[Array, Array] | None:
        if self.crs is None:
            return (x, y) if self.spherical else None
        unit = kilometres_per_unit(self.crs)
        return _transform(self.crs, "EPSG:4326", x / unit, y / unit)

    @cached_property
    def lonlat(self) -> tuple[Array, Array] | None:
        if self.kind != "geographic" and (names := self.horizontal.lonlat):
            lon, lat = (self.flatten(self.dataset.variables[name]).astype(float) for name in names)
            degrees = degrees_per_unit(*(self.dataset.variables[name] for name in names))
            return lon * degrees, lat * degrees
        return self.to_lonlat(*self.xy)

    def located_in(self, crs: CRS | None, spherical: bool) -> tuple[Array, Array]:
        """The sites in other coordinates: degrees if `spherical`, else km."""
        if spherical and crs is None:
            found = self.lonlat
        elif (
            spherical == self.spherical
            and self.kind != "geographic"
            and (crs is None or self.crs in (None, crs))
        ):
            found = self.xy
        elif crs is not None and self.lonlat is not None:
            x, y = _transform("EPSG:4326", crs, *self.lonlat)
            found = x * kilometres_per_unit(crs), y * kilometres_per_unit(crs)
        else:
            found = None
        if found is None:
            raise ExtremesError(
                f"The {self.kind} coordinates of {self.role} cannot be related to those of the fit. "
                "Give both the same kind of coordinates, or a CF grid mapping for the projected ones."
            )
        return found

    def _warn_of_unused_crs(self) -> None:
        crs = None if self.mapping is None else read_crs(self.mapping)
        if crs is not None and kind_of(crs) != "bare":
            warn(
                f"The values or units of {self.names[0]!r} and {self.names[1]!r} in {self.role} cannot be "
                f"those of the {kind_of(crs)} CRS in {self.horizontal.mapping!r}, so distances are in units "
                "of the coordinates. Correct the CRS, or give them a unit of length."
            )

    @cached_property
    def frame(self) -> Frame:
        unit = self.horizontal.unit
        if self.kind == "bare":
            self._warn_of_unused_crs()
        if not self.spherical:
            wkt = None if self.crs is None else self.crs.to_wkt()
            return Frame(None, wkt, self.kind == "projected", unit)
        if self.in_radians:
            unit = DEGREES_PER_RADIAN
        elif self.kind == "rotated":
            unit = None
        assert self.lonlat is not None
        x, y, z = np.nanmean(_unit_vectors(*self.lonlat), axis=0)
        origin = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(6)
        return Frame((float(origin[0]), float(origin[1])), None, True, unit)


@dataclass(frozen=True)
class Frame:
    """Axes in km: east, north and up at an origin on the sphere, or those of a plane.

    Distances on the sphere are chords, for which every variogram of the plane stays valid.
    """

    origin: tuple[float, float] | None
    wkt: str | None
    in_km: bool
    # The km or degrees in one unit of the coordinates that it was made from, unless theirs was a plain one.
    unit: float | None = field(default=None, metadata={"optional": True, "only_if_set": True})

    @property
    def units(self) -> str:
        return "km" if self.in_km else "1"

    @property
    def _axes(self) -> Array:
        lon, lat = self.origin or (0, 0)
        return _unit_vectors(np.array([lon + 90, lon, lon]), np.array([0, lat + 90, lat]))

    def embed(self, x: Array, y: Array) -> Array:
        if self.origin is None:
            return np.stack([x, y, np.zeros_like(x)], axis=-1)
        return EARTH_RADIUS * (_unit_vectors(x, y) @ self._axes.T - [0, 0, 1])

    def to_lonlat(self, points: Array) -> tuple[Array, Array]:
        """Of the points on the sphere that lie this far east and north of the origin."""
        east, north = np.moveaxis(points, -1, 0) / EARTH_RADIUS
        x, y, z = np.moveaxis(
            np.stack([east, north, np.sqrt(1 - east**2 - north**2)], axis=-1) @ self._axes, -1, 0
        )
        return np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z))

    def reading(self, sites: Sites) -> Sites:
        """The sites, read as those were that the frame was made from.

        Bare coordinates and those of a raster meet by their numbers, since a CRS is easily lost.
        """
        horizontal = sites.horizontal
        if not self.in_km and horizontal.unit is not None:
            horizontal = replace(horizontal, kind="bare", lonlat=None, mapping=None, unit=None)
        elif sites.kind == "bare" and self.unit not in (None, DEGREES_PER_RADIAN):
            kind = "projected" if self.origin is None else "geographic"
            horizontal = replace(horizontal, kind=kind, mapping=None, unit=self.unit)
        elif self.origin is not None and sites.kind == "projected" and horizontal.unit and horizontal.lonlat:
            lon, lat = horizontal.lonlat
            horizontal = replace(horizontal, kind="geographic", x=lon, y=lat, unit=None)
        else:
            return sites
        return Sites(sites.dataset, horizontal, sites.role, sites.data)

    def positions(self, sites: Sites) -> Array:
        """One row of three numbers for each site, NaN where a coordinate is missing."""
        crs = None
        if self.wkt is not None:
            import pyproj

            crs = pyproj.CRS.from_wkt(self.wkt)
        return self.embed(*self.reading(sites).located_in(crs, self.origin is not None))
