"""The duration-dependent GEV: its fit, and the same fit at other durations."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, warn, warn_once
from xr_extremes._base.types import Array
from xr_extremes._cf.covariates import covariate_like
from xr_extremes._cf.duration_axis import duration_coordinate, hours_of, own_hours
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.types import At
from xr_extremes._cf.windows import DURATION
from xr_extremes._core.margins.status import Status
from xr_extremes._fit import edits
from xr_extremes._fit.fit import Fit
from xr_extremes._margins.duration import DEPARTURES, DurationGev
from xr_extremes._margins.duration_estimate import estimate_durations
from xr_extremes._margins.observations import Observations
from xr_extremes._margins.settings import MarginSettings
from xr_extremes._methods.margins.neighbourhood import own_neighbourhood

Other = TypeVar("Other")

# How many times shorter or longer than all fitted durations another may be without a warning.
_FARTHEST = 3.0
_LARGE_DEPARTURE = 0.15
# Over the root of the number of years: what chance gives 1 site in 100 of simulated storms.
_CHANCE_DEPARTURE = 1.1
_MANY_SITES = 0.1


def _refuse_if_all_suspect(margin: DurationGev, sample: Sample) -> None:
    status = margin["status"].values
    if (status == Status.SUSPECT_VALUES).any() and np.isin(
        status, [Status.EMPTY, Status.SUSPECT_VALUES]
    ).all():
        raise ExtremesError(
            f"The values of {sample.name!r} are not what their unit says: they are negative, or intensities "
            "rise with the duration, or amounts fall. Mask negative values, and set 'units' to 'mm' for the "
            "total of each duration, or to 'mm/h' for its mean rate."
        )


def _warn_if_misfitted(margin: DurationGev, observations: Observations, hours: Array) -> None:
    """By the 10-year level, which is about two scales above the location."""
    location = margin["location"]
    rise = 2.25 * margin["scale"]
    share = (margin["location_departure"] * location + margin["scale_departure"] * rise) / (location + rise)
    if steps := [dim for dim in share.dims if dim not in margin["scale_departure"].dims]:
        share = share.mean(steps)
    share = abs(share)
    if not (share.values > _LARGE_DEPARTURE).any():
        return
    count = observations.values.count(observations.dim)
    missed = share > xr.ufuncs.maximum(_LARGE_DEPARTURE, _CHANCE_DEPARTURE / count.clip(1) ** 0.5)
    sites = int(missed.any(DURATION).sum())
    fitted = int(margin["exponent"].count())
    if sites > _MANY_SITES * fitted:
        by_duration = share.where(missed, 0).sum([dim for dim in share.dims if dim != DURATION])
        worst = np.argmax(by_duration.values)
        curve = f"At {sites} of {fitted} sites the curve" if fitted > 1 else "The curve"
        warn(
            f"{curve} misses the record's 10-year level by more than {_LARGE_DEPARTURE:.0%}, most of all at "
            f"{hours[worst]:.3g} h. Look at plot.idf(), and fit a narrower range of durations, or 'gev' to "
            "each."
        )


def fitted_durations(observations: Observations, settings: MarginSettings, sample: Sample) -> DurationGev:
    around = own_neighbourhood(sample, settings) if settings.pooling == "smooth" else None
    hours = own_hours(sample)
    margin = estimate_durations(observations, settings, hours, around)
    if margin["status"].chunks is None:
        _refuse_if_all_suspect(margin, sample)
        _warn_if_misfitted(margin, observations, hours)
    return margin


def _warn_if_remote(hours: Array, fitted: Array) -> None:
    remote = (hours * _FARTHEST < fitted.min()) | (hours > fitted.max() * _FARTHEST)
    if fitted.size > 1 and remote.any():
        warn_once(
            f"The duration {hours[remote][0]:.3g} h is far outside the fitted {fitted.min():.3g} to "
            f"{fitted.max():.3g} h. Other storms may rule there, which the interval does not allow for. "
            "Fit maxima of such durations too."
        )


def at_durations(fit: Fit, hours: Array) -> Fit:
    """The sample is NaN at a duration that was not fitted."""
    margin = fit.margin
    sample = fit.sample
    edits.refuse_conversion(repr(sample.name), sample.known.units, sample.units, sample.accumulation_days)
    fitted = own_hours(sample)
    _warn_if_remote(hours, fitted)

    dataset = sample.raw.drop_vars(DURATION)
    if fitted.ndim == 0 and sample.has_data:
        dataset[sample.name] = dataset[sample.name].expand_dims(DURATION)
    dataset = dataset.assign_coords({DURATION: duration_coordinate(fitted.ravel())})
    dataset = dataset.reindex({DURATION: duration_coordinate(hours.ravel()).values})
    dataset[DURATION].attrs = duration_coordinate(hours).attrs
    other = sample.with_data(dataset if hours.ndim else dataset.isel({DURATION: 0}))

    names = margin.settings.covariates
    covariates = [covariate_like(sample, name, sample.raw.variables.get(name)) for name in names]
    arrays = {name: margin[name] for name in ("curve", "curve_covariance", *DEPARTURES)} | margin.arrays
    return Fit(other).with_margin(DurationGev.of_curve(margin.settings, arrays, fitted, hours, covariates))


def moved_in_duration(fit: Fit, at: At) -> tuple[Fit, At | None]:
    """The fit at the durations that `at` names, if it does. Also returns what is left of `at`."""
    if isinstance(at, xr.DataArray | xr.Dataset):
        if DURATION not in at.coords:
            return fit, at
        places = at if at[DURATION].ndim == 0 else at.isel({DURATION: 0})
        places = places.drop_vars(DURATION)
        has_more = places.coords or (isinstance(places, xr.Dataset) and places.data_vars)
        return at_durations(fit, hours_of("at['duration']", at[DURATION])), places if has_more else None
    if not isinstance(at, Mapping) or DURATION not in at:
        return fit, at
    hours = hours_of("at['duration']", at[DURATION])
    if np.unique(hours).size < hours.size:
        raise ExtremesError("at['duration'] repeats a value. Name each duration once.")
    rest = {str(name): value for name, value in at.items() if name != DURATION}
    return at_durations(fit, hours), rest or None


def at_one_set_of_durations(
    fit: Fit, at: At | Other | None, reference: At | Other
) -> tuple[Fit, At | Other | None, At | Other]:
    """For two climates, of which the first may name durations. Also returns both without those."""
    if isinstance(at, dict):
        fit, at = moved_in_duration(fit, at)
    if not isinstance(reference, dict) or DURATION not in reference:
        return fit, at, reference
    asked = hours_of("reference['duration']", reference[DURATION])
    own = own_hours(fit.sample)
    if asked.shape != own.shape or not np.allclose(asked, own):
        raise ExtremesError("Both climates have the same duration. Name it in at, and not in reference.")
    return fit, at, {name: value for name, value in reference.items() if name != DURATION}
