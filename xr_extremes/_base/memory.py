"""Refusing at once what cannot fit in memory."""

from pathlib import Path

from xr_extremes._base.errors import ExtremesError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _memory_limit() -> int:
    import psutil

    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(path).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def require_memory(size: float, purpose: str, remedy: str) -> None:
    """Raise if `size` bytes are more than this machine or container can give."""
    if size > 2**27 and size > 0.8 * (limit := _memory_limit()):
        raise ExtremesError(
            f"{purpose} needs about {size / 2**30:,.1f} GiB of memory, and there are "
            f"{limit / 2**30:,.1f} GiB. {remedy}"
        )
