"""Small dense factorisations for use inside kernels, where LAPACK's overhead would dominate."""

import math

from xr_extremes._base.types import Array
from xr_extremes._core.jit import kernel


@kernel
def cholesky(matrix: Array, size: int) -> bool:
    """Overwrite the leading lower triangle with its factor. False if it is not positive definite."""
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = total / matrix[j, j]
            elif total > 0.0:
                matrix[i, i] = math.sqrt(total)
            else:
                return False
    return True


@kernel
def solve_lower(factor: Array, vector: Array, size: int) -> None:
    """Overwrite `vector` with ``L^-1 vector``."""
    for i in range(size):
        total = vector[i]
        for k in range(i):
            total -= factor[i, k] * vector[k]
        vector[i] = total / factor[i, i]


@kernel
def solve_upper(factor: Array, vector: Array, size: int) -> None:
    """Overwrite `vector` with ``L'^-1 vector``."""
    for i in range(size - 1, -1, -1):
        total = vector[i]
        for k in range(i + 1, size):
            total -= factor[k, i] * vector[k]
        vector[i] = total / factor[i, i]
