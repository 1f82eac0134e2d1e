"""Finding covariates by name, in the data and wherever a fit is evaluated."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing, warn
from xr_extremes._cf.axes import has_dates, is_named
from xr_extremes._cf.blocks import BLOCK_START
from xr_extremes._cf.cells import on_sites, wrapped
from xr_extremes._cf.fixed import position_role
from xr_extremes._cf.measures import degrees_per_unit, says_radians
from xr_extremes._cf.output import attributes
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.timeline import Timeline
from xr_extremes._cf.units import convert, magnitude, stated_units
from xr_extremes._cf.values import clean_values

_HEIGHTS = ("orog", "elevation", "altitude", "alt", "elev", "dem", "surface_altitude", "orography")
_ANGLES = ("longitude", "latitude")
_REMOTE = 20  # Spans of a fitted covariate, beyond which a value is more likely a slip than a question.


def covariate_names(argument: str, names: str | Sequence[str]) -> tuple[str, ...]:
    names = (names,) if isinstance(names, str) else names
    listed = isinstance(names, Sequence) and all(isinstance(name, str) for name in names)
    if not listed or len(set(names)) < len(names):
        raise ExtremesError(
            f"{argument} must list different covariates by name, such as {argument}=['orog']. "
            "Add each as a variable or a coordinate first."
        )
    return tuple(names)


def _years(sample: Sample) -> xr.Variable | None:
    for variable in sample.dataset.coords.variables.values():
        if variable.ndim == 0 and has_dates(variable):
            return xr.Variable((), float(xr.DataArray(variable).dt.year))
    if sample.has_data and sample.optional_dim is not None:
        return xr.Variable(sample.dim, sample.timeline.years)
    for variable in sample.dataset.coords.variables.values():
        if variable.ndim == 1 and has_dates(variable):
            return xr.Variable(variable.dims, Timeline(variable.to_index(), dated=True).years)
    return None


def height_name(sample: Sample) -> str | None:
    return next(
        (name for name in _HEIGHTS if name in sample.raw.variables and sample.raw.variables[name].ndim), None
    )


def _implied(sample: Sample, name: str, role: str | None) -> xr.Variable | None:
    """The year, or the same position or height under another name."""
    if name == "year":
        return _years(sample)
    if name in _HEIGHTS and (same := height_name(sample)):
        return find_covariate(sample, same)
    for axis, own_role in enumerate(_ANGLES):
        if (role == own_role or is_named(own_role, name)) and sample.horizontal and sample.sites.lonlat:
            return on_sites(sample.sites, sample.sites.lonlat[axis])
    return None


def refuse_dates(sample: Sample, names: Sequence[str]) -> None:
    for name in names:
        if name in sample.raw.variables and has_dates(sample.raw.variables[name]):
            raise ExtremesError(f"The covariate {name!r} holds dates. Use 'year' for a trend in time.")


def block_years(target: Sample, fit: Sample) -> xr.Variable | None:
    """The year of the fit's annual block in which each date of the target lies, if the fit has such."""
    if "year" in target.raw.variables or not fit.has_data or fit.dates is None or not fit.timeline.annual:
        return None
    blocked = fit.raw[fit.dates].attrs.get("long_name") == BLOCK_START
    for variable in target.dataset.coords.variables.values():
        if variable.ndim <= 1 and has_dates(variable):
            dates = xr.DataArray(variable.to_base_variable()).dt
            return (dates.year - blocked * (dates.month - 1 < fit.timeline.months[0])).variable.astype(float)
    return None


def warn_if_remote(name: str, values: xr.Variable, fitted: xr.Variable | None) -> None:
    if fitted is None or fitted.chunks is not None or values.chunks is not None:
        return
    low = float(fitted.min())
    high = float(fitted.max())
    if (abs(values - (low + high) / 2) > _REMOTE * (high - low)).any():
        warn(
            f"{name} reaches {float(abs(values).max()):g} here, and was fitted from {low:g} to {high:g}. "
            "Check its unit: a difference of temperature is in 'K'."
        )


def _degrees_per_unit(sample: Sample, angle: xr.Variable) -> float:
    """Of a longitude or latitude in the sample."""
    if not says_radians(angle):
        return 1.0
    if sample.horizontal is None or sample.horizontal.lonlat is None:
        return degrees_per_unit(angle, None)
    lon, lat = (sample.raw.variables[name] for name in sample.horizontal.lonlat)
    return degrees_per_unit(*(xr.Variable(one.dims, one.data, angle.attrs) for one in (lon, lat)))


def find_covariate(sample: Sample, name: str, role: str | None = None) -> xr.Variable:
    """`role` is given for a position that the sample may hold under another name."""
    refuse_dates(sample, [name])
    variable = sample.dataset.variables.get(name)
    if variable is None:
        variable = _implied(sample, name, role)
    if variable is None:
        raise ExtremesError(
            f"The covariate {name!r} is not in {sample.role}, which has {listing(sample.raw.variables, 12)}. "
            "Add it as a variable or a coordinate, or rename the one that is meant."
        )
    array = xr.DataArray(variable.to_base_variable(), name=name)
    array.encoding = variable.encoding
    cleaned = clean_values(array, is_covariate=True).variable.astype(float)
    if (role or position_role(name, cleaned)) != "longitude":
        return cleaned
    return _without_jump(cleaned, _degrees_per_unit(sample, cleaned))


def _without_jump(longitudes: xr.Variable, degrees: float) -> xr.Variable:
    """A region that lies across 0 or 180 degrees gets continuous longitudes."""
    values = longitudes.values * degrees
    choices = [values, wrapped(values, 0), wrapped(values, 180)]
    spans = [np.nanmax(choice) - np.nanmin(choice) for choice in choices]
    best = int(np.argmin(spans))
    return longitudes.copy(data=choices[best] / degrees) if spans[best] < 0.75 * spans[0] else longitudes


def with_yearly_covariates(sample: Sample, names: Sequence[str]) -> Sample:
    """Spread covariates that have their own dimension `year` over the time steps."""
    dataset = sample.dataset
    if "year" not in dataset.indexes or "year" in sample.data.dims or not sample.timeline.dated:
        return sample
    rows = pd.Index(dataset.indexes["year"]).get_indexer(sample.timeline.index.year)
    picked = xr.Variable(sample.dim, rows)
    yearly = [name for name in names if name in dataset.data_vars and "year" in dataset[name].dims]
    spread = {name: dataset.variables[name].isel(year=picked).where(picked >= 0) for name in yearly}
    return sample.with_data(dataset.drop_dims("year").assign(spread))


def covariate_like(target: Sample, name: str, fitted: xr.Variable | None) -> xr.Variable:
    """A covariate in `target`, in the units and the range of longitudes that it was fitted with."""
    if fitted is None:
        # A position that the fit only implied was in degrees.
        variable = find_covariate(target, name)
        in_radians = position_role(name, variable) in _ANGLES and says_radians(variable)
        return variable * _degrees_per_unit(target, variable) if in_radians else variable
    role = position_role(name, fitted)
    variable = find_covariate(target, name, role)
    if role in _ANGLES:
        same_unit = says_radians(variable) and says_radians(fitted)
        if says_radians(fitted) and name in target.raw.variables and "units" not in variable.attrs:
            # Like any covariate without a unit it has that of the fit, unless its values cannot.
            variable.attrs["units"] = fitted.attrs["units"]
        given = _degrees_per_unit(target, variable)
        wanted = given if same_unit else degrees_per_unit(fitted, None)
        degrees = variable.values * given
        if role == "longitude":
            degrees = wrapped(degrees, wanted * np.nanmean(_without_jump(fitted, wanted).values))
        return variable.copy(data=degrees / wanted)
    return convert(variable, stated_units(variable), stated_units(fitted))


def from_mapping(at: Mapping[str, object], fit: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """Covariate values such as {"year": [1960, 2020]}. Each list becomes a dimension."""
    if unknown := set(at) - set(names):
        raise ExtremesError(
            f"at names {listing(sorted(unknown))}, but the covariates of the fit are {listing(names)}. "
            "Use those, or select cells from the result with sel."
        )
    dataset = xr.Dataset()
    for name, value in at.items():
        units = stated_units(fit.variables[name]) if name in fit.variables else None
        value = magnitude(f"at[{name!r}]", value, units)
        if not isinstance(value, xr.DataArray):
            value = xr.DataArray(value, dims=[name] * min(value.ndim, 1))
        dataset.coords[name] = value.assign_attrs(attributes(name, units))
    return dataset


def sample_covariates(sample: Sample, names: Sequence[str]) -> list[xr.Variable]:
    """Covariates that lie beside the data."""
    found = [find_covariate(sample, name) for name in names]
    for name, covariate in zip(names, found, strict=True):
        if foreign := set(covariate.dims) - set(sample.data.dims):
            raise ExtremesError(
                f"The covariate {name!r} runs along {listing(foreign)}, and {sample.name!r} does not. "
                "Put it on the same time steps or sites."
            )
    return found
