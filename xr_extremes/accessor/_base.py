"""The way from the accessor into the methods layer, which is imported late because it is slow to load."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import xarray as xr

Data: TypeAlias = xr.DataArray | xr.Dataset
Coords: TypeAlias = Sequence[str] | None
Functional: TypeAlias = str | float | Callable[..., Any]


class Base:
    def __init__(self, obj: Data) -> None:
        self._obj = obj

    def _call(self, function: str, arguments: Mapping[str, Any]) -> Any:
        """`arguments` are the locals of the calling method.

        `function` is "module.name" in the methods layer.
        """
        from xr_extremes._base.random import Streams
        from xr_extremes._base.threads import single_threaded_blas
        from xr_extremes._cf import quantities
        from xr_extremes._cf.source import Source

        module, name = function.rsplit(".", 1)
        method = getattr(importlib.import_module(f"xr_extremes._methods.{module}"), name)
        obj, registry = quantities.strip(self._obj)
        plain = {key: quantities.strip(value)[0] for key, value in arguments.items() if key != "self"}
        source = Source(obj, plain.pop("variable", None), plain.pop("dim", None), plain.pop("coords", None))
        if "seed" in plain:
            plain["streams"] = Streams.from_seed(plain.pop("seed"))
        with single_threaded_blas():
            return quantities.restore(method(source, **plain), registry)
