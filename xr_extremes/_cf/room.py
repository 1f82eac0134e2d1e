"""Refusing results that are too large, before any part of them is made."""

import math
from collections.abc import Mapping

import xarray as xr

from xr_extremes._base.memory import require_memory, require_time

_BYTES_A_VALUE = 32  # The result, and the steps towards it.
_REMEDY = "Ask for fewer periods, values or places at once, or chunk the fit so that the result is lazy."
_SECONDS_A_REFITTED_VALUE = 3e-8
_SECONDS_A_REPLICATE = 2e-5


def joint_sizes(*variables: xr.Variable) -> dict[str, int]:
    return {str(dim): size for variable in variables for dim, size in variable.sizes.items()}


def require_room(sizes: Mapping[str, int], lazy: bool, copies: int = 1) -> None:
    """For a result with these dimensions."""
    if not lazy:
        shape = " by ".join(f"{size:,}" for size in sizes.values() if size > 1)
        require_memory(_BYTES_A_VALUE * copies * math.prod(sizes.values()), f"A result of {shape}", _REMEDY)


def require_replicates(n: int, fitted: int, results: int) -> None:
    """Each of them fits so many values again, and keeps so many results."""
    purpose = f"A bootstrap of n={n:,}"
    remedy = "A few thousand replicates are enough."
    require_time(n * (_SECONDS_A_REPLICATE + _SECONDS_A_REFITTED_VALUE * fitted), purpose, remedy)
    require_memory(_BYTES_A_VALUE * n * results, purpose, remedy)
