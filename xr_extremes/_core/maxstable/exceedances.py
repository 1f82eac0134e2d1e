"""Objectives for threshold exceedances: the censored likelihood and the gradient score."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from xr_extremes._base.types import Array
from xr_extremes._core.fields.gaussian import cholesky_factor
from xr_extremes._core.maxstable import link
from xr_extremes._core.maxstable.partial import ExponentMeasure, Partials


def complete_panels(present: Array, groups: list[Array]) -> Iterator[tuple[Array, Array]]:
    """Times and sites without gaps: one panel for each group and each pattern of gaps in it."""
    for group in groups:
        rows = present[:, group]
        # Gaps come in runs, and sorting one row of each is much faster than sorting all.
        changes = np.append(True, (rows[1:] != rows[:-1]).any(axis=1))
        patterns, which = np.unique(rows[changes], axis=0, return_inverse=True)
        which = which.ravel()[np.cumsum(changes) - 1]
        for number, pattern in enumerate(patterns):
            if pattern.sum() > 1:
                yield np.flatnonzero(which == number), group[pattern]


class CensoredLikelihood:
    """For events that exceed the threshold somewhere (Thibaud and Opitz 2015). `above` is (event, site).

    An event's density is the intensity of hitting its exceedances and staying below the threshold elsewhere,
    over the exponent measure of the thresholds.
    """

    def __init__(self, above: Array, count: int, seed: int = 0) -> None:
        self.above = above
        self.partials = Partials(above, count, seed)
        # The error of the measure enters once for each event, so it gets up to 8 times the lattice points.
        factor = 2 ** int(np.clip(np.log2(2 * len(above) / above.shape[1]), 0, 3))
        self.measure = ExponentMeasure(above.shape[1], factor * count, seed + 2**20)

    def parts(self, g: Array, dof: float, y: Array, thresholds: Array) -> tuple[Array, float]:
        """On the Gumbel scale: the log-intensity of each event, and the measure of all such events."""
        w = link.from_gumbel(np.where(self.above, y, thresholds), dof)
        log_jacobian = np.where(self.above, np.log(w / dof), 0).sum(axis=1) if dof > 0 else 0
        log_intensities = self.partials(g, dof, w) + log_jacobian
        return log_intensities, self.measure(g, dof, link.from_gumbel(thresholds, dof))

    def __call__(self, g: Array, dof: float, pareto: Array) -> Array:
        """The log-density of each event on the Pareto scale, with a threshold of 1."""
        y = np.log(np.maximum(pareto, 1))
        intensities, measure = self.parts(g, dof, y, np.zeros(len(g)))
        return intensities - y.sum(axis=1) - np.log(measure)


def precision(g: Array, dof: float) -> tuple[Array, Array, float]:
    """Q, l and c of the log-intensity ``c + l'w - w'Qw / 2``. For extremal-t only Q has a meaning.

    For Brown-Resnick the intensity is ``exp(-w_0)`` times the normal density of the increments
    ``w_s - w_0 + g_s0`` (Engelke et al. 2015). Those are linear in ``[w, 1]``, so one product of the whitened
    map with itself holds the quadratic, linear and constant terms.
    """
    size = len(g)
    if dof > 0:
        return linalg.cho_solve((cholesky_factor(1 - g), True), np.eye(size)), np.zeros(size), 0.0
    factor = cholesky_factor(g[1:, :1] + g[:1, 1:] - g[1:, 1:])
    increments = np.hstack([-np.ones((size - 1, 1)), np.eye(size - 1), g[1:, :1]])
    whitened = linalg.solve_triangular(factor, increments, lower=True, check_finite=False)
    products = whitened.T @ whitened

    quadratic = np.ascontiguousarray(products[:-1, :-1])
    linear = -products[-1, :-1] - np.eye(size)[0]
    constant = -products[-1, -1] / 2 - np.log(np.diag(factor)).sum() - (size - 1) / 2 * np.log(2 * np.pi)
    return quadratic, linear, float(constant)


def spectral_log_likelihood(g: Array, pareto: Array) -> Array:
    """The Brown-Resnick log-intensity of each event."""
    matrix, linear, constant = precision(g, 0.0)
    y = np.log(pareto)
    return constant + y @ (linear - 1) - (y @ matrix * y).sum(axis=1) / 2


def gradient_score(g: Array, pareto: Array, threshold: float) -> Array:
    """For Brown-Resnick events whose sum exceeds the threshold (de Fondeville and Davison 2018).

    Smaller is better. With the log-intensity L and derivatives in the value x at a site, it is the sum over
    sites of ``2 u u' L' + u**2 (L'' + L'**2 / 2)``, so no normalising constant enters. The weight
    ``u = x (1 - exp(1 - sum / threshold))`` vanishes on the edge of the events' region, as the integration
    by parts behind the score needs.
    """
    matrix, linear, _ = precision(g, 0.0)
    slope = linear - 1 - np.log(pareto) @ matrix  # x L', and then x**2 L'' = -Q_ss - slope.
    decay = np.exp(1 - pareto.sum(axis=1, keepdims=True) / threshold)
    weight = 1 - decay  # u / x
    weight_slope = 1 - decay + pareto * decay / threshold  # u'
    terms = 2 * weight * weight_slope * slope + weight**2 * (slope**2 / 2 - np.diag(matrix) - slope)
    return terms.sum(axis=1)
