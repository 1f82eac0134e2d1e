"""Doing one task for each member of a fit."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import xarray as xr

from xr_extremes._base.random import Streams
from xr_extremes._fit.fit import Fit
from xr_extremes._models.base import Model

Result = TypeVar("Result", xr.DataArray, xr.Dataset)
Position = dict[str, int]


def positions(sizes: dict[str, int]) -> list[Position]:
    """Of all members, in C order."""
    return [dict(zip(sizes, index, strict=True)) for index in np.ndindex(*sizes.values())]


def each_member(fit: Fit, sizes: dict[str, int], task: Callable[[Fit, Position], Result]) -> Result:
    """`task` of each slice along these dimensions, and of its position. The results are joined again."""

    def joined(dims: Sequence[str], position: Position) -> Result:
        if not dims:
            return task(fit.isel(position, drop=True), position)
        dim = dims[0]
        parts = [joined(dims[1:], {**position, dim: index}) for index in range(sizes[dim])]
        result = xr.concat(parts, dim, coords="different", compat="equals", join="outer")
        labels = fit.sample.raw.coords.variables.get(dim)
        return result if labels is None else result.assign_coords({dim: labels})

    return joined(list(sizes), {})


def model_members(fit: Fit, model: Model | str | None) -> dict[str, int]:
    """The dimensions along which the stored model differs, unless another is passed."""
    if isinstance(model, Model) or not fit.has_dependence:
        return {}
    return {dim: fit.dependence.values.sizes[dim] for dim in fit.dependence.member_dims}


def margin_members(fit: Fit) -> dict[str, int]:
    """The dimensions of the margins that are neither time nor space."""
    horizontal = fit.sample.horizontal
    if not fit.has_margin or horizontal is None:
        return {}
    own = (fit.sample.known.dim, *fit.sample.known.runs, *horizontal.dims)
    return {dim: size for dim, size in fit.margin.sizes.items() if dim not in own and size > 1}


def member_streams(streams: Streams, position: Position) -> Streams:
    """Members are different worlds, so they get different random numbers."""
    return streams.branch(*position.values())
