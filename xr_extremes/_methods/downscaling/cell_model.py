"""What a point process with given margins and dependence implies for cells."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xr_extremes._base.errors import ExtremesError, listing, warn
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
    """Parameters are those of the dependence, and with a pure trend then the location's, the scale's, the
    shape.

    `design` is (cell, covariate, cluster), and `terms` lists the covariates of the location and of the scale.
    `margins` is "residual", "trend" or "paper". Trend parameters are in units of the typical scale, so that
    one step size suits them all.
    """

    quadrature: Quadrature
    design: Array
    terms: tuple[Array, Array]
    coding: Coding[MaxStable]
    tails: CellTails
    margins: str
    free_shape: bool

    @property
    def trend(self) -> bool:
        return self.margins != "residual"

    @cached_property
    def _means(self) -> Array:
        return self.quadrature.mean(self.design)

    @cached_property
    def _spread(self) -> Array:
        spread = self._means.std(axis=0)
        return np.where(spread > 1e-9 * np.abs(self._means.mean(axis=0)), spread, np.inf)

    @cached_property
    def _unit(self) -> float:
        return float(np.median(self.tails.scale))

    def _columns(self, terms: Array) -> Array:
        standard = (self._means - self._means.mean(axis=0)) / self._spread
        return np.column_stack([np.ones(len(standard)), standard[:, terms]])

    def check_covariates(self, names: tuple[str, ...]) -> None:
        for terms in self.terms:
            columns = self._columns(terms)
            if np.linalg.matrix_rank(columns, 1e-6) <= terms.size or len(columns) <= terms.size + 1:
                raise ExtremesError(
                    f"The {len(columns)} cells cannot tell the slopes of {listing(np.array(names)[terms])}: "
                    "their means are constant, or follow from each other. Drop a covariate, or use more "
                    "cells."
                )

    def check_trend(self, point: Array) -> None:
        """A trend that misses the cells' climate makes up for it with a wide scale."""
        if not self.trend:
            return
        cells = self.cells(point, pairs_within([], len(self.design)))
        own = self.tails
        location, scale = to_cells(cells.location, cells.scale, cells.shape, np.diag(cells.g))
        miss = np.sqrt(np.mean((location - own.location) ** 2))
        ratio = np.median(scale / own.scale)
        if miss > 1.5 * self._unit or not 2 / 3 < ratio < 1.5:
            warn(
                f"The trend does not fit the cells: it misses their own locations by {miss:.3g}, and has "
                f"{ratio:.2g} times their scale. Add covariates, or use margins='residual'."
            )

    def _split(self, point: Array) -> list[Array]:
        return np.split(point, np.cumsum([len(self.coding.free), *(terms.size + 1 for terms in self.terms)]))

    def bounds(self) -> tuple[Array, Array]:
        free = np.full(sum(terms.size + 1 for terms in self.terms) * self.trend, np.inf)
        shape = np.full(int(self.trend and self.free_shape), 0.8)
        lower = self.coding.lower
        upper = self.coding.upper
        return np.concatenate([lower, -free, -0.6 * shape]), np.concatenate([upper, free, shape])

    def start(self, dependence: Array) -> Array:
        if not self.trend:
            return dependence
        cells = replace(self, margins="residual").cells(dependence, pairs_within([], len(self.design)))
        wanted = zip(self.terms, (cells.location, cells.scale), strict=True)
        fitted = [np.linalg.lstsq(self._columns(terms), values / self._unit)[0] for terms, values in wanted]
        return np.concatenate([dependence, *fitted, [self.tails.shape] * self.free_shape])

    def coefficients(self, point: Array) -> Array:
        """([location, scale], [intercept, *slopes]) in the covariates' own units."""
        result = np.zeros((2, self.design.shape[1] + 1))
        centre = self._means.mean(axis=0)
        for row, terms, coded in zip(result, self.terms, self._split(point)[1:3], strict=True):
            row[1 + terms] = self._unit * coded[1:] / self._spread[terms]
            row[0] = self._unit * coded[0] - row[1:] @ centre
        if self.margins == "paper":
            # Equation 16: the location is B + b A, where B is 0 and A is 1 in the first cell.
            first = result[:, 0] + result[:, 1:] @ self._means[0]
            result[0] += first[0] * (result[1] / first[1] - np.eye(result.shape[1])[0])
        return result

    def cells(self, point: Array, pairs: tuple[Array, Array], tails: CellTails | None = None) -> Cells:
        dependence, *_, shape = self._split(point)
        model = self.coding.decode(dependence)
        quadrature = self.quadrature
        tails = tails or self.tails
        if self.trend:
            coefficients = self.coefficients(point)
            values = coefficients[:, :1] + coefficients[:, 1:] @ self.design
            values[:, 1] = np.maximum(values[:, 1], 1e-3 * self._unit)
            means = quadrature.mean(values).T
            quadrature = quadrature.weighted(values[:, 1])
        g = quadrature.transformed(model._unit_range).between(model._exponent, pairs)
        if not self.trend:
            means = np.array(
                to_cells(tails.location[: len(g)], tails.scale[: len(g)], tails.shape, np.diag(g), -1)
            )
        return Cells(means[0], means[1], float(shape[0]) if shape.size else tails.shape, g)
