"""Slopes in the covariates, by generalised least squares, which leans on the contrasts between neighbours.

A large domain is cut into tiles. Each has slopes of its own, as far as they differ by more than their errors.
"""

from dataclasses import dataclass

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.aggregation.kriging import generalised_trend, whitened
from xr_extremes._core.aggregation.quadrature import Quadrature
from xr_extremes._core.fields.neighbours import scattered_order, tiles
from xr_extremes._core.smoothing.pyramid import interpolated

_EXPONENTS = (0.5, 0.75, 1.0, 1.25, 1.5)
_LEAST_CELLS_FOR_EXPONENT = 10
_CELLS_A_TILE = 64
_TILES_FOR_EXPONENT = 24
_POOLING_STEPS = 30


@dataclass(frozen=True)
class Slopes:
    """The semivariogram of what they leave is `multiple` times a power of the distance.

    In a large domain each cell has its `departures` from the `values`, and its own `multiples`.
    """

    values: Array
    covariance: Array
    multiple: float
    departures: Array | None = None
    multiples: Array | None = None


def _among(quadrature: Quadrature, cells: Array, exponent: float) -> Array:
    return Quadrature(quadrature.nodes[cells]).between(exponent)


def _tiles(quadrature: Quadrature) -> list[Array]:
    return tiles(quadrature.centres, np.arange(len(quadrature.nodes)), _CELLS_A_TILE)


def residual_exponent(quadrature: Quadrature, values: Array, design: Array, local: bool) -> float:
    """The one of highest restricted likelihood."""
    if len(values) < _LEAST_CELLS_FOR_EXPONENT + design.shape[1]:
        return 1.0
    groups = _tiles(quadrature) if local else [np.arange(len(values))]
    groups = [groups[number] for number in scattered_order(len(groups))[:_TILES_FOR_EXPONENT]]

    def log_likelihood(exponent: float) -> float:
        return sum(
            generalised_trend(values[cells], design[cells], _among(quadrature, cells, exponent))[3]
            for cells in groups
        )

    return max(_EXPONENTS, key=log_likelihood)


def _pooled(information: Array, scores: Array) -> tuple[Array, Array, Array]:
    """The common slopes, the departure of each tile, and the covariance that is left to a typical tile.

    Departures are normal with a variance for each slope, which MacKay's (1992) fixed point finds.
    """
    count = scores.shape[1]
    identity = np.eye(count)
    between = len(scores) * np.diag(np.linalg.inv(information.sum(axis=0)))
    for _ in range(_POOLING_STEPS):
        kept = np.linalg.inv(identity + information * between)
        of_common = np.linalg.inv((kept @ information).sum(axis=0))
        common = of_common @ np.einsum("tij,tj->i", kept, scores)
        departures = between * np.einsum("tij,tj->ti", kept, scores - information @ common)
        determined = (1 - np.einsum("tii->ti", kept)).sum(axis=0)
        between = (departures**2).sum(axis=0) / np.maximum(determined, 1e-9)
    left = np.median(between[:, None] * kept, axis=0)
    return common, departures, of_common + (left + left.T) / 2


def by_tiles(quadrature: Quadrature, exponent: float, values: Array, design: Array) -> Slopes:
    groups = _tiles(quadrature)
    count = design.shape[1]
    information = np.empty((len(groups), count, count))
    scores = np.empty((len(groups), count))
    multiples = np.empty(len(groups))
    for number, cells in enumerate(groups):
        y, x, _ = whitened(values[cells], design[cells], _among(quadrature, cells, exponent))
        residuals = y - x @ np.linalg.lstsq(x, y)[0]
        multiples[number] = residuals @ residuals / (len(y) - count)
        information[number] = x.T @ x
        scores[number] = x.T @ y
    # A tile that is flat by construction must not outweigh all others.
    multiples = np.maximum(multiples, max(1e-3 * multiples.mean(), 1e-300))
    common, departures, covariance = _pooled(
        information / multiples[:, None, None], scores / multiples[:, None]
    )

    centres = quadrature.centres
    middles = np.array([centres[cells].mean(axis=0) for cells in groups])
    at_cells = interpolated(middles, np.column_stack([np.log(multiples), departures]), centres)
    return Slopes(common, covariance, float(np.median(multiples)), at_cells[:, 1:], np.exp(at_cells[:, 0]))
