"""A smooth margin at other places: its parameters are kriged, with their trend in the covariates."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._core.smoothing.kriging import krige
from xr_extremes._margins.base import TERM, TERM_2
from xr_extremes._margins.excesses import KNOT
from xr_extremes._margins.gpd import Gpd
from xr_extremes._margins.smooth import AXIS, Neighbourhood
from xr_extremes._margins.tail import TailMargin

_NEIGHBOURS = 6
_SPARE_SITES = 5  # Beyond one for each covariate.
_MOST_PROBABLE = 0.99


class _Transfer:
    """From the sites that have a fit, to the targets that have a position and their covariates.

    Its arrays are (site, case, ...), where the cases are the members and the times of the margin.
    """

    def __init__(self, margin: TailMargin, sites: Neighbourhood, targets: Neighbourhood) -> None:
        self.site_sizes = {dim: sites.places.sizes[dim] for dim in sites.dims}
        self.target_sizes = {dim: targets.places.sizes[dim] for dim in targets.dims}
        self.cases = {dim: size for dim, size in margin.sizes.items() if dim not in sites.dims}
        places, wanted = (
            one.places.transpose(*one.dims, AXIS).values.reshape(-1, one.places.sizes[AXIS])
            for one in (sites, targets)
        )
        self.fitted = np.ones(len(places), bool)
        self.fitted = self.read(margin.valid).all(axis=1) & np.isfinite(places).all(axis=1)
        self.placed = np.isfinite(wanted).all(axis=1)
        self.places = places[self.fitted]
        self.wanted = wanted[self.placed]
        if len(self.places) < (least := _SPARE_SITES + places.shape[1] - 3):
            raise ExtremesError(
                f"Margins at other places need {least} fitted sites, and this fit has {len(self.places)}. "
                "Keep all its sites, and select from the result."
            )
        distances, self.near = KDTree(self.places[:, :3]).query(self.wanted[:, :3], min(_NEIGHBOURS, least))
        closeness = 1 / (distances**2 + 1e-18)
        self.closeness = closeness / closeness.sum(axis=1, keepdims=True)

    def read(self, variable: xr.Variable, *own: str) -> Array:
        sizes = {dim: variable.sizes[dim] for dim in own}
        values = variable.set_dims({**self.site_sizes, **self.cases, **sizes}).values
        return values.reshape(self.fitted.size, -1, *sizes.values())[self.fitted]

    def write(self, values: Array, *own: str) -> xr.Variable:
        whole = np.full((self.placed.size, *values.shape[1:]), np.nan)
        whole[self.placed] = values
        sizes = {**self.target_sizes, **self.cases, **dict(zip(own, values.shape[2:], strict=True))}
        return xr.Variable(tuple(sizes), whole.reshape(tuple(sizes.values())))

    def kriged(self, values: Array) -> tuple[Array, Array]:
        return krige(self.places[:, :3], values, self.places[:, 3:], self.wanted[:, :3], self.wanted[:, 3:])

    def averaged(self, values: Array) -> Array:
        """By inverse distance, which keeps a covariance positive."""
        return sum(
            np.einsum("i,i...->i...", weights, values[near])
            for weights, near in zip(self.closeness.T, self.near.T, strict=True)
        )  # type: ignore[return-value]


def _jacobian(location: Array, scale: Array, relative: bool) -> Array:
    """Of location, scale and shape, in what is kriged."""
    jacobian = np.zeros((*location.shape, 3, 3))
    jacobian[..., 0, 0] = location if relative else 1.0
    jacobian[..., 1, 0] = scale * relative
    jacobian[..., 1, 1] = scale
    jacobian[..., 2, 2] = 1.0
    return jacobian


def _below_threshold(
    margin: Gpd, transfer: _Transfer, location: Array, relative: bool
) -> dict[str, xr.Variable]:
    """The rate is kriged. The rest is that of the nearest site, moved to meet the new threshold."""
    nearest = transfer.near[:, 0]
    arrays = {
        name: transfer.read(margin[name], *margin.described[name].dims)[nearest]
        for name in margin.arrays.keys() & (margin.described.keys() - TailMargin.described.keys() | {"count"})
    }
    rate = np.exp(transfer.kriged(np.log(transfer.read(margin["rate"])))[0])
    probability = np.minimum(arrays["probability"] * rate / arrays["rate"], _MOST_PROBABLE)
    before = transfer.read(margin["location"])[nearest][..., None]
    knots = arrays["bulk_value"]
    after = location[..., None]
    arrays |= {
        "threshold": location,
        "rate": rate,
        "probability": probability,
        "bulk_value": knots * after / before if relative else knots + after - before,
        "bulk_probability": arrays["bulk_probability"]
        * ((1 - probability) / (1 - arrays["probability"]))[..., None],
    }
    return {name: transfer.write(values, *[KNOT][: values.ndim - 2]) for name, values in arrays.items()}


def elsewhere(
    margin: TailMargin, covariance: xr.Variable, sites: Neighbourhood, targets: Neighbourhood
) -> TailMargin:
    """`covariance` is that of location, scale and shape. The result has no covariates."""
    margin = margin.with_arrays(**{name: array.compute() for name, array in margin.arrays.items()})
    transfer = _Transfer(margin, sites, targets)
    location, scale, shape = (transfer.read(margin[name]) for name in ("location", "scale", "shape"))
    relative = sites.may_scale and bool((location > 0).all())
    fields = [np.log(location), np.log(scale / location)] if relative else [location, np.log(scale)]
    inverse = np.linalg.inv(_jacobian(location, scale, relative))
    uncertainty = inverse @ transfer.read(covariance, TERM, TERM_2) @ inverse.mT

    means, variances = zip(*map(transfer.kriged, [*fields, shape]), strict=True)
    location = np.exp(means[0]) if relative else means[0]
    scale = np.exp(means[1]) * (location if relative else 1.0)
    # A trend in the shape is not carried beyond what any site has.
    shape = np.clip(means[2], shape.min(axis=0), shape.max(axis=0))
    # A new place shares the errors of its neighbours, and has that of the kriging besides.
    uncertainty = transfer.averaged(uncertainty) + np.stack(variances, axis=-1)[..., None] * np.eye(3)
    jacobian = _jacobian(location, scale, relative)

    arrays = {
        "location": transfer.write(location),
        "scale": transfer.write(scale),
        "shape": transfer.write(shape),
        "covariance": transfer.write(jacobian @ uncertainty @ jacobian.mT, TERM, TERM_2),
    }
    if isinstance(margin, Gpd):
        arrays |= _below_threshold(margin, transfer, location, relative)
    return type(margin)(replace(margin.settings, location=(), scale=(), link="identity"), arrays)
