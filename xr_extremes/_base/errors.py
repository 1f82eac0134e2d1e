"""The package's error and warning, and the checks that most arguments need."""

import contextlib
import contextvars
import inspect
import numbers
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import NoReturn, TypeVar

Choice = TypeVar("Choice", bound=str)

_SAID: contextvars.ContextVar[set[str]] = contextvars.ContextVar("said")
_WITHHELD: contextvars.ContextVar[list[str] | None] = contextvars.ContextVar("withheld", default=None)
_LONGEST_MESSAGE = 1000
_MOST_LINES = 10


def _shortened(message: str) -> str:
    """A message may quote a huge argument. Its cause stands first and its remedy last."""
    if len(message) > _LONGEST_MESSAGE:
        message = f"{message[: _LONGEST_MESSAGE // 2]} ... {message[-_LONGEST_MESSAGE // 2 :]}"
    return " ".join(message.split()) if message.count("\n") > _MOST_LINES else message


class ExtremesError(ValueError):
    """Input that cannot give a meaningful result. The message names the cause and the remedy.

    Examples
    --------
    >>> try:
    ...     xe.BrownResnick(range=-5, smoothness=1)
    ... except xe.ExtremesError as error:
    ...     print(error)
    BrownResnick cannot have range=-5. Pass a number above 0, in km.
    """

    def __init__(self, *arguments: object) -> None:
        super().__init__(*(_shortened(one) if isinstance(one, str) else one for one in arguments))


class ExtremesWarning(UserWarning):
    """A result that was computed, but that deserves doubt.

    Examples
    --------
    To stop at the first doubt, as a script that runs unattended may want to:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", xe.ExtremesWarning)
    ...     fit = xe.tutorial.stations(count=5).pr.extremes.fit_margins(shape=0.1)
    """


class UnknownOptionError(ExtremesError, TypeError):
    """A keyword that the method does not have."""


def refuse_family(family: str, capability: str, remedy: str) -> NoReturn:
    """For a step that needs what a family of margins or of dependence does not have."""
    raise ExtremesError(f"This step cannot use the {family}: it needs {capability}. {remedy}")


def refuse_unused(what: str, **given: bool) -> None:
    """Each option comes with whether it was given."""
    if unused := [name for name, is_given in given.items() if is_given]:
        raise ExtremesError(f"{what} has no use for {listing(unused)}. Leave that out.")


def warn(message: str) -> None:
    """Warn at the first line of the caller's own code."""
    if (withheld := _WITHHELD.get()) is not None:
        withheld.append(message)
        return
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("xr_extremes"):
        level = level + 1
        frame = frame.f_back
    warnings.warn(_shortened(message), ExtremesWarning, stacklevel=level)


@contextlib.contextmanager
def withholding() -> Iterator[list[str]]:
    """Collects the messages of `warn`, for an attempt whose result may be dropped."""
    messages: list[str] = []
    token = _WITHHELD.set(messages)
    try:
        yield messages
    finally:
        _WITHHELD.reset(token)


@contextlib.contextmanager
def one_call() -> Iterator[None]:
    """Within which `warn_once` does not repeat itself."""
    token = _SAID.set(set())
    try:
        yield
    finally:
        _SAID.reset(token)


def warn_once(message: str) -> None:
    """For a doubt about the input, which one call may read several times."""
    said = _SAID.get(set())
    if message not in said:
        said.add(message)
        warn(message)


def listing(items: Iterable[object], most: int = 8) -> str:
    shown = [repr(str(item)) for item in items]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return (", ".join(shown[:most]) or "none") + more


def choose(argument: str, value: object, choices: Iterable[Choice]) -> Choice:
    """The choice that `value` spells, ignoring case, hyphens and underscores."""
    spellings = {re.sub(r"[-_ ]", "", choice.lower()): choice for choice in choices}
    key = re.sub(r"[-_ ]", "", value.lower()) if isinstance(value, str) else None
    if key is None or key not in spellings:
        raise ExtremesError(f"{argument}={value!r} is unknown. Use one of {listing(spellings.values(), 20)}.")
    return spellings[key]


def check_count(argument: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ExtremesError(f"{argument}={value!r} is not a count. Pass a whole number of at least {least}.")
    return int(value)


def check_fraction(argument: str, value: object, *, closed: bool = False) -> float:
    if isinstance(value, numbers.Real) and (0 < float(value) < 1 or (closed and value in (0, 1))):
        return float(value)
    ends = "from 0 to 1" if closed else "strictly between 0 and 1"
    raise ExtremesError(f"{argument}={value!r} is not a fraction. Pass a number {ends}, such as 0.9.")
