"""The one generator of Gaussian fields. It picks the method that suits the sites."""

from typing import Protocol

import numpy as np
from scipy import linalg

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.memory import require_memory
from xr_extremes._base.types import Array
from xr_extremes._core.fields.circulant import Lattice, embed
from xr_extremes._core.fields.structure import Structure, at_squares, covariance, rows
from xr_extremes._core.fields.vecchia import Vecchia

_ALWAYS_DENSE = 1500
_DENSE_BY_DEFAULT = 6000
_MOST_CELLS_PER_SITE = 50  # A lattice that is emptier than this is not worth its transform.


class GaussianFields(Protocol):
    """`draw` gives (batch, site).

    The batch depends on the sites alone, so draws do not depend on their number.
    """

    batch: int
    exact: bool

    def draw(self, generator: np.random.Generator) -> Array: ...


def cholesky_factor(matrix: Array) -> Array:
    """With the least jitter that makes it succeed."""
    diagonal = np.diag(matrix).copy()
    for jitter in (0, 1e-12, 1e-10, 1e-8, 1e-6):
        np.fill_diagonal(matrix, diagonal * (1 + jitter))
        try:
            return linalg.cholesky(matrix.T, lower=True, check_finite=False)
        except linalg.LinAlgError:
            continue
    raise ExtremesError(
        "The model gives no valid covariance at these sites. Lower its smoothness or its range."
    )


class _Dense:
    exact = True

    def __init__(self, structure: Structure) -> None:
        remedy = "Use fewer sites or a regular projected grid, or allow exact=False."
        require_memory(
            17.0 * structure.size**2, f"An exact field on {structure.size:,} scattered sites", remedy
        )
        self.factor = cholesky_factor(covariance(rows(structure, structure.size), structure.dof))
        self.batch = 32 if structure.size > 32 else 128

    def draw(self, generator: np.random.Generator) -> Array:
        noise = generator.standard_normal((self.batch, len(self.factor)))
        if len(self.factor) < 1000:
            return noise @ self.factor.T
        return linalg.blas.dtrmm(1.0, self.factor, noise.T, lower=True, overwrite_b=True).T


class _Plane:
    """A quadratic variogram is that of a random plane."""

    exact = True

    def __init__(self, structure: Structure) -> None:
        square = max(float((np.ptp(structure.points, axis=1) ** 2).sum()), 1e-100)
        centred = structure.points - structure.points.mean(axis=1, keepdims=True)
        self.slopes = centred * np.sqrt(2 * at_squares(structure, np.array([square]))[0] / square)
        self.batch = 16 if structure.size < 2**16 else 1

    def draw(self, generator: np.random.Generator) -> Array:
        return generator.standard_normal((self.batch, 3)) @ self.slopes


def gaussian_fields(
    structure: Structure, lattice: Lattice | None, exact: bool | None = None
) -> GaussianFields:
    """With `exact=None` an approximation is used only where no exact method is fast."""
    if structure.exponent == 2:
        return _Plane(structure)
    if structure.size <= _ALWAYS_DENSE:
        return _Dense(structure)

    dense = exact or (exact is None and structure.size <= _DENSE_BY_DEFAULT)
    if lattice is not None:
        filled = _MOST_CELLS_PER_SITE * structure.size > lattice.shape[0] * lattice.shape[1]
        exact_enough = lattice.exact or not dense
        if filled and exact_enough and (embedded := embed(structure, lattice)):
            return embedded
    return _Dense(structure) if dense else Vecchia(structure)
