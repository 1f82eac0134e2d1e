"""The model's block maxima as normal scores at fine sites, and how well those tell the observed ones."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special
from scipy.spatial import KDTree

from xr_extremes._base.types import Array
from xr_extremes._methods.downscaling.grid import FAR

NEIGHBOURS = 25
REACH = 2.0  # In radii of a cell. Farther from any cell, the model says nothing of a site's weather.
_CLOSE_NEIGHBOURS = 7
_LARGEST_SCORE = 4.0
_LEAST_WEIGHT = 0.05
_HIGHEST_CORRELATION = 0.98
_CHANCE = 2.2  # In standard errors: what the best of a few kernels seldom passes by chance.
_LEAST_BLOCKS = 5


def nearest_cells(cells: Array, sites: Array, count: int) -> tuple[Array, Array]:
    """(site, neighbour) distances and numbers, the nearest first."""
    return KDTree(cells).query(np.nan_to_num(sites, nan=FAR), range(1, min(count, len(cells)) + 1))


def _as_matrix(weights: Array, nearest: Array, cells: int) -> sparse.csr_array:
    shares = weights / weights.sum(axis=1, keepdims=True)
    starts = np.arange(len(nearest) + 1) * nearest.shape[1]
    return sparse.csr_array((shares.ravel(), nearest.ravel(), starts), shape=(len(nearest), cells))


def smoothing_weights(cells: Array, sites: Array, width: float) -> sparse.csr_array:
    """(site, cell), of a Gaussian kernel."""
    distances, nearest = nearest_cells(cells, sites, NEIGHBOURS)
    squares = (distances / width) ** 2
    return _as_matrix(np.exp((squares[:, :1] - squares) / 2), nearest, len(cells))


def interpolating_weights(cells: Array, sites: Array) -> sparse.csr_array:
    """(site, cell), by inverse squared distance. They fade out at the last neighbour, and leave no seams."""
    distances, nearest = nearest_cells(cells, sites, _CLOSE_NEIGHBOURS)
    closeness = 1 / np.maximum(distances, 1e-9)
    if len(cells) > _CLOSE_NEIGHBOURS:
        closeness = closeness - (1 - 1e-6) * closeness[:, -1:]
    return _as_matrix(closeness**2, nearest, len(cells))


def at_sites(weights: sparse.csr_array, values: Array) -> Array:
    """From (block, cell) to (block, site). NaN where the cells that matter have no value."""
    present = np.isfinite(values)
    total = (weights @ present.T.astype(float)).T
    return (weights @ np.where(present, values, 0).T).T / np.where(total >= _LEAST_WEIGHT, total, np.nan)


def mean_of_present(values: Array) -> Array:
    """Along the first axis, and NaN without a warning where there is none."""
    counts = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(counts > 0, counts, np.nan)


def _variances(values: Array) -> Array:
    counts = np.isfinite(values).sum(axis=0)
    return mean_of_present((values - mean_of_present(values)) ** 2) * counts / np.maximum(counts - 1, 1)


class ModelScores:
    """Turns the (block, cell) maxima of the model into (block, site) scores, by its `past` maxima."""

    def __init__(self, past: Array, amounts: bool, weights: sparse.csr_array) -> None:
        self.amounts = amounts
        self.weights = weights
        past = self._symmetric(past)
        self.mean = mean_of_present(past)
        # A cell's own spread is noisy, so it goes halfway to that of the region.
        variances = _variances(past)
        self.spread = np.sqrt((variances + mean_of_present(variances)) / 2) + 1e-300
        # A mean of cells varies less than each of them.
        self.site_spread = np.sqrt(_variances(at_sites(weights, (past - self.mean) / self.spread))) + 1e-12

    def _symmetric(self, maxima: Array) -> Array:
        """The cube roots of amounts are close to normal, and exist for a dry block too."""
        return np.cbrt(np.maximum(maxima, 0)) if self.amounts else maxima

    def __call__(self, maxima: Array) -> Array:
        standard = (self._symmetric(maxima) - self.mean) / self.spread
        return np.clip(at_sites(self.weights, standard) / self.site_spread, -_LARGEST_SCORE, _LARGEST_SCORE)


def normal_of_gumbel(y: Array) -> Array:
    return special.ndtri_exp(-np.exp(-y))


def gumbel_of_normal(z: Array) -> Array:
    return -np.log(-special.log_ndtr(z))


def bounded_scores(y: Array) -> Array:
    """From the Gumbel scale, on which a value beyond the end of its margin is infinite."""
    return normal_of_gumbel(np.clip(y, *gumbel_of_normal(np.array([-_LARGEST_SCORE, _LARGEST_SCORE]))))


@dataclass(frozen=True)
class Correlation:
    """Between the scores of the model and the observed ones, over all sites."""

    estimate: float
    error: float

    @classmethod
    def of(cls, modelled: Array, observed: Array) -> "Correlation":
        """From (block, site) values.

        Sites share their weather, so the error is that of pairing whole blocks at random. It has a closed
        form, and is much steadier than a jackknife of a dozen years.
        """
        both = np.isfinite(modelled) & np.isfinite(observed)
        paired = both.any(axis=1)
        if paired.sum() < _LEAST_BLOCKS:
            return cls(0.0, 1.0)
        pair = (np.where(both, values, np.nan)[paired] for values in (modelled, observed))
        x, y = (np.nan_to_num(values - mean_of_present(values)) for values in pair)
        squares = (x * x).sum() * (y * y).sum() + 1e-300
        estimate = (x * y).sum() / np.sqrt(squares)
        by_chance = np.sqrt(((x @ y.T) ** 2).sum() / squares / (len(x) - 1))
        return cls(float(estimate), float(by_chance * (1 - estimate**2)) + 1e-12)

    @property
    def significance(self) -> float:
        """In standard errors."""
        return self.estimate / self.error

    @property
    def shrunk(self) -> float:
        """0 where chance explains it, and never so high that the draws have no spread."""
        if self.significance <= _CHANCE:
            return 0.0
        return min(self.estimate * (1 - (_CHANCE / self.significance) ** 4), _HIGHEST_CORRELATION)
