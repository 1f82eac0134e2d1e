"""Draws of the observations given forecasts, and the way to and from their Gumbel scale."""

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xr_extremes._base.errors import check_count
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import elementwise
from xr_extremes._core.fields.neighbours import first_at_same_place
from xr_extremes._core.margins import law
from xr_extremes._fit.forecast import ForecastSettings
from xr_extremes._margins.gev import Gev
from xr_extremes._methods.forecast.margins import LEAST_VALUES
from xr_extremes._methods.simulation.conditional import DIAGNOSTICS
from xr_extremes._models.bivariate import BivariateBrownResnick
from xr_extremes._models.protocol import Points
from xr_extremes._models.spectral.conditional import PointSampler
from xr_extremes._models.spectral.layout import of_component

_OBSERVED = 0
_FORECAST = 1
_JOINT_UP_TO = 150
_NEIGHBORS = 3  # As in the paper.
_SAME_PLACE = 4e-6  # Of the extent. It is more than a PointSampler's, which so meets no duplicates.
_LAST_VALUES = 2.0  # Gumbel scales below the typical record.
# On the Gumbel scale. A new forecast may lie beyond the end of a fitted tail.
_LOWEST = -3.0
HIGHEST = 12.0
_WITHOUT_CHAINS = (0.0, 1.0)  # The diagnostics: no extremal functions, and no disagreement.


def _continued(values: Array, location: Array, scale: Array, shape: Array, count: Array) -> Array:
    last = np.log(np.maximum(count, LEAST_VALUES)) - _LAST_VALUES
    slope = scale * np.exp(shape * last)
    tangent = last + (values - law.level(last, location, scale, shape)) / slope
    return np.where((tangent > last) & (shape < 0), tangent, law.variate(values, location, scale, shape))


def forecast_to_gumbel(normalised: xr.Variable, margin: Gev, count: xr.Variable) -> xr.Variable:
    """A bounded tail goes on along its tangent from the last few of the `count` fitted values.

    Near its end, a slightly stronger storm would count as vastly rarer.
    """
    y = elementwise(_continued, normalised, margin.location, margin.scale, margin.shape, count)
    return y.clip(_LOWEST, HIGHEST)


def within_bounds(values: xr.Variable, settings: ForecastSettings) -> xr.Variable:
    return values.clip(0) if settings.never_negative else values


class ForecastSampler:
    """Draws all stations given all forecasts, or each given its nearest `neighbors`.

    Rows end with diagnostics, as a PointSampler's do. With `regressed`, a mask of the stations that have a
    regression, it draws only what that cannot: the other stations, and those without a forecast.
    """

    def __init__(
        self,
        model: BivariateBrownResnick,
        positions: Array,
        valid: Array,
        neighbors: int | None,
        streams: Streams,
        regressed: Array | None = None,
    ) -> None:
        self.model = model
        self.streams = streams
        self.width = len(positions) + DIAGNOSTICS
        self.index = np.flatnonzero(valid & np.isfinite(positions).all(axis=1))
        self.positions = positions[self.index]
        self.distinct = first_at_same_place(self.positions, _SAME_PLACE) == np.arange(self.index.size)
        self.regressed = None if regressed is None else regressed[self.index]
        if neighbors is None and (self.index.size > _JOINT_UP_TO or regressed is not None):
            neighbors = _NEIGHBORS
        self.neighbors = None if neighbors is None else check_count("neighbors", neighbors)
        self.samplers: dict[bytes, PointSampler] = {}

    def _sampler(self, wanted: Array, known: Array) -> PointSampler:
        key = np.append(wanted, known).tobytes()
        if key not in self.samplers:
            positions = of_component(self.positions[wanted], _OBSERVED)
            target = Points(positions, wanted.shape, np.ones(wanted.size, bool))
            forecasts = of_component(self.positions[known], _FORECAST)
            streams = self.streams.branch(int(wanted[0]))
            self.samplers[key] = PointSampler(self.model, forecasts, target, streams, None, str)
        return self.samplers[key]

    def _groups(self, known: Array) -> list[tuple[Array, Array]]:
        """The stations that are drawn together, each group with the forecasts that it is given."""
        if self.neighbors is None or self.neighbors >= self.index.size:
            return [(np.arange(self.index.size), np.flatnonzero(self.distinct))]
        _, nearest = KDTree(self.positions[known]).query(self.positions, k=min(self.neighbors, known.size))
        return [(np.array([station]), known[np.atleast_1d(near)]) for station, near in enumerate(nearest)]

    def __call__(self, case: int, y: Array, draws: slice) -> Array:
        result = np.full((draws.stop - draws.start, self.width), np.nan)
        y = y[self.index]
        known = np.flatnonzero(np.isfinite(y) & self.distinct)
        if known.size == 0:
            return result
        groups = self._groups(known)
        if self.regressed is not None:
            result[:, -DIAGNOSTICS:] = _WITHOUT_CHAINS
            left = ~(self.regressed & np.isfinite(y))
            groups = [(wanted, given) for wanted, given in groups if left[wanted].any()]
        for wanted, given in groups:
            present = np.flatnonzero(np.isfinite(y[given]))
            drawn = self._sampler(wanted, given).given(case, y[given], present, draws)
            result[:, self.index[wanted]] = drawn[:, :-DIAGNOSTICS]
            result[:, -DIAGNOSTICS:] = np.fmax(result[:, -DIAGNOSTICS:], drawn[:, -DIAGNOSTICS:])
        return result
