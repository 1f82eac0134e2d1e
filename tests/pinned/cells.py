"""What one verb does on one kind of fit, and the file that pins it.

A cell holds a ``result`` (see `digest`), or a key phrase of the ExtremesError that ``refuses`` the call, or
the exception with which it ``crashes``. It also holds a key phrase of each ExtremesWarning that ``warns``,
and the ``arithmetic`` that gave a result (see `rounding`).
"""

import json
import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import matplotlib
import xarray as xr
from matplotlib import pyplot

import xr_extremes as xe
from tests.pinned.digest import digest_of, entries_agree
from tests.pinned.kinds import case_of
from tests.pinned.rounding import SENSITIVE_WARNING, arithmetic, tolerance_of
from tests.pinned.verbs import VERBS

PINS = Path(__file__).with_name("pins.json")
FEWEST_WORDS = 4
MOST_WORDS = 10

matplotlib.use("agg")


@dataclass(frozen=True)
class Outcome:
    warnings: list[str]
    digest: dict | None = None
    refusal: str | None = None
    is_fit: bool = False


def observe(kind, verb):
    """Any exception but an ExtremesError passes through."""
    shared = case_of(kind)
    case = replace(shared, fit=shared.fit.copy(deep=True))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", xe.ExtremesWarning)
        warnings.filterwarnings("error", category=RuntimeWarning, module="xr_extremes")
        try:
            result = VERBS[verb](case)
        except xe.ExtremesError as error:
            return Outcome(messages_of(caught), refusal=str(error))
        finally:
            pyplot.close("all")
    is_fit = isinstance(result, xr.Dataset) and "extremes_format" in result.attrs
    return Outcome(messages_of(caught), digest_of(result, case.fit), is_fit=is_fit)


def messages_of(caught):
    return [str(warning.message) for warning in caught if issubclass(warning.category, xe.ExtremesWarning)]


def key_phrase(message):
    """The first clause of some length, since a message begins with its cause. Numbers are left out."""
    clauses = re.split(r"\S*\d\S*|[.:] |, (?:and|so|which|such as) ", message)
    clause = next((clause for clause in clauses if len(clause.split()) >= FEWEST_WORDS), message)
    return " ".join(clause.split()[:MOST_WORDS]).strip(".,:")


def pin_of(outcome):
    if outcome.refusal is None:
        pin = {"result": outcome.digest, "arithmetic": arithmetic()}
    else:
        pin = {"refuses": key_phrase(outcome.refusal)}
    if outcome.warnings:
        pin["warns"] = sorted({key_phrase(message) for message in outcome.warnings})
    return pin


def written_elsewhere(pin):
    return pin.get("arithmetic", arithmetic()) != arithmetic()


def differences(cell, outcome, pin):
    """One line for each way in which the outcome departs from the pin."""
    return [*result_differences(cell, outcome, pin), *warning_differences(outcome.warnings, pin)]


def result_differences(cell, outcome, pin):
    if "refuses" in pin:
        if pin["refuses"] not in (outcome.refusal or ""):
            yield f"expected the refusal {pin['refuses']!r}, found {outcome.refusal or 'a result'!r}"
        return
    if outcome.refusal is not None:
        yield f"expected a result, found the refusal {outcome.refusal!r}"
        return
    for name, pinned in pin["result"].items():
        tolerance = tolerance_of(cell, name, pin["arithmetic"])
        if name not in outcome.digest:
            yield f"{name} is missing"
        elif not entries_agree(outcome.digest[name], pinned, tolerance):
            yield f"{name}: expected {pinned}, found {outcome.digest[name]}"
    # A fit may come to store more than it did.
    if not outcome.is_fit:
        yield from (f"{name} is new" for name in outcome.digest if name not in pin["result"])


def warning_differences(messages, pin):
    phrases = pin.get("warns", [])
    if written_elsewhere(pin):
        messages = [message for message in messages if SENSITIVE_WARNING not in message]
        phrases = [phrase for phrase in phrases if SENSITIVE_WARNING not in phrase]
    for phrase in phrases:
        if not any(phrase in message for message in messages):
            yield f"the warning {phrase!r} is missing"
    for message in messages:
        if not any(phrase in message for phrase in phrases):
            yield f"the warning {message!r} is new"


def cell_name(kind, verb):
    return f"{kind}:{verb}"


def read_pins():
    return json.loads(PINS.read_text(encoding="utf-8"))


def write_pins(pins):
    compact = {"separators": (",", ":"), "ensure_ascii": False}
    lines = [f'"{name}": {json.dumps(pin, **compact)}' for name, pin in pins.items()]
    PINS.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
