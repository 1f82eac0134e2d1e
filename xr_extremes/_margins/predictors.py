"""Location, scale and shape from their coefficients and covariates."""

import functools
import operator
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from xr_extremes._cf.room import joint_sizes
from xr_extremes._core.margins.sample import Family
from xr_extremes._margins.base import TERM, TERM_2

LOCATION, SCALE, SHAPE = range(3)
PARAMETERS = ("location", "scale", "shape")
Gradient = Mapping[int, xr.Variable | float]


class Predictors:
    """Each coefficient has an owner, which is `LOCATION`, `SCALE` or `SHAPE`."""

    def __init__(self, family: Family, coefficient: xr.Variable, covariates: Sequence[xr.Variable]) -> None:
        self.family = family
        self.coefficient = coefficient
        self.columns: list[xr.Variable | float] = [1.0] * family.owner.size
        for term, covariate in zip(family.slopes, covariates, strict=True):
            self.columns[term] = covariate

    def _terms(self, owner: int) -> list[int]:
        return np.flatnonzero(self.family.owner == owner).tolist()

    def _logged(self, owner: int) -> bool:
        return owner != SHAPE and self.family.logged[owner]

    def _proportional(self, owner: int) -> bool:
        return owner != SHAPE and self.family.proportional

    @functools.cached_property
    def _factor(self) -> xr.Variable:
        """What proportional slopes multiply both location and scale by."""
        terms = (self.coefficient[{TERM: term}] * self.columns[term] for term in self.family.slopes.tolist())
        return xr.ufuncs.exp(functools.reduce(operator.add, terms))

    def value(self, owner: int) -> xr.Variable:
        intercept, *slopes = self._terms(owner)
        total = self.coefficient[{TERM: intercept}]
        if self._proportional(owner):
            return total * self._factor
        for term in slopes:
            total = total + self.coefficient[{TERM: term}] * self.columns[term]
        return xr.ufuncs.exp(total) if self._logged(owner) else total

    def gradient(self, owner: int) -> Gradient:
        """Of the parameter, in each coefficient that it depends on. A proportional slope is in two."""
        if self._proportional(owner):
            value = self.value(owner)
            of_slopes = {term: value * self.columns[term] for term in self.family.slopes.tolist()}
            return {self._terms(owner)[0]: self._factor, **of_slopes}
        chain = self.value(owner) if self._logged(owner) else 1.0
        return {term: chain * self.columns[term] for term in self._terms(owner)}

    def chained(self, in_parameters: Sequence[xr.Variable | float]) -> Gradient:
        """The gradient of a quantity in the coefficients, from that in location, scale and shape."""
        gradient: dict[int, xr.Variable | float] = {}
        for owner, slope in enumerate(in_parameters):
            for term, chain in self.gradient(owner).items():
                gradient[term] = gradient[term] + slope * chain if term in gradient else slope * chain
        return gradient

    def standard_error(self, owner: int, covariance: xr.Variable) -> xr.Variable:
        intercept, *slopes = self._terms(owner)
        if not (slopes or self._logged(owner) or self._proportional(owner)):
            return covariance[{TERM: intercept, TERM_2: intercept}] ** 0.5
        return variance(covariance, self.gradient(owner)) ** 0.5

    def covariance(self, of_coefficients: xr.Variable) -> xr.Variable:
        """Of location, scale and shape."""
        gradients = [self.gradient(owner) for owner in (LOCATION, SCALE, SHAPE)]
        entries = [variance(of_coefficients, one, other) for one in gradients for other in gradients]
        sizes = joint_sizes(*entries)
        joined = xr.Variable.concat([entry.set_dims(sizes) for entry in entries], "pair")
        return joined.unstack(pair={TERM: 3, TERM_2: 3})


def variance(covariance: xr.Variable, gradient: Gradient, other: Gradient | None = None) -> xr.Variable:
    """By the delta method. With `other`, the covariance of two quantities."""
    other = gradient if other is None else other
    products = (covariance[{TERM: j, TERM_2: k}] * gradient[j] * other[k] for j in gradient for k in other)
    return functools.reduce(operator.add, products)
