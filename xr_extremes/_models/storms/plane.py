"""A region as a plane, and fields on a grid with even steps in it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import ndimage

from xr_extremes._base.errors import ExtremesError, listing, warn
from xr_extremes._base.memory import require_memory
from xr_extremes._base.types import Array
from xr_extremes._cf.cells import wrapped
from xr_extremes._cf.measures import EARTH_RADIUS
from xr_extremes._cf.output import attributes
from xr_extremes._cf.places import grid_order
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.sites import Frame, Sites
from xr_extremes._margins.base import Margin

# What a simulation with storms holds beside its fields.
STORM = "storm"
HEIGHT = "storm_height"
INTENSITY = "intensity"

_DEEPEST_DROP = 0.1 * EARTH_RADIUS  # Of the sphere below the plane.
_LEAST_CELLS = 5  # Along a side.
_UNEVEN = 0.25  # Of the mean step.


def plane_positions(sites: Sites) -> Array:
    """East and north in km, on the plane that touches the middle of the sites."""
    positions = sites.frame.positions(sites)
    if np.nanmin(positions[:, 2]) < -_DEEPEST_DROP:
        raise ExtremesError(
            "Storms live on a plane, and this region is more than 5,500 km across. Select a part of it."
        )
    return positions[:, :2]


def native_positions(sites: Sites, points: Array) -> dict[str, tuple[Array, Mapping[str, object]]]:
    """The inverse of `plane_positions`, as values with their attributes.

    They are longitude and latitude, or the projection's coordinates in their own unit.
    """
    if sites.frame.origin is not None and sites.lonlat is not None:
        lon, lat = sites.frame.to_lonlat(points)
        middle = float(np.nanmean(sites.lonlat[0]))
        return {
            "lon": (wrapped(lon, middle), attributes("longitude of the centre", "degree")),
            "lat": (lat, attributes("latitude of the centre", "degree")),
        }

    def along(axis: int, name: str) -> tuple[Array, Mapping[str, object]]:
        units = sites.dataset.variables[sites.names[axis]].attrs.get("units")
        return points[..., axis] / sites.scales[axis], attributes(f"{name} of the centre", units)

    return {"x": along(0, "x"), "y": along(1, "y")}


def without_storms(sample: Sample) -> Sample:
    """The fields alone, if the sample is the result of ``simulate(storms=True)``."""
    if HEIGHT not in sample.raw or sample.is_named:
        return sample
    fields = sample.raw.drop_vars(INTENSITY, errors="ignore").drop_dims(STORM)
    return Sample(fields, coords=sample.named_coords)


@dataclass(frozen=True)
class Fields:
    """`values` are (field, row, column) on the Frechet scale, with NaN where there is no positive value.

    They and the `sample` have neighbouring cells side by side, and `undo` puts results back in the order of
    the user's grid. `cases` are the dimensions that make up the fields.
    """

    sample: Sample
    sites: Sites
    values: Array
    cases: dict[str, int]
    undo: dict[str, Array]
    through_margin: bool

    @classmethod
    def of(cls, sample: Sample, margin: Margin | None = None, frame: Frame | None = None) -> "Fields":
        """Without a margin, the values are taken to be on the Frechet scale already. `frame` is a fit's."""
        if len(sample.sites.dims) != 2 or min(sample.sites.shape) < _LEAST_CELLS:
            raise ExtremesError(
                f"Storms need a grid of at least {_LEAST_CELLS} by {_LEAST_CELLS} cells, and the data run "
                f"along {listing(sample.sites.dims)}. Grid them first."
            )
        sample = without_storms(sample).in_given_order()
        require_memory(40.0 * sample.data.size, "Finding storms", "Select fewer fields.")
        frechet = sample.data.variable
        if margin is not None:
            frechet = xr.ufuncs.exp(margin.to_gumbel(frechet))

        order, undo = grid_order(sample.sites)
        if order:
            sample = sample.isel(order)
            frechet = frechet.isel(order)
        sites = sample.sites if frame is None else frame.reading(sample.sites)
        values = sites.flatten(frechet).astype(float).reshape(-1, *sites.shape)
        if not (values > 0).any():
            raise ExtremesError(
                "The fields have no positive value. Put them on the unit Frechet scale, with fit_margins()."
            )

        usable = (values > 0) & (values < np.inf)
        cases = {str(dim): size for dim, size in frechet.sizes.items() if dim not in sites.dims}
        return cls(sample, sites, np.where(usable, values, np.nan), cases, undo, margin is not None)

    @property
    def count(self) -> int:
        return len(self.values)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one field."""
        return self.values.shape[1:]

    @property
    def units(self) -> str | None:
        return "1" if self.through_margin else self.sample.units

    @cached_property
    def positions(self) -> Array:
        return plane_positions(self.sites).reshape(*self.shape, 2)

    @cached_property
    def steps(self) -> Array:
        """Between rows and between columns, in km."""
        lengths = [np.linalg.norm(np.diff(self.positions, axis=axis), axis=2) for axis in (0, 1)]
        uneven = max(np.nanmax(np.abs(one / np.nanmean(one) - 1)) for one in lengths)
        if uneven > _UNEVEN:
            warn(
                f"The grid's steps differ from their mean by up to {uneven:.0%}, and storms are measured as "
                "if they were even. Interpolate to an even grid, or use a smaller region."
            )
        return np.array([np.nanmean(one) for one in lengths])

    @cached_property
    def window(self) -> Array:
        """The lowest and the highest corner of the grid, in km from the middle of the first cell."""
        return (np.array([[0, 0], self.shape]) - 0.5) * self.steps

    def locate(self, cells: Array) -> Array:
        """East and north of fractional rows and columns."""

        def interpolated(axis: int) -> Array:
            return ndimage.map_coordinates(self.positions[..., axis], cells.T, order=1, mode="nearest")

        return np.column_stack([interpolated(0), interpolated(1)])
