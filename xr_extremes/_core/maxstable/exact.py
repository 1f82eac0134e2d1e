"""Exact max-stable fields by extremal functions (Dombry, Engelke and Oesting 2016).

The sites are visited in turn. On the Frechet scale, the values of the functions at one site are the
reciprocals of the arrival times of a unit Poisson process, so they come from the largest down. Each is given
a function through it, until one is below the maximum so far and no later one can matter there. A function
that passes the maximum at an earlier site is rejected: all those were already drawn on the visit to that
site.

Nearly all are rejected, and mostly at a near site. So `spectral.screen` tries those first.
"""

import math

import numpy as np

from xr_extremes._base.threads import stop_if_cancelled
from xr_extremes._base.types import Array
from xr_extremes._core.fields.gaussian import GaussianFields
from xr_extremes._core.fields.neighbours import earlier_neighbours, scattered_order
from xr_extremes._core.fields.structure import Structure
from xr_extremes._core.jit import kernel
from xr_extremes._core.maxstable.link import draw_spread
from xr_extremes._core.maxstable.spectral import SCREENED, Workspace, complete, screen


@kernel
def _stays_below(function: Array, maximum: Array, sites: Array) -> bool:
    below = 0
    while below < sites.size and function[sites[below]] < maximum[sites[below]]:
        below += 1
    return below == sites.size


@kernel
def _advance(
    structure: Structure,
    order: Array,
    neighbours: Array,
    known: int,
    maxima: Array,
    cursor: Array,
    fields: Array,
    work: Workspace,
    generator: np.random.Generator,
) -> None:
    """Go on from the draw, place and arrival time in `cursor` until all is done or `fields` run out."""
    draw = int(cursor[0])
    place = int(cursor[1])
    arrival = cursor[2]
    dof = structure.dof

    used = 0
    while draw < maxima.shape[0] and used < fields.shape[0]:
        site = order[place]
        maximum = maxima[draw]
        arrival += generator.standard_exponential()
        a = arrival ** (-1.0 / dof) if dof > 0.0 else -math.log(arrival)
        if a <= maximum[site]:
            arrival = 0.0
            place += 1
            if place == order.size:
                draw += 1
                place = known
            continue

        spread = draw_spread(a, dof, generator)
        count = screen(structure, site, a, spread, neighbours[place], maximum, work, generator)
        if count < 0:
            continue
        complete(structure, site, a, spread, neighbours[place], count, fields[used], work)
        used += 1
        if _stays_below(work.function, maximum, order[:place]):
            for s in range(maximum.size):
                maximum[s] = max(maximum[s], work.function[s])

    cursor[0] = draw
    cursor[1] = place
    cursor[2] = arrival


class ExtremalFunctions:
    """At the first `known` sites the field is given, and new functions must stay below it."""

    def __init__(self, structure: Structure, gaussian: GaussianFields, known: int = 0) -> None:
        self.structure = structure
        self.gaussian = gaussian
        self.known = known
        self.order = scattered_order(structure.size, known)
        screened = min(SCREENED, 4 + structure.size // 8)
        self.neighbours = earlier_neighbours(structure.points.T, self.order, screened)
        # Draws that share a random stream, one after another.
        self.group = int(np.clip(2**13 // structure.size, 1, 64))

    def raise_to_maxima(self, maxima: Array, generator: np.random.Generator) -> Array:
        """Add the functions that exceed (draw, site) link-scale values, in place."""
        cursor = np.array([0.0, self.known, 0.0])
        work = Workspace.for_sites(self.structure.size)
        while cursor[0] < len(maxima) and self.known < self.structure.size:
            stop_if_cancelled()
            fields = np.ascontiguousarray(self.gaussian.draw(generator))
            _advance(
                self.structure,
                self.order,
                self.neighbours,
                self.known,
                maxima,
                cursor,
                fields,
                work,
                generator,
            )
        return maxima

    def draw(self, count: int, generator: np.random.Generator) -> Array:
        return self.raise_to_maxima(np.full((count, self.structure.size), -np.inf), generator)
