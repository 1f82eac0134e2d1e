"""Process-wide options."""

import os
from typing import Any

from xr_extremes._base.errors import check_count

OPTIONS: dict[str, Any] = {"threads": None, "progress": None}


class set_options:
    """Set options for good, or within a ``with`` block.

    Parameters
    ----------
    threads
        Threads for eager work. The default is the number of CPUs that this process may use.
    progress
        Whether long eager work shows a progress bar. By default it does on a terminal and in Jupyter.
    """

    def __init__(self, *, threads: int | None = None, progress: bool | None = None) -> None:
        self._previous = dict(OPTIONS)
        if threads is not None:
            OPTIONS["threads"] = check_count("threads", threads)
        if progress is not None:
            OPTIONS["progress"] = bool(progress)

    def __enter__(self) -> None:
        return None

    def __exit__(self, *exception: object) -> None:
        OPTIONS.update(self._previous)


def thread_count() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return OPTIONS["threads"] or allowed or 1
