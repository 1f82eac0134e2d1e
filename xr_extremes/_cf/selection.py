"""The sites that labels name: a place, a box, or whatever `sel` takes."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.axes import is_named
from xr_extremes._cf.cells import is_rectilinear, on_sites, wrapped
from xr_extremes._cf.sites import Frame, Sites

_GEOGRAPHIC = ("longitude", "latitude")
_ROUNDING = 1.2e-7  # Of coordinates in single precision.
_WIDEST_CROSSING = 270  # In degrees. Beyond it, the ends of a slice are more likely swapped.


def _geographic_role(sites: Sites, name: str) -> str | None:
    """Longitude and latitude go by the data's own names, and by any common name that is not taken."""
    own = sites.horizontal.lonlat or ()
    if name in own:
        return _GEOGRAPHIC[own.index(name)]
    if name in sites.coords:
        return None
    return next((role for role in _GEOGRAPHIC if is_named(role, name)), None)


def are_labels(sites: Sites, region: Mapping[str, object]) -> bool:
    """Otherwise the keys name regions."""

    def is_label(name: str) -> bool:
        is_place = isinstance(region[name], slice) or np.asarray(region[name]).ndim == 0
        is_region = isinstance(region[name], Mapping) or hasattr(region[name], "geom_type")
        return name in sites.coords or (is_place and not is_region)

    named = all(name in sites.coords or _geographic_role(sites, name) for name in region)
    return bool(region) and named and all(map(is_label, region))


def _lonlat(sites: Sites) -> tuple[Array, Array]:
    unplaced = sites.kind == "rotated" and sites.horizontal.lonlat is None and sites.crs is None
    if unplaced or sites.lonlat is None:
        raise ExtremesError(
            "region is in longitude and latitude, and the data have neither those nor a grid mapping. "
            f"Assign them, or select by {listing(sites.names)}."
        )
    return sites.lonlat


def _is_numeric(label: object) -> bool:
    return np.asarray(label).dtype.kind in "iuf"


def _is_number(label: object) -> bool:
    return _is_numeric(label) and np.asarray(label).ndim == 0


def _at_nearest(values: Array, name: str, label: object, cyclic: bool) -> Array:
    """Within a step of the axis."""
    axis = np.unique(values)
    gaps = np.asarray(label, float)[..., None] - axis
    gaps = np.abs(wrapped(gaps, 0) if cyclic else gaps)
    steps = np.diff(axis)
    if cyclic:
        # The widest step round the globe is the part that the data leave out.
        steps = np.sort(np.append(steps, axis[0] + 360 - axis[-1]))[:-1]
    if (gaps.min(axis=-1) > steps.max(initial=1e-6)).any():
        raise ExtremesError(
            f"{name}={label!r} is outside the data, which run from {axis[0]:g} to {axis[-1]:g}. Pass a "
            "place inside."
        )
    return np.isin(values, axis[gaps.argmin(axis=-1)])


def _nearest_site(sites: Sites, positions: Array, point: Array, labels: Mapping[str, object]) -> Array:
    """No farther than that site is from its own neighbours."""
    gaps = np.nan_to_num(np.linalg.norm(positions - point, axis=1), nan=np.inf)
    nearest = gaps.argmin()
    others = np.linalg.norm(positions - positions[nearest], axis=1)
    reach = others[others > 0].min(initial=1e11)
    if len(sites.dims) == 2:
        # Cells may be much longer than wide.
        around = tuple(slice(max(at - 1, 0), at + 2) for at in np.unravel_index(nearest, sites.shape))
        reach = max(reach, np.nanmax(others.reshape(sites.shape)[around]) / 2)
    if not gaps[nearest] <= reach:
        raise ExtremesError(
            f"No site is near {dict(labels)}: the nearest is {gaps.min():.3g} away. Pass a place inside."
        )
    return np.arange(sites.size) == nearest


def _as_place(sites: Sites, labels: Mapping[str, object]) -> Array | None:
    """The nearest site, if the labels are one position that no pair of axes gives."""
    if len(labels) != 2 or not all(_is_number(one) for one in labels.values()):
        return None
    numbers = {name: np.asarray(label, float) for name, label in labels.items()}
    by_role = {_geographic_role(sites, name): number for name, number in numbers.items()}
    if set(by_role) == set(_GEOGRAPHIC) and not (sites.kind == "geographic" and is_rectilinear(sites)):
        sphere = Frame((0.0, 0.0), None, True)
        point = sphere.embed(by_role["longitude"], by_role["latitude"])
        return _nearest_site(sites, sphere.embed(*_lonlat(sites)), point, labels)
    if set(labels) == set(sites.names) and not is_rectilinear(sites):
        positions = np.column_stack([sites.flatten(sites.dataset.variables[name]) for name in sites.names])
        return _nearest_site(sites, positions, np.array([numbers[name] for name in sites.names]), labels)
    return None


def _is_range(label: slice) -> bool:
    return label.step is None and all(isinstance(end, Real | None) for end in (label.start, label.stop))


def _in_range(values: Array, name: str, label: slice, cyclic: bool, descending: bool) -> Array:
    """Longitudes run east from the start, and other coordinates lie between the ends in either order."""
    slack = _ROUNDING * np.nanmax(np.abs(values))
    if label.start is None or label.stop is None:
        low, high = (label.stop, label.start) if descending else (label.start, label.stop)
        above = values >= (-np.inf if low is None else low - slack)
        return above & (values <= (np.inf if high is None else high + slack))

    low, high = sorted((label.start, label.stop))
    if not cyclic:
        return (low - slack <= values) & (values <= high + slack)
    if label.start > label.stop and not (descending and high - low < _WIDEST_CROSSING):
        low = label.start
        high = low + ((label.stop - low) % 360 or 360)
        if _WIDEST_CROSSING < high - low < 360:
            raise ExtremesError(
                f"{name}={label!r} would run east almost round the globe. Pass slice({label.stop:g}, "
                f"{label.start:g}) for what lies between, or slice({low:g}, {high:g}) for the rest."
            )
    return (values - low + slack) % 360 <= high - low + 2 * slack


def _descends(sites: Sites, name: str) -> bool:
    index = sites.coords.indexes.get(name)
    return index is not None and len(index) > 1 and index.is_monotonic_decreasing


def _by_sel(sites: Sites, name: str, label: object) -> Array:
    numbers = xr.DataArray(on_sites(sites, np.arange(sites.size)), sites.coords)
    try:
        return np.isin(np.arange(sites.size), numbers.sel({name: label}).values)
    except (KeyError, ValueError, TypeError) as error:
        raise ExtremesError(
            f"No site has {name}={label!r}. Select by {listing(sites.coords.indexes)}, give longitude and "
            "latitude as two numbers or as slices, or pass a mask."
        ) from error


def _by_label(sites: Sites, name: str, label: object) -> Array:
    role = _geographic_role(sites, name)
    if role is None:
        values = sites.flatten(sites.dataset.variables[name])
    else:
        values = _lonlat(sites)[_GEOGRAPHIC.index(role)]
        name = sites.names[_GEOGRAPHIC.index(role)] if sites.kind == "geographic" else name
    cyclic = role == "longitude" or (sites.spherical and name == sites.names[0])

    if isinstance(label, slice):
        if (role or name in sites.names) and _is_range(label):
            return _in_range(values.astype(float), name, label, cyclic, _descends(sites, name))
    elif name in sites.coords.indexes and values.dtype.kind == "f" and _is_numeric(label):
        return _at_nearest(values, name, label, cyclic)
    return _by_sel(sites, name, label)


def selected_sites(sites: Sites, labels: Mapping[str, object]) -> Array:
    """The sites that `sel` would give, with the nearest for a number."""
    place = _as_place(sites, labels)
    if place is not None:
        return place
    return np.all([_by_label(sites, name, label) for name, label in labels.items()], axis=0)
