"""Telling a mask of region numbers (CF sections 3.5 and 6.1.1), as regionmask writes it, from weights.

xarray keeps attributes through arithmetic, so `mask == 3` and weights made from it still claim to hold
regions. The claim is believed where the values agree with it.
"""

import numpy as np
import xarray as xr

from xr_extremes._base.errors import warn
from xr_extremes._base.types import Array

NAME_COORDS = ("names", "abbrevs")
_FEW = 255  # Larger whole numbers without metadata are counts, such as of people.
_LEAST_HIGH_FILL = 99


def is_layered(mask: xr.DataArray, site_dims: tuple[str, ...]) -> bool:
    """Whether it has a layer for each region, as from regionmask's mask_3D, or is one such layer."""
    labels = [mask.coords[name] for name in ("region", *NAME_COORDS) if name in mask.coords]
    labels = [label for label in labels if not set(label.dims) & set(site_dims)]
    claims_regions = mask.attrs.get("standard_name") == "region"
    return any(claims_regions or label.name in NAME_COORDS for label in labels)


def _flags(mask: xr.DataArray) -> list[float]:
    stated = mask.attrs.get("flag_values", ())
    if isinstance(stated, str):
        stated = stated.replace(",", " ").split()
    try:
        return [float(flag) for flag in np.ravel(stated)]
    except ValueError:
        return []


def region_names(mask: xr.DataArray, numbers: Array) -> list[str] | None:
    meanings = mask.attrs.get("flag_meanings", ())
    meanings = meanings.split() if isinstance(meanings, str) else list(meanings)
    flags = _flags(mask)
    if not flags or len(meanings) != len(flags):
        return None
    return [str(meanings[flags.index(number)]) for number in numbers]


def _zero_is_a_region(mask: xr.DataArray, found: set[float], has_outside: bool) -> bool:
    """For a mask of nothing but 0 and 1."""
    flags = set(_flags(mask))
    claims_regions = mask.attrs.get("standard_name") == "region"
    if not (found <= flags if flags else claims_regions):
        return False
    if found == {0} or (has_outside and (claims_regions or flags != {0, 1})):
        return True
    if found != {0, 1} or flags != {0, 1} or not (claims_regions or has_outside):
        return False
    warn(
        "region holds 0 and 1, and its flag_values list both, so they are taken as two regions. If 0 is "
        "outside, pass region == 1. If not, pass {'first': region == 0, 'second': region == 1}, or "
        "region.notnull() for both together."
    )
    return True


def _warn_if_like_numbers(mask: xr.DataArray, found: set[float], has_outside: bool) -> None:
    # Zero and one other value give the same sites however they are read, unless NaN marks the outside.
    distinct = found if has_outside else found - {0}
    if len(distinct) > 1 and min(found) >= 0 and max(found) <= _FEW and "units" not in mask.attrs:
        warn(
            f"region holds whole numbers from {min(found):g} to {max(found):g}, which are taken as weights "
            "but may number regions. Pass a DataArray with the attribute standard_name='region' if they do, "
            "or units='1' if they are weights."
        )


def region_numbers(mask: xr.DataArray, values: Array) -> Array | None:
    """The regions that the `values` of a mask number. None if they are weights, or say yes and no."""
    present = values[~np.isnan(values)]
    if mask.dtype.kind == "b" or present.size == 0 or (present % 1).any():
        return None
    found = set(np.unique(present).tolist())
    has_outside = present.size < values.size
    flags = set(_flags(mask))

    if found <= {0, 1}:
        numbers = found if _zero_is_a_region(mask, found, has_outside) else set()
        return np.array(sorted(numbers), int) if numbers else None
    if not flags and mask.attrs.get("standard_name") == "region":
        return np.array(sorted(number for number in found if number >= 0), int)

    # One value that is not listed may stand for the outside, as after fillna(-1).
    listed = found & flags
    unlisted = found - flags
    is_filled = len(unlisted) == 1 and (
        min(unlisted) <= 0 or (min(unlisted) >= _LEAST_HIGH_FILL and any(listed))
    )
    if listed and (not unlisted or is_filled):
        return np.array(sorted(listed), int)
    _warn_if_like_numbers(mask, found, has_outside)
    return None
