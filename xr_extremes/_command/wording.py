"""The library's messages in the words of the command line."""

import contextlib
import re
import warnings
from collections.abc import Iterator

from xr_extremes._command.arguments import CHOICE_FLAGS, READER_FLAGS

_FLAGS = {name: name.replace("_", "-") for name in ("variable", *READER_FLAGS, *CHOICE_FLAGS)} | {
    "period": "periods",
    "region": "regions",
    "duration": "durations",
}
_ARGUMENT = re.compile(rf"(?<![\w'\"-])({'|'.join(_FLAGS)})=(True|False|(?=[\w'\"\[{{(-]))?")
_PYTHON_ONLY = re.compile(rf"(?<![\w'\"])(?!({'|'.join(_FLAGS)})=)[a-z_]+=|\w\(\)")
_COLLECTION = re.compile(r"\b(columns|na_values|duration)=[\[{]([^\]}]*)[\]}]")
_PHRASES = {
    "cells have no sound fit": "places have no sound fit",
    "smooth=True needs 5 years": "Levels at several sites need 5 years",
    "See margin_status": "See the status of each",
    "lower min_coverage": "lower --min-coverage",
    ", or pass a DataArray": "",
    "has units=None": "has no unit",
    "Set its 'units' attribute:": "Pass --units",
    "set 'units' to": "pass --units",
    "distribution='gpd'": "--threshold auto",
    "pass quantile=": "pass a quantile, as in --threshold 98%",
}


def _flag(match: re.Match[str]) -> str:
    flag = _FLAGS[match[1]]
    if match[2] == "False":
        return f"--no-{flag}"
    return f"--{flag} " if match[2] == "" else f"--{flag}"


def _items(match: re.Match[str]) -> str:
    """columns={'time': 'Beginn'} becomes --columns time='Beginn'."""
    items = re.sub(r"'(\w+)': ", r"\1=", match[2]).replace(", ", " ")
    return f"--{_FLAGS[match[1]]} {items}"


def _sentence_in_flags(sentence: str) -> str:
    """A remedy that has no flag is marked as one for Python."""
    shown = _ARGUMENT.sub(_flag, _COLLECTION.sub(_items, sentence))
    return f"{shown.removesuffix('.')} (in Python)." if _PYTHON_ONLY.search(sentence) else shown


def in_flags(message: object) -> str:
    text = str(message)
    for phrase, plain in _PHRASES.items():
        text = text.replace(phrase, plain)
    return " ".join(map(_sentence_in_flags, re.split(r"(?<=\.) (?=[A-Z])", text)))


@contextlib.contextmanager
def noting_warnings(doubts: list[str]) -> Iterator[None]:
    """Adds each warning that is meant for users, once."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        finally:
            for warning in caught:
                text = in_flags(warning.message)
                if issubclass(warning.category, UserWarning) and text not in doubts:
                    doubts.append(text)
