"""How much of a block was observed, counted where its extreme tends to fall."""

import numpy as np

from xr_extremes._base.types import Array

# So many blocks without a season are added to the record, or a short one would invent a season.
_PRIOR_BLOCKS = 6


def peak_coverage(extremes: Array, present: Array, days: Array) -> Array:
    """The chance that the extreme of each block fell on a step that was observed.

    `extremes` are the largest values, and `present` the observed shares, by (cell, run, block, month).
    `days` is (block, month), and counts those in season.
    """
    by_length = days / np.maximum(days.sum(axis=-1, keepdims=True), 1e-9)
    # Months that tie, as in a dry year, share the extreme.
    holds = extremes == np.fmax.reduce(extremes, axis=-1, keepdims=True)
    hits = holds / np.maximum(holds.sum(axis=-1, keepdims=True), 1)
    # The extreme of a fragment says little about the season.
    trust = (present * by_length).sum(axis=-1, keepdims=True)

    # A month's hits, against those that it would have had without a season while it was observed.
    found = (trust * hits).sum(axis=(1, 2), keepdims=True)
    expected = (trust * present * by_length).sum(axis=(1, 2), keepdims=True)
    prior = _PRIOR_BLOCKS * by_length.max(axis=0)
    weights = by_length * (found + prior) / np.maximum(expected + prior, 1e-9)
    return 1 - (weights * (1 - present)).sum(axis=-1) / np.maximum(weights.sum(axis=-1), 1e-9)
