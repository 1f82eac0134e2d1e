"""The fit of a tail to a large record that is chunked in time, from one pass through its chunks."""

import functools
import math
from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from xr_extremes._base.threads import batches
from xr_extremes._base.types import Array
from xr_extremes._cf.folding import Fold
from xr_extremes._core.margins.digest import Digest, Digester
from xr_extremes._core.margins.estimate import Estimate
from xr_extremes._margins.estimator import Outputs
from xr_extremes._margins.observations import Observations
from xr_extremes._margins.settings import MarginSettings

# Below these there is little memory to save, and whole series give the bulk exactly.
_LEAST_BYTES = 2**24
_LEAST_STEPS = 2000
_BATCH_VALUES = 2**19


def digester_for(observations: Observations, settings: MarginSettings) -> Digester | None:
    """None where the fit is to have whole series."""
    values = observations.values
    length = values.sizes[observations.dim]
    if values.chunks is None or len(values.chunksizes[observations.dim]) == 1:
        return None
    if values.ndim == 1 or values.nbytes < _LEAST_BYTES or length < _LEAST_STEPS:
        return None
    if settings.covariates or settings.pooling != "none":
        return None
    if (given := observations.threshold) is None:
        return Digester(length, 1 - (settings.quantile or 0.0))
    if given.ndim or given.chunks is not None:
        return None
    return Digester(length, 0.0, settings.sign * float(given))


def _add(digester: Digester, sign: int, digest: Digest | None, values: Array, start: int) -> Digest:
    return digester.add(digest, values if sign > 0 else -values, start)


def _finish(digester: Digester, fit: Callable[..., Estimate], names: list[str], digest: Digest) -> Array:
    """The estimates of each cell side by side."""
    results = []
    for rows in batches(digest.low.size, _BATCH_VALUES // digester.length):
        series = digester.stand_in(digest, rows)
        thresholds = None if digester.threshold is None else np.full(len(series), digester.threshold)
        estimate = fit(series, thresholds, None)
        results.append(np.hstack([estimate[name].reshape(len(series), -1) for name in names]))
    return np.concatenate(results)


def fit_streamed(
    observations: Observations,
    sign: int,
    digester: Digester,
    fit_rows: Callable[..., Estimate],
    outputs: Outputs,
    sizes: Mapping[str, int],
) -> dict[str, xr.Variable]:
    shapes = {name: [sizes[dim] for dim in dims] for name, (dims, _) in outputs.items()}
    add = functools.partial(_add, digester, sign)
    finish = functools.partial(_finish, digester, fit_rows, list(outputs))
    found = Fold(add, finish, sum(map(math.prod, shapes.values())))(observations.values, observations.dim)

    results = {}
    first = 0
    for name, (dims, dtype) in outputs.items():
        stop = first + math.prod(shapes[name])
        part = found.data[..., first:stop].reshape(*found.shape[:-1], *shapes[name])
        results[name] = xr.Variable((*found.dims[:-1], *dims), part.astype(dtype))
        first = stop
    return results
