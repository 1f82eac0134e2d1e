"""The coefficients of a duration-dependent GEV: as they are searched for, stored, and used at a duration.

Stored ones are those of an ordinary GEV, followed by the offset in hours and the exponent. At d hours its
location and scale are divided by ``(d + offset) ** exponent``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.margins.duration_likelihood import LOCATION, SCALE, SIZE
from xr_extremes._core.margins.sample import Family

SHAPE_TERM, OFFSET, EXPONENT = -3, -2, -1
_COMPLEX_STEP = 1e-30


def _carried(function: Callable[[Array], Array], point: Array, covariance: Array) -> tuple[Array, Array]:
    """A function of (..., copy, coefficient) at `point`, with its covariance by the delta method.

    A tiny imaginary step gives derivatives that are exact to rounding (Squire and Trapp 1998).
    """
    with np.errstate(all="ignore"):
        moved = function(point[..., None, :] + 1j * _COMPLEX_STEP * np.eye(point.shape[-1]))
        slopes = moved.imag / _COMPLEX_STEP
        return moved.real[..., 0, :], slopes.mT @ covariance @ slopes


@dataclass(frozen=True)
class Curve:
    """The `family` is that of the GEV at each duration."""

    family: Family

    @cached_property
    def owner(self) -> Array:
        """The predictor of the likelihood that each coefficient is in."""
        owner = np.append(self.family.owner, [SIZE, SIZE])
        owner[: self.family.scale_index if self.family.proportional else 1] = SIZE
        return owner

    def _stretched(self, coefficient: Array, owner: int, log_factor: Array) -> Array:
        """With the location, or the scale, times a factor."""
        terms = np.arange(coefficient.shape[-1])
        intercept = terms == (self.family.scale_index if owner == SCALE else 0)
        if self.family.logged[owner]:
            return coefficient + intercept * log_factor[..., None]
        own = intercept | (self.owner[terms] == owner)
        return coefficient * np.where(own, np.exp(log_factor)[..., None], 1.0)

    def _resized(self, coefficient: Array, log_factor: Array) -> Array:
        return self._stretched(self._stretched(coefficient, LOCATION, log_factor), SCALE, log_factor)

    def stored(
        self, point: Array, covariance: Array, middle: float, centre: Array, spread: Array
    ) -> tuple[Array, Array]:
        """From a search in units of `middle` hours, on covariates of this (row, slope) centre and spread."""
        slopes = self.family.slopes

        def unstandardised(point: Array) -> Array:
            point[..., slopes] /= spread[:, None]
            point[..., OFFSET] *= middle
            # a + b (x - centre) has the intercept a - b centre.
            shifts = point[..., slopes] * centre[:, None]
            location, scale, size = (
                shifts[..., self.owner[slopes] == owner].sum(axis=-1) for owner in (LOCATION, SCALE, SIZE)
            )
            log_size = point[..., 0] - size + point[..., EXPONENT] * np.log(middle + point[..., OFFSET])
            point[..., 0] = (0.0 if self.family.log_location else 1.0) - location
            point[..., self.family.scale_index] -= scale
            return self._resized(point, log_size)

        return _carried(unstandardised, point, covariance)

    def at(
        self, hours: Array, coefficient: Array, covariance: Array, departures: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        """From stored (row, coefficient) to the (row, duration, coefficient) of an ordinary GEV.

        No curve is exact, and a long record makes its errors smaller than its bias. So the covariance
        includes the square of the logarithmic (row, duration) `departures` of location and scale.
        """

        def ordinary(point: Array) -> Array:
            log_factor = -point[..., EXPONENT] * np.log(hours[:, None] + point[..., OFFSET])
            return self._resized(point, log_factor)[..., :OFFSET]

        found, noise = _carried(ordinary, coefficient[:, None], covariance[:, None])
        bias = self._stretched(self._stretched(found, LOCATION, departures[0]), SCALE, departures[1]) - found
        return found, noise + bias[..., None] * bias[..., None, :]
