"""Spreading serial kernels over threads.

Kernels release the GIL and never start threads of their own: numba's parallel layers abort under dask
threads or after a fork.
"""

import functools
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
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


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Avoid oversubscription, and rounding that depends on the number of BLAS threads."""
    global _blas_users
    with _blas_lock:
        if _blas_users == 0:
            # The controller's own limit() is ignored in any thread but the one that used it last.
            _blas_counts[:] = [library.get_num_threads() for library in _blas_libraries()]
            for library in _blas_libraries():
                library.set_num_threads(1)
        _blas_users += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users -= 1
            if _blas_users == 0:
                for library, count in zip(_blas_libraries(), _blas_counts, strict=True):
                    library.set_num_threads(count)


def as_worker(function: Callable[..., Result], *args: Any, **kwargs: Any) -> Result:
    """Call a function as one task of a pool, ours or dask's: it starts no threads and draws no bar."""
    nested, _local.worker = getattr(_local, "worker", False), True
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


def map_threads(function: Callable[[Item], Result], items: Sequence[Item], label: str) -> list[Result]:
    """`function` of every item, in order. An interrupt cancels the items that have not begun."""
    if len(items) <= 1 or getattr(_local, "worker", False):
        return [function(item) for item in items]
    task = functools.partial(as_worker, function)
    if thread_count() == 1:
        return _tracked(map(task, items), len(items), label)
    pool = ThreadPoolExecutor(min(thread_count(), len(items)))
    try:
        return _tracked(pool.map(task, items), len(items), label)
    finally:
        pool.shutdown(cancel_futures=True)


def batches(count: int, size: int) -> list[slice]:
    size = max(1, size)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
