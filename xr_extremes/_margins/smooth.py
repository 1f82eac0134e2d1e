"""Margins whose parameters borrow strength from their neighbours.

Each site is first reduced to a few statistics, with their jackknife over years. Only those are brought
together, so the record itself may stay in its chunks.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import map_cells, spanning
from xr_extremes._cf.room import joint_sizes
from xr_extremes._core.margins import regional, trends
from xr_extremes._core.margins.estimate import shape_status
from xr_extremes._core.margins.sample import Family
from xr_extremes._core.margins.status import Status
from xr_extremes._core.margins.trends import Trend
from xr_extremes._core.resampling import Resampler
from xr_extremes._margins.base import TERM, TERM_2
from xr_extremes._margins.observations import Observations
from xr_extremes._margins.predictors import LOCATION
from xr_extremes._margins.settings import MarginSettings
from xr_extremes._margins.tail import TailMargin

AXIS = "axis_of_place"
_COLUMN = "jackknife_column"
_STATISTIC = "statistic"
_SLOPE = "slope"
_SLOPE_2 = "slope_2"
_MOST_BLOCKS = 20
_LEAST_BLOCKS = 5

Rows: TypeAlias = dict[str, Array]
Arrays: TypeAlias = dict[str, xr.Variable]
Dims: TypeAlias = Mapping[str, tuple[str, ...]]


@dataclass(frozen=True)
class Neighbourhood:
    """`places` has three coordinates in km along `AXIS`, and then the covariates in space.

    `may_scale` says that the spread may go with the size, as for rain and not for temperature.
    """

    dims: tuple[str, ...]
    places: xr.Variable
    may_scale: bool


def over_fields(
    function: Callable[[Array, Rows], Rows],
    given: Dims,
    found: Dims,
    sizes: Mapping[str, int],
    places: Array,
    usable: Array,
    *arrays: Array,
) -> Rows:
    """Each row is a whole field. `function` sees its usable sites, flattened, and the others are NaN."""
    results = {
        name: np.full((*usable.shape, *(sizes[dim] for dim in dims)), np.nan) for name, dims in found.items()
    }
    for row in range(len(usable)):
        kept = usable[row]
        if kept.any():
            own = {name: array[row][kept] for name, array in zip(given, arrays, strict=True)}
            for name, values in function(places[row][kept], own).items():
                results[name][row][kept] = values
    return results


def _slope_rows(
    family: Family, block: Array, series: Array, coefficient: Array, covariance: Array, covariates: Array
) -> Rows:
    with np.errstate(all="ignore"):
        trend = Trend.of(family, coefficient, covariates)
        return {
            "columns": trends.slope_statistics(trend, covariance, series, covariates, block),
            "weight": trends.slope_weights(series, covariates),
            "location": trend.middle[:, 0],
        }


def _slope_field(family: Family, may_scale: bool, places: Array, sites: Rows) -> Rows:
    relative = (
        may_scale and not (family.log_location or family.proportional) and (sites["location"] > 0).all()
    )
    units = np.where(relative & (family.owner[family.slopes] == LOCATION), sites["location"][:, None], 1.0)
    slopes, covariance = trends.smooth_slopes(sites["columns"], units, places[:, :3], sites["weight"])
    return {"slopes": slopes, "of_slopes": covariance}


def _steady(family: Family, series: Array, trend_arrays: Sequence[Array]) -> tuple[Array, Trend | None]:
    """The values without their smoothed trend, if there is one."""
    if not trend_arrays:
        return series, None
    coefficient, slopes, covariates = trend_arrays
    with np.errstate(all="ignore"):
        trend = replace(Trend.of(family, coefficient, covariates), slopes=slopes)
        return trend.removed(series, covariates), trend


def _statistic_rows(family: Family, block: Array, series: Array, *trend_arrays: Array) -> Rows:
    return regional.site_statistics(_steady(family, series, trend_arrays)[0], block, family.excesses)


def _parameter_field(family: Family, may_scale: bool, places: Array, sites: Rows) -> Rows:
    parameters, covariance = regional.smooth_parameters(
        sites, family, may_scale, places[:, :3], places[:, 3:]
    )
    return {"parameters": parameters, "covariance": covariance}


def _coefficient_rows(
    family: Family, series: Array, origin: Array, parameters: Array, covariance: Array, *others: Array
) -> Rows:
    """`others` are the covariance of the slopes, and what `_steady` needs."""
    steady, trend = _steady(family, series, others[1:])
    if not family.normal:  # That law has no end.
        parameters = regional.admitting(steady, parameters, family.excesses)
    coefficient = parameters.copy()
    if trend is not None:
        coefficient, covariance = trend.coefficients(parameters, covariance, others[0])
    coefficient[:, 0] += origin
    shape = parameters[:, 2]
    return {
        "coefficient": coefficient,
        "covariance": covariance,
        "status": shape_status(shape, np.isfinite(shape)),
    }


class _Smoother:
    """Works in the sign of the upper tail, from a `pilot` fit of each site with the shape 0."""

    def __init__(
        self, pilot: TailMargin, family: Family, observations: Observations, around: Neighbourhood
    ) -> None:
        self.pilot = pilot
        self.family = family
        self.around = around
        self.dim = observations.dim
        self.block = Resampler.of(observations.timeline.season_years).merged(_MOST_BLOCKS).block
        if self.block.max() + 1 < _LEAST_BLOCKS:
            raise ExtremesError(
                f"smooth=True needs {_LEAST_BLOCKS} years to tell noise from detail, and there are fewer. "
                "Use a longer record, or shape='shared'."
            )
        values = pilot.likelihood_values(observations)
        self.series = (values - pilot.origin if family.excesses else values, (self.dim,))
        along = {self.dim: values.sizes[self.dim]}
        sizes = along | joint_sizes(*observations.covariates)
        self.covariates = [one.set_dims(sizes) for one in observations.covariates]
        self.usable = (pilot["status"] == Status.GOOD) & around.places.notnull().all(AXIS)
        self.sizes = {
            _COLUMN: int(self.block.max()) + 2,
            _STATISTIC: 2 if family.excesses else 3,
            "parameter": 3,
            "parameter_2": 3,
            **dict.fromkeys((_SLOPE, _SLOPE_2), family.slopes.size),
            **dict.fromkeys((TERM, TERM_2), family.owner.size),
        }

    def _by_site(
        self, function: Callable[..., Rows], inputs: Sequence[tuple[xr.Variable, Sequence[str]]], found: Dims
    ) -> Arrays:
        outputs = {name: (dims, float) for name, dims in found.items()}
        return map_cells(function, [self.series, *inputs], outputs, "smoothing margins", sizes=self.sizes)

    def _by_field(
        self, function: Callable[[Family, bool, Array, Rows], Rows], arrays: Arrays, given: Dims, found: Dims
    ) -> Arrays:
        space = self.around.dims
        usable = self.usable & arrays["columns"].isel({_COLUMN: 0}).notnull().all(given["columns"][0])
        inputs = [(self.around.places, (*space, AXIS)), (usable, space)]
        inputs += [(spanning(arrays[name], usable, space), (*space, *dims)) for name, dims in given.items()]
        of_field = functools.partial(function, self.family, self.around.may_scale)
        fields = functools.partial(over_fields, of_field, given, found, self.sizes)
        outputs = {name: ((*space, *dims), float) for name, dims in found.items()}
        return map_cells(fields, inputs, outputs, "smoothing margins", sizes=self.sizes)

    def _trend_inputs(self) -> list[tuple[xr.Variable, Sequence[str]]]:
        """The covariance of the smoothed slopes, and then what `_steady` needs."""
        if not self.covariates:
            return []
        pilot = self.pilot.in_data_sign(
            self.pilot.settings, {name: self.pilot[name] for name in ("coefficient", "covariance")}
        )
        coefficient = (pilot["coefficient"], (TERM,))
        covariates = (
            xr.Variable.concat(self.covariates, _SLOPE),
            (_SLOPE, self.dim),
        )
        given: Dims = {"columns": (_SLOPE, _COLUMN), "weight": (), "location": ()}
        rows = functools.partial(_slope_rows, self.family, self.block)
        own = self._by_site(rows, [coefficient, (pilot["covariance"], (TERM, TERM_2)), covariates], given)
        found = self._by_field(
            _slope_field, own, given, {"slopes": (_SLOPE,), "of_slopes": (_SLOPE, _SLOPE_2)}
        )
        return [
            (found["of_slopes"], (_SLOPE, _SLOPE_2)),
            coefficient,
            (found["slopes"], (_SLOPE,)),
            covariates,
        ]

    def __call__(self) -> Arrays:
        trend = self._trend_inputs()
        given: Dims = {"columns": (_STATISTIC, _COLUMN), "bias": (_STATISTIC,), "count": ()}
        own = self._by_site(functools.partial(_statistic_rows, self.family, self.block), trend[1:], given)

        steady: Dims = {"parameters": ("parameter",), "covariance": ("parameter", "parameter_2")}
        origin = self.pilot.origin
        found = self._by_field(_parameter_field, {**own, "origin": origin}, {**given, "origin": ()}, steady)

        inputs = [(origin, ()), *((found[name], dims) for name, dims in steady.items()), *trend]
        outputs: Dims = {"coefficient": (TERM,), "covariance": (TERM, TERM_2), "status": ()}
        arrays = self._by_site(functools.partial(_coefficient_rows, self.family), inputs, outputs)
        # A site that has data, but no position or covariate, is incomplete.
        before = self.pilot["status"]
        unusable = before.where(before != Status.GOOD, np.int8(Status.INCOMPLETE))
        return arrays | {"status": arrays["status"].where(self.usable, unusable).astype(np.int8)}


def smoothed(
    kind: type[TailMargin], observations: Observations, settings: MarginSettings, around: Neighbourhood
) -> TailMargin:
    apart = replace(settings, pooling="none", method="mle", shape_bounds=(0.0, 0.0))
    pilot = kind.estimate(replace(observations, space_dims=()), apart)
    arrays = kind.in_data_sign(settings, _Smoother(pilot, kind.likelihood(settings), observations, around)())
    margin = kind.of_coefficients(settings, pilot.arrays | arrays, observations.covariates_apart)
    # The likelihood at the new parameters shows later whether the sample is still the fitted one.
    pooled = (
        kind.of_coefficients(settings, pilot.arrays | arrays, observations.covariates)
        if settings.covariates
        else margin
    )
    densities = pooled.log_densities(observations)
    return margin.with_arrays(
        log_likelihood=densities.sum(observations.dim).where(densities.count(observations.dim) > 0)
    )
