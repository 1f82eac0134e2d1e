"""Resampling independent blocks of a record, for every jackknife and bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from xr_extremes._base.types import Array

Statistic = TypeVar("Statistic")


@dataclass(frozen=True)
class Resampler:
    """Steps within a block may depend on each other, and blocks do not.

    `block` numbers the block of each step, from 0.
    """

    block: Array

    @classmethod
    def of(cls, labels: Array) -> "Resampler":
        """One block for each distinct label, such as a year."""
        return cls(np.unique(labels, return_inverse=True)[1])

    @property
    def count(self) -> int:
        return int(self.block.max()) + 1

    def merged(self, most: int = 24) -> "Resampler":
        """With neighbouring blocks joined, so that a jackknife needs at most this many refits."""
        return Resampler(self.block * min(most, self.count) // self.count)

    def jackknife(self, statistic: Callable[[Array], Statistic]) -> list[Statistic]:
        """The statistic without each block in turn. It is given the mask of the steps that are kept."""
        return [statistic(self.block != left_out) for left_out in range(self.count)]

    def sums(self, terms: Array) -> Array:
        """From (step, column) to (block, column)."""
        return np.stack([np.bincount(self.block, column, self.count) for column in terms.T], axis=1)

    def redrawn(self, generator: np.random.Generator) -> Array:
        """The steps of one bootstrap record, for blocks that are runs of steps.

        Each block gives its place to one that is drawn with replacement, so that the record keeps its
        seasons. The step is -1 where the drawn block is the shorter one.
        """
        _, starts, lengths = np.unique(self.block, return_index=True, return_counts=True)
        drawn = generator.integers(self.count, size=self.count)[self.block]
        offset = np.arange(self.block.size) - starts[self.block]
        return np.where(offset < lengths[drawn], starts[drawn] + offset, -1)


def jackknife_deviations(replicates: Array) -> Array:
    """Replicates along the first axis, scaled so that their squares sum to the variance."""
    count = len(replicates)
    return (replicates - replicates.mean(axis=0)) * np.sqrt((count - 1) / count)


def jackknife_errors(replicates: Array) -> Array:
    """Standard errors, from replicates along the first axis."""
    return np.sqrt((jackknife_deviations(replicates) ** 2).sum(axis=0))


def jackknife_covariance(replicates: Array) -> Array:
    """From (..., parameter, replicate), with NaN for replicates that a row does not have."""
    used = np.isfinite(replicates).all(axis=-2, keepdims=True)
    count = np.maximum(used.sum(axis=-1, keepdims=True), 1)
    values = np.where(used, replicates, 0.0)
    centred = np.where(used, values - values.sum(axis=-1, keepdims=True) / count, 0.0)
    products = centred[..., :, None, :] * centred[..., None, :, :]
    return products.sum(axis=-1) * (count - 1) / count
