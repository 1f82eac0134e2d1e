"""Rewrite pins after a change that was meant: ``python -m tests.pinned.write KIND VERB``.

KIND and VERB are names or shell patterns, such as ``'*'`` or ``'simulate*'``. A cell that still holds is left
as it is, so the diff shows what changed and nothing else.
A result from another arithmetic is always rewritten.
"""

import argparse
import fnmatch
import itertools

import xr_extremes as xe
from tests.pinned.cells import (
    cell_name,
    differences,
    observe,
    pin_of,
    read_pins,
    write_pins,
    written_elsewhere,
)
from tests.pinned.kinds import KINDS, case_of
from tests.pinned.verbs import VERBS


def new_pin(kind, verb, old):
    # A fit that cannot be made is no crash of the verb.
    case_of(kind)
    try:
        outcome = observe(kind, verb)
    except Exception as error:
        return {"crashes": type(error).__name__}
    if old is None or "crashes" in old or written_elsewhere(old):
        return pin_of(outcome)
    return pin_of(outcome) if differences(cell_name(kind, verb), outcome, old) else old


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind")
    parser.add_argument("verb")
    arguments = parser.parse_args()
    kinds = fnmatch.filter(KINDS, arguments.kind)
    verbs = fnmatch.filter(VERBS, arguments.verb)
    if not kinds or not verbs:
        parser.error(f"No cell matches. Kinds: {', '.join(KINDS)}. Verbs: {', '.join(VERBS)}.")
    print(f"Pinning {xe.__file__}")
    pins = read_pins()
    for kind, verb in itertools.product(kinds, verbs):
        name = cell_name(kind, verb)
        pin = new_pin(kind, verb, pins.get(name))
        if pin != pins.get(name):
            print(f"{name} now: {', '.join(pin)}")
        pins[name] = pin
    in_order = [cell_name(kind, verb) for kind, verb in itertools.product(KINDS, VERBS)]
    write_pins({name: pins[name] for name in in_order if name in pins})


if __name__ == "__main__":
    main()
