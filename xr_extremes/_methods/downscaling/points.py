"""The sample and the margins of a downscaled fit, at the points of a target."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xr_extremes._base.errors import warn
from xr_extremes._base.types import Array
from xr_extremes._cf.known import Known
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.sites import Sites
from xr_extremes._core.margins.status import Status
from xr_extremes._core.smoothing.pyramid import interpolated
from xr_extremes._fit.downscaled import Downscaled
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.inputs import read_places
from xr_extremes._margins.base import Margin
from xr_extremes._margins.gev import Gev, Gumbel
from xr_extremes._margins.settings import MarginSettings


def _in_space(target: Sample) -> xr.Dataset:
    """The coordinates of a target, and its variables that vary in space alone."""
    variables = target.raw.variables
    spatial = {name: one for name, one in variables.items() if set(one.dims) <= set(target.sites.dims)}
    bounds = {{**one.encoding, **one.attrs}.get("bounds") for one in spatial.values()}
    others = [name for name in variables if name not in spatial and name not in bounds]
    dates = [name for name, one in variables.items() if one.ndim == 0 and one.dtype.kind in "MO"]
    return target.raw.drop_vars(others + dates).drop_attrs(deep=False)


def without_values(target: Sample, quantity: Known, attrs: dict[str, object] | None = None) -> Sample:
    """The places of the target, as a sample of the quantity that holds none of its values."""
    coords = None if target.named_coords is None else tuple(target.named_coords)
    places = _in_space(target).drop_vars([quantity.variable], errors="ignore").assign_attrs(attrs or {})
    return Sample(places, known=replace(quantity, dim=None, coords=coords))


def own_places(fit: Fit) -> Sample:
    """Where its covariates are found."""
    return read_places(fit.sample.raw, "the fit", fit.sample)


def point_shapes(part: Downscaled, positions: Array) -> Array | float:
    return part.settings.shape if part.shapes is None else interpolated(part.position, part.shapes, positions)


@dataclass(frozen=True)
class PointMargins:
    """The `positions`, the `cell`, the location and the scale of the places `index` among the `sites`."""

    sites: Sites
    index: Array
    positions: Array
    cell: Array
    location: Array
    scale: Array

    def where_valid(self) -> "PointMargins":
        bad = int((self.scale <= 0).sum())
        if not bad:
            return self
        warn(f"The scale's trend is not positive at {bad} points, which are NaN. Use margins='residual'.")
        kept = self.scale > 0
        return PointMargins(
            self.sites,
            self.index[kept],
            self.positions[kept],
            self.cell[kept],
            self.location[kept],
            self.scale[kept],
        )

    def _scattered(self, values: Array | float, fill: float | np.integer = np.nan) -> xr.Variable:
        everywhere = np.full(self.sites.size, fill)
        everywhere[self.index] = values
        return xr.Variable(self.sites.dims, everywhere.reshape(self.sites.shape))

    @property
    def cell_numbers(self) -> xr.Variable:
        return self._scattered(self.cell, np.int32(-1))

    def margin(self, part: Downscaled) -> Margin:
        """Each point has the standard errors of its cell."""
        shape = point_shapes(part, self.positions)
        location_se, scale_se, shape_se = np.sqrt(np.einsum("cii->ic", part.covariance))
        arrays = {
            "location": self._scattered(self.location),
            "scale": self._scattered(self.scale),
            "location_se": self._scattered(location_se[self.cell]),
            "scale_se": self._scattered(scale_se[self.cell]),
            "shape": self._scattered(shape),
            "shape_se": self._scattered(shape_se[self.cell]),
            "status": self._scattered(Status.GOOD, np.int8(Status.EMPTY)),
        }
        family = Gev if np.any(shape) else Gumbel
        return family(MarginSettings(family.name, pooling="downscaled"), arrays)
