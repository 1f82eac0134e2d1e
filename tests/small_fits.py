"""Fits of twelve cells, made once for the tests of arguments and refusals."""

import functools

from tests.pinned.kinds import inland
from tests.support import quietly

HEAT = inland().tasmax


@functools.cache
def max_stable():
    with quietly():
        return HEAT.extremes.fit_margins(shape=0).extremes.fit_dependence()


@functools.cache
def conditional():
    with quietly():
        return HEAT.extremes.fit_margins("semiparametric").extremes.fit_dependence("conditional")
