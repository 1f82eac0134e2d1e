"""Widening the interval of a surface by its error between sites."""

from collections.abc import Mapping

import xarray as xr
from scipy import special

from xr_extremes._base.errors import warn
from xr_extremes._fit.fit import Fit
from xr_extremes._margins.intervals import BOUND
from xr_extremes._margins.scatter import SCATTER, variate_scatter
from xr_extremes._margins.tail import with_tail
from xr_extremes._methods.margins.placed import Placed


def _scatter(fit: Fit) -> Mapping[str, xr.Variable] | None:
    """As it was stored, or else from the sample, if that is still the one that was fitted."""
    if set(SCATTER) <= set(fit.margin.arrays):
        return {name: fit.margin[name] for name in SCATTER}
    sample = fit.sample
    if not sample.has_data or sample.optional_dim is None or not sample.space_dims:
        return None
    if not {"log_likelihood", "count"} <= set(fit.margin.arrays):
        return None
    fit = fit.pooled()
    margin = with_tail(fit.margin)
    observations = margin.observations(fit.sample)
    unchanged = ~margin.misfits(observations).any(observations.space_dims)
    return {name: array.where(unchanged) for name, array in margin.site_scatter(observations).items()}


def site_scatter(where: Placed) -> Mapping[str, xr.Variable] | None:
    """That of a surface, with a warning where it is not known. None for other fits."""
    if where.margin.settings.pooling != "surface":
        return None
    scatter = _scatter(where.fit)
    known = None if scatter is None else scatter["scatter_shift"].notnull() | ~where.margin.valid
    if known is None or (known.chunks is None and not known.all()):
        warn(
            "This interval leaves out the error between sites, and so is too narrow: the surface has too few "
            "sites to measure it, or was stored without it and has lost its sample. Fit again, with more "
            "sites than covariates."
        )
    return scatter


def with_site_scatter(ends: xr.Variable, where: Placed, years: xr.Variable, level: float) -> xr.Variable:
    """`ends` hold the surface, in the sign of the upper tail. The result holds the level of a site."""
    scatter = site_scatter(where)
    if scatter is None:
        return ends

    margin = with_tail(where.margin)
    y = margin.variate_of_period(years)
    side = xr.Variable(BOUND, [-1.0, 1.0])
    reach = float(special.ndtri((1 + level) / 2)) * variate_scatter(scatter, y).fillna(0.0)
    estimate = margin.level_of_variate(y)
    between_sites = margin.level_of_variate(y + side * reach) - estimate
    # The two errors are independent, so on each side their squares add.
    of_surface = abs(ends - estimate)
    return ends + side * ((of_surface**2 + between_sites**2) ** 0.5 - of_surface)
