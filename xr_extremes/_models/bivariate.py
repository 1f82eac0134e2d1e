"""The bivariate Brown-Resnick model of observations and forecasts."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._models.base import ANISOTROPY, LENGTH, Bounds, matern
from xr_extremes._models.maxstable import Spectral, polar_lags

if TYPE_CHECKING:
    from xr_extremes._base.random import Streams
    from xr_extremes._models.protocol import DependenceSettings, Estimate
    from xr_extremes._models.record import Record

_DEVIATION = Bounds(positive=False, search=(0, 10))
_SMOOTHNESS = Bounds(search=(0.03, 5))


@dataclass(frozen=True)
class BivariateBrownResnick(Spectral):
    """Observations (component 0) and forecasts (1) as one max-stable process. `fit_forecast` estimates it.

    Both share a field with the semivariogram ``sigma**2 * u**2 / (1 + u**2) ** beta``, where
    ``u = h / kappa``. Each adds a Matern field of its own, and the forecast adds a constant.

    Parameters
    ----------
    sigma
        The size of the shared field.
    kappa
        Its range, in km.
    beta
        From 0 to 1. The larger it is, the more slowly the semivariogram grows at long distances.
    constant
        The standard deviation of the forecast's error that is the same everywhere.
    sigma1, sigma2
        The standard deviation of the Matern field of the observations (1) and of the forecasts (2).
    nu1, nu2
        The smoothness of each Matern field.
    range
        Of both Matern fields, in km. The paper's ``a`` is ``sqrt(2) * range``.
    rho
        The correlation of the two Matern fields. The default is the largest that their smoothnesses allow.
    angle
        The direction of longest dependence, in degrees counter-clockwise from east.
    ratio
        The longest range over the shortest. At 1 all directions are alike.

    References
    ----------
    - Oesting et al. (2017), Statistical post-processing of forecasts for extremes. Equation 9.

    Examples
    --------
    >>> shared = {"sigma": 1.0, "kappa": 250, "beta": 0.8, "constant": 0.4}
    >>> model = xe.BivariateBrownResnick(**shared, sigma1=0.7, nu1=0.3, sigma2=0.4, nu2=1.0, range=80)
    >>> float(model.extremal_coefficient(0).round(2))  # An observation and its own forecast.
    1.22
    """

    sigma: float
    kappa: float
    beta: float
    constant: float
    sigma1: float
    nu1: float
    sigma2: float
    nu2: float
    range: float
    rho: float = None  # type: ignore[assignment]
    angle: float = 0.0
    ratio: float = 1.0
    name = "bivariate-brown-resnick"
    _by_ranks = False

    def __post_init__(self) -> None:
        largest = self.rho is None
        object.__setattr__(self, "rho", 0.0 if largest else self.rho)
        super().__post_init__()
        if largest:
            object.__setattr__(self, "rho", self.largest_rho)
        elif abs(self.rho) > self.largest_rho * (1 + 1e-9):
            raise ExtremesError(
                f"rho={self.rho:g} gives no valid model with nu1={self.nu1:g} and nu2={self.nu2:g}. "
                f"Pass at most {self.largest_rho:.6g}, or leave it out."
            )

    @property
    def largest_rho(self) -> float:
        """The bound on the absolute value of `rho`.

        Returns
        -------
        A number up to 1, which it is where `nu1` equals `nu2`.

        Examples
        --------
        >>> model = xe.BivariateBrownResnick(1.0, 250, 0.8, 0.4, 0.7, 0.3, 0.4, 1.0, 80)
        >>> round(model.largest_rho, 2)
        0.9
        """
        one, two, cross = (
            (nu + 1) * np.log1p(1 / nu) for nu in (self.nu1, self.nu2, (self.nu1 + self.nu2) / 2)
        )
        return min(float(np.exp(cross - (one + two) / 2)), 1.0)

    @property
    def bounds(self) -> dict[str, Bounds]:
        shared = {
            "sigma": _DEVIATION,
            "kappa": LENGTH,
            "beta": Bounds(0, 1, positive=False),
            "constant": _DEVIATION,
        }
        own = {"sigma1": _DEVIATION, "nu1": _SMOOTHNESS, "sigma2": _DEVIATION, "nu2": _SMOOTHNESS}
        return {**shared, **own, "range": LENGTH, "rho": Bounds(-1, 1, positive=False), **ANISOTROPY}

    def _profile(self, distance: Array, kind: int = 0) -> Array:
        """`kind` is the sum of the two components."""
        square = (distance / self.kappa) ** 2
        shared = self.sigma**2 * square / (1 + square) ** self.beta
        correlation = matern(distance / self.range, self.nu1 + (self.nu2 - self.nu1) * kind / 2)
        if kind != 1:
            return shared + (self.sigma2 if kind else self.sigma1) ** 2 * (1 - correlation)
        sill = (self.sigma1**2 + self.sigma2**2 + self.constant**2) / 2
        return shared + sill - self.rho * self.sigma1 * self.sigma2 * correlation

    @property
    def _profiles(self) -> Sequence[Callable[[Array], Array]]:
        return [functools.partial(self._profile, kind=kind) for kind in (0, 1, 2)]

    def extremal_coefficient(
        self, distance: ArrayLike, direction: ArrayLike = 0.0, components: tuple[int, int] = (0, 1)
    ) -> Array:
        """The extremal coefficient of two sites: 1 if they always have their extremes together, 2 if never.

        Parameters
        ----------
        distance
            In km.
        direction
            From one site to the other, in degrees counter-clockwise from east.
        components
            What is taken at each of the two sites: 0 for the observation, 1 for the forecast.

        Returns
        -------
        An array of the shape of `distance` and `direction` together.

        Examples
        --------
        >>> model = xe.BivariateBrownResnick(1.0, 250, 0.8, 0.4, 0.7, 0.3, 0.4, 1.0, 80)
        >>> float(model.extremal_coefficient(100, components=(0, 0)).round(2))
        1.39
        """
        from xr_extremes._core.maxstable.pair_density import pair_coefficient

        return pair_coefficient(
            self._profile(self._distance(polar_lags(distance, direction)), sum(components)), 0
        )

    @classmethod
    def estimate(
        cls, record: "Record", settings: "DependenceSettings", start: Self | None, streams: "Streams"
    ) -> "Estimate":
        raise ExtremesError(f"The {cls.name} model joins observations and forecasts. Use fit_forecast().")

    @classmethod
    def _typical(cls, distance: float) -> Self:
        return cls(1.0, distance, 0.7, 0.5, 1.0, 0.5, 1.0, 0.5, distance / 2)
