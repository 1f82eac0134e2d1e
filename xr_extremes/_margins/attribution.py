"""How rare an event is, and how that differs between two climates: intervals on labelled arrays."""

import functools
from collections.abc import Sequence

import numpy as np
import xarray as xr

from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import elementwise, map_cells, spanning
from xr_extremes._cf.room import joint_sizes
from xr_extremes._core.margins import law
from xr_extremes._core.margins.attribution import Question, gaussian_ends, likelihood_ends
from xr_extremes._core.margins.sample import Family, Sample
from xr_extremes._margins.base import TERM, TERM_2
from xr_extremes._margins.intervals import BOUND, normal_quantile
from xr_extremes._margins.observations import Observations
from xr_extremes._margins.predictors import PARAMETERS
from xr_extremes._margins.tail import TailMargin

_RECORD = "_record"  # The time of the sample, as the event and its climates may have a time of their own.
_ENDS = ("variate", "reference_variate", "change", "log_ratio")

Climate = Sequence[xr.Variable]
_Inputs = list[tuple[xr.Variable, Sequence[str]]]


def reduced_variate(margin: TailMargin, event: xr.Variable) -> xr.Variable:
    """Of an event in the data's own sign."""
    return elementwise(law.variate, margin.sign * event, margin.location, margin.scale, margin.shape)


def below_threshold(margin: TailMargin, event: xr.Variable) -> xr.Variable:
    return xr.Variable((), False) if margin.of_maxima else margin.sign * event < margin.location


def period_of_variate(margin: TailMargin, y: xr.Variable) -> xr.Variable:
    if margin.family.normal:
        y = elementwise(law.gumbel_from_normal, y)
    if margin.of_maxima:
        return margin.period_of_gumbel(y)
    return elementwise(overflowing_exp, y) / margin["rate"].where(margin["rate"] > 0)


def overflowing_exp(values: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(values)


def _question(family: Family, per_year: float, climates: int, asked: Sequence[Array]) -> Question:
    event, doubt, *columns = asked
    stacked = np.reshape(np.array(columns, float), (climates, family.slopes.size, event.size))
    return Question(family, per_year, event.astype(float), doubt, list(stacked.mT))


def _likelihood_rows(
    family: Family, per_year: float, climates: int, root: float, series: Array, *rest: Array
) -> dict[str, Array]:
    """`rest` are the covariates of the sample, and then the question."""
    slopes = family.slopes.size
    sample = Sample(series, family, np.stack(rest[:slopes], axis=1) if slopes else None)
    return likelihood_ends(sample, _question(family, per_year, climates, rest[slopes:]), root)


def _gaussian_rows(
    family: Family, per_year: float, climates: int, root: float, mean: Array, covariance: Array, *asked: Array
) -> dict[str, Array]:
    question = _question(family, per_year, climates, asked)
    return gaussian_ends(mean.astype(float), covariance.astype(float), question, root)


def _record(margin: TailMargin, observations: Observations) -> _Inputs:
    dim = observations.dim
    values = margin.likelihood_values(observations) - margin.origin
    columns = [values, *(spanning(one, values, [dim]) for one in observations.covariates)]
    return [(xr.Variable([_RECORD if d == dim else d for d in c.dims], c.data), [_RECORD]) for c in columns]


def _estimate(margin: TailMargin) -> _Inputs:
    """The coefficients and their covariance, in the sign of the upper tail."""
    if margin.settings.covariates:
        coefficient = margin["coefficient"]
    else:
        parameters = [margin[name] for name in PARAMETERS]
        sizes = joint_sizes(*parameters)
        coefficient = xr.Variable.concat([one.set_dims(sizes) for one in parameters], TERM)
    arrays = {"coefficient": coefficient, "covariance": margin["covariance"]}
    arrays = margin.in_data_sign(margin.settings, arrays)
    return [(arrays["coefficient"], [TERM]), (arrays["covariance"], [TERM, TERM_2])]


def profiled_ends(
    margin: TailMargin,
    observations: Observations | None,
    event: xr.Variable,
    climates: Sequence[Climate],
    doubt: xr.Variable,
    level: float,
) -> dict[str, xr.Variable]:
    """Those of `likelihood_ends`, along `BOUND` and in the sign of the upper tail.

    Without `observations`, the normal approximation of the stored covariance stands for the likelihood.
    """
    inputs = _estimate(margin) if observations is None else _record(margin, observations)
    origin = 0.0 if observations is None else margin.origin
    asked = [margin.sign * event - origin, doubt, *(one for climate in climates for one in climate)]
    inputs += [(one, ()) for one in asked]
    rows = functools.partial(
        _gaussian_rows if observations is None else _likelihood_rows,
        margin.family,
        margin.settings.per_year,
        len(climates),
        normal_quantile(level),
    )
    outputs = {name: ([BOUND], float) for name in (_ENDS if len(climates) > 1 else _ENDS[:1])}
    return map_cells(rows, inputs, outputs, "profiling", sizes={BOUND: 2})
