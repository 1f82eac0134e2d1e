"""The Cox extremal model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

import numpy as np

from xr_extremes._base.errors import ExtremesError, refuse_unused
from xr_extremes._base.types import Array
from xr_extremes._models.base import LENGTH, Bounds, Model

if TYPE_CHECKING:
    from xr_extremes._base.random import Streams
    from xr_extremes._cf.sample import Sample
    from xr_extremes._models.protocol import DependenceSettings, Estimate, Points, Sampler
    from xr_extremes._models.record import Record

Profile = Callable[[Array], Array]
_KNOTS = 4096


def _gaussian(distance: Array) -> Array:
    return np.exp(-(distance**2) / 2)


def _tabulated(shapes: Sequence[Profile], distances: Array) -> Array:
    message = (
        "storm_shape must take an array of distances, and give values that are finite, >= 0 and not all 0."
    )
    try:
        table = np.array([np.broadcast_to(shape(distances), distances.shape) for shape in shapes], float)
    except (TypeError, ValueError) as error:
        raise ExtremesError(message) from error
    if not (np.isfinite(table).all() and table.min() >= 0 and table.any()):
        raise ExtremesError(message)
    return table


@dataclass(frozen=True)
class CoxExtremal(Model):
    """The maximum of storms that gather in some places, which differ from field to field.

    The centres of the storms have a log-Gaussian intensity. It has mean 1 and each storm unit volume, so the
    tail is unit Frechet.

    Parameters
    ----------
    variance
        Of the logarithm of the intensity. At 0 storms are as likely everywhere, which gives mixed moving
        maxima.
    range
        Of the correlation of that logarithm, in km. It is Matern, with the argument
        ``sqrt(2 smoothness) h / range``.
    smoothness
        Of that correlation. It may be infinite.
    storm_size
        In km: the standard deviation of a Gaussian storm, and the unit of distance of any other.
    storm_shape
        A bounded function of the distance from the centre, in storm sizes; or several, of which each storm
        takes one at random. The default is Gaussian. A fit cannot store functions, so pass the model to each
        step.
    storm_reach
        In storm sizes. Storms are 0 beyond it, which cuts 4e-5 of the volume of a Gaussian one.

    References
    ----------
    - Dirrler, Schlather and Strokorb, Conditionally max-stable random fields based on log Gaussian Cox
      processes.

    Examples
    --------
    >>> model = xe.CoxExtremal(variance=1, range=20, smoothness=1, storm_size=5)
    >>> xr.Dataset(coords={"x": range(30), "y": range(20)}).extremes.simulate(model=model, seed=1).shape
    (1, 20, 30)
    """

    variance: float
    range: float
    smoothness: float
    storm_size: float
    storm_shape: Profile | Sequence[Profile] | None = field(default=None, kw_only=True)
    storm_reach: float = field(default=4.5, kw_only=True)
    name = "cox"
    _by_ranks = False
    _one_for_each_member = False
    _directed = False

    @property
    def bounds(self) -> dict[str, Bounds]:
        return {
            "variance": Bounds(0, 25, positive=False),
            "range": LENGTH,
            "smoothness": Bounds(infinite=True),
            "storm_size": LENGTH,
            "storm_reach": Bounds(0, 20),
        }

    @property
    def _options(self) -> dict[str, object]:
        return {name: value for name, value in super()._options.items() if name != "storm_shape"}

    @property
    def _storable(self) -> bool:
        return self.storm_shape is None

    def _shapes(self) -> Array:
        """(shape, knot), evenly spaced in the squared distance up to the reach. Their mean volume is 1."""
        distances = self.storm_reach * np.sqrt(np.linspace(0, 1, _KNOTS))
        shapes = self.storm_shape or _gaussian
        table = _tabulated(shapes if isinstance(shapes, Sequence) else [shapes], distances)
        # Even steps in the squared distance are rings of equal area.
        mean_height = np.trapezoid(table.mean(axis=0)) / (_KNOTS - 1)
        volume = mean_height * math.pi * (self.storm_reach * self.storm_size) ** 2
        return table / volume

    @classmethod
    def _typical(cls, distance: float) -> Self:
        return cls(1.0, distance, 1.0, distance)

    @classmethod
    def _data_in(cls, sample: "Sample") -> "Sample":
        from xr_extremes._models.storms.plane import without_storms

        return without_storms(sample)

    @classmethod
    def estimate(
        cls, record: "Record", settings: "DependenceSettings", start: Self | None, streams: "Streams"
    ) -> "Estimate":
        from xr_extremes._models.storms.estimate import estimate

        return estimate(start or cls, record, settings, streams)

    def sample(self, points: "Points", streams: "Streams", exact: bool | None) -> "Sampler":
        from xr_extremes._models.storms.sampler import StormSampler

        refuse_unused("The Cox model", exact=exact is not None)
        return StormSampler(self, points, streams).maxima()
