"""Compile options and the cache of compiled kernels."""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import caching, event

from xr_extremes._base.threads import shows_progress

Function = TypeVar("Function", bound=Callable[..., Any])

_CORE = Path(__file__).parent
_lock = threading.Lock()


@functools.cache
def _cache_root() -> Path | None:
    """The first writable place. On a JupyterHub neither the package nor home need be one."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    user = os.getuid() if hasattr(os, "getuid") else None
    places = [Path(base, "xr_extremes") for base in (os.environ.get("NUMBA_CACHE_DIR"), home) if base]
    for place in [*places, None]:
        try:
            root = place or Path(tempfile.gettempdir(), f"xr_extremes-{user}")
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
        except OSError:
            continue
        # The cache is executable code: never load it from a folder that another user made in /tmp.
        if place or user is None or root.lstat().st_uid == user:
            return root
    return None


def _path(module: str) -> Path:
    return _CORE.joinpath(*module.split("."))


@functools.cache
def _fingerprint(module: str) -> str:
    """A hash of a module and of all that it imports from here. numba itself watches one file only."""
    source = _path(module).with_suffix(".py").read_text(encoding="utf-8")
    imported = []
    for origin, names in re.findall(r"^from xr_extremes\._core\.([\w.]+) import (.*)", source, re.MULTILINE):
        imported += [f"{origin}.{name}" for name in names.split(", ")] if _path(origin).is_dir() else [origin]
    return hashlib.sha256((source + "".join(map(_fingerprint, imported))).encode()).hexdigest()[:16]


class _Notice(event.Listener):
    """Says once, where progress is shown, why the first call takes long."""

    said = False

    def on_start(self, started: Any) -> None:
        if (
            not self.said
            and shows_progress()
            and started.data["dispatcher"].py_func.__module__.startswith("xr_extremes")
        ):
            self.said = True
            print("xr_extremes is compiling. Each method does so on its first use only.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        return None


event.register("numba:compile", _Notice())


class _ForgivingCache(caching.FunctionCache):
    """A full disk or a damaged file costs a compilation, and nothing else."""

    def load_overload(self, sig: object, target_context: object) -> object:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            # Unpickling a damaged file can raise anything. An empty index lets the new kernel be saved.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: object, data: object) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(sig, data)


def _compiler(**options: Any) -> Callable[[Function], Function]:
    njit: Any = numba.njit
    config: Any = numba.config

    def decorate(function: Function) -> Function:
        compiled = njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
        if (root := _cache_root()) is None or config.DISABLE_JIT:
            return compiled
        folder = root / _fingerprint(function.__module__.removeprefix("xr_extremes._core."))
        with _lock:
            previous = config.CACHE_DIR
            config.CACHE_DIR = str(folder)
            try:
                compiled._cache = _ForgivingCache(function)
            except RuntimeError:
                pass  # numba found no place that it can write to.
            finally:
                config.CACHE_DIR = previous
        return compiled

    return decorate


# Full fastmath would make isnan false, so only these flags are ever set.
# Without numba's runtime a kernel can make no array, but counts no references either: calls and row views
# become free, and it compiles faster.
kernel = _compiler(fastmath={"contract"}, _nrt=False)
allocating_kernel = _compiler(fastmath={"contract"}, _nrt=True)
# For loops that sum: reordering the additions lets them vectorise.
summing_kernel = _compiler(fastmath={"contract", "reassoc", "nsz"}, _nrt=False)
allocating_summing_kernel = _compiler(fastmath={"contract", "reassoc", "nsz"}, _nrt=True)
# For scalar helpers inside vectorised loops. They keep their own order of operations when inlined.
inline = _compiler(fastmath={"contract"}, forceinline=True, _nrt=False)
