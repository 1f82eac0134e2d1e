"""Refusing at once what cannot fit in memory, or would not finish."""

import os
import sys
from pathlib import Path

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.options import OPTIONS

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS = 2**27


def _free_addresses() -> list[int]:
    """What a limit such as that of ``ulimit -v`` leaves."""
    if sys.platform != "linux":
        return []
    import resource

    import psutil

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return [] if limit == resource.RLIM_INFINITY else [max(limit - psutil.Process().memory_info().vms, 0)]


def _memory_limit() -> int:
    import psutil

    limits = [psutil.virtual_memory().total, *_free_addresses()]
    # JupyterHub states each user's share.
    if (share := os.environ.get("MEM_LIMIT", "")).isdigit() and int(share) > 0:
        limits.append(int(share))
    for path in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def require_memory(size: float, purpose: str, remedy: str) -> None:
    """Raise if `size` bytes are more than this machine or container can give."""
    if size > _ALWAYS_FITS and size > 0.8 * (limit := _memory_limit()):
        raise ExtremesError(
            f"{purpose} needs about {size / 2**30:,.1f} GiB of memory, and there are "
            f"{limit / 2**30:,.1f} GiB. {remedy}"
        )


def require_time(seconds: float, purpose: str, remedy: str) -> None:
    """`seconds` is a low estimate for one core, so that only what is hopeless is refused."""
    if seconds > 3600 * OPTIONS["longest_hours"]:
        raise ExtremesError(
            f"{purpose} would take {seconds / 3600:,.0f} CPU hours or more. {remedy} To run it all the same, "
            "raise longest_hours in xe.set_options."
        )
