"""Columns of text as categories, so that each spelling is read only once.

pandas' own "category" may take the leading zeros from ids, and a Python string for each cell is slow. So
short cells are read as bytes of a fixed width, and compared as integers.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from xr_extremes._base.types import Array

Coded = tuple[Array, Array]  # The place of each cell among the distinct ones, and those.

_WORD = 8
_WIDEST = 32
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # Odd, so that a product with it loses nothing.
_USUAL_COUNT = 2**15


def text_type(sample: Iterable[str]) -> str:
    """The dtype in which to read a column that begins with these cells."""
    longest = max((len(cell.encode()) for cell in sample), default=0)
    width = _WORD * ((longest + 1) // _WORD + 1)
    return f"S{width}" if width <= _WIDEST else "object"


def may_be_cut(cells: Array) -> bool:
    """Whether a cell fills the whole width."""
    return cells.dtype.kind == "S" and bool(cells.view(np.uint8)[cells.itemsize - 1 :: cells.itemsize].any())


def _factorized(cells: Array) -> Coded:
    if cells.dtype.kind != "S":
        return pd.factorize(cells, use_na_sentinel=False)
    words = cells.view(np.uint64).reshape(-1, cells.itemsize // _WORD)
    digest = words[:, 0]
    for word in words.T[1:]:
        digest = digest * _MIXER + word
    codes, distinct = pd.factorize(digest, size_hint=_USUAL_COUNT)
    example = np.empty(len(distinct), np.intp)
    example[codes] = np.arange(len(codes))
    # Cells with one digest are equal if all their later words are.
    if all(np.array_equal(word[example][codes], word) for word in words.T[1:]):
        return codes, cells[example]
    spellings, codes = np.unique(cells, return_inverse=True)
    return codes, spellings


def compact(cells: Array) -> Coded:
    if cells.dtype.kind == "S" and not cells.view(np.uint64).any():
        return np.zeros(len(cells), np.int8), cells[:1].copy()
    codes, distinct = _factorized(cells)
    return codes.astype(np.min_scalar_type(len(distinct))), distinct


def categories(coded: list[Coded]) -> pd.Series:
    """One column from its pieces. An empty cell is missing."""
    merged, spellings = _factorized(np.concatenate([distinct for _, distinct in coded]))
    texts = [one.decode(errors="replace") if isinstance(one, bytes) else one for one in spellings.tolist()]
    places, distinct = pd.factorize(np.array([text or None for text in texts], object))
    places = places.astype(np.min_scalar_type(-len(distinct) - 2))
    tables = np.split(places[merged], np.cumsum([len(own) for _, own in coded])[:-1])
    codes = np.concatenate([table.take(own) for table, (own, _) in zip(tables, coded, strict=True)])
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(distinct, dtype=object), validate=False))
