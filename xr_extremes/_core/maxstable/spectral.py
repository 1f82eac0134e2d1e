"""Drawing a spectral function through a value, first near its anchor and then, if it survives, everywhere.

`screen` draws the anchored field E at a few sites as ``L innovations``, building the Cholesky factor L of
their covariance a row at a time. `complete` takes an independent whole field E' and kriges the difference:

    E(s) = E'(s) + sum_i weight_i C(s, i),    weights = (L L')^-1 (E - E') at the screened sites,

where C is the anchored covariance of `structure.py`. Together they are one exact draw of E.
"""

from typing import NamedTuple

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.fields.structure import Structure, add_row, anchor_weight, anchored_row, dot
from xr_extremes._core.jit import kernel
from xr_extremes._core.linalg import solve_lower, solve_upper
from xr_extremes._core.maxstable.link import centre

SCREENED = 24


class Workspace(NamedTuple):
    """`row` and `function` are over all sites, and the others over the screened ones."""

    factor: Array
    to_anchor: Array
    innovations: Array
    weights: Array
    row: Array
    function: Array

    @classmethod
    def for_sites(cls, count: int) -> "Workspace":
        return cls(
            factor=np.empty((SCREENED, SCREENED)),
            to_anchor=np.empty(SCREENED),
            innovations=np.empty(SCREENED),
            weights=np.empty(SCREENED),
            row=np.empty(count),
            function=np.empty(count),
        )


@kernel
def screen(
    structure: Structure,
    anchor: int,
    a: float,
    spread: float,
    near: Array,
    ceiling: Array,
    work: Workspace,
    generator: np.random.Generator,
) -> int:
    """Draw at the sites `near`, one by one. Their number, or -1 as soon as one is above the ceiling."""
    count = 0
    while count < near.size and near[count] >= 0:
        anchored_row(structure, anchor, near, count, work.to_anchor, work.factor)
        work.innovations[count] = generator.standard_normal()
        noise = dot(work.factor[count], work.innovations, count + 1)
        value = centre(a, work.to_anchor[count], structure.dof) + spread * noise
        if value >= ceiling[near[count]]:
            return -1
        count += 1
    return count


@kernel
def complete(
    structure: Structure,
    anchor: int,
    a: float,
    spread: float,
    near: Array,
    count: int,
    field: Array,
    work: Workspace,
) -> None:
    """Fill `work.function` from a Gaussian field, kriged to the `count` values that `screen` drew."""
    dof = structure.dof
    weights = work.weights
    row = work.row
    function = work.function

    for i in range(count):
        weights[i] = -(field[near[i]] - anchor_weight(work.to_anchor[i], dof) * field[anchor])
    solve_lower(work.factor, weights, count)
    for i in range(count):
        weights[i] += work.innovations[i]
    solve_upper(work.factor, weights, count)

    # With C written out and k the anchor, E(s) = field(s) - sum_i weight_i g_si + constant + slope g_sk.
    for s in range(row.size):
        row[s] = 0.0
        function[s] = field[s]
    add_row(structure, anchor, 1.0, row)
    total = 0.0
    constant = -field[anchor]
    for i in range(count):
        add_row(structure, near[i], -weights[i], function)
        total += weights[i]
        constant += weights[i] * work.to_anchor[i]
    slope = total - constant if dof > 0.0 else total

    for s in range(row.size):
        anchored_field = function[s] + constant + slope * row[s]
        function[s] = centre(a, row[s], dof) + spread * anchored_field
    function[anchor] = a
