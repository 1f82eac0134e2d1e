"""What the kernels of Direct Sampling work on."""

from typing import NamedTuple

from xr_extremes._base.types import Array


class Training(NamedTuple):
    """Padded fields as (step, flat place). If realizations lean on them, their large scales follow.

    `has_data` is (field, padded row, padded column). In rows and columns, `corner` is the first cell that is
    not padding, and `extent` leads from there to the last.
    Each run has a start, and for each cell a relative position and a cost, infinite where it has no data.
    `run_at` is (field, row, run of that row): the number of the run, or -1 if it has no data.
    """

    values: Array
    has_data: Array
    corner: Array
    extent: Array
    starts: Array
    places: Array
    barred: Array
    run_at: Array


class Search(NamedTuple):
    """`offsets` lists lags by length: the row and column in the target, and the flat lag in training.

    The sources of the neighbours at the first `close` offsets are continued before any scan. The scan stays
    within `window` of a cell's own place, as a share of the domain, or goes anywhere if that is 1.
    """

    offsets: Array
    weights: Array
    neighbours: int
    threshold: float
    runs: int
    coordinate_weight: float
    event_weight: float
    close: int
    window: float


class Canvas(NamedTuple):
    """A realization in the making. `grid` is (step, row, column), and the others run over flat cells.

    `sources` says where each cell was copied from, or is -1. `guide` is the large scale of the training field
    `lead`, as (step, flat cell) with NaN where there is none. Without such a field, `lead` is -1.
    """

    grid: Array
    filled: Array
    sources: Array
    places: Array
    guide: Array
    lead: int


class Pattern(NamedTuple):
    """Room for a cell's neighbours, and for the places that would continue the pieces they came from."""

    lags: Array
    weights: Array
    values: Array
    continued: Array
