"""Codes for missing data that a file does not declare, such as 999.9 or -99.9.

A code is an extreme that stands apart from all other values. The evidence is counted in powers of ten: how
rarely even a heavy tail leaves such a gap, and how rarely a measurement has such digits.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xr_extremes._base.types import Array

_MOST_CODES = 6  # On each side of one record.
_TAIL = 30  # The distinct values that show how fast a tail thins out.
_SHORTEST_TAIL = 5
_BEYOND_DOUBT = 6.0
_DOUBTFUL = 5.2
_LONG = 4  # Digits that a measurement hardly ever has by chance.
_FAR = 5  # Ranges of the other values, from which a value without the digits of a code is suspect.
_PROBED = 1024
_INTEGER_LIMITS = ("32766", "32767", "32768", "65534", "65535", "2147484", "4294967")


@dataclass(frozen=True)
class Codes:
    certain: tuple[float, ...] = ()
    doubtful: tuple[float, ...] = ()


def _code_digits(value: float) -> int:
    """How many digits look like those of a code, wherever the decimal point is."""
    if abs(value) < 9:
        return 0
    # Seven digits, which single precision keeps.
    digits = f"{abs(value):.6e}"[:8].replace(".", "").rstrip("0")
    if digits in _INTEGER_LIMITS or re.fullmatch(r"9{2,}|8{3,}|7{3,}|6{4,}", digits):
        return len(digits)
    return len(digits) - 1 if re.fullmatch(r"9{3,}[678]", digits) else 0


def _surprise(value: float, others: Array) -> float:
    """Minus log10 of the chance that a Pareto tail puts its largest value so far above the sorted others."""
    count = min(_TAIL, others.size // 2)
    origin = others[min(_MOST_CODES, others.size // 8)]  # Clear of codes on the other side.
    edge = others[-1]
    inner = others[-1 - count]
    if value - edge < edge - inner:
        return 0.0
    gap = np.log1p((value - edge) / (edge - origin))
    spread = np.log1p((edge - inner) / (inner - origin))
    # The logarithms of such a tail lie apart by independent exponential steps (Renyi, 1953).
    return float(np.log10(1 + gap / spread / np.arange(1, count + 1)).sum())


def _is_plain_code(value: float, others: Array, repeated: bool) -> bool:
    """Where too few values differ to show a tail, as in a chunk of dry days or of sea."""
    if _code_digits(value) < (3 if value < 0 else _LONG):
        return False
    sizes = [abs(other) for other in others if _code_digits(other) < 3]
    if not sizes:
        # Alone, 999.9 may be a pressure.
        return repeated and (value <= -99 or value >= 9999)
    return abs(value) > (3 if value < 0 else 10) * max(sizes)


def _evidence(value: float, others: Array, sign: int, count: int, size: int) -> float:
    """That the value, which occurs `count` times among `size`, is a code. All have their sign turned."""
    digits = _code_digits(value)
    # Such as -99.9 among amounts that start at 0, however few they are.
    if sign < 0 < value and digits >= 3 and others.size and others[-1] == 0:
        return np.inf
    if others.size < 2 * _SHORTEST_TAIL:
        return np.inf if _is_plain_code(sign * value, others, count > 1) else 0.0
    surprise = _surprise(value, others)
    if digits and surprise:
        return surprise + digits + (count > 1 and digits >= _LONG)
    # Any other digits leave doubt: rolling maxima repeat an outlier, and dry days pile up on any scale.
    far = value - others[-1] > _FAR * (others[-1] - others[min(_MOST_CODES, others.size // 8)])
    return min(surprise, _DOUBTFUL) if far and value != 0 and 1 < count < 0.2 * size else 0.0


def _on_one_side(distinct: Array, ends: Array, sign: int, size: int) -> Codes:
    ordered = np.sort(sign * distinct.astype(float))
    certain: list[float] = []
    doubtful: list[float] = []
    # From the inside out, since one code hides the gap below the next.
    for place in range(max(ordered.size - _MOST_CODES, 0), ordered.size):
        value = float(sign * ordered[place])
        if certain and _code_digits(value):
            certain.append(value)
            continue
        if place == 0 and ordered.size > 1:
            continue
        count = int(np.count_nonzero(ends == value))
        evidence = _evidence(ordered[place], ordered[:place], sign, count, size)
        if evidence >= _BEYOND_DOUBT:
            certain.append(value)
        elif evidence >= _DOUBTFUL:
            doubtful.append(value)
    return Codes(tuple(certain), tuple(doubtful))


def _probe(values: Array) -> Array:
    """The sorted distinct values among a few that are spread over the array."""
    step = min(values.size // _PROBED, 508) | 1
    distinct = np.unique(values.flat[::step])
    return distinct[~np.isnan(distinct)]


def _may_hold_codes(probe: Array, low: float, high: float) -> bool:
    if _code_digits(low) or _code_digits(high):
        return True
    if probe.size < 2 * _SHORTEST_TAIL:
        return False
    first = float(probe[1])
    last = float(probe[-2])
    return max(first - low, high - last) > _FAR * (last - first)


def find_codes(values: Array, low: float, high: float) -> Codes:
    """`low` and `high` are the extremes of the values. Most clean data need no further pass."""
    probe = _probe(values)
    if not _may_hold_codes(probe, low, high):
        return Codes()
    depth = _TAIL + _MOST_CODES + 1
    if probe.size > 2 * depth:
        ends = values[(values <= probe[depth]) | (values >= probe[-1 - depth])]
    else:
        ends = values[~np.isnan(values)]
    distinct = pd.unique(ends)
    lower = _on_one_side(distinct, ends, -1, values.size)
    upper = _on_one_side(distinct, ends, 1, values.size)
    certain = {*lower.certain, *upper.certain}
    return Codes(tuple(sorted(certain)), tuple(sorted({*lower.doubtful, *upper.doubtful} - certain)))


def among_covariates(codes: Codes) -> Codes:
    """Heights have no tail to judge by: one station at 999 m may well stand above a plain."""

    def likely(found: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(code for code in found if _code_digits(code) >= (3 if code < 0 else _LONG))

    return Codes(likely(codes.certain), likely(codes.doubtful))
