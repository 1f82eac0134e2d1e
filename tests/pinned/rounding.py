"""The results that magnify rounding, and how much of them another CPU can be asked to reproduce.

Each pin names the arithmetic that wrote it. On the same arithmetic every number must meet `TOLERANCE`. On
another one, so must every number but those in `SENSITIVE`. To try another one, set ``NUMBA_CPU_NAME=generic``
or ``OPENBLAS_CORETYPE=Sandybridge``.
"""

import functools
import math
import zlib
from fnmatch import fnmatch

import numba
import numpy as np
from llvmlite import binding
from scipy import linalg

# Iterative fits stop about this close to their optimum.
TOLERANCE = 1e-4
FLAT_OPTIMUM = 2e-3
ROUGH = 0.05
LAYOUT_ONLY = math.inf

# Patterns of "kind:verb:array". The first that matches counts.
SENSITIVE = {
    # A pair along a parallel points to 0 or to 180 degrees.
    "*:direction": LAYOUT_ONLY,
    "*:plot.dependence:colours": LAYOUT_ONLY,
    # Pairs at equal distances fall on either side of a class boundary.
    "*:plot.dependence:line_y": ROUGH,
    # Ties between the sites of a regular grid decide which random number goes where.
    "*:simulate*": LAYOUT_ONLY,
    "*:conditional_simulate*": LAYOUT_ONLY,
    "*:aggregate_*:*": ROUGH,
    "*:joint_exceedance*": ROUGH,
    # A few sites do not determine the ten parameters of the bivariate model.
    "*:fit_forecast:dependence": LAYOUT_ONLY,
    "*:fit_forecast:dependence_se": LAYOUT_ONLY,
    "*:fit_forecast:forecast_fit_rmse": FLAT_OPTIMUM,
    "*:forecast_fit_error_correlation": FLAT_OPTIMUM,
    "forecast*:bootstrap:*": LAYOUT_ONLY,
    "forecast*:cross_validate:*": LAYOUT_ONLY,
    "forecast*:itself:dependence_se": LAYOUT_ONLY,
    "forecast*:itself:dependence": ROUGH,
    "forecast*:dependence:*": ROUGH,
    "forecast*:itself:forecast_fit_rmse": FLAT_OPTIMUM,
    "forecast*:fitted": FLAT_OPTIMUM,
    # Ties decide how the points of a cell are grouped.
    "*:downscale:*": ROUGH,
    # The censored likelihood is flat near its optimum.
    "*:fit_dependence-censored:dependence*": FLAT_OPTIMUM,
    "gpd_censored:itself:dependence*": FLAT_OPTIMUM,
    "gpd_censored:dependence:*": FLAT_OPTIMUM,
}
# This check compares each site with its nearest neighbour, of which a grid has two.
SENSITIVE_WARNING = "asymptotically independent"


@functools.cache
def arithmetic():
    """A checksum of how numpy and BLAS round here, and of the CPU that kernels are compiled for."""
    values = np.random.default_rng(0).random((67, 67))
    product = values @ values.T
    probes = [product, linalg.cholesky(product), np.exp(values), np.log(values), np.sin(values)]
    target = numba.config.CPU_NAME or binding.get_host_cpu_name()
    return f"{zlib.crc32(np.array(probes).tobytes() + target.encode()):08x}"


def tolerance_of(cell, array, written_on):
    if written_on == arithmetic():
        return TOLERANCE
    matching = (tolerance for pattern, tolerance in SENSITIVE.items() if fnmatch(f"{cell}:{array}", pattern))
    return next(matching, TOLERANCE)
