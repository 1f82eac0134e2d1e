"""The intensity of storm centres (Dirrler, Schlather and Strokorb, section 4.2), on an even grid."""

import numpy as np
from scipy import signal, special

from xr_extremes._base.types import Array
from xr_extremes._core.jit import allocating_kernel, kernel

_CENTRES_IN_KERNEL = 16


def automatic_bandwidth(count: float, area: float) -> float:
    """The radius of a disc that holds 16 centres on average."""
    return float(np.sqrt(_CENTRES_IN_KERNEL * area / (np.pi * max(count, 1))))


@kernel
def _add_epanechnikov(centres: Array, steps: Array, bandwidth: float, valid: Array, result: Array) -> None:
    for k in range(centres.shape[0]):
        y = centres[k, 0]
        x = centres[k, 1]
        total = 0.0
        for adding in range(2):
            for i in range(
                max(int((y - bandwidth) / steps[0]), 0),
                min(int((y + bandwidth) / steps[0]) + 1, valid.shape[0]),
            ):
                for j in range(
                    max(int((x - bandwidth) / steps[1]), 0),
                    min(int((x + bandwidth) / steps[1]) + 1, valid.shape[1]),
                ):
                    weight = valid[i, j] * max(
                        bandwidth**2 - (i * steps[0] - y) ** 2 - (j * steps[1] - x) ** 2, 0.0
                    )
                    if not adding:
                        total += weight * steps[0] * steps[1]
                    elif total > 0.0:
                        result[i, j] += weight / total


def epanechnikov_intensity(centres: Array, steps: Array, bandwidth: float, valid: Array) -> Array:
    """Equation 4.7: each centre's kernel has the mass 1 inside the window.

    `centres` are distances from cell (0, 0).
    """
    result = np.zeros(valid.shape)
    _add_epanechnikov(np.ascontiguousarray(centres), steps, bandwidth, np.ascontiguousarray(valid), result)
    return result


def as_smooth(factor: Array, steps: Array, bandwidth: float, valid: Array, gaussian: bool) -> Array:
    """What the kernel estimate of an intensity `factor` is on average."""
    down, across = (
        step * np.arange(-min(int(2 * bandwidth / step), size), min(int(2 * bandwidth / step), size) + 1)
        for step, size in zip(steps, factor.shape, strict=True)
    )
    squares = (down[:, None] ** 2 + across**2) / bandwidth**2
    weights = (
        np.exp(-3 * squares)
        if gaussian
        else np.maximum(1 - squares, 0)[np.ix_(np.abs(down) < bandwidth, np.abs(across) < bandwidth)]
    )
    masses = signal.fftconvolve(valid.astype(float), weights, "same")
    return signal.fftconvolve(np.where(valid, factor, 0) / np.maximum(masses, 1e-9), weights, "same")


def gaussian_intensity(centres: Array, axes: tuple[Array, Array], deviation: float, window: Array) -> Array:
    """The same with a Gaussian kernel, in the rectangle `window`, which is ([low, high], axis)."""
    masses = np.diff(special.ndtr((window[:, None] - centres) / deviation), axis=0)[0]
    down, across = (
        np.exp(-(((axis - centres[:, k, None]) / deviation) ** 2) / 2) / masses[:, k, None]
        for k, axis in enumerate(axes)
    )
    return down.T @ across / (2 * np.pi * deviation**2)


@allocating_kernel
def _dilate(values: Array, weights: Array) -> Array:
    """The largest of `values` times `weights` around each cell."""
    (rows, columns) = values.shape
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
    down, across = (
        step * np.arange(-min(int(reach / step), size), min(int(reach / step), size) + 1)
        for step, size in zip(steps, field.shape, strict=True)
    )
    if separable:
        along = [np.interp(lags**2, knots, shapes[0]) for lags in (down, across)]
        return _dilate(_dilate(inverse, along[0][:, None].copy()), along[1][None] / shapes[0, 0])
    return np.mean(
        [
            _dilate(inverse, np.interp(down[:, None] ** 2 + across**2, knots, shape, right=0.0))
            for shape in shapes
        ],
        axis=0,
    )
