"""An expectation by Monte Carlo, to a set precision."""

from collections.abc import Callable

import numpy as np

from xr_extremes._base.threads import stop_if_cancelled
from xr_extremes._base.types import Array

_PRECISION = 0.01
_LEAST_TERMS = 200
_MOST_VALUES = 2**24


def expectation(draw: Callable[[np.random.Generator], Array], cost: int) -> float:
    """Of the terms that `draw` gives in batches, each of which `cost`s that many values.

    It is a property of a model, so its numbers are always the same.
    """
    generator = np.random.default_rng(0)
    count = 0
    total = 0.0
    squares = 0.0
    while True:
        stop_if_cancelled()
        terms = draw(generator)
        count += terms.size
        total += terms.sum()
        squares += terms @ terms
        precise = squares - total**2 / count < (_PRECISION * total) ** 2
        if count >= _LEAST_TERMS and (precise or count * cost >= _MOST_VALUES):
            return float(total / count)
