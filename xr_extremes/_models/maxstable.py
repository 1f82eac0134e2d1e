"""Max-stable models with Gaussian spectral functions. A new one is one more class here."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from xr_extremes._base.errors import choose
from xr_extremes._base.types import Array
from xr_extremes._models.base import ANISOTROPY, LENGTH, Bounds, Model, matern

if TYPE_CHECKING:
    from xr_extremes._base.random import Streams
    from xr_extremes._core.fields.structure import Structure
    from xr_extremes._models.aggregates import Aggregates
    from xr_extremes._models.protocol import DependenceSettings, Estimate, Points, Sampler
    from xr_extremes._models.record import Record
    from xr_extremes._models.spectral.conditional import PointSampler

MOST_DOF = 100.0  # The end of the search, where the extremal-t is all but Brown-Resnick.

_POWER = Bounds(0, 2, search=(0.02, 2))
_NUGGET = Bounds(0, 1, positive=False, search=(0, 0.99))
# One minus each correlation, and the bounds of its smoothness.
_CORRELATIONS: dict[str, tuple[Callable[[Array, float], Array], Bounds]] = {
    "powered-exponential": (lambda u, s: -np.expm1(-(u**s)), _POWER),
    "matern": (lambda u, s: 1 - matern(u, s), Bounds(search=(0.02, 30))),
    "cauchy": (lambda u, s: -np.expm1(-s * np.log1p(u**2)), Bounds(search=(0.005, 100))),
}


@dataclass(frozen=True)
class Spectral(Model):
    """A process that is built from Gaussian fields.

    A subclass gives `_profile`: the semivariogram, or one minus the correlation if `_dof` is positive.
    """

    @property
    def _dof(self) -> float:
        return 0.0

    @property
    def _exponent(self) -> float:
        """Of a semivariogram that is a pure power."""
        return np.nan

    def _profile(self, distance: Array) -> Array:
        raise NotImplementedError

    @property
    def _profiles(self) -> Sequence[Callable[[Array], Array]]:
        return [self._profile]

    def _isotropic(self, vectors: Array) -> Array:
        """Positions or lags (east, north, up), turned and stretched so that only distance matters."""
        angle = np.radians(self.parameters["angle"])
        ratio = self.parameters["ratio"]
        if ratio == 1:
            return vectors
        cos = np.cos(angle)
        sin = np.sin(angle)
        return vectors @ np.array([[cos, -ratio * sin, 0], [sin, ratio * cos, 0], [0, 0, np.sqrt(ratio)]])

    @property
    def _unit_range(self) -> Array:
        """The matrix that makes positions isotropic, in units of the range."""
        return self._isotropic(np.eye(3)) / self.parameters["range"]

    def _distance(self, lags: Array) -> Array:
        stretched = self._isotropic(lags)
        return np.sqrt(np.einsum("...i,...i->...", stretched, stretched))

    def _between(self, lags: Array) -> Array:
        return self._profile(self._distance(lags))

    def _structure(self, positions: Array, component: Array | None = None) -> "Structure":
        from xr_extremes._core.fields.structure import tabulate

        return tabulate(self._isotropic(positions), self._profiles, self._dof, self._exponent, component)

    def extremal_coefficient(self, distance: ArrayLike, direction: ArrayLike = 0.0) -> Array:
        """The extremal coefficient of two sites: 1 if they always have their extremes together, 2 if never.

        Parameters
        ----------
        distance
            In km.
        direction
            From one site to the other, in degrees counter-clockwise from east.

        Returns
        -------
        An array of the shape of `distance` and `direction` together.

        Examples
        --------
        >>> xe.BrownResnick(range=100, smoothness=1).extremal_coefficient([0, 50, 500]).round(2).tolist()
        [1.0, 1.38, 1.89]
        """
        from xr_extremes._core.maxstable.pair_density import pair_coefficient

        return pair_coefficient(self._between(polar_lags(distance, direction)), self._dof)

    def chi(self, lag: Array, quantile: float) -> Array:
        """The limit, which such a process reaches at all high quantiles."""
        from xr_extremes._core.maxstable.pair_density import pair_coefficient

        return 2 - pair_coefficient(self._between(lag), self._dof)


@dataclass(frozen=True)
class MaxStable(Spectral):
    """A process of one variable. It has spectral functions, and can be conditioned on points."""

    @classmethod
    def estimate(
        cls, record: "Record", settings: "DependenceSettings", start: Self | None, streams: "Streams"
    ) -> "Estimate":
        from xr_extremes._models.spectral.estimate import estimate

        return estimate(start or cls, record, settings)

    def sample(self, points: "Points", streams: "Streams", exact: bool | None) -> "Sampler":
        from xr_extremes._models.spectral.layout import Layout

        return Layout(self, points, exact=exact).maxima(streams)

    def exceedance_rate(self, regions: "Aggregates", levels: Array, how: Literal["all", "any"]) -> Array:
        from xr_extremes._models.spectral.aggregates import exceedance_rate

        return exceedance_rate(self, regions, levels, how)

    def _aggregate_levels(self, regions: "Aggregates", heights: Array) -> Array:
        from xr_extremes._models.spectral.aggregates import aggregate_levels

        return aggregate_levels(self, regions, heights)

    def _sample_given(
        self,
        known: Array,
        points: "Points",
        streams: "Streams",
        exact: bool | None,
        name: Callable[[int], str],
    ) -> "PointSampler":
        from xr_extremes._models.spectral.conditional import PointSampler

        return PointSampler(self, known, points, streams, exact, name)


def with_spectral_functions(model: Model) -> MaxStable:
    """For a step that needs them."""
    if not isinstance(model, MaxStable):
        model._lacks("the spectral functions of one variable")
    return model


def polar_lags(distance: ArrayLike, direction: ArrayLike) -> Array:
    distance, direction = np.broadcast_arrays(np.asarray(distance, float), np.radians(direction))
    return np.stack([distance * np.cos(direction), distance * np.sin(direction), 0 * distance], axis=-1)


@dataclass(frozen=True)
class BrownResnick(MaxStable):
    """The Brown-Resnick process, the usual max-stable model. Distant sites become independent.

    Its semivariogram at the distance h is ``(h / range) ** smoothness``.

    Parameters
    ----------
    range
        How far dependence reaches, in km, along the direction where it is longest.
    smoothness
        Above 0 and up to 2. Larger values give smoother fields.
    angle
        The direction of longest dependence, in degrees counter-clockwise from east.
    ratio
        The longest range over the shortest. At 1 all directions are alike.

    References
    ----------
    - Brown and Resnick (1977), Extreme values of independent stochastic processes.
    - Kabluchko et al. (2009), Stationary max-stable fields associated to negative definite functions.

    Examples
    --------
    >>> float(xe.BrownResnick(range=100, smoothness=1).extremal_coefficient(200).round(3))
    1.683
    """

    range: float
    smoothness: float
    angle: float = 0.0
    ratio: float = 1.0
    name = "brown-resnick"

    @property
    def bounds(self) -> dict[str, Bounds]:
        return {"range": LENGTH, "smoothness": _POWER, **ANISOTROPY}

    @property
    def _exponent(self) -> float:
        return self.smoothness

    def _profile(self, distance: Array) -> Array:
        return (distance / self.range) ** self.smoothness

    @classmethod
    def _typical(cls, distance: float) -> Self:
        return cls(distance, 1.0)


@dataclass(frozen=True)
class Smith(MaxStable):
    """Smith's bell-shaped storms: `BrownResnick` with smoothness 2. Its fields are smoother than most
    weather.

    Parameters
    ----------
    range
        In km. A storm has the standard deviation ``range / sqrt(2)`` along `angle`, and that over `ratio`
        across it.
    angle
        The direction of longest dependence, in degrees counter-clockwise from east.
    ratio
        The longest range over the shortest. At 1 all directions are alike.

    References
    ----------
    - Smith (1990), Max-stable processes and spatial extremes.

    Examples
    --------
    >>> float(xe.Smith(range=100).extremal_coefficient(100).round(2))
    1.52
    """

    range: float
    angle: float = 0.0
    ratio: float = 1.0
    name = "smith"

    @property
    def bounds(self) -> dict[str, Bounds]:
        return {"range": LENGTH, **ANISOTROPY}

    @property
    def _exponent(self) -> float:
        return 2.0

    def _profile(self, distance: Array) -> Array:
        return (distance / self.range) ** 2

    @classmethod
    def _typical(cls, distance: float) -> Self:
        return cls(distance)


@dataclass(frozen=True)
class _Correlated(MaxStable):
    range: float
    smoothness: float
    correlation: str = field(default="powered-exponential", kw_only=True)
    nugget: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        name = "powered-exponential" if self.correlation == "powexp" else self.correlation
        object.__setattr__(self, "correlation", choose("correlation", name, _CORRELATIONS))
        super().__post_init__()

    @property
    def bounds(self) -> dict[str, Bounds]:
        return {
            "range": LENGTH,
            "smoothness": _CORRELATIONS[self.correlation][1],
            "nugget": _NUGGET,
            **ANISOTROPY,
        }

    def _profile(self, distance: Array) -> Array:
        smooth = _CORRELATIONS[self.correlation][0](distance / self.range, self.smoothness)
        return np.where(distance > 0, self.nugget + (1 - self.nugget) * smooth, 0.0)


@dataclass(frozen=True)
class ExtremalT(_Correlated):
    """The extremal-t process, a max-stable model in which distant sites keep some dependence.

    Parameters
    ----------
    range
        Of the correlation, in km.
    smoothness
        Of the correlation. See `correlation`.
    dof
        Degrees of freedom. More of them weaken the dependence.
    angle
        The direction of longest dependence, in degrees counter-clockwise from east.
    ratio
        The longest range over the shortest. At 1 all directions are alike.
    correlation
        With ``u = h / range`` at the distance h, ``"powered-exponential"`` is ``exp(-u ** smoothness)``,
        ``"cauchy"`` is ``(1 + u ** 2) ** -smoothness``, and ``"matern"`` takes the argument
        ``sqrt(2 smoothness) u``.
    nugget
        The share of the correlation that is lost at any distance above 0.

    References
    ----------
    - Opitz (2013), Extremal t processes.

    Examples
    --------
    >>> float(xe.ExtremalT(range=100, smoothness=1, dof=4).extremal_coefficient(100).round(2))
    1.81
    """

    dof: float
    angle: float = 0.0
    ratio: float = 1.0
    name = "extremal-t"

    @property
    def bounds(self) -> dict[str, Bounds]:
        common = list(super().bounds.items())
        return dict([*common[:2], ("dof", Bounds(search=(0.2, MOST_DOF))), *common[2:]])

    @property
    def _dof(self) -> float:
        return self.dof

    @classmethod
    def _typical(cls, distance: float) -> Self:
        return cls(4 * distance, 1.0, 4.0)


@dataclass(frozen=True)
class Schlather(_Correlated):
    """Schlather's process: `ExtremalT` with one degree of freedom.

    Its extremal coefficient stays below 1.71 at any distance, so it suits small regions only.

    Parameters
    ----------
    range
        Of the correlation, in km.
    smoothness
        Of the correlation. See `correlation`.
    angle
        The direction of longest dependence, in degrees counter-clockwise from east.
    ratio
        The longest range over the shortest. At 1 all directions are alike.
    correlation
        ``"powered-exponential"``, ``"cauchy"`` or ``"matern"``, as for `ExtremalT`.
    nugget
        The share of the correlation that is lost at any distance above 0.

    References
    ----------
    - Schlather (2002), Models for stationary max-stable random fields.

    Examples
    --------
    >>> float(xe.Schlather(range=100, smoothness=1).extremal_coefficient(10_000).round(3))
    1.707
    """

    angle: float = 0.0
    ratio: float = 1.0
    name = "schlather"

    @property
    def _dof(self) -> float:
        return 1.0

    @classmethod
    def _typical(cls, distance: float) -> Self:
        return cls(distance, 1.0)
