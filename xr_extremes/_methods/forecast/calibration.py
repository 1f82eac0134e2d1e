"""The regression of a forecast fit, between its labelled arrays and the plain ones."""

import xarray as xr

from xr_extremes._base.random import Streams
from xr_extremes._base.types import Array
from xr_extremes._cf.draws import as_fields, as_rows, draw_fields
from xr_extremes._cf.sites import Sites
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.forecast import CALIBRATION_TERM, Calibration, Forecast
from xr_extremes._methods.forecast.regression import RegressionSampler, fit_calibration
from xr_extremes._methods.forecast.series import normalised

# Apart from the branches of a ForecastSampler, which are numbers of stations.
_BRANCH = 2**31


def calibrate(values: Array, sites: Sites, positions: Array) -> Calibration:
    """From (component, station, time) values."""
    terms, quantiles, correlation = fit_calibration(values[0], values[1], positions)
    by_site = xr.Variable((*sites.dims, CALIBRATION_TERM), terms.reshape(*sites.shape, -1))
    return Calibration(by_site, quantiles, correlation, xr.Variable((), float(sites.size)))


def calibration_of(fit: Fit) -> Calibration | None:
    """The stored one. A selection of stations has other neighbours, so its regression is made again."""
    part = fit.part(Forecast)
    sites = fit.sample.sites
    if part.calibration is None or int(part.calibration.stations) == sites.size:
        return part.calibration
    values = normalised(fit.sample, part.value, part.center, part.spread)
    return calibrate(values, sites, fit.frame.positions(sites))


def regressed_stations(calibration: Calibration | None, sites: Sites) -> Array | None:
    return None if calibration is None else sites.flatten(calibration.terms.notnull().all(CALIBRATION_TERM))


def regressed_members(
    calibration: Calibration,
    forecast: xr.Variable,
    sites: Sites,
    positions: Array,
    n: int,
    streams: Streams,
    *,
    joint: bool,
) -> xr.Variable:
    """NaN where a station has no forecast or no regression."""
    by_term, _ = as_rows(calibration.terms.compute(), sites)
    correlation = calibration.correlation if joint else None
    sampler = RegressionSampler(
        by_term.T, calibration.quantiles, correlation, positions, streams.branch(_BRANCH)
    )
    rows, cases = as_rows(forecast, sites)
    return as_fields(draw_fields(sampler, n, n, sites.size, rows), cases, sites)
