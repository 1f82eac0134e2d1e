"""Fields of the Cox extremal process, with the storms that make them."""

from typing import NamedTuple

import numpy as np

from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._core.cox.storms import draw_storms, tile
from xr_extremes._models.cox import CoxExtremal
from xr_extremes._models.maxstable import Schlather
from xr_extremes._models.protocol import Points, Sampler
from xr_extremes._models.spectral.layout import Layout
from xr_extremes._models.storms.plane import plane_positions

_PIXELS_IN_RANGE = 8
_MOST_PIXELS = 12  # Along the side of a tile.
_SMOOTHEST = 1000  # It stands for an infinite smoothness.
_GROUP = 16  # Where no Gaussian fields set it.


class Realization(NamedTuple):
    """`field` is on the Gumbel scale. It and the `intensity` have a value for each site.

    `storms` holds east, north and the Frechet height of each storm that shows.
    """

    field: Array
    intensity: Array
    storms: Array


class StormSampler:
    """Storms fall on the whole plane, so every site that has a position gets a value.

    The plane is cut into tiles, and those into pixels on which the intensity is constant.
    """

    def __init__(self, model: CoxExtremal, points: Points, streams: Streams) -> None:
        self.model = model
        self.streams = streams
        positions = points.positions[:, :2] if points.sites is None else plane_positions(points.sites)
        self.located = np.isfinite(positions).all(axis=1)
        positions = positions[self.located]

        reach = model.storm_reach * model.storm_size
        self.tiling, self.order, self.corner, self.side = tile(positions, reach, model._shapes())
        self.per_side = self._pixels_per_side()
        self.shape = (self.tiling.rows * self.per_side, self.tiling.columns * self.per_side)
        pixels = ((positions - self.corner) / self.side * self.per_side).astype(int)
        self.pixel_of_site = (pixels[:, 1], pixels[:, 0])

        self.layout = self._pixel_layout() if model.variance else None
        self.group = self.layout.gaussian.batch if self.layout else _GROUP
        self.attrs = self.layout.attrs if self.layout else {}

    def _pixels_per_side(self) -> int:
        if not self.model.variance:
            return 1
        wanted = np.ceil(_PIXELS_IN_RANGE * self.side / self.model.range)
        return int(np.clip(wanted, 1, _MOST_PIXELS))

    def _pixel_layout(self) -> Layout:
        """A Schlather model lends its standard Gaussian fields with the Matern correlation."""
        on_plane = np.indices(self.shape).reshape(2, -1).T * self.side / self.per_side
        positions = np.pad(on_plane, ((0, 0), (0, 1)))
        correlated = Schlather(self.model.range, min(self.model.smoothness, _SMOOTHEST), correlation="matern")
        return Layout(correlated, Points(positions, self.shape, np.ones(len(positions), bool)))

    def _intensities(self, count: int, generator: np.random.Generator) -> Array:
        """(draw, row, column), log-Gaussian with the mean 1."""
        if self.layout is None:
            return np.ones((count, *self.shape))
        variance = self.model.variance
        logged = np.sqrt(variance) * self.layout.gaussian.draw(generator)
        return np.exp(logged[:count].astype(float) - variance / 2).reshape(-1, *self.shape)

    def _cumulative_masses(self, intensity: Array) -> Array:
        """(tile, pixel): the integral of the intensity over the pixels of a tile, up to each."""
        per_side = self.per_side
        blocks = intensity.reshape(self.tiling.rows, per_side, self.tiling.columns, per_side)
        by_tile = blocks.swapaxes(1, 2).reshape(-1, per_side**2)
        return np.cumsum(by_tile, axis=1) * (self.side / per_side) ** 2

    def _on_all_sites(self, values: Array) -> Array:
        result = np.full(self.located.size, np.nan)
        result[self.located] = values
        return result

    def _realization(self, intensity: Array, generator: np.random.Generator) -> Realization:
        by_tile, owner, storms = draw_storms(self.tiling, self._cumulative_masses(intensity), generator)
        field = np.empty(by_tile.size)
        field[self.order] = by_tile

        # The kernel counts positions in tiles from the corner, and heights as factors of the shape.
        shown = storms[np.bincount(owner, minlength=len(storms)) > 0]
        units = [self.side, self.side, self.tiling.envelope[0]]
        return Realization(
            self._on_all_sites(np.log(field)),
            self._on_all_sites(intensity[self.pixel_of_site]),
            shown * units + [*self.corner, 0],
        )

    def draw(self, draws: slice) -> list[Realization]:
        """A run that starts at a multiple of `group`."""
        generator = self.streams.generator(draws.start)
        intensities = self._intensities(draws.stop - draws.start, generator)
        return [self._realization(intensity, generator) for intensity in intensities]

    def maxima(self) -> Sampler:
        return Sampler(
            lambda draws: np.array([one.field for one in self.draw(draws)]), self.group, self.attrs
        )
