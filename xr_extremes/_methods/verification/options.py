"""The options of score, and the scores that there are."""

from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr
from numpy.typing import ArrayLike

from xr_extremes._base.errors import ExtremesError, check_fraction, choose
from xr_extremes._cf.blocks import tail_sign
from xr_extremes._cf.types import Data, Names, Quantity

LONG_NAMES = {
    "crps": "continuous ranked probability score",
    "twcrps": "threshold-weighted continuous ranked probability score",
    "quantile_score": "quantile score",
    "energy_score": "energy score",
    "variogram_score": "variogram score",
    "ks": "Kolmogorov-Smirnov distance",
    "cvm": "Cramer-von Mises distance",
    "variogram_rmse": "root mean square error of the semivariogram",
}
OF_FITS = ("crps", "quantile_score")
POINTWISE = ("crps", "twcrps", "quantile_score")
OF_DISTRIBUTIONS = ("ks", "cvm")


def _listed(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


@dataclass(frozen=True)
class ScoreOptions:
    """`scores` is None for the default choice."""

    scores: Sequence[str] | None
    keep: Sequence[str]
    fair: bool
    quantile: float
    order: float
    weights: ArrayLike | None
    threshold: Data | Quantity | None
    sign: int

    @classmethod
    def checked(
        cls,
        scores: Names | None,
        keep: Names,
        fair: bool,
        quantile: float,
        order: float,
        weights: ArrayLike | None,
        threshold: Data | Quantity | None,
        tail: str,
    ) -> "ScoreOptions":
        quantile = check_fraction("quantile", quantile)
        if not order > 0:
            raise ExtremesError(
                f"order={order!r} is not a power for the variogram score. Pass one above 0, such as 0.5."
            )
        names = None if scores is None else [choose("scores", name, LONG_NAMES) for name in _listed(scores)]
        if names is not None and ("twcrps" in names) != (threshold is not None):
            raise ExtremesError("The score 'twcrps' and threshold go together. Pass both, or neither.")
        return cls(names, _listed(keep), fair, quantile, order, weights, threshold, tail_sign(tail))


def mean_but_for(values: xr.Variable, keep: Sequence[str]) -> xr.Variable:
    """Without gaps, and without a warning where there is nothing else."""
    dims = [dim for dim in values.dims if dim not in keep]
    count = values.count(dims)
    return values.sum(dims) / count.where(count > 0)
