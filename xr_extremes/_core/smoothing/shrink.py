"""Estimates at many sites, each shrunk towards its neighbours as far as its noise explains the difference.

The pyramid splits a field into details of each size. Neighbours share their weather, so noise may be as
smooth as the truth, and only the years can tell them apart. So the jackknife deviations of the estimates go
through the same pyramid, and each detail keeps the share of its variance that they do not explain.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.smoothing.pyramid import Level

_RATIOS = np.logspace(-1.5, 6, 61)  # Of a detail's signal to its noise. All are as likely beforehand.
_MOST_FREEDOM = 1000  # The jackknife's own variance is no more exact than that.
_OVERLAP = 10.0
_CLEARLY_REAL = 4.0  # In standard errors.
_TINY = 1e-300


@dataclass(frozen=True)
class Noisy:
    """(site, 1 + block): estimates, and then deviations whose squares sum to their variance.

    `lost` is the variance of the true detail that smoothing took away.
    """

    columns: Array
    lost: Array

    @property
    def values(self) -> Array:
        return self.columns[:, 0]

    @property
    def deviations(self) -> Array:
        return self.columns[:, 1:]


def _freedom(deviations: Array, weights: Array) -> float:
    """How many independent nodes the noise amounts to: ``tr(C)**2 / tr(C**2)`` for its covariance C."""
    products = deviations.T @ (weights[:, None] * deviations)
    blocks = len(products)
    between = products[~np.eye(blocks, dtype=bool)] / max(np.trace(products), _TINY)
    return float(np.clip(1 / max(blocks**2 * between.var(), _TINY), 1, _MOST_FREEDOM))


def _signal(squares: Array, deviations: Array, noise: Array, weights: Array) -> float:
    """The variance of the true detail, from the posterior mean of the share to drop."""
    mean_noise = float(np.average(noise, weights=weights))
    energy = float(np.average(squares, weights=weights))
    if energy >= _RATIOS[-1] * mean_noise:
        return energy
    # The energy over the noise has an F distribution, stretched by 1 + ratio.
    freedom = _freedom(deviations, weights)
    blocks = deviations.shape[1]
    stretched = energy / mean_noise / (1 + _RATIOS)
    log_likelihood = -freedom / 2 * (np.log1p(_RATIOS) + blocks * np.log1p(stretched / (blocks - 1)))
    likelihood = np.exp(log_likelihood - log_likelihood.max())
    dropped = float(np.average(1 / (1 + _RATIOS), weights=likelihood))
    return mean_noise * (1 / dropped - 1)


def _local_mean(values: Array, levels: Sequence[Level]) -> Array:
    if not levels:
        return values
    return levels[0].refine @ _local_mean(levels[0].coarsen @ values, levels[1:])


def _kept_share(detail: Array, levels: Sequence[Level]) -> tuple[Array, Array]:
    """For each node. Also the variance of the true detail that goes with the rest."""
    weights = levels[0].weights
    deviations = detail[:, 1:]
    own_noise = np.einsum("ij,ij->i", deviations, deviations)
    # A node's own noise is large where its estimate is, so shrinking by that would bias the field.
    noise = _local_mean(own_noise * weights, levels[:2]) / weights
    # A lone mountain stands out by itself, and says nothing about the plain around it.
    bar = max(_CLEARLY_REAL**2, 3 * np.log(weights.size)) * np.maximum(noise, own_noise)
    squares = detail[:, 0] ** 2
    usual = _signal(np.minimum(squares, bar), deviations, own_noise, weights)
    signal = np.maximum(usual, squares - bar)
    kept = signal / np.maximum(signal + noise, _TINY)
    # By itself a detail loses kept * (1 - kept) of its noise. But a real feature spans several sizes, whose
    # losses add up in step. This form gave intervals that hold on simulated fields of many kinds.
    return kept, noise * np.minimum(_OVERLAP * kept**2, 3 * (1 - kept))


def _shrunk(columns: Array, levels: Sequence[Level]) -> Noisy:
    if not levels:
        return Noisy(columns, np.zeros(len(columns)))
    level = levels[0]
    coarse = level.coarsen @ columns
    detail = columns - level.refine @ coarse
    kept, lost = _kept_share(detail, levels)
    rest = _shrunk(coarse, levels[1:])
    detail *= kept[:, None]
    detail += level.refine @ rest.columns
    return Noisy(detail, lost + level.refine @ rest.lost)


def standardised(covariates: Array) -> Array:
    """(site, covariate), with a column of ones in front."""
    spread = covariates.std(axis=0)
    centred = (covariates - covariates.mean(axis=0)) / np.where(spread > 0, spread, 1)
    return np.column_stack([np.ones(len(covariates)), centred])


def shrunk(columns: Array, levels: Sequence[Level], covariates: Array) -> Noisy:
    """A trend in the (site, covariate) values, and what is real of the rest."""
    if covariates.shape[1] == 0 or not levels:
        return _shrunk(columns, levels)
    design = standardised(covariates)
    weighted = levels[0].weights[:, None] * design
    trend = design @ (np.linalg.pinv(weighted.T @ design) @ (weighted.T @ columns))
    rest = _shrunk(columns - trend, levels)
    return Noisy(rest.columns + trend, rest.lost)
