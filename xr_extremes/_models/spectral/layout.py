"""The Gaussian fields of a model on some points, and the draws that are made of them."""

import numpy as np

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._core.expectation import expectation
from xr_extremes._core.fields.circulant import Lattice
from xr_extremes._core.fields.gaussian import GaussianFields, gaussian_fields
from xr_extremes._core.fields.neighbours import first_at_same_place
from xr_extremes._core.fields.structure import Structure
from xr_extremes._core.maxstable import link
from xr_extremes._core.maxstable.exact import ExtremalFunctions
from xr_extremes._core.maxstable.pareto import SpectralFunctions, pareto_events
from xr_extremes._core.risk import Risk
from xr_extremes._models.maxstable import Spectral
from xr_extremes._models.protocol import Points, Sampler


class Layout:
    """The distinct places among known points and wanted ones, with the Gaussian fields on them.

    `place` gives, for each wanted point, its index in the structure, or -1 where it is masked.
    A fourth column of the positions is the component of a bivariate model.
    """

    def __init__(
        self, model: Spectral, wanted: Points, known: Array | None = None, exact: bool | None = None
    ) -> None:
        positions = wanted.positions
        known = positions[:0] if known is None else known
        index = np.flatnonzero(wanted.valid & np.isfinite(positions).all(axis=1))
        if index.size == 0:
            raise ExtremesError(
                "Every point of the target is masked. Check its coordinates and its covariates."
            )

        lattice = None
        if len(wanted.shape) == 2:
            lattice = Lattice.find(model._isotropic(positions).reshape(*wanted.shape, 3), index)
        points = np.vstack([known, positions[index]])
        distinct = place = np.arange(len(points))
        if lattice is None or len(known):
            distinct, place = np.unique(first_at_same_place(points), return_inverse=True)
        self.place = np.full(len(positions), -1)
        self.place[index] = place[len(known) :]

        components = points[distinct, 3] if points.shape[1] > 3 else None
        self.structure: Structure = model._structure(points[distinct, :3], components).with_matrix()
        if lattice is not None:
            cells = np.full(distinct.size, -1)
            cells[self.place[index]] = index
            # A known point between the cells spoils the lattice.
            on_cells = (cells >= 0).all()
            lattice = Lattice(lattice.shape, lattice.steps, cells, lattice.exact) if on_cells else None
        self.gaussian: GaussianFields = gaussian_fields(self.structure, lattice, exact)

    def scatter(self, values: Array) -> Array:
        """(draw, place) to (draw, wanted point)."""
        return np.where(self.place >= 0, values[:, self.place], np.nan)

    def gather(self, weights: Array) -> Array:
        """The weights of the wanted points, summed for each place."""
        present = self.place >= 0
        return np.bincount(self.place[present], weights[present], self.structure.size)

    @property
    def attrs(self) -> dict[str, str]:
        return {"gaussian_fields": "exact" if self.gaussian.exact else "approximate"}

    def maxima(self, streams: Streams) -> Sampler:
        functions = ExtremalFunctions(self.structure, self.gaussian)

        def draw(draws: slice) -> Array:
            maxima = functions.draw(draws.stop - draws.start, streams.generator(draws.start))
            return self.scatter(link.to_gumbel(maxima, self.structure.dof))

        return Sampler(draw, functions.group, self.attrs)

    def events(self, risk: Risk, streams: Streams) -> Sampler:
        """Of the r-Pareto process: their risk on the Frechet scale exceeds 1."""
        risk = risk.over(self.gather(risk.weights))
        functions = SpectralFunctions(self.structure, self.gaussian, risk.weights)

        def draw(draws: slice) -> Array:
            generator = streams.generator(draws.start)
            return self.scatter(pareto_events(functions, risk, draws.stop - draws.start, generator))

        return Sampler(draw, self.gaussian.batch, self.attrs)

    def event_rate(self, risk: Risk) -> float:
        """Of those `events`, over the rate at which one site exceeds 1: a spectral function's mean risk."""
        risk = risk.over(self.gather(risk.weights))
        if risk.linear:
            return float(risk(np.ones((1, risk.weights.size)))[0])
        functions = SpectralFunctions(self.structure, self.gaussian, risk.weights)
        return expectation(
            lambda generator: risk(np.exp(functions.of_unit_mean(generator))), risk.weights.size
        )


def of_component(positions: Array, component: int) -> Array:
    return np.column_stack([positions, np.full(len(positions), component)])


def both_components(model: Spectral, positions: Array, exact: bool | None) -> Layout:
    """For a bivariate model: all sites of the first component, and then those of the second."""
    both = np.vstack([of_component(positions, 0), of_component(positions, 1)])
    return Layout(model, Points(both, (len(both),), np.ones(len(both), bool)), exact=exact)
