"""Storm centres and their intensity."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, choose, warn
from xr_extremes._base.threads import map_threads
from xr_extremes._base.types import Array
from xr_extremes._cf.output import attributes, finish, labelled
from xr_extremes._cf.source import Source
from xr_extremes._cf.units import magnitude
from xr_extremes._core.cox import intensity
from xr_extremes._core.cox.centres import find_centres, storm_size
from xr_extremes._methods.cox.plane import Fields, native_positions
from xr_extremes._methods.dependence.stored import MODEL, resolve_model
from xr_extremes._models.cox import CoxExtremal

_LEAST_FACTOR = 0.02  # Of its median.


class Storms:
    """The storms of some fields. Places are in km from the first cell, along rows and then columns."""

    def __init__(self, fields: Fields, model: CoxExtremal | None, size: Any = None) -> None:
        self.fields = fields
        source = fields.source
        model = resolve_model(source, None) if model is None and source.attrs.get(MODEL) == "cox" else model  # type: ignore[assignment]
        if model is not None and not isinstance(model, CoxExtremal):
            raise ExtremesError(f"model={model!r} is not a CoxExtremal. Pass one, or only storm_size=.")
        size = model and model.storm_size if size is None else float(magnitude("storm_size", size, "km"))
        self.size_known = size is not None
        self.model = dataclasses.replace(
            model or CoxExtremal(0, 1, 1, 1), storm_size=self._estimated_size() if size is None else size
        )

    def _estimated_size(self) -> float:
        with np.errstate(all="ignore"):
            size = storm_size(
                self.fields.values[np.isfinite(self.fields.values).any(axis=(1, 2))], self.fields.steps
            )
        if not np.isfinite(size):
            raise ExtremesError(
                "The fields are constant or too patchy to tell the size of a storm. Pass storm_size=."
            )
        return size

    @cached_property
    def found(self) -> list[Array]:
        """For each field, (centre, [row, column, log height]) of those inside the grid."""
        sizes = (
            self.model.storm_size / self.fields.steps
            if self.size_known and self.model.storm_shape is None
            else None
        )
        found = map_threads(
            lambda field: find_centres(np.log(field), sizes), list(self.fields.values), "finding storms"
        )
        return [
            rows[
                ((rows[:, :2] > -0.5) & (rows[:, :2] < np.array(self.fields.values.shape[1:]) - 0.5)).all(
                    axis=1
                )
            ]
            for rows in found
        ]

    @cached_property
    def centres(self) -> list[Array]:
        return [rows[:, :2] * self.fields.steps for rows in self.found]

    @cached_property
    def bandwidth(self) -> float:
        area = np.isfinite(self.fields.values).sum() * self.fields.steps.prod()
        return max(
            intensity.automatic_bandwidth(sum(map(len, self.centres)), area), 2 * self.fields.steps.max()
        )

    @cached_property
    def _shapes(self) -> Array:
        return self.model._shapes()

    def intensity(
        self, number: int, bandwidth: float, kernel: str = "epanechnikov", smooth_factor: bool = True
    ) -> tuple[Array, Array]:
        """Equation 4.8, with NaN where the factor is too small, and that factor."""
        field = self.fields.values[number]
        steps = self.fields.steps
        model = self.model
        factor = intensity.correcting_factor(
            field, steps, self._shapes, model.storm_reach * model.storm_size, model.storm_shape is None
        )
        valid = np.isfinite(field)
        if kernel == "gaussian":
            axes: Any = tuple(step * np.arange(size) for step, size in zip(steps, field.shape, strict=True))
            seen = intensity.gaussian_intensity(
                self.centres[number], axes, bandwidth / np.sqrt(6), self.fields.window
            )
        else:
            seen = intensity.epanechnikov_intensity(self.centres[number], steps, bandwidth, valid)
        divisor = (
            intensity.as_smooth(factor, steps, bandwidth, valid, kernel == "gaussian")
            if smooth_factor
            else factor
        )
        trusted = valid & (divisor > _LEAST_FACTOR * (np.median(divisor[valid]) if valid.any() else 0))
        return seen / np.where(trusted, divisor, np.nan), factor


def with_mean_one(maps: Array) -> Array:
    """The level of the estimate depends on the share of centres that were found, which is unknown."""
    mean = np.nansum(maps) / max(np.isfinite(maps).sum(), 1)
    return maps / mean if mean > 0 else maps


def storm_centers(source: Source, storm_size: Any, model: Any) -> xr.Dataset:
    fields = Fields.of(source)
    found = Storms(fields, model, storm_size).found
    rows = np.vstack(found)
    which = np.repeat(np.arange(len(found)), list(map(len, found)))
    result = xr.Dataset(
        {
            name: ("storm", *column)
            for name, column in native_positions(source.sites, fields.locate(rows[:, :2])).items()
        }
    )
    units = "1" if "margin_shape" in source.raw else fields.source.units
    result["height"] = ("storm", np.exp(rows[:, 2]), attributes("value of the storm at its centre", units))
    for dim, index in zip(
        fields.cases,
        np.unravel_index(which, tuple(fields.cases.values())) if fields.cases else (),
        strict=True,
    ):
        result.coords[dim] = (
            "storm",
            source.raw[dim].values[index],
            attributes(f"{dim} of the storm's field"),
        )
    return finish(
        result.set_coords([name for name in result.data_vars if name != "height"]),
        source.raw,
        "storm_centers",
    )


def storm_intensity(
    source: Source, storm_size: Any, model: Any, bandwidth: Any, kernel: str, smooth_factor: bool
) -> xr.DataArray:
    fields = Fields.of(source)
    kernel = choose("kernel", kernel, ["epanechnikov", "gaussian"])
    storms = Storms(fields, model, storm_size)
    width = storms.bandwidth if bandwidth is None else float(magnitude("bandwidth", bandwidth, "km"))
    if not width > fields.steps.max():
        raise ExtremesError(
            f"bandwidth={bandwidth!r} is not above the grid's step of {fields.steps.max():.3g} km. Pass a "
            "larger one."
        )
    if (count := sum(map(len, storms.centres))) < 5 * len(fields.values):
        warn(
            f"Only {count} storms were found in {len(fields.values)} fields, too few for a map of their "
            "intensity. Use a larger region."
        )
    maps = np.array(
        map_threads(
            lambda number: storms.intensity(number, width, kernel, smooth_factor)[0],
            range(len(fields.values)),
            "smoothing",
        )
    )
    variable = xr.Variable(
        (*fields.cases, *source.sites.dims),
        with_mean_one(maps).reshape(*fields.cases.values(), *maps.shape[1:]),
    )
    attrs = attributes("intensity of storms", "1", bandwidth=width, storm_size=storms.model.storm_size)
    result = labelled(variable[fields.undo], source.raw, "storm_intensity", attrs)
    return finish(result, source.raw, "storm_intensity")
