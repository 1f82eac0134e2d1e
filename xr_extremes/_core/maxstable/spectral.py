"""Drawing a spectral function through a value, first near its anchor and then, if it survives, everywhere."""

from typing import NamedTuple

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.fields.structure import Structure, add_row, anchored_row, dot
from xr_extremes._core.jit import kernel
from xr_extremes._core.linalg import solve_lower, solve_upper
from xr_extremes._core.maxstable.link import centre

SCREENED = 24


class Workspace(NamedTuple):
    factor: Array
    to_anchor: Array
    innovations: Array
    weights: Array
    row: Array
    function: Array

    @classmethod
    def for_sites(cls, count: int) -> "Workspace":
        return cls(np.empty((SCREENED, SCREENED)), *np.empty((3, SCREENED)), *np.empty((2, count)))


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
        if centre(a, work.to_anchor[count], structure.dof) + spread * noise >= ceiling[near[count]]:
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
    tau = 1.0 if structure.dof > 0 else 0.0
    weights = work.weights
    row = work.row
    function = work.function
    for i in range(count):
        weights[i] = -(field[near[i]] - (1 - tau * work.to_anchor[i]) * field[anchor])
    solve_lower(work.factor, weights, count)
    for i in range(count):
        weights[i] += work.innovations[i]
    solve_upper(work.factor, weights, count)
    for s in range(row.size):
        row[s] = 0.0
        function[s] = field[s]
    add_row(structure, anchor, 1.0, row)
    total = 0.0
    constant = -field[anchor]
    for i in range(count):
        add_row(structure, near[i], -weights[i], function)
        total = total + weights[i]
        constant = constant + weights[i] * work.to_anchor[i]
    slope = total - tau * constant
    for s in range(row.size):
        function[s] = centre(a, row[s], structure.dof) + spread * (function[s] + constant + slope * row[s])
    function[anchor] = a
