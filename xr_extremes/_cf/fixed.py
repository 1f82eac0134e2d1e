"""What belongs to a place, but was repeated at every time: by WRF, by concatenation, or by a long table."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xr_extremes._base.types import Array
from xr_extremes._cf.axes import MEMBER_NAMES, has_dates, is_named
from xr_extremes._cf.measures import degrees_per_unit, length_in_km, units_of
from xr_extremes._cf.pointers import area_names, is_mapping

_HEIGHT = re.compile(
    r"(station_|surface_)?(orog(raphy)?|elev(ation)?|alt(itude)?|height|hgt|dem|z)(_m)?", flags=re.IGNORECASE
)
_STANDARD_NAMES = {
    "longitude": "longitude",
    "latitude": "latitude",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
}
# A station that moves no farther than this is the same station.
_NEAR_KM = 5.0
_NEAR_DEGREES = 0.05
_NEAR_HEIGHT_KM = 0.05
_MOST_MOVES = 5


def position_role(name: Hashable, variable: xr.Variable) -> str | None:
    """Which of longitude, latitude, x and y a variable is, if any."""
    if role := _STANDARD_NAMES.get(str(variable.attrs.get("standard_name"))):
        return role
    if compass := re.fullmatch(r"degrees?_?(e|east|n|north)", units_of(variable), flags=re.IGNORECASE):
        return "longitude" if compass[1][0] in "eE" else "latitude"
    role = next((role for role in _STANDARD_NAMES.values() if is_named(role, name)), None)
    if role in ("longitude", "latitude") and length_in_km(units_of(variable)):
        return "x" if role == "longitude" else "y"
    return role


def _is_height(name: Hashable, variable: xr.Variable) -> bool:
    return any(_HEIGHT.fullmatch(str(label)) for label in (name, variable.attrs.get("standard_name")))


def _time_dims(dataset: xr.Dataset, dim: str | None) -> list[Hashable]:
    dated = {name for name in dataset.dims if name in dataset.coords and has_dates(dataset.variables[name])}
    return [name for name in dataset.dims if name == dim or name in dated or is_named("time", name)]


class _Repeats:
    """A variable, as one row for each time and member, and one column for each place."""

    def __init__(self, variable: xr.Variable, over: Sequence[Hashable]) -> None:
        self._one_step = variable.to_base_variable().isel(dict.fromkeys(over, 0))
        self.is_grid = self._one_step.ndim > 1
        values = variable.transpose(*over, ...).values
        self.rows: Array = values.reshape(-1, self._one_step.size)
        first_present = np.argmax(~np.isnan(self.rows), axis=0)
        self.first: Array = self.rows[first_present, np.arange(self._one_step.size)]

    @property
    def shifts(self) -> Array:
        return np.nan_to_num(self.rows.astype(float) - self.first)

    def once(self) -> xr.Variable:
        return self._one_step.copy(data=self.first.reshape(self._one_step.shape))


def _position_repeats(variable: xr.Variable, over: Sequence[Hashable]) -> _Repeats:
    """Of a whole grid the first and the last step are enough, unless they have gaps."""
    if variable.ndim - len(over) > 1:
        ends = _Repeats(variable.isel({over[0]: [0, -1]}), over)
        if not np.isnan(ends.first).any():
            return ends
    return _Repeats(variable, over)


def _stays(position: _Repeats, role: str) -> bool:
    """Within a quarter of the spacing of the sites, or for stations within a few km."""
    first = position.once().astype(float)
    if np.isnan(position.first).all():
        return True
    shifts = position.shifts
    if role in ("longitude", "latitude"):
        degrees = degrees_per_unit(first, None)
        shifts = (shifts + 180 / degrees) % (360 / degrees) - 180 / degrees
        near = _NEAR_DEGREES / degrees
    else:
        near = _NEAR_KM / (length_in_km(units_of(first)) or np.inf)
    if position.is_grid:
        steps = [
            abs(first[{dim: -1}] - first[{dim: 0}]).fillna(0).max() / n for dim, n in first.sizes.items()
        ]
        return bool(np.abs(shifts).max() <= 0.25 * max(map(float, steps)))
    spacing = float(first.max() - first.min()) / np.sqrt(first.size)
    return bool(np.abs(shifts).max() <= max(near, 0.25 * spacing))


def _is_constant(values: _Repeats) -> bool:
    repeated = (~np.isnan(values.rows)).sum(axis=0).max() > 1
    return bool(repeated and not values.shifts.any())


def _is_resurveyed(height: _Repeats) -> bool:
    """A station's height changes a little, and seldom. One that keeps changing is a covariate in time."""
    near = _NEAR_HEIGHT_KM / (length_in_km(units_of(height.once())) or 1e-3)
    if np.abs(height.shifts).max() > near:
        return False
    moves = (np.diff(np.sort(height.rows, axis=0), axis=0) > 0).sum(axis=0)
    steps = (~np.isnan(height.rows)).sum(axis=0)
    return bool((moves <= np.clip(steps // 5, 1, _MOST_MOVES)).all() and np.median(moves) == 0)


def _spread_variables(dataset: xr.Dataset, data: str | None, dim: str | None) -> dict[str, list[Hashable]]:
    """The numbers beside the data that run through both time and space, with the dimensions of repeats."""
    wide = {
        str(name): variable
        for name, variable in dataset.variables.items()
        if variable.ndim > 1 and variable.size and variable.dtype.kind in "iuf" and name != data
    }
    times = _time_dims(dataset, dim) if wide else []
    spread = {}
    for name, variable in wide.items():
        timed = [one for one in variable.dims if one in times]
        # A name such as "obs" or "sample" may also be that of the stations.
        over: list[Hashable] = [dim] if dim in timed else timed[:1]
        over += [one for one in variable.dims if one in MEMBER_NAMES and one not in over]
        if timed and len(over) < variable.ndim:
            spread[name] = over
    return spread


def _fixed_positions(
    dataset: xr.Dataset, spread: dict[str, list[Hashable]], named: Sequence[str], stored: bool
) -> dict[str, xr.Variable]:
    roles = {name: position_role(name, dataset.variables[name]) for name in spread if name in dataset.coords}
    for name, role in zip(named, "xy", strict=False):
        if name in roles:
            roles[name] = roles[name] or role
    fixed: dict[str, xr.Variable] = {}
    for pair in (("longitude", "latitude"), ("x", "y"))[: 1 if stored else 2]:
        found = {
            name: _position_repeats(dataset.variables[name], spread[name])
            for name, role in roles.items()
            if role in pair
        }
        if all(_stays(position, str(roles[name])) for name, position in found.items()):
            fixed |= {name: position.once() for name, position in found.items()}
    return fixed


def _fixed_properties(
    dataset: xr.Dataset, spread: dict[str, list[Hashable]], is_table: bool
) -> dict[str, xr.Variable]:
    """Heights, and in a table of stations any column that never changes. Lazy data are not read for it."""
    fixed = {}
    for name, over in spread.items():
        variable = dataset.variables[name]
        is_height = _is_height(name, variable)
        worth_reading = (is_height or is_table) if variable.chunks is None else (is_height and is_table)
        if not worth_reading or list(dataset.data_vars) == [name]:
            continue
        values = _Repeats(variable, over)
        if _is_constant(values) or (is_height and is_table and _is_resurveyed(values)):
            fixed[name] = values.once()
    return fixed


def fixed_in_time(
    dataset: xr.Dataset, data: str | None, dim: str | None, named: Sequence[str], stored: bool
) -> xr.Dataset:
    """With one position, height and area for each site that stays where it is: the first that is stated.

    The covariates of a `stored` fit remain as they were fitted.
    """
    spread = _spread_variables(dataset, data, dim)
    if not spread:
        return dataset
    fixed = _fixed_positions(dataset, spread, named, stored)
    is_table = any(position.ndim == 1 for position in fixed.values())
    for name in area_names(dataset):
        if name in spread:
            areas = _position_repeats(dataset.variables[name], spread[name])
            fixed |= {} if areas.shifts.any() else {name: areas.once()}
    if not stored:
        others = {name: over for name, over in spread.items() if name not in fixed}
        fixed |= _fixed_properties(dataset, others, is_table)
    for label, variable in dataset.coords.variables.items():
        if fixed and is_mapping(variable) and variable.size:
            fixed[str(label)] = variable.isel(dict.fromkeys(variable.dims, 0))
    coords = {name: variable for name, variable in fixed.items() if name in dataset.coords}
    variables = {name: variable for name, variable in fixed.items() if name not in coords}
    return dataset.assign_coords(coords).assign(variables) if fixed else dataset
