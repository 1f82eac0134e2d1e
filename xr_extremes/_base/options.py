"""Process-wide options."""

import numbers
import os
from typing import Any

from xr_extremes._base.errors import ExtremesError, check_count

OPTIONS: dict[str, Any] = {"threads": None, "progress": None, "longest_hours": 3.0}


class set_options:
    """Set options for good, or within a ``with`` block.

    Parameters
    ----------
    threads
        Threads for eager work. The default is the number of CPUs that this process may use.
    progress
        Whether long eager work shows a progress bar. By default it does on a terminal and in Jupyter.
    longest_hours
        A request that needs more CPU hours than this is refused at once. The default is 3.

    Examples
    --------
    >>> with xe.set_options(threads=1, progress=False):
    ...     fit = xe.tutorial.stations(count=5).pr.extremes.fit_margins(shape=0.1)
    """

    def __init__(
        self, *, threads: int | None = None, progress: bool | None = None, longest_hours: float | None = None
    ) -> None:
        chosen: dict[str, float] = {}
        if threads is not None:
            chosen["threads"] = check_count("threads", threads)
        if progress is not None:
            chosen["progress"] = bool(progress)
        if longest_hours is not None:
            if not isinstance(longest_hours, numbers.Real) or not longest_hours > 0:
                raise ExtremesError(f"longest_hours={longest_hours!r} is no time. Pass a number above 0.")
            chosen["longest_hours"] = float(longest_hours)
        self._previous = dict(OPTIONS)
        OPTIONS.update(chosen)

    def __enter__(self) -> None:
        return None

    def __exit__(self, *exception: object) -> None:
        OPTIONS.update(self._previous)


def thread_count() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return OPTIONS["threads"] or allowed or 1
