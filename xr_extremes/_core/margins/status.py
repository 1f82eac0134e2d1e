"""What can go wrong with the fit of one cell."""

from enum import IntEnum


class Status(IntEnum):
    GOOD = 0
    EMPTY = 1
    CONSTANT = 2
    TOO_SHORT = 3
    MOSTLY_TIED = 4
    NOT_CONVERGED = 5
    SHAPE_BELOW_MINUS_HALF = 6
    SHAPE_ABOVE_ONE = 7
    SUSPECT_VALUES = 8
    PART_OF_YEAR = 9
    INCOMPLETE = 10
