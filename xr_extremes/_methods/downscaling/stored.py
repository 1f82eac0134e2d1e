"""A downscaled fit as variables, and its margins on any other sites."""

import json
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.types import Array
from xr_extremes._cf import stored
from xr_extremes._cf.cells import on_sites
from xr_extremes._cf.output import attributes
from xr_extremes._cf.sites import Sites
from xr_extremes._cf.source import Source
from xr_extremes._core.aggregation.kriging import Basis
from xr_extremes._core.aggregation.quadrature import Quadrature
from xr_extremes._core.margins.status import Status
from xr_extremes._methods.dependence.stored import frame_of
from xr_extremes._methods.downscaling.support import covariate_columns
from xr_extremes._methods.downscaling.surfaces import Surfaces
from xr_extremes._methods.margins.fit import parameter_attributes

METHOD = "downscale_method"
DOWNSCALE = "downscale_settings"


def downscale_settings(source: Source) -> dict[str, Any]:
    return json.loads(source.attrs[DOWNSCALE])


def as_grid(sites: Sites, positions: Array) -> Array | None:
    return positions.reshape(*sites.shape, 3) if len(sites.dims) == 2 else None


def surface_variables(
    surfaces: Surfaces, names: tuple[str, ...], errors: Array, quadrature: Quadrature
) -> xr.Dataset:
    dims = ("downscale_parameter", "downscale_term")
    comment = (
        "With a residual, the scale's trend is that of its logarithm."
        if surfaces.weights is not None
        else None
    )
    variables: dict[str, Any] = {
        "downscale_trend": (
            dims,
            surfaces.coefficients,
            attributes("intercepts and slopes of the margins", comment=comment),
        ),
        "downscale_trend_se": (dims, errors, attributes("standard errors of the intercepts and slopes")),
        "cell_node": (
            ("cell", "cell_node_column", "cell_cluster"),
            quadrature.nodes,
            attributes("east, north, up, squared radius and weight of each cluster"),
        ),
    }
    if surfaces.weights is not None:
        variables["downscale_weight"] = (
            (dims[0], "downscale_basis"),
            surfaces.weights,
            attributes("kriging weights of the residuals"),
        )
        covariance = np.pad(surfaces.covariance, (1, 0))  # type: ignore[arg-type]
        variables["downscale_covariance"] = (
            (dims[1], "downscale_term_2"),
            covariance,
            attributes("covariance of the location's slopes"),
        )
    labels = {dims[0]: ["location", "scale"], dims[1]: ["intercept", *names]}
    return xr.Dataset(
        variables, {dim: (dim, values, attributes(dim.replace("_", " "))) for dim, values in labels.items()}
    )


def stored_surfaces(source: Source) -> Surfaces:
    fit = source.raw
    settings = downscale_settings(source)
    if "downscale_weight" not in fit:
        return Surfaces(fit["downscale_trend"].values)
    weights = fit["downscale_weight"].values
    covariance = fit["downscale_covariance"].values[1:, 1:]
    return Surfaces(
        fit["downscale_trend"].values, weights, settings["exponent"], settings["multiple"], covariance
    )


def point_variables(
    sites: Sites,
    index: Array,
    cell: Array,
    location: Array,
    scale: Array,
    shape: float,
    covariance: Array,
    units: str | None,
) -> dict[str, xr.Variable]:
    """The margins at the places `index`. Each point has the standard errors of its cell."""
    if bad := int((scale <= 0).sum()):
        warn(f"The scale's trend is not positive at {bad} points, which are NaN. Use margins='residual'.")
        index, cell, location, scale = (part[scale > 0] for part in (index, cell, location, scale))
    errors = np.sqrt(np.einsum("cii->ic", covariance))
    attrs = parameter_attributes(units)
    columns = {
        "location": location,
        "scale": scale,
        "location_se": errors[0, cell],
        "scale_se": errors[1, cell],
    }
    columns |= {"shape": np.array(shape), "shape_se": errors[2, 0]}

    def scattered(values: Any, fill: Any, attrs: dict[str, Any]) -> xr.Variable:
        full = np.full(sites.size, fill)
        full[index] = values
        return xr.Variable(sites.dims, on_sites(sites, full).data, attrs)

    variables = {f"margin_{name}": scattered(values, np.nan, attrs[name]) for name, values in columns.items()}
    variables["margin_status"] = scattered(Status.GOOD, np.int8(Status.EMPTY), attrs["status"])
    variables["cell_index"] = scattered(cell, np.int32(-1), attributes("number of the coarse cell, or -1"))
    return variables


def timeless_target(target: Source) -> xr.Dataset:
    """The coordinates of a target, and its variables that vary in space alone."""
    own = stored.without_fit(target.raw)
    dims = set(target.sites.dims)
    bounds = {{**v.encoding, **v.attrs}.get("bounds") for v in own.variables.values() if set(v.dims) <= dims}
    foreign = [
        k
        for k, v in own.variables.items()
        if (not set(v.dims) <= dims and k not in bounds) or (v.ndim == 0 and v.dtype.kind in "MO")
    ]
    return own.drop_vars(foreign).drop_attrs(deep=False)


def refined(source: Source, at: Any) -> Source:
    """The same fit on other sites. Those beyond the fitted cells are masked."""
    target = Source.of_sites(at, "at", source.named_coords)
    fit = source.raw
    surfaces = stored_surfaces(source)
    covariates = covariate_columns(
        target,
        tuple(map(str, fit["downscale_term"].values[1:])),
        Source.of_sites(fit, "the fit", source.named_coords),
    )
    positions = frame_of(source).positions(target.sites)
    quadrature = Quadrature(np.ascontiguousarray(fit["cell_node"].values))
    cells = downscale_settings(source)["cells"]
    distances, cell = KDTree(fit["cell_position"].values[:cells]).query(np.nan_to_num(positions, nan=1e9))
    index = np.flatnonzero(
        (distances <= fit["cell_radius"].values[cell]) & np.isfinite(covariates).all(axis=1)
    )
    if index.size == 0:
        raise ExtremesError(
            "at does not overlap the cells of the fit. Check its coordinates and its covariates."
        )
    basis = (
        None
        if surfaces.weights is None
        else Basis(quadrature, surfaces.exponent, positions[index], as_grid(target.sites, positions), index)
    )
    margins = (
        *surfaces.at(covariates[index], basis),
        downscale_settings(source)["shape"],
        fit["cell_covariance"].values,
    )
    variables = point_variables(target.sites, index, cell[index], *margins, source.units)
    kept = fit.drop_dims(source.sites.dims)
    kept = kept.drop_vars([name for name, v in kept.coords.variables.items() if v.ndim == 0])
    return Source(
        kept.merge(
            timeless_target(target).drop_vars(source.name, errors="ignore"), combine_attrs="override"
        ).assign(variables)
    )
