"""Exact Gaussian fields on lattices, by circulant embedding (Wood and Chan 1994).

On a torus the Fourier transform diagonalises a stationary covariance. If no eigenvalue is negative, noise
times their roots transforms back to a field with that covariance. The lattice is a corner of a torus so large
that none of its lags wraps around.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from xr_extremes._base.memory import require_memory
from xr_extremes._base.threads import batches
from xr_extremes._base.types import Array
from xr_extremes._core.fields.structure import Structure, at_squares

_EXACT_DISTORTION = 1e-3
_LARGEST_DISTORTION = 0.01
_PROBES = 60  # Along each axis, the places at which a grid's steps are measured.
_LARGEST_GROWN_TORUS = 2**25  # In cells.
_NEGLIGIBLE_VARIANCE = 1e-7  # What dropping the negative eigenvalues may add.


@dataclass(frozen=True)
class Lattice:
    """`steps` holds the two step vectors in a plane. `index` is the flat place of each site."""

    shape: tuple[int, int]
    steps: Array
    index: Array
    exact: bool

    @classmethod
    def find(cls, grid: Array, index: Array) -> "Lattice | None":
        """From (row, column, 3) positions. A small part of a sphere, distorted by under 1%, counts too."""
        rows, columns = grid.shape[:2]
        if min(rows, columns) < 2:
            return None
        i = np.unique(np.linspace(0, rows - 2, _PROBES).astype(int))
        j = np.unique(np.linspace(0, columns - 2, _PROBES).astype(int))
        corner = grid[np.ix_(i, j)]
        steps = np.stack([grid[np.ix_(i + 1, j)] - corner, grid[np.ix_(i, j + 1)] - corner], axis=2)

        # The Gram matrix of the two steps fixes every distance. On a lattice it is the same everywhere.
        local = np.einsum("ijak,ijbk->ijab", steps, steps)
        gram = local.mean(axis=(0, 1))
        if not np.isfinite(gram).all() or np.linalg.det(gram) <= 1e-10 * gram[0, 0] * gram[1, 1]:
            return None

        scale = np.sqrt(np.outer(np.diag(gram), np.diag(gram)))
        distortion = np.abs((local - gram) / scale).max() / 2
        for edge in (grid[:, 0], grid[0]):  # An uneven step could lie between the probes.
            lengths = np.linalg.norm(np.diff(edge, axis=0), axis=1)
            distortion = max(distortion, np.ptp(lengths) / lengths.mean() / 2)
        if not distortion < _LARGEST_DISTORTION:
            return None
        return cls((rows, columns), np.linalg.cholesky(gram), index, distortion < _EXACT_DISTORTION)

    def squares(self, rows: Array, columns: Array) -> Array:
        """The squared length of every lag."""
        gram = self.steps @ self.steps.T
        return (
            (gram[0, 0] * rows**2)[:, None]
            + gram[1, 1] * columns**2
            + 2 * gram[0, 1] * np.outer(rows, columns)
        )

    @property
    def diameter(self) -> float:
        rows, columns = self.shape
        diagonals = self.squares(np.array([rows - 1.0]), np.array([columns - 1.0, 1.0 - columns]))
        return float(np.sqrt(diagonals.max()))

    def torus(self, sizes: Array) -> tuple[int, int]:
        rows, columns = (fft.next_fast_len(int(np.ceil(size)), real=True) for size in sizes)
        require_memory(
            20.0 * rows * columns, "The Gaussian field", "Use a smaller or coarser grid, or tiles."
        )
        return rows, columns


def wrapped_lags(size: int) -> Array:
    return np.round(fft.fftfreq(size) * size)


class Circulant:
    """Stationary fields from the eigenvalues of their covariance on a torus, plus a random plane."""

    batch = 1

    def __init__(
        self, lattice: Lattice, torus: tuple[int, int], eigenvalues: Array, slope: float = 0.0
    ) -> None:
        self.lattice = lattice
        self.torus = torus
        self.slope = slope
        self.exact = lattice.exact
        # Single precision is ample for noise, and halves the time and the memory.
        self.roots = np.sqrt(np.maximum(eigenvalues, 0, dtype=np.float32) / (2 * torus[0] * torus[1]))
        # The inverse real transform drops the imaginary half of these columns.
        real_columns = [0, -1] if torus[1] % 2 == 0 else [0]
        self.roots[:, real_columns] *= np.sqrt(2)

    def draw(self, generator: np.random.Generator) -> Array:
        rows, columns = self.lattice.shape
        noise = generator.standard_normal((*self.roots.shape, 2), np.float32).view(np.complex64)[..., 0]
        noise *= self.roots
        kept = fft.ifft(noise, axis=0, norm="forward", overwrite_x=True)[:rows]
        field = fft.irfft(kept, self.torus[1], axis=1, norm="forward")[:, :columns]

        down, across = self.lattice.steps @ generator.standard_normal(2) * self.slope
        field = field + (down * np.arange(rows))[:, None]
        field += across * np.arange(columns)
        return field.reshape(1, -1)[:, self.lattice.index]


def _power_embedding(lattice: Lattice, exponent: float, at_diameter: float) -> Circulant:
    """Stein (2002): a covariance of bounded support whose variogram is the power less a square.

    With r in diameters of the lattice it is ``c0 - r**exponent + c2 r**2`` up to 1, and then
    ``beta (reach - r)**3 / r`` up to the reach. The constants join the pieces smoothly. On the lattice its
    semivariogram lacks ``c2 r**2``, which is that of a plane whose slopes have the variance ``2 c2``.
    """
    diameter = lattice.diameter
    reach = 1.0 if exponent <= 1.5 else 2.0
    beta = 0.0 if reach == 1 else exponent * (2 - exponent) / (3 * reach * (reach**2 - 1))
    c2 = (exponent - beta * (reach - 1) ** 2 * (reach + 2)) / 2
    c0 = beta * (reach - 1) ** 3 + 1 - c2

    # How many rows and columns the support reaches.
    spans = reach * diameter * np.sqrt(np.diag(np.linalg.inv(lattice.steps @ lattice.steps.T)))
    torus = lattice.torus(np.array(lattice.shape) + spans)
    down, across = spans.astype(int)

    half = np.zeros((min(down + 1, torus[0]), torus[1]))
    for part in batches(down + 1, 64):
        squares = lattice.squares(np.arange(part.start, part.stop), np.arange(-across, across + 1))
        squares /= diameter**2
        values = np.where(squares <= 1, c0 - squares ** (exponent / 2) + c2 * squares, 0.0)
        if beta:
            r = np.sqrt(np.clip(squares, 1, reach**2))
            values += (squares > 1) * beta * (reach - r) ** 3 / r
        half[part, : across + 1] += values[:, across:]
        half[part, torus[1] - across :] += values[:, :across]

    # The other half of the lags mirrors this one, and so doubles the real part.
    half[0] /= 2
    eigenvalues = fft.fft(fft.rfft(half, axis=1), torus[0], axis=0, overwrite_x=True).real * (2 * at_diameter)
    return Circulant(lattice, torus, eigenvalues, np.sqrt(2 * c2 * at_diameter) / diameter)


def embed(structure: Structure, lattice: Lattice) -> Circulant | None:
    """None if no torus of a reasonable size gives the exact covariance."""
    if np.isfinite(structure.exponent):
        at_diameter = at_squares(structure, np.array([lattice.diameter**2]))[0]
        return _power_embedding(lattice, structure.exponent, at_diameter)
    if not structure.dof > 0:
        return None

    for growth in (2, 3, 4, 6):
        if growth > 2 and growth**2 * lattice.shape[0] * lattice.shape[1] > _LARGEST_GROWN_TORUS:
            break
        torus = lattice.torus(growth * np.array(lattice.shape))
        squares = lattice.squares(*map(wrapped_lags, torus))
        correlation = 1 - at_squares(structure, squares.ravel()).reshape(torus)
        eigenvalues = fft.rfft2(correlation).real
        if np.minimum(eigenvalues, 0).mean() > -_NEGLIGIBLE_VARIANCE:
            return Circulant(lattice, torus, eigenvalues)
    return None
