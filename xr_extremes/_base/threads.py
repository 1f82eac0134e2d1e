"""Spreading serial kernels over threads.

Kernels release the GIL and never start threads of their own: numba's parallel layers abort under dask
threads or after a fork.
"""

import functools
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from xr_extremes._base.options import OPTIONS, thread_count

Item = TypeVar("Item")
Result = TypeVar("Result")

_local = threading.local()
_blas_lock = threading.Lock()
_blas_users = 0
_blas_counts: list[int] = []


@functools.cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (loads the BLAS that is to be controlled)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_blas_threads(counts: list[int]) -> None:
    for library, count in zip(_blas_libraries(), counts, strict=True):
        library.set_num_threads(count)
        # Newer versions of threadpoolctl ignore all other threads until this one lets go.
        getattr(library, "clear_controlling_thread", lambda: None)()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Avoid oversubscription, and rounding that depends on the number of BLAS threads."""
    global _blas_users
    with _blas_lock:
        if _blas_users == 0:
            _blas_counts[:] = [library.get_num_threads() for library in _blas_libraries()]
            _set_blas_threads([1] * len(_blas_counts))
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if _blas_users == 0:
                _set_blas_threads(_blas_counts)


def as_worker(function: Callable[..., Result], *args: Any, **kwargs: Any) -> Result:
    """Call a function as one task of a pool, ours or dask's: it starts no threads and draws no bar."""
    nested = getattr(_local, "worker", False)
    _local.worker = True
    try:
        with single_threaded_blas():
            return function(*args, **kwargs)
    finally:
        _local.worker = nested


def shows_progress() -> bool:
    if OPTIONS["progress"] is not None:
        return OPTIONS["progress"]
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _tracked(results: Iterator[Result], total: int, label: str) -> list[Result]:
    if not shows_progress():
        return list(results)
    from tqdm import tqdm

    return list(tqdm(results, desc=label, total=total, delay=1.0, leave=False))


def stop_if_cancelled() -> None:
    """For long loops. Only the main thread hears an interrupt, so it tells the others."""
    if (stop := getattr(_local, "stop", None)) is not None and stop.is_set():
        raise CancelledError


def map_threads(function: Callable[[Item], Result], items: Sequence[Item], label: str) -> list[Result]:
    """`function` of every item, in order. An interrupt or an error cancels the others."""
    stop = getattr(_local, "stop", None) or threading.Event()

    def checked(item: Item) -> Result:
        stop_if_cancelled()
        return function(item)

    def task(item: Item) -> Result:
        _local.stop = stop
        try:
            return as_worker(checked, item)
        finally:
            _local.stop = None

    if len(items) <= 1 or getattr(_local, "worker", False):
        return [checked(item) for item in items]
    if thread_count() == 1:
        return _tracked(map(task, items), len(items), label)
    pool = ThreadPoolExecutor(min(thread_count(), len(items)))
    try:
        return _tracked(pool.map(task, items), len(items), label)
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def batches(count: int, size: int) -> list[slice]:
    size = max(1, size)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
