"""What every method does around its own work.

The layers below are slow to load, so each method imports what it needs when it is called.
"""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Concatenate, ParamSpec, TypeVar

from xr_extremes._base.errors import ExtremesError, UnknownOptionError, listing, one_call
from xr_extremes._cf.types import Coords, Data, Dims
from xr_extremes.accessor._shared import with_shared_parameters

if TYPE_CHECKING:
    from xr_extremes._fit.fit import Fit

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Accessor = TypeVar("Accessor", bound="Base")

# The first release has two names for each of these. A method that has one takes the other too.
_SYNONYMS = {"period": "return_period", "return_period": "period", "risk": "functional", "functional": "risk"}


class Base:
    def __init__(self, obj: Data) -> None:
        self._obj = obj

    def _fit(self, variable: str | None = None, dim: Dims = None, coords: Coords = None) -> "Fit":
        from xr_extremes._fit.fit import Fit

        return Fit.read(self._obj, variable, dim, coords)


@functools.cache
def _keywords(method: Callable[..., object]) -> list[str] | None:
    """None if it takes any."""
    parameters = list(inspect.signature(method).parameters.values())[1:]
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return None
    return [parameter.name for parameter in parameters]


def _with_own_names(options: Mapping[str, object], known: Sequence[str]) -> dict[str, object]:
    renamed = dict(options)
    for name in options:
        own = _SYNONYMS.get(name, name)
        if name not in known and own in known and own not in options:
            renamed[own] = renamed.pop(name)
    return renamed


def verb(
    method: Callable[Concatenate[Accessor, Arguments], Result],
) -> Callable[Concatenate[Accessor, Arguments], Result]:
    """The method sees no pint quantities in its arrays, and runs with BLAS on one thread."""

    @functools.wraps(method)
    def run(self: Accessor, /, *arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        from xr_extremes._base.threads import single_threaded_blas
        from xr_extremes._cf.quantities import restore, strip

        known = _keywords(method)
        own_options = options if known is None else _with_own_names(options, known)
        if known is not None and (unknown := sorted(set(own_options) - set(known))):
            raise UnknownOptionError(
                f"{method.__name__} has no option {listing(unknown)}. Its options are {listing(known, 30)}."
            )
        obj, registry = strip(self._obj)
        plain = [strip(value)[0] for value in arguments]
        named = {name: strip(value)[0] for name, value in own_options.items()}
        try:
            with single_threaded_blas(), one_call():
                return restore(method(type(self)(obj), *plain, **named), registry)
        except MemoryError as error:
            raise ExtremesError(
                f"{method.__name__} ran out of memory ({error}). Ask for less at once, or chunk the input."
            ) from error

    run.__doc__ = with_shared_parameters(method)
    return run
