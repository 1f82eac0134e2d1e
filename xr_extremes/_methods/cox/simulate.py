"""simulate, for the Cox extremal process."""

from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.random import Streams
from xr_extremes._base.threads import map_threads
from xr_extremes._base.types import Array
from xr_extremes._cf.cells import on_sites
from xr_extremes._cf.draws import as_fields, draw_fields
from xr_extremes._cf.output import attributes, finish
from xr_extremes._cf.source import Source
from xr_extremes._core.cox.storms import draw_storms, tile
from xr_extremes._methods.cox.plane import native_positions, plane_positions
from xr_extremes._methods.simulation.target import Layout, Target
from xr_extremes._models.cox import CoxExtremal
from xr_extremes._models.maxstable import Schlather

_MOST_PIXELS = 12  # Along the side of a tile.


class CoxSampler:
    """For (site, [east, north]) points.

    The intensity is constant on pixels of at most an eighth of its range.
    """

    def __init__(self, model: CoxExtremal, points: Array, streams: Streams) -> None:
        self.model = model
        self.streams = streams
        self.tiling, self.order, self.corner, self.side = tile(
            points, model.storm_reach * model.storm_size, model._shapes()
        )
        self.per_side = (
            int(np.clip(np.ceil(8 * self.side / model.range), 1, _MOST_PIXELS)) if model.variance else 1
        )
        self.shape = self.tiling.rows * self.per_side, self.tiling.columns * self.per_side
        self.pixels = tuple(((points - self.corner) / self.side * self.per_side).astype(int).T[::-1])
        self.layout = None
        if model.variance:
            pixels = np.pad(
                np.indices(self.shape).reshape(2, -1).T * self.side / self.per_side, ((0, 0), (0, 1))
            )
            correlated = Schlather(model.range, min(model.smoothness, 1000), correlation="matern")
            self.layout = Layout(correlated, pixels, self.shape, np.ones(len(pixels), bool))
        self.group = self.layout.gaussian.batch if self.layout else 16

    def draw(self, draws: slice) -> list[tuple[Array, Array, Array]]:
        """For each: the field, the intensity at the sites, and east, north and height of the storms that
        show.
        """
        generator = self.streams.generator(draws.start)
        variance = self.model.variance
        results = []
        logged = (
            np.sqrt(variance) * self.layout.gaussian.draw(generator)
            if self.layout
            else np.zeros((self.group, np.prod(self.shape)))
        )
        for intensity in np.exp(logged[: draws.stop - draws.start].astype(float) - variance / 2).reshape(
            -1, *self.shape
        ):
            by_tile = (
                intensity.reshape(self.tiling.rows, self.per_side, -1, self.per_side)
                .swapaxes(1, 2)
                .reshape(-1, self.per_side**2)
            )
            values, owner, storms = draw_storms(
                self.tiling, np.cumsum(by_tile, axis=1) * (self.side / self.per_side) ** 2, generator
            )
            field = np.empty(values.size)
            field[self.order] = values
            storms = storms[np.bincount(owner, minlength=len(storms)) > 0] * [
                self.side,
                self.side,
                self.tiling.envelope[0],
            ] + [*self.corner, 0]
            results.append((field, intensity[self.pixels], storms))
        return results


def simulate(
    source: Source, n: int, streams: Streams, model: CoxExtremal, *, at: Any, storms: bool
) -> xr.DataArray | xr.Dataset:
    target = Target(source, at)
    sites = target.sites
    points = plane_positions(target.sites)
    valid = np.isfinite(points).all(axis=1)
    sampler = CoxSampler(model, points[valid], streams)

    def scattered(rows: list[Array]) -> Array:
        result = np.full((len(rows), sites.size), np.nan)
        result[:, valid] = rows
        return result

    def labelled(draws: Any) -> xr.DataArray:
        fields: Any = as_fields(draws, {}, sites)
        return target.label(
            fields if target.margin is None else target.from_gumbel(np.log(fields)),
            "simulate",
            sampler.layout.attrs if sampler.layout else {},
        )

    if not storms:
        return labelled(
            draw_fields(
                lambda _, __, draws: scattered([one[0] for one in sampler.draw(draws)]),
                n,
                sampler.group,
                sites.size,
                lazy=target.lazy,
            )
        )
    groups = [slice(start, min(start + sampler.group, n)) for start in range(0, n, sampler.group)]
    fields, intensities, found = zip(
        *(one for part in map_threads(sampler.draw, groups, "simulating") for one in part), strict=True
    )
    result = labelled(scattered(list(fields))).to_dataset()
    result["intensity"] = (
        ("realization", *sites.dims),
        on_sites(sites, scattered(list(intensities)), ("realization",)).data,
        attributes("intensity of storms, with the mean 1", "1"),
    )
    table = np.array(
        [
            np.pad(rows, ((0, max(map(len, found)) - len(rows)), (0, 0)), constant_values=np.nan)
            for rows in found
        ]
    )
    for name, values in native_positions(sites, table[..., :2]).items():
        result[f"storm_{name}"] = (("realization", "storm"), *values)
    result["storm_height"] = (
        ("realization", "storm"),
        table[..., 2],
        attributes("value of the storm at its centre, on the Frechet scale", "1"),
    )
    return finish(result, source.raw, "simulate")
