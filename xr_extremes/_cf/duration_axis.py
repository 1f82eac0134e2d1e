"""The dimension of durations, and the intensities along it."""

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.calendar import duration_days
from xr_extremes._cf.output import attributes
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.units import converts_to, is_quantity, is_rate, is_time, magnitude
from xr_extremes._cf.windows import DURATION


def _hours_of_one(argument: str, value: object) -> float:
    if isinstance(value, bytes):
        value = value.decode()
    plain = isinstance(value, int | float | np.number) and not isinstance(value, np.timedelta64)
    if plain or (isinstance(value, str) and not any(letter.isalpha() or letter == ":" for letter in value)):
        raise ExtremesError(
            f"{argument} holds {value}, which has no unit. Give durations as text such as '10min' and '6h', "
            "as timedeltas, or as a coordinate with the attribute units='hours' or 'minutes'."
        )
    return 24 * duration_days(argument, str(value) if isinstance(value, str) else value)


def hours_of(argument: str, durations: object) -> Array:
    """Timedeltas, text such as "6h", or numbers with a unit. One duration gives no dimension."""
    if isinstance(durations, xr.DataArray) and durations.dtype.kind in "iuf" and "units" in durations.attrs:
        if not is_time(str(durations.attrs["units"])):
            raise ExtremesError(
                f"{argument} has units={durations.attrs['units']!r}, which is no time. Set 'h' or 'min'."
            )
        hours = np.asarray(magnitude(argument, durations, "hour"), float)
    elif is_quantity(durations):
        if not is_time(f"{getattr(durations, 'units', ''):D}"):
            raise ExtremesError(f"{argument}={durations} is no time. Pass one such as '6h'.")
        hours = magnitude(argument, durations, "hour")
    elif isinstance(durations, list | tuple):
        hours = np.array([hours_of(argument, one) for one in durations])
    elif (given := np.asarray(durations)).dtype.kind == "m":
        hours = np.asarray(given / np.timedelta64(1, "s") / 3600)
    else:
        hours = np.reshape([_hours_of_one(argument, one) for one in given.ravel()], given.shape)
    if hours.ndim > 1 or hours.size == 0 or not (np.isfinite(hours) & (hours > 0)).all():
        raise ExtremesError(f"{argument} must be one or more durations above 0, such as ['30min', '6h'].")
    return hours


def duration_coordinate(hours: Array) -> xr.Variable:
    """To the millisecond, so that a third of an hour is selected by "20min"."""
    lengths = np.round(hours * 3_600_000).astype("m8[ms]").astype("m8[ns]")
    return xr.Variable((DURATION,) * hours.ndim, lengths, attributes(DURATION))


def own_hours(sample: Sample) -> Array:
    if DURATION not in sample.raw.coords:
        raise ExtremesError(
            f"{sample.role.capitalize()} has no coordinate 'duration'. Assign one, as in "
            "assign_coords(duration=['1h', '6h', '24h'])."
        )
    return hours_of("The coordinate 'duration'", sample.raw[DURATION])


def is_depth(units: str | None) -> bool:
    """Or a mass of water on an area: an amount, and no intensity."""
    return units is not None and converts_to(units, "mm") and not is_rate(units)


def hourly(units: str) -> str:
    """The unit of an amount that is divided by its hours."""
    return f"{units} h-1"


def intensities(sample: Sample) -> Sample:
    """The sample as rates, along a coordinate of timedeltas."""
    data = sample.data
    if data.sizes.get(DURATION, 0) < 2:
        raise ExtremesError(
            f"'d-gev' needs at least two durations along a dimension 'duration', and {sample.name!r} has the "
            f"dimensions {listing(data.dims)}. Call block_maxima(duration=['1h', '6h', '24h']) first, or "
            "rename the dimension. For one duration use 'gev'."
        )
    hours = own_hours(sample)
    if np.unique(hours).size < hours.size:
        raise ExtremesError("The coordinate 'duration' repeats a value. Keep each duration once.")
    units = sample.units or ""
    if not (converts_to(units, "mm") or (converts_to(units, "m3 s-1") and is_rate(units))):
        raise ExtremesError(
            f"{sample.name!r} has units={sample.units!r}, which is neither an amount nor an intensity. Set "
            "its 'units' attribute: 'mm' for the total of each duration, or 'mm/h' for its mean rate."
        )

    dataset = sample.dataset
    if dataset[DURATION].dtype.kind != "m":
        dataset = dataset.assign_coords({DURATION: duration_coordinate(hours)})
    if is_depth(units):
        rates = data.variable / xr.Variable(DURATION, hours)
        rates.attrs = attributes(f"mean intensity of {sample.name}", hourly(units))
        rates.attrs |= {
            key: data.attrs[key] for key in ("grid_mapping", "cell_measures") if key in data.attrs
        }
        dataset = dataset.assign({sample.name: rates})
    return sample if dataset is sample.dataset else sample.with_data(dataset)
