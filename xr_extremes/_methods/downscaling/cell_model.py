"""What a point process with given margins and dependence implies for cells."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from xr_extremes._base.errors import ExtremesError, listing, warn
from xr_extremes._base.types import Array
from xr_extremes._core.aggregation.coefficient import log_mean_coefficient
from xr_extremes._core.aggregation.quadrature import Quadrature
from xr_extremes._core.margins import law
from xr_extremes._core.maxstable.pair_density import pair_coefficient
from xr_extremes._methods.downscaling.cell_margins import CellTails, Shape
from xr_extremes._methods.downscaling.choices import Margins
from xr_extremes._models.coding import Coding
from xr_extremes._models.maxstable import BrownResnick

Pairs: TypeAlias = tuple[Array, Array]

_MOST_VARIOGRAM = 100
_TREND_SHAPES = (-0.48, 0.8)
_LEAST_SCALE = 1e-3  # This and the next are in units of the typical scale.
_MOST_MISS = 1.5
_MOST_SCALE_RATIO = 1.5


def _shifted(location: Array, scale: Array, shape: Shape, y: Array) -> tuple[Array, Array]:
    """The location and the scale of a GEV that lies higher by `y` on the Gumbel scale."""
    return location + scale * law.growth(y, np.array(shape)), scale * np.exp(shape * y)


def _log_coefficient(within: Array, shape: Shape) -> Array:
    return log_mean_coefficient(np.minimum(within, _MOST_VARIOGRAM), shape)


def tails_of_means(location: Array, scale: Array, shape: Shape, within: Array) -> CellTails:
    """From the mean location and scale of a region's points, and the mean semivariogram `within` it."""
    return CellTails(*_shifted(location, scale, shape, _log_coefficient(within, shape)), shape)


def among_means(variogram: Array) -> Array:
    """The semivariogram of the cells' means, from the mean semivariogram between their points."""
    within = np.diag(variogram)
    return np.maximum(variogram - (within[:, None] + within) / 2, 0)


def pairs_within(groups: list[Array], count: int) -> Pairs:
    """Each cell with itself, and with the others of its groups."""
    codes = [np.arange(count) * (count + 1), *(np.add.outer(one * count, one).ravel() for one in groups)]
    first, second = np.divmod(np.unique(np.concatenate(codes)), count)
    return first[first <= second], second[first <= second]


@dataclass(frozen=True)
class Cells:
    """The mean over each cell of the points' location and scale, and the shape.

    The mean semivariograms are those of the distance to the `exponent` over the `quadrature`, and that
    `within` each cell allows for its own range.
    """

    location: Array
    scale: Array
    shape: Shape
    within: Array
    quadrature: Quadrature
    exponent: float

    @property
    def tails(self) -> CellTails:
        """Of the cells' means."""
        return tails_of_means(self.location, self.scale, self.shape, self.within)

    def variogram(self, pairs: Pairs) -> Array:
        """A matrix that is filled for these pairs."""
        return self.quadrature.between(self.exponent, pairs)

    def among_means(self, pairs: Pairs) -> Array:
        """The semivariogram of the means of each pair, under the one range of the model."""
        within = self.quadrature.within(self.exponent)
        between = self.quadrature.of_pairs(self.exponent, *pairs)
        return np.maximum(between - (within[pairs[0]] + within[pairs[1]]) / 2, 0)

    def extremogram(self, pairs: Pairs) -> Array:
        return 2 - pair_coefficient(self.among_means(pairs), 0)


class _Parameters(NamedTuple):
    """The parts of a point of the search. Those that are not searched are empty."""

    dependence: Array
    location: Array
    scale: Array
    shape: Array


@dataclass(frozen=True)
class CellModel:
    """A point holds the dependence, and with a pure trend then the location, the scale and the shape.

    `design` is (cell, covariate, cluster), and `terms` lists the covariates of the location and of the scale.
    Trend parameters are in units of the typical scale, so that one step size suits them all. In a large
    domain each cell has its own range, as a multiple of that of the point.
    """

    quadrature: Quadrature
    design: Array
    terms: tuple[Array, Array]
    coding: Coding[BrownResnick]
    tails: CellTails
    margins: Margins
    free_shape: bool
    relative_ranges: Array | None = None

    @property
    def trend(self) -> bool:
        return self.margins != "residual"

    @property
    def searches_shape(self) -> bool:
        return self.trend and self.free_shape

    @property
    def fixed_shape(self) -> float | None:
        return None if self.free_shape else float(self.tails.shape)

    @cached_property
    def mean_covariates(self) -> Array:
        """(cell, covariate)."""
        return self.quadrature.mean(self.design)

    @cached_property
    def _spread(self) -> Array:
        """Of each covariate among the cells. It is infinite for a constant, whose column so becomes 0."""
        spread = self.mean_covariates.std(axis=0)
        return np.where(spread > 1e-9 * np.abs(self.mean_covariates.mean(axis=0)), spread, np.inf)

    @cached_property
    def _unit(self) -> float:
        return float(np.median(self.tails.scale))

    def _columns(self, terms: Array) -> Array:
        standard = (self.mean_covariates - self.mean_covariates.mean(axis=0)) / self._spread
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
        implied = self.cells(point).tails
        miss = np.sqrt(np.mean((implied.location - self.tails.location) ** 2))
        ratio = np.median(implied.scale / self.tails.scale)
        if miss > _MOST_MISS * self._unit or not 1 / _MOST_SCALE_RATIO < ratio < _MOST_SCALE_RATIO:
            warn(
                f"The trend does not fit the cells: it misses their own locations by {miss:.3g}, and has "
                f"{ratio:.2g} times their scale. Add covariates, or use margins='residual'."
            )

    def split(self, point: Array) -> _Parameters:
        """As views of the point."""
        sizes = [len(self.coding.free), *(terms.size + 1 for terms in self.terms)]
        return _Parameters(*np.split(point, np.cumsum(sizes)))

    def bounds(self) -> tuple[Array, Array]:
        lower = self.coding.lower
        upper = self.coding.upper
        if self.trend:
            unbounded = np.full(sum(terms.size + 1 for terms in self.terms), np.inf)
            lower = np.append(lower, -unbounded)
            upper = np.append(upper, unbounded)
        if self.searches_shape:
            lower = np.append(lower, _TREND_SHAPES[0])
            upper = np.append(upper, _TREND_SHAPES[1])
        return lower, upper

    def without_trend(self) -> "CellModel":
        """With each cell's own margin."""
        return replace(self, margins="residual")

    def start(self, dependence: Array) -> Array:
        """With the trend that comes nearest to the cells' own margins."""
        if not self.trend:
            return dependence
        cells = self.without_trend().cells(dependence)
        location = np.linalg.lstsq(self._columns(self.terms[0]), cells.location / self._unit)[0]
        scale = np.linalg.lstsq(self._columns(self.terms[1]), cells.scale / self._unit)[0]
        shape = [self.tails.shape] if self.free_shape else []
        return np.concatenate([dependence, location, scale, shape])

    def coefficients(self, point: Array) -> Array:
        """([location, scale], [intercept, *slopes]) in the covariates' own units."""
        parameters = self.split(point)
        result = np.zeros((2, self.design.shape[1] + 1))
        centre = self.mean_covariates.mean(axis=0)
        for row, terms, coded in zip(
            result, self.terms, (parameters.location, parameters.scale), strict=True
        ):
            row[1 + terms] = self._unit * coded[1:] / self._spread[terms]
            row[0] = self._unit * coded[0] - row[1:] @ centre
        if self.margins == "paper":
            # Equation 16: the location is B + b A, where B is 0 and A is 1 in the first cell.
            first_location, first_scale = result[:, 0] + result[:, 1:] @ self.mean_covariates[0]
            intercept = np.eye(result.shape[1])[0]
            result[0] += first_location * (result[1] / first_scale - intercept)
        return result

    def _in_ranges(self, quadrature: Quadrature, dependence: Array) -> tuple[Quadrature, float]:
        """Also the exponent."""
        model = self.coding.decode(dependence)
        return quadrature.transformed(model._unit_range), model._exponent

    def cells(self, point: Array, tails: CellTails | None = None) -> Cells:
        """`tails` take the place of the cells' own."""
        parameters = self.split(point)
        tails = tails or self.tails
        shape = float(parameters.shape[0]) if parameters.shape.size else tails.shape
        if not self.trend:
            quadrature, exponent = self._in_ranges(self.quadrature, parameters.dependence)
            within = quadrature.within(exponent)
            if self.relative_ranges is not None:
                within /= self.relative_ranges**exponent
            # The inverse of `tails_of_means`. Any merged cells come last.
            own = slice(len(within))
            y = -_log_coefficient(within, shape)
            location, scale = _shifted(tails.location[own], tails.scale[own], shape, y)
            return Cells(location, scale, shape, within, quadrature, exponent)

        coefficients = self.coefficients(point)
        at_clusters = coefficients[:, :1] + coefficients[:, 1:] @ self.design
        at_clusters[:, 1] = np.maximum(at_clusters[:, 1], _LEAST_SCALE * self._unit)
        location, scale = self.quadrature.mean(at_clusters).T
        # A point counts in the extremes of a mean by its scale.
        by_scale = self.quadrature.weighted(at_clusters[:, 1])
        quadrature, exponent = self._in_ranges(by_scale, parameters.dependence)
        return Cells(location, scale, shape, quadrature.within(exponent), quadrature, exponent)
