"""A downscaled fit in other climates: at other values of its covariates in time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.axes import has_dates
from xr_extremes._cf.covariates import covariate_like, from_mapping, warn_if_remote
from xr_extremes._cf.output import attributes
from xr_extremes._cf.room import joint_sizes
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.types import At
from xr_extremes._core.aggregation.drift import Change
from xr_extremes._core.smoothing.pyramid import interpolated
from xr_extremes._fit.downscaled import Downscaled, HiddenPoints
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.inputs import read_places
from xr_extremes._margins.base import TERM, TERM_2, Margin

_COVARIATE = "climate_covariate"
_ONE_CLIMATE = "These draws are of one climate, and at gives several. Loop over its values."


def _recorded(part: Downscaled) -> xr.Dataset:
    """The covariates of each year of the record, in the units that they were fitted in."""
    settings = part.settings
    if part.climate_record is None:
        return xr.Dataset()
    columns = zip(settings.in_time, settings.in_time_units, part.climate_record.T[1:], strict=True)
    return xr.Dataset({name: ("step", values, attributes(name, units)) for name, units, values in columns})


def _of_sample(part: Downscaled, sample: Sample) -> dict[str, xr.Variable]:
    """The covariates in time that a sample holds."""
    found = {}
    for name, fitted in _recorded(part).variables.items():
        if name in sample.raw.variables:
            found[str(name)] = covariate_like(sample, str(name), fitted)
            warn_if_remote(str(name), found[str(name)], fitted)
    return found


def asked_climate(fit: Fit, at: At) -> xr.Dataset:
    """The covariates in time that `at` gives, as coordinates."""
    part = fit.part(Downscaled)
    names = part.settings.in_time
    if isinstance(at, Mapping) and not isinstance(at, xr.Dataset):
        if in_space := set(at) & set(part.covariates):
            raise ExtremesError(
                f"at names {listing(sorted(in_space))}, which varies in space. For other places pass a grid "
                "or stations with their covariates."
            )
        if not names:
            raise ExtremesError(
                f"at names {listing(at)}, and this fit is of a steady climate. Downscale with a covariate in "
                "time, such as location=['gmst'] or location=['year']."
            )
        at = from_mapping(at, _recorded(part), names)
    places = read_places(at, "at", fit.sample)
    found = _of_sample(part, places)
    if not found and places.horizontal is None:
        climates = f", or values of {listing(names)}" if names else ""
        raise ExtremesError(f"at has no positions. Pass a grid or stations with their coordinates{climates}.")
    fitted = _recorded(part)
    return xr.Dataset(
        coords={name: (one.dims, one.values, fitted[name].attrs) for name, one in found.items()}
    )


def stacked_climate(part: Downscaled, asked: Mapping[str, xr.Variable]) -> xr.Variable:
    """(..., covariate), with the fit's own value for each that is not asked for."""
    own = zip(part.settings.in_time, part.own_climate, strict=True)
    columns = [asked.get(name, xr.Variable((), value)).to_base_variable() for name, value in own]
    sizes = joint_sizes(*columns)
    return xr.Variable.concat([one.set_dims(sizes) for one in columns], _COVARIATE).transpose(..., _COVARIATE)


def named_climate(fit: Fit, coords: xr.Dataset) -> xr.Variable:
    part = fit.part(Downscaled)
    return stacked_climate(
        part, {name: coords.variables[name] for name in part.settings.in_time if name in coords}
    )


def one_climate(fit: Fit, asked: xr.Dataset) -> Array:
    climate = named_climate(fit, asked)
    if climate.size > climate.sizes[_COVARIATE]:
        raise ExtremesError(_ONE_CLIMATE)
    if not np.isfinite(climate.values).all():
        raise ExtremesError(f"The climate that is asked for lacks {listing(asked.coords)}. Pass a number.")
    return climate.values.ravel()


def for_draws(fit: Fit, at: At) -> tuple[Fit, At | None]:
    """The fit in the climate of `at`. Several climates are left in `at`, and the fit loses their labels."""
    asked = asked_climate(fit, at)
    if not asked.sizes:
        return in_climate(fit, one_climate(fit, asked)), None
    return without_labels(fit, list(map(str, asked.coords))), at


def without_labels(fit: Fit, names: Sequence[str]) -> Fit:
    return fit.with_sample(Sample(fit.sample.raw.drop_vars(names, errors="ignore"), known=fit.sample.known))


def held_climate(fit: Fit, values: Sample) -> dict[str, xr.DataArray]:
    """The covariates in time that values carry, as `at` takes them, unless they are the fit's own."""
    part = fit.part(Downscaled)
    return {
        name: values.raw[name].reset_coords(drop=True)
        for name, own in zip(part.settings.in_time, part.own_climate, strict=True)
        if name in values.raw.variables and (values.raw[name] != own).any()
    }


def _of_dates(part: Downscaled, given: Sample, cases: dict[str, int]) -> dict[str, xr.Variable]:
    """The covariates as they were recorded in the year of each case."""
    variables = given.raw.coords.variables.values()
    dates = next((one for one in variables if has_dates(one) and set(one.dims) <= set(cases)), None)
    if dates is None or part.climate_record is None:
        return {}
    years = xr.DataArray(dates.to_base_variable()).dt.year.variable
    recorded_years, *columns = part.climate_record.T
    found = {}
    for name, values in zip(part.settings.in_time, columns, strict=True):
        recorded = xr.Variable(years.dims, np.interp(years.values, recorded_years, values))
        found[name] = years if name == "year" else recorded
    return found


def climate_of_cases(fit: Fit, given: Sample, cases: dict[str, int], at: At | None) -> Array:
    """(case, covariate): as `at` says, else as `given` holds them, else as recorded at each date."""
    part = fit.part(Downscaled)
    asked = xr.Dataset() if at is None else asked_climate(fit, at)
    count = len(part.settings.in_time)
    if count == 0:
        return np.empty((math.prod(cases.values()), 0))
    chosen = dict(zip(part.settings.in_time, one_climate(fit, asked), strict=True))
    found = _of_dates(part, given, cases)
    found |= {name: one for name, one in _of_sample(part, given).items() if set(one.dims) <= set(cases)}
    found |= {name: xr.Variable((), value) for name, value in chosen.items() if name in asked}
    rows = stacked_climate(part, found).set_dims({**cases, _COVARIATE: count}).values.reshape(-1, count)
    return np.where(np.isfinite(rows), rows, part.own_climate)


def with_climates(like: xr.Dataset, fit: Fit, climates: Array, cases: dict[str, int]) -> xr.Dataset:
    """With the covariates of each case as coordinates."""
    recorded = _recorded(fit.part(Downscaled))
    for (name, fitted), column in zip(recorded.items(), climates.T, strict=True):
        like = like.assign_coords({name: (tuple(cases), column.reshape(tuple(cases.values())), fitted.attrs)})
    return like


def point_slopes(part: Downscaled, positions: Array) -> Array:
    assert part.climate_slopes is not None
    return interpolated(part.position, part.climate_slopes, positions)


def change_to(part: Downscaled, slopes: Array, climate: Array) -> Change:
    """From the fit's own climate."""
    return Change.of(slopes, climate - part.own_climate, part.settings.never_negative)


def margin_in(fit: Fit, climate: xr.Variable) -> Margin:
    """With the dimensions of the (..., covariate) `climate` before those of the sites."""
    part = fit.part(Downscaled)
    sites = fit.sample.sites
    margin = fit.margin
    inside = sites.flatten(part.index) >= 0
    change = change_to(part, point_slopes(part, fit.frame.positions(sites)[inside]), climate.values)

    arrays = {}
    for name, moved in {"location": change.location, "scale": change.scale}.items():
        values = np.full((*climate.shape[:-1], sites.size), np.nan)
        values[..., inside] = moved(sites.flatten(margin[name])[inside])
        arrays[name] = xr.Variable(
            (*climate.dims[:-1], *sites.dims), values.reshape((*climate.shape[:-1], *sites.shape))
        )
    covariance = covariance_in(part, climate)
    for term, name in enumerate(("location_se", "scale_se")):
        errors = covariance[{TERM: term, TERM_2: term}] ** 0.5
        arrays[name] = errors[{"cell": part.index.compute()}].where(part.index >= 0)
    return margin.with_arrays(**arrays)


def covariance_in(part: Downscaled, climate: xr.Variable) -> xr.Variable:
    """Of location, scale and shape in each cell. In the mean climate the slopes add nothing to it."""
    assert (
        part.climate is not None and part.climate_slopes is not None and part.climate_covariance is not None
    )
    proportional = part.settings.never_negative
    differences = climate.values - part.climate[0]
    factor = Change.of(part.climate_slopes, differences, proportional).scale(np.ones(part.rate.size))
    chain = np.stack(
        [factor if proportional else np.ones_like(factor), factor, np.ones_like(factor)], axis=-1
    )
    covariance = part.covariance * chain[..., None] * chain[..., None, :]

    of_shift, of_stretch = np.einsum(
        "...j,cijk,...k->i...c", differences, part.climate_covariance, differences
    )
    change = change_to(part, part.climate_slopes, climate.values)
    moved = [change.location(part.location) * proportional, change.scale(part.scale), np.zeros_like(factor)]
    stretched = np.stack(moved, axis=-1)
    covariance += of_stretch[..., None, None] * stretched[..., None] * stretched[..., None, :]
    covariance[..., 0, 0] += of_shift
    return xr.Variable((*climate.dims[:-1], "cell", TERM, TERM_2), covariance)


def cells_in(part: Downscaled, climate: Array) -> Downscaled:
    assert part.climate is not None and part.climate_slopes is not None
    change = change_to(part, part.climate_slopes, climate)
    hidden = None
    if part.hidden is not None:
        points = HiddenPoints.of_table(part.hidden)
        own = change_to(part, point_slopes(part, points.positions), climate)
        hidden = replace(
            points, location=own.location(points.location), scale=own.scale(points.scale)
        ).table()
    return replace(
        part,
        climate=np.array([part.climate[0], climate]),
        location=change.location(part.location),
        scale=change.scale(part.scale),
        threshold=change.values(part.threshold, part.location),
        largest=change.values(part.largest.T, part.location).T,
        hidden=hidden,
    )


def in_climate(fit: Fit, climate: Array) -> Fit:
    """The whole fit, with these values of the covariates as its scalar coordinates."""
    part = fit.part(Downscaled)
    recorded = _recorded(part)
    values = zip(part.settings.in_time, climate, strict=True)
    labelled = fit.sample.raw.assign_coords(
        {name: ((), value, recorded[name].attrs) for name, value in values}
    )
    moved = fit.with_sample(Sample(labelled, known=fit.sample.known))
    return moved.with_margin(margin_in(fit, xr.Variable(_COVARIATE, climate))).with_part(
        cells_in(part, climate)
    )
