"""The intensity of storm centres (Dirrler, Schlather and Strokorb, section 4.2), on an even grid.

Only the storms that show in a field are seen. One at s shows if its height passes the least of
``field / shape`` around s, and heights above u come at the rate 1 / u. So the seen centres have the true
intensity times the largest ``shape / field``, and a kernel estimate from them is divided by that factor.
"""

import numpy as np
from scipy import signal, special

from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_kernel, kernel

_CENTRES_IN_KERNEL = 16


def bandwidth_by_count(count: float, area: float) -> float:
    """The radius of a disc that holds 16 centres on average."""
    return float(np.sqrt(_CENTRES_IN_KERNEL * area / (np.pi * max(count, 1))))


def _lags(reach: float, step: float, size: int) -> Array:
    """The multiples of `step` within reach on both sides, at most `size` of them each way."""
    count = min(int(reach / step), size)
    return step * np.arange(-count, count + 1)


@kernel
def _add_epanechnikov(centres: Array, steps: Array, bandwidth: float, valid: Array, result: Array) -> None:
    for k in range(centres.shape[0]):
        y = centres[k, 0]
        x = centres[k, 1]
        first_row = max(int((y - bandwidth) / steps[0]), 0)
        stop_row = min(int((y + bandwidth) / steps[0]) + 1, valid.shape[0])
        first_column = max(int((x - bandwidth) / steps[1]), 0)
        stop_column = min(int((x + bandwidth) / steps[1]) + 1, valid.shape[1])

        # The first pass finds the kernel's mass on the valid cells, and the second adds it, normalised.
        mass = 0.0
        for adding in range(2):
            for i in range(first_row, stop_row):
                for j in range(first_column, stop_column):
                    height = bandwidth**2 - (i * steps[0] - y) ** 2 - (j * steps[1] - x) ** 2
                    weight = valid[i, j] * max(height, 0.0)
                    if not adding:
                        mass += weight * steps[0] * steps[1]
                    elif mass > 0.0:
                        result[i, j] += weight / mass


def epanechnikov_intensity(centres: Array, steps: Array, bandwidth: float, valid: Array) -> Array:
    """Equation 4.7: each centre's kernel has the mass 1 inside the window.

    `centres` are distances from cell (0, 0).
    """
    result = np.zeros(valid.shape)
    _add_epanechnikov(np.ascontiguousarray(centres), steps, bandwidth, np.ascontiguousarray(valid), result)
    return result


def kernel_weights(shape: tuple[int, ...], steps: Array, bandwidth: float, gaussian: bool) -> Array:
    """The kernel on a grid of this shape, with the value 1 in the middle."""
    down = _lags(2 * bandwidth, steps[0], shape[0])
    across = _lags(2 * bandwidth, steps[1], shape[1])
    squares = (down[:, None] ** 2 + across**2) / bandwidth**2
    if gaussian:
        return np.exp(-3 * squares)  # With the variance of Epanechnikov's kernel, bandwidth**2 / 6.
    support = np.ix_(np.abs(down) < bandwidth, np.abs(across) < bandwidth)
    return np.maximum(1 - squares, 0)[support]


def as_smooth(factor: Array, steps: Array, bandwidth: float, valid: Array, gaussian: bool) -> Array:
    """What the kernel estimate of an intensity `factor` is on average."""
    weights = kernel_weights(factor.shape, steps, bandwidth, gaussian)
    masses = signal.fftconvolve(valid.astype(float), weights, "same")
    return signal.fftconvolve(np.where(valid, factor, 0) / np.maximum(masses, 1e-9), weights, "same")


def gaussian_intensity(
    centres: Array, axes: tuple[Array, Array], deviation: float, window: Array, valid: Array | None = None
) -> Array:
    """Equation 4.7 with a Gaussian kernel, in the rectangle `window`, which is ([low, high], axis).

    Where only some of its cells are `valid`, each centre's kernel has the mass 1 on those.
    """
    masses = np.diff(special.ndtr((window[:, None] - centres) / deviation), axis=0)[0]

    def along(k: int) -> Array:
        """(centre, place on axis k)."""
        standardised = (axes[k] - centres[:, k, None]) / deviation
        return np.exp(-(standardised**2) / 2) / masses[:, k, None]

    down = along(0)
    across = along(1)
    if valid is not None and not valid.all():
        on_valid = ((down @ valid) * across).sum(axis=1) / (down.sum(axis=1) * across.sum(axis=1))
        down = down / on_valid[:, None]
    return down.T @ across / (2 * np.pi * deviation**2)


@allocating_kernel
def _dilate(values: Array, weights: Array) -> Array:
    """The largest of `values` times `weights` around each cell."""
    rows, columns = values.shape
    down = weights.shape[0] // 2
    across = weights.shape[1] // 2
    result = np.zeros(values.shape)
    for i in range(rows):
        for k in range(max(i - down, 0), min(i + down + 1, rows)):
            for lag in range(max(-across, 1 - columns), min(across + 1, columns)):
                weight = weights[k - i + down, lag + across]
                out = result[i, max(-lag, 0) : columns - max(lag, 0)]
                source = values[k, max(lag, 0) :]
                for j in range(out.size):
                    out[j] = max(out[j], weight * source[j])
    return result


def correcting_factor(field: Array, steps: Array, shapes: Array, reach: float, separable: bool) -> Array:
    """Equation 4.3: how many of the storms at each place would show in the field.

    Gaussian storms are `separable`.
    """
    inverse = np.nan_to_num(1 / field)
    knots = np.linspace(0, reach**2, shapes.shape[1])
    down = _lags(reach, steps[0], field.shape[0])
    across = _lags(reach, steps[1], field.shape[1])
    if separable:
        column = np.interp(down**2, knots, shapes[0])[:, None].copy()
        row = np.interp(across**2, knots, shapes[0])[None] / shapes[0, 0]
        return _dilate(_dilate(inverse, column), row)

    squares = down[:, None] ** 2 + across**2
    by_shape = [_dilate(inverse, np.interp(squares, knots, shape, right=0.0)) for shape in shapes]
    return np.mean(by_shape, axis=0)
