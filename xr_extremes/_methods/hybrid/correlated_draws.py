"""Fine maxima under the default link.

As normal scores a draw is ``rho * model + sqrt(1 - rho**2) * field``, with a max-stable field. The model's
change of climate is taken out of its maxima first, and put into the draws last.
"""

import functools
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import deferred
from xr_extremes._cf.draws import as_fields, draw_fields
from xr_extremes._cf.output import attributes
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.types import At
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.hybrid import Hybrid, present
from xr_extremes._methods.hybrid import scores
from xr_extremes._methods.hybrid.change import Past, remote_years
from xr_extremes._methods.hybrid.maxima import block_dates, model_maxima
from xr_extremes._methods.hybrid.scores import ModelScores
from xr_extremes._methods.simulation.target import Target
from xr_extremes._models.base import Model
from xr_extremes._models.maxstable import with_spectral_functions
from xr_extremes._models.protocol import Sampler

_FEW_YEARS = 10
_SHORT = 0.01  # In ranges.
_RUNS_A_CASE = 2**32  # Each case has its own stretch of the sampler's realizations.


@dataclass(frozen=True)
class _Blend:
    """Draws on the Gumbel scale, given the model's maxima at its cells without their change."""

    field: Sampler
    model_scores: ModelScores
    correlation: Array
    inflation: float

    def __call__(self, case: int, maxima: Array, draws: slice) -> Array:
        first = case * _RUNS_A_CASE * self.field.group
        free = scores.normal_of_gumbel(self.field.draw(slice(first + draws.start, first + draws.stop)))
        if np.isnan(maxima).all():
            return np.full_like(free, np.nan)
        modelled = self.model_scores(maxima[None])[0]
        rho = np.where(np.isfinite(modelled), self.correlation, 0)
        spread = np.sqrt((1 - rho**2) * self.inflation)
        return scores.gumbel_of_normal(rho * np.nan_to_num(modelled) + spread * free)


def _separated(past: Past, dates: Array, rows: Array) -> Array:
    """From (case, cell) maxima, with time last among the cases, to (case, column).

    The columns are the maxima without the change, the change, and the share of it that counts.
    """
    parts = []
    for maxima in rows.reshape(-1, dates.size, rows.shape[1]):
        change, counted = past.change(maxima, dates)
        parts.append(np.column_stack([past.without(maxima, change), change, counted]))
    return np.concatenate(parts)


def _past(hybrid: Hybrid) -> Past:
    return Past(
        present(hybrid.model_maxima),
        present(hybrid.model_dates),
        present(hybrid.cell_share),
        hybrid.settings.amounts,
        present(hybrid.settings.significance),
    )


def _inflation(fit: Fit) -> float:
    """Of the variance, for the error of margins from this many blocks.

    Not for amounts: through their heavy tail it would raise the mean, and rare levels far above the record's.
    """
    if fit.part(Hybrid).settings.amounts:
        return 1.0
    blocks = max(fit.sample.data.sizes.get(fit.sample.dim, 0), 3)
    return (blocks + 1) / (blocks - 1)


def _field_model(fit: Fit, model: Model | str | None) -> Model:
    found = with_spectral_functions(fit.model(model))
    # Over short distances the variogram goes as (distance / range) ** exponent.
    length = found.parameters["range"]
    near, twice_as_far = found._unchecked(nugget=0.0)._profile(_SHORT * length * np.array([1.0, 2.0]))
    exponent = np.log2(twice_as_far / near)
    roughness = present(fit.part(Hybrid).settings.roughness)
    return found._unchecked(range=float(length * roughness ** (-1 / exponent)))


def _within_reach(hybrid: Hybrid, positions: Array, valid: Array) -> Array:
    distances = scores.nearest_cells(hybrid.cell_position, positions, 1)[0][:, 0]
    served = distances <= scores.REACH * hybrid.settings.radius
    if (beyond := valid & ~served).any():
        warn(
            f"{beyond.sum()} of the {valid.sum()} sites lie outside the model's cells, by up to "
            f"{distances[beyond].max():.0f} km. They take the change of climate from the nearest cells, and "
            "none of their weather. Fit with a model that covers them."
        )
    return served


def _check_given(rows: Array, dates: Array, past: Past) -> None:
    if (years := remote_years(dates, past.dates)) is not None and years < _FEW_YEARS:
        warn(
            f"given has only {years} years in a period far from the calibration, so their weather is taken "
            f"for a change of climate. Pass at least {_FEW_YEARS} years, and select from the result."
        )
    if not isinstance(rows, np.ndarray):
        return
    empty = np.isnan(rows).all(axis=1)
    if empty.all():
        raise ExtremesError("given has no complete block at the cells of the fit. Check the selection.")
    if empty.any():
        warn(f"{empty.sum()} of {empty.size} cases have no given value, and their fields are NaN.")


def given_model_days(
    fit: Fit,
    given: Sample,
    cells: Array,
    n: int,
    streams: Streams,
    *,
    at: At | None,
    model: Model | str | None,
    exact: bool | None,
) -> xr.DataArray:
    """`given` holds the days of the season, and `cells` says where those of the fit stand in it."""
    hybrid = fit.part(Hybrid)
    settings = hybrid.settings
    past = _past(hybrid)
    rows, labels = model_maxima(given, cells, settings, fit.sample)
    cases = {str(dim): size for dim, size in labels.sizes.items()}
    dates = block_dates(labels.indexes[given.dim])
    _check_given(rows, dates, past)
    count = cells.size
    columns = deferred(functools.partial(_separated, past, dates), (len(rows), 2 * count + 1), float, rows)

    target = Target(fit, at, labels.coords.to_dataset())
    positions = settings.coarse_frame.positions(target.sites)
    weights = scores.smoothing_weights(hybrid.cell_position, positions, present(settings.width))
    field = _field_model(fit, model).sample(target.points(), streams, exact)
    blend = _Blend(
        field,
        ModelScores(past.maxima, settings.amounts, weights),
        float(present(hybrid.correlation)) * _within_reach(hybrid, positions, target.valid),
        _inflation(fit),
    )
    draws = draw_fields(blend, n, field.group, target.sites.size, columns[:, :count], target.lazy)
    fields = target.from_gumbel(as_fields(draws, cases, target.sites))

    interpolate = functools.partial(
        scores.at_sites, scores.interpolating_weights(hybrid.cell_position, positions)
    )
    at_sites = deferred(interpolate, (len(rows), target.sites.size), float, columns[:, count:-1])
    change = as_fields(at_sites[None], cases, target.sites)[0]
    changed = fields * xr.ufuncs.exp(change) if settings.amounts else fields + change
    result = target.label(changed.astype(fields.dtype), "conditional_simulate", field.attrs)
    of_share = attributes("share of the model's regional change that is taken as one of climate", "1")
    return result.assign_coords(
        change_share=(tuple(cases), columns[:, -1].reshape(*cases.values()), of_share)
    )
