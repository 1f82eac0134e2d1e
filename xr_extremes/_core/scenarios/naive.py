"""Naive resampling (Opitz et al. 2021, algorithm 2)."""

from collections.abc import Callable

import numpy as np

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._core.exposure import Schedule
from xr_extremes._core.margins import threshold
from xr_extremes._core.margins.sample import Family, Sample

_THRESHOLD_QUANTILE = 0.9
_SHAPE_BOUNDS = (-0.9, 1.0)


def pooled_quantiles(values: Array) -> Callable[[Array], Array]:
    """From survival probabilities to values, by one semi-parametric margin for all of `values`."""
    series = values[np.isfinite(values)][None]
    # No rate is asked for, so any dates will do.
    days = np.arange(float(series.size))
    schedule = Schedule(days, np.zeros(series.size, int), np.ones(series.size), np.ones(12), annual=True)
    split = threshold.Split(series, None, _THRESHOLD_QUANTILE, schedule, None, False)
    excesses = Sample(split.excesses, Family(True, _SHAPE_BOUNDS))
    fit = split.complete(threshold.fit_continuous_tail(excesses, split, "mle"))
    if not np.isfinite(fit["coefficient"]).all():
        raise ExtremesError(
            f"No tail can be fitted to the {series.size} training values. Naive resampling needs some 100 "
            "that vary."
        )
    parameters = (
        *fit["coefficient"].T[..., None],
        fit["probability"][:, None],
        fit["bulk_value"],
        fit["bulk_probability"],
    )
    return lambda survival: threshold.quantile(survival[None], *parameters)[0]


def with_same_ranks(
    field: Array, quantiles: Callable[[Array], Array], generator: np.random.Generator
) -> Array:
    """An independent sample in the order of the field's values. Ties are broken at random."""
    present = generator.permutation(np.flatnonzero(np.isfinite(field)))
    ascending = present[np.argsort(field.flat[present], kind="stable")]
    sample = quantiles(1 - generator.random(present.size))
    result = np.full(field.size, np.nan)
    result[ascending] = np.sort(sample)
    return result.reshape(field.shape)
