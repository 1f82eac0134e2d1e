"""The descriptions of the parameters that mean the same in every method."""

import inspect
from collections.abc import Callable

_DESCRIPTIONS = {
    "seed": "The same seed gives the same random numbers. None gives new ones at each call.",
    "ax": "The matplotlib axes to draw on, one for each panel. The default is a new figure.",
    "label": "The curve's name in the legend. The default says how it differs from other curves on `ax`.",
    "variable": "On a Dataset, the name of the data. It is needed only if that is in doubt.",
    "dim": (
        'The name of the time dimension, if it is not found. A list such as ``["time", "member"]`` adds the\n'
        "    dimensions of independent runs, which are pooled into one record."
    ),
    "coords": "The names ``(x, y)`` of the spatial coordinates, if they are not found.",
}
_PARAMETERS = "\n\nParameters\n----------"
_RETURNS = "\n\nReturns\n-------"


def with_shared_parameters(method: Callable[..., object]) -> str | None:
    """The method's docstring, whose Parameters end with the shared ones that it does not describe itself."""
    if method.__doc__ is None:
        return None
    before, returns, after = inspect.cleandoc(method.__doc__).partition(_RETURNS)
    summary, _, own = before.partition(_PARAMETERS)
    described = {name for line in own.splitlines() if line[:1] != " " for name in line.split(", ")}

    # The code object has the names at no cost, and this runs at import.
    code = method.__code__
    names = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    wanted = [name for name in names if name in _DESCRIPTIONS and name not in described]
    entries = own + "".join(f"\n{name}\n    {_DESCRIPTIONS[name]}" for name in wanted)
    return summary + (_PARAMETERS + entries if entries else "") + returns + after
