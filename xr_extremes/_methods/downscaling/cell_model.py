"""What a point process with given margins and dependence implies for cells."""

from dataclasses import dataclass, replace

import numpy as np

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._core.aggregation.coefficient import log_mean_coefficient
from xr_extremes._core.aggregation.quadrature import Quadrature
from xr_extremes._core.margins import law
from xr_extremes._methods.downscaling.cell_margins import CellTails
from xr_extremes._models.coding import Coding
from xr_extremes._models.maxstable import MaxStable


def to_cells(
    location: Array, scale: Array, shape: float, within: Array, direction: int = 1
) -> tuple[Array, Array]:
    """From the mean location and scale of a cell's points to those of its mean; back with `direction` -1."""
    log_theta = direction * log_mean_coefficient(np.minimum(within, 100), shape)
    return location + scale * law.growth(log_theta, np.array(shape)), scale * np.exp(shape * log_theta)


def among_means(g: Array) -> Array:
    """The semivariogram of the cells' means, from the mean semivariogram between their points."""
    within = np.diag(g)
    return np.maximum(g - (within[:, None] + within) / 2, 0)


def pairs_within(groups: list[Array], count: int) -> tuple[Array, Array]:
    used = np.eye(count, dtype=bool)
    for group in groups:
        used[np.ix_(group, group)] = True
    return np.nonzero(np.triu(used))  # type: ignore[return-value]


@dataclass(frozen=True)
class Cells:
    """The mean over each cell of the points' location and scale, the shape, and the mean semivariograms."""

    location: Array
    scale: Array
    shape: float
    g: Array


@dataclass(frozen=True)
class CellModel:
    """Parameters are those of the dependence, and with a pure `trend` then the location's, the scale's, the shape.

    `design` is (cell, covariate, cluster). Trend parameters are in units of the typical scale, so that one
    step size suits them all.
    """

    quadrature: Quadrature
    design: Array
    location_terms: Array
    scale_terms: Array
    coding: Coding[MaxStable]
    tails: CellTails
    trend: bool
    free_shape: bool

    def __post_init__(self) -> None:
        means = self.quadrature.mean(self.design)
        centre, spread = means.mean(axis=0), means.std(axis=0)
        object.__setattr__(
            self, "_standard", (centre, np.where(spread > 1e-9 * np.abs(centre), spread, np.inf))
        )
        object.__setattr__(
            self, "_unit", (float(np.mean(self.tails.location)), float(np.median(self.tails.scale)))
        )

    def check_covariates(self, names: tuple[str, ...]) -> None:
        for terms in (self.location_terms, self.scale_terms):
            columns = self.quadrature.mean(self._columns(terms))
            if np.linalg.matrix_rank(columns, 1e-6) <= terms.size or len(columns) <= terms.size + 1:
                raise ExtremesError(
                    f"The {len(columns)} cells cannot tell the slopes of {listing(np.array(names)[terms])}: their means "
                    "are constant, or follow from each other. Drop a covariate, or use more cells."
                )

    def _columns(self, terms: Array) -> Array:
        centre, spread = vars(self)["_standard"]
        standard = (self.design[:, terms] - centre[terms, None]) / spread[terms, None]
        return np.concatenate([np.ones_like(self.quadrature.nodes[:, :1]), standard], axis=1)

    def _split(self, point: Array) -> list[Array]:
        return np.split(
            point, np.cumsum([len(self.coding.free), self.location_terms.size + 1, self.scale_terms.size + 1])
        )

    def bounds(self) -> tuple[Array, Array]:
        free = np.full((self.location_terms.size + self.scale_terms.size + 2) * self.trend, np.inf)
        shape = np.full(int(self.trend and self.free_shape), 0.8)
        return np.concatenate([self.coding.lower, -free, -0.6 * shape]), np.concatenate(
            [self.coding.upper, free, shape]
        )

    def start(self, dependence: Array) -> Array:
        if not self.trend:
            return dependence
        cells, (origin, unit) = (
            replace(self, trend=False).cells(dependence, pairs_within([], len(self.design))),
            vars(self)["_unit"],
        )
        wanted = ((self.location_terms, cells.location - origin), (self.scale_terms, cells.scale))
        fitted = [
            np.linalg.lstsq(self.quadrature.mean(self._columns(terms)), values / unit)[0]
            for terms, values in wanted
        ]
        return np.concatenate([dependence, *fitted, [self.tails.shape] * self.free_shape])

    def coefficients(self, point: Array) -> Array:
        """Of the location and then the scale, each with its intercept first, in the covariates' own units."""
        (centre, spread), (origin, unit), result = vars(self)["_standard"], vars(self)["_unit"], []
        for terms, coded, offset in zip(
            (self.location_terms, self.scale_terms), self._split(point)[1:3], (origin, 0), strict=True
        ):
            slopes = unit * coded[1:] / spread[terms]
            result += [offset + unit * coded[0] - slopes @ centre[terms], *slopes]
        return np.array(result)

    def cells(self, point: Array, pairs: tuple[Array, Array], tails: CellTails | None = None) -> Cells:
        dependence, location, scale, shape = self._split(point)
        model, quadrature, tails = self.coding.decode(dependence), self.quadrature, tails or self.tails
        if self.trend:
            origin, unit = vars(self)["_unit"]
            scales = unit * np.maximum(scale @ self._columns(self.scale_terms), 1e-3)
            locations = origin + unit * location @ self._columns(self.location_terms)
            means = quadrature.mean(np.stack([locations, scales], axis=1)).T
            quadrature = quadrature.weighted(scales)
        g = quadrature.transformed(model._unit_range).between(model._exponent, pairs)
        if not self.trend:
            means = np.array(
                to_cells(tails.location[: len(g)], tails.scale[: len(g)], tails.shape, np.diag(g), -1)
            )
        return Cells(means[0], means[1], float(shape[0]) if shape.size else tails.shape, g)
