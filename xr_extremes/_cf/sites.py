"""Where sites are, and the frame in which distances between them are measured."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf.axes import Horizontal
from xr_extremes._cf.output import coords_along, grid_mapping
from xr_extremes._cf.units import kilometres_per

EARTH_RADIUS = 6371.0088


def _transform(source: Any, target: Any, x: Array, y: Array) -> tuple[Array, Array]:
    import pyproj

    return pyproj.Transformer.from_crs(source, target, always_xy=True).transform(x, y)


def kilometres_per_unit(crs: Any) -> float:
    return crs.axis_info[0].unit_conversion_factor / 1000 if crs.is_projected else 1.0


def _unit_vectors(lon: Array, lat: Array) -> Array:
    lon = np.radians(lon)
    lat = np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


class Sites:
    """The points of a grid or a network, flattened in the order of `dims`."""

    def __init__(self, dataset: xr.Dataset, horizontal: Horizontal, role: str) -> None:
        self.dataset = dataset
        self.horizontal = horizontal
        self.role = role
        self.kind = horizontal.kind
        self.dims = horizontal.dims
        self.names = (horizontal.x, horizontal.y)
        self.sizes = {dim: dataset.sizes[dim] for dim in self.dims}
        self.shape = tuple(self.sizes.values())
        self.size = int(np.prod(self.shape))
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

    def native(self, name: str) -> xr.Variable:
        """A coordinate in degrees or km."""
        variable = self.dataset.variables[name].to_base_variable()
        factor = kilometres_per(variable.attrs.get("units")) if self.kind == "projected" else None
        return variable.astype(float).compute() * (factor or 1.0)

    @cached_property
    def xy(self) -> tuple[Array, Array]:
        x, y = (self.flatten(self.native(name)) for name in self.names)
        if self.spherical and np.nanmax(np.abs(y), initial=0) > 90.001:
            raise ExtremesError(
                f"{self.horizontal.y!r} reaches {np.nanmax(np.abs(y)):g} in {self.role}, so it is no "
                "latitude. Name the true coordinates with coords=(x, y), or give them a unit of length."
            )
        return x, y

    @cached_property
    def crs(self) -> Any:
        """The projection of `xy`, where the data describe one."""
        name = grid_mapping(self.dataset)
        if name is None or self.kind in ("geographic", "bare"):
            return None
        import pyproj

        try:
            crs = pyproj.CRS.from_cf(self.dataset.variables[name].attrs)
        except (pyproj.exceptions.CRSError, KeyError):
            return None
        return crs if crs.is_projected == (self.kind == "projected") else None

    def to_lonlat(self, x: Array, y: Array) -> tuple[Array, Array] | None:
        if self.crs is None:
            return (x, y) if self.spherical else None
        unit = kilometres_per_unit(self.crs)
        return _transform(self.crs, "EPSG:4326", x / unit, y / unit)

    @cached_property
    def lonlat(self) -> tuple[Array, Array] | None:
        if self.kind != "geographic" and (names := self.horizontal.lonlat):
            lon, lat = (self.flatten(self.dataset.variables[name]).astype(float) for name in names)
            return lon, lat
        return self.to_lonlat(*self.xy)

    def located_in(self, crs: Any, spherical: bool) -> tuple[Array, Array]:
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

    @cached_property
    def frame(self) -> "Frame":
        if not self.spherical:
            return Frame(None, self.crs and self.crs.to_wkt(), self.kind == "projected")
        assert self.lonlat is not None
        x, y, z = np.nanmean(_unit_vectors(*self.lonlat), axis=0)
        origin = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(6)
        return Frame((float(origin[0]), float(origin[1])), None, True)


@dataclass(frozen=True)
class Frame:
    """Axes in km: east, north and up at an origin on the sphere, or those of a plane.

    Distances on the sphere are chords, for which every variogram of the plane stays valid.
    """

    origin: tuple[float, float] | None
    wkt: str | None
    in_km: bool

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

    def positions(self, sites: Sites) -> Array:
        """One row of three numbers for each site, NaN where a coordinate is missing."""
        crs = None
        if self.wkt is not None:
            import pyproj

            crs = pyproj.CRS.from_wkt(self.wkt)
        return self.embed(*sites.located_in(crs, self.origin is not None))
