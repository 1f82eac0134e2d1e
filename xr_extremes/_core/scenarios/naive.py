"""Naive resampling (Opitz et al. 2021, algorithm 2)."""

from collections.abc import Callable

import numpy as np

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._core.margins import threshold
from xr_extremes._core.margins.sample import Family, Sample


def pooled_quantiles(values: Array) -> Callable[[Array], Array]:
    """From survival probabilities to values, by one semi-parametric margin for all of `values`."""
    series = values[np.isfinite(values)][None]
    schedule = threshold.Schedule(np.zeros(0), np.zeros(series.size, int), np.ones(12))
    split = threshold.Split(series, None, 0.9, schedule, None, False)
    fit = split.complete(
        threshold.fit_continuous_tail(Sample(split.excesses, Family(True, (-0.9, 1.0))), split, "mle")
    )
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
    result = np.full(field.size, np.nan)
    result[present[np.argsort(field.flat[present], kind="stable")]] = np.sort(
        quantiles(1 - generator.random(present.size))
    )
    return result.reshape(field.shape)
