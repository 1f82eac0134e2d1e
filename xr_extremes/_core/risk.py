"""Risk functionals: one number for the size of a field."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xr_extremes._base.errors import ExtremesError, check_fraction, choose
from xr_extremes._base.types import Array

_ORDER_STATISTICS = {"min": 0.0, "median": 0.5, "max": 1.0}
Functional = str | float | Callable[..., Any]


@dataclass(frozen=True)
class Risk:
    """`kind` is "mean", "sum", "energy", "quantile" or "callable". Sites without weight take no part."""

    kind: str
    weights: Array
    level: float = np.nan
    function: Callable[..., Any] | None = None

    @classmethod
    def of(cls, argument: str, functional: Functional, weights: Array) -> "Risk":
        if callable(functional):
            return cls("callable", weights, function=functional)
        if not isinstance(functional, str):
            return cls("quantile", weights, check_fraction(argument, functional, closed=True))
        name = choose(argument, functional, ["mean", "sum", "energy", *_ORDER_STATISTICS])
        if name in _ORDER_STATISTICS:
            return cls("quantile", weights, _ORDER_STATISTICS[name])
        return cls(name, weights)

    def over(self, weights: Array) -> "Risk":
        return replace(self, weights=weights)

    @property
    def linear(self) -> bool:
        return self.kind in ("mean", "sum")

    def __call__(self, fields: Array) -> Array:
        """For each row. Gaps are left out, and a row without values gives NaN."""
        used = self.weights > 0
        fields = np.asarray(fields if used.all() else fields[:, used], float)
        weights = self.weights[used]
        present = ~np.isnan(fields)
        if self.kind == "callable":
            return self._call(fields, present)
        if self.kind == "quantile":
            return self._quantile(fields, present.sum(axis=1))

        values = np.where(present, fields**2 if self.kind == "energy" else fields, 0.0)
        # Row by row in C order, so that rounding does not depend on how many rows there are.
        total = np.multiply(values, weights, order="C").sum(axis=1)
        covered = np.multiply(present, weights, order="C").sum(axis=1)
        with np.errstate(invalid="ignore"):
            mean = total / covered
        if self.kind == "energy":
            return np.sqrt(mean)
        return mean * weights.sum() if self.kind == "sum" else mean

    def _quantile(self, fields: Array, counts: Array) -> Array:
        if self.level in (0, 1):
            return (np.fmax if self.level else np.fmin).reduce(fields, axis=1)
        ascending = np.sort(fields, axis=1)
        position = self.level * np.maximum(counts - 1, 0)
        rows = np.arange(len(counts))
        low = ascending[rows, np.floor(position).astype(int)]
        high = ascending[rows, np.ceil(position).astype(int)]
        with np.errstate(invalid="ignore"):
            return np.where(low == high, low, low + position % 1 * (high - low))

    def _call(self, fields: Array, present: Array) -> Array:
        assert self.function is not None
        try:
            sizes = [
                float(self.function(row[has])) if has.any() else np.nan
                for row, has in zip(fields, present, strict=True)
            ]
        except (TypeError, ValueError, IndexError) as error:
            raise ExtremesError(
                f"The functional failed on a field: {error}. It must take the values of one field, as a "
                "one-dimensional numpy array, and return one number."
            ) from error
        return np.array(sizes)
