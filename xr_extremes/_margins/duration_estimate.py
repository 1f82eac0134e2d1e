"""Running the fit of the duration-dependent GEV over labelled arrays."""

import functools

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import map_cells, spanning
from xr_extremes._cf.windows import DURATION
from xr_extremes._core.margins.duration_curve import Curve
from xr_extremes._core.margins.duration_fit import Rows, fit_sites, middle_of, smooth_sites
from xr_extremes._core.margins.status import Status
from xr_extremes._core.resampling import Resampler
from xr_extremes._core.smoothing.pyramid import pyramid
from xr_extremes._core.smoothing.shrink import _local_mean
from xr_extremes._margins.duration import CURVE_TERM, CURVE_TERM_2, DEPARTURES, DurationGev
from xr_extremes._margins.observations import Observations
from xr_extremes._margins.settings import MarginSettings
from xr_extremes._margins.smooth import AXIS, Arrays, Dims, Neighbourhood, over_fields

_COLUMN = "jackknife_column"
_SLOPE = "slope"
_LEAST_BLOCKS = 5
_MOST_BLOCKS = 100
_MOST_SMOOTHED_BLOCKS = 30  # The deviations of a whole field are in memory together.
_PAIR = (CURVE_TERM, CURVE_TERM_2)
_STORED = {"curve": ((CURVE_TERM,), float), "curve_covariance": (_PAIR, float)}
_OWN = {"status": ((), np.int8), "count": ((), np.int32), **dict.fromkeys(DEPARTURES, ((DURATION,), float))}


def _stored_rows(
    curve: Curve, hours: Array, point: Array, covariance: Array, centre: Array, spread: Array
) -> Rows:
    return dict(zip(_STORED, curve.stored(point, covariance, middle_of(hours), centre, spread), strict=True))


def _rows_apart(curve: Curve, hours: Array, block: Array, *arrays: Array) -> Rows:
    found = fit_sites(curve, hours, block, *arrays)
    point = found["columns"][..., 0]
    deviations = found["columns"][..., 1:]
    covariance = deviations @ deviations.mT
    return found | _stored_rows(curve, hours, point, covariance, found["centre"], found["spread"])


def _rows_to_smooth(curve: Curve, hours: Array, block: Array, *arrays: Array) -> Rows:
    """The centre and spread of the covariates get a spare column, since dask takes no empty dimension."""
    found = fit_sites(curve, hours, block, *arrays)
    return found | {name: np.pad(found[name], ((0, 0), (0, 1))) for name in ("centre", "spread")}


def _smooth_field(curve: Curve, hours: Array, places: Array, sites: Rows) -> Rows:
    weights = sites["count"].astype(float)
    levels = pyramid(places[:, :3], weights)
    point, covariance = smooth_sites(curve, sites["columns"], weights, levels, places[:, 3:])
    stored = _stored_rows(curve, hours, point, covariance, sites["centre"][:, :-1], sites["spread"][:, :-1])
    # The noise of a site's own departures would be most of the error of a smooth level.
    return stored | {name: _local_mean(sites[name], levels[:2]) for name in DEPARTURES}


class _Estimator:
    def __init__(self, curve: Curve, hours: Array, observations: Observations, most_blocks: int) -> None:
        self.curve = curve
        self.hours = hours
        years = Resampler.of(observations.timeline.season_years).merged(most_blocks)
        if years.count < _LEAST_BLOCKS:
            raise ExtremesError(
                f"'d-gev' takes its errors from the differences between years, and needs {_LEAST_BLOCKS} of "
                f"them, but the record has {years.count}. Use a longer one."
            )
        self.block = years.block.astype(np.int64)
        values = observations.values
        time = [observations.dim]
        self.inputs = [(values, [DURATION, *time])]
        self.inputs += [(spanning(covariate, values, time), time) for covariate in observations.covariates]
        self.sizes = {
            DURATION: hours.size,
            _COLUMN: years.count + 1,
            _SLOPE: curve.family.slopes.size + 1,
            **dict.fromkeys(_PAIR, curve.owner.size),
        }

    def apart(self) -> Arrays:
        rows = functools.partial(_rows_apart, self.curve, self.hours, self.block)
        return map_cells(rows, self.inputs, _STORED | _OWN, "fitting margins", sizes=self.sizes)

    def smoothed(self, around: Neighbourhood) -> Arrays:
        given: Dims = {
            "columns": (CURVE_TERM, _COLUMN),
            "centre": (_SLOPE,),
            "spread": (_SLOPE,),
            "count": (),
            **dict.fromkeys(DEPARTURES, (DURATION,)),
        }
        rows = functools.partial(_rows_to_smooth, self.curve, self.hours, self.block)
        by_site = {name: (dims, float) for name, dims in given.items()}
        own = map_cells(rows, self.inputs, by_site | _OWN, "fitting margins", sizes=self.sizes)

        space = around.dims
        fitted = own["columns"][{CURVE_TERM: 0, _COLUMN: 0}].notnull()
        usable = fitted & around.places.notnull().all(AXIS)
        inputs = [(around.places, (*space, AXIS)), (usable, space)]
        inputs += [(own[name], (*space, *dims)) for name, dims in given.items()]
        found: Dims = {name: dims for name, (dims, _) in _STORED.items()} | dict.fromkeys(
            DEPARTURES, (DURATION,)
        )
        of_field = functools.partial(_smooth_field, self.curve, self.hours)
        fields = functools.partial(over_fields, of_field, given, found, self.sizes)
        outputs = {name: ((*space, *dims), float) for name, dims in found.items()}
        arrays = map_cells(fields, inputs, outputs, "smoothing margins", sizes=self.sizes)

        # A wild shape of a site's own is smoothed away. A site without position or covariate is incomplete.
        status = own["status"].where(~fitted, np.int8(Status.INCOMPLETE)).where(~usable, np.int8(Status.GOOD))
        return arrays | {"status": status.astype(np.int8), "count": own["count"]}


def estimate_durations(
    observations: Observations, settings: MarginSettings, hours: Array, around: Neighbourhood | None
) -> DurationGev:
    """With `around`, the sites borrow strength from each other."""
    curve = Curve(DurationGev.likelihood(settings))
    if around is None:
        arrays = _Estimator(curve, hours, observations, _MOST_BLOCKS).apart()
    else:
        arrays = _Estimator(curve, hours, observations, _MOST_SMOOTHED_BLOCKS).smoothed(around)
    margin = DurationGev.of_curve(settings, arrays, hours, hours, observations.covariates_apart)

    pooled = margin._at(observations.covariates) if settings.covariates else margin
    densities: xr.Variable = pooled.log_densities(observations)
    total = densities.sum((DURATION, observations.dim))
    return margin.with_arrays(log_likelihood=total.where(margin["exponent"].notnull()))
