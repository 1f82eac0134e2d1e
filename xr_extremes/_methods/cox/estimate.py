"""Storm centres, their intensity, and the fit of its covariance."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, choose, listing, warn
from xr_extremes._base.random import Streams
from xr_extremes._base.threads import map_threads
from xr_extremes._base.types import Array
from xr_extremes._cf.output import attributes, finish, labelled
from xr_extremes._cf.source import Source
from xr_extremes._cf.units import magnitude
from xr_extremes._core.cox import contrast, intensity
from xr_extremes._core.cox.centres import find_centres, storm_size
from xr_extremes._core.maxstable.empirical import merged_blocks
from xr_extremes._methods.cox.plane import Fields, native_positions
from xr_extremes._methods.dependence.fit import with_dependence, without_dependence
from xr_extremes._methods.dependence.stored import MODEL, model_variables, stored_model
from xr_extremes._models.base import matern
from xr_extremes._models.cox import CoxExtremal

_LEAST_FACTOR = 0.02  # Of its median.
_POINTS_PER_STORM_AREA = 1.65  # The density of the completed pattern, as in the paper's study.
_FEW_FIELDS, _FEW_STORMS = 10, 200


class Storms:
    """The storms of some fields. Places are in km from the first cell, along rows and then columns."""

    def __init__(self, fields: Fields, model: CoxExtremal | None, size: Any = None) -> None:
        self.fields, source = fields, fields.source
        model = stored_model(source) if model is None and source.attrs.get(MODEL) == "cox" else model  # type: ignore[assignment]
        if model is not None and not isinstance(model, CoxExtremal):
            raise ExtremesError(f"model={model!r} is not a CoxExtremal. Pass one, or only storm_size=.")
        size = model and model.storm_size if size is None else float(magnitude("storm_size", size, "km"))
        self.size_known = size is not None
        self.model = dataclasses.replace(
            model or CoxExtremal(0, 1, 1, 1), storm_size=size or self._estimated_size()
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

    def intensity(self, number: int, bandwidth: float, kernel: str = "epanechnikov") -> tuple[Array, Array]:
        """Equation 4.8, with NaN where the factor is too small, and that factor."""
        field, steps, model = self.fields.values[number], self.fields.steps, self.model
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
        trusted = valid & (factor > _LEAST_FACTOR * (np.median(factor[valid]) if valid.any() else 0))
        return seen / np.where(trusted, factor, np.nan), factor


def storm_centers(source: Source, storm_size: Any, model: Any) -> xr.Dataset:
    fields = Fields.of(source)
    found = Storms(fields, model, storm_size).found
    rows, which = np.vstack(found), np.repeat(np.arange(len(found)), list(map(len, found)))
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


def storm_intensity(source: Source, storm_size: Any, model: Any, bandwidth: Any, kernel: str) -> xr.DataArray:
    fields, kernel = Fields.of(source), choose("kernel", kernel, ["epanechnikov", "gaussian"])
    storms = Storms(fields, model, storm_size)
    width = storms.bandwidth if bandwidth is None else float(magnitude("bandwidth", bandwidth, "km"))
    if not width > fields.steps.max():
        raise ExtremesError(
            f"bandwidth={bandwidth!r} is not above the grid's step of {fields.steps.max():.3g} km. Pass a larger one."
        )
    if (count := sum(map(len, storms.centres))) < 5 * len(fields.values):
        warn(
            f"Only {count} storms were found in {len(fields.values)} fields, too few for a map of their intensity. Use a larger region."
        )
    maps = np.array(
        map_threads(
            lambda number: storms.intensity(number, width, kernel)[0], range(len(fields.values)), "smoothing"
        )
    )
    variable = xr.Variable(
        (*fields.cases, *source.sites.dims), maps.reshape(*fields.cases.values(), *maps.shape[1:])
    )
    attrs = attributes("intensity of storms", "1", bandwidth=width, storm_size=storms.model.storm_size)
    return finish(labelled(variable, source.raw, "storm_intensity", attrs), source.raw, "storm_intensity")


def pair_sums(patterns: list[Array], fields: Fields, radii: Array) -> Array:
    """For each pattern: its number of points, its area, and its pair density at the radii."""
    valid = np.isfinite(fields.values)
    areas = valid.sum(axis=(1, 2)) * fields.steps.prod()
    half_width = 0.15 * np.sqrt(areas.sum() / max(sum(map(len, patterns)), 1))

    def one(number: int) -> Array:
        def inside(places: Array) -> Array:
            cells = np.clip(np.round(places / fields.steps).astype(int), 0, np.array(valid.shape[1:]) - 1)
            return valid[number][cells[..., 0], cells[..., 1]]

        density = contrast.pair_density(
            patterns[number], radii, half_width, fields.window, None if valid[number].all() else inside
        )
        return np.array([len(patterns[number]), areas[number], *density])

    return np.array(map_threads(one, range(len(patterns)), "pairing storms"))


def fit_patterns(
    sums: Array, radii: Array, smoothness: float, fixed: dict[str, float]
) -> tuple[float, float]:
    """The patterns share one mean density, so that differences between whole fields count as variance too."""
    count, area, *density = sums.sum(axis=0)
    return contrast.minimum_contrast(
        radii, np.array(density) * area / max(count, 1) ** 2, lambda u: matern(u, smoothness), fixed
    )


def contrast_radii(fields: Fields, size: float) -> Array:
    longest = min(np.ptp(fields.window, axis=0).min() / 4, 20 * size)
    return np.linspace(min(size / 4, longest / 8), longest, 48)


def completed_patterns(storms: Storms, streams: Streams) -> list[Array]:
    """Lemma 15, at a density that does not depend on the unit of length or of the values."""
    numbers, steps = range(len(storms.centres)), storms.fields.steps
    maps = map_threads(lambda number: storms.intensity(number, storms.bandwidth), numbers, "smoothing")
    unit = _POINTS_PER_STORM_AREA / storms.model.storm_size**2 / np.nanmean([one for one, _ in maps])
    return [
        contrast.as_cox_sample(centres, factor / unit, estimate * unit, steps, streams.generator(k))
        for k, centres, (estimate, factor) in zip(numbers, storms.centres, maps, strict=True)
    ]


def fit_dependence(source: Source, model: Any, fixed: Any, streams: Streams) -> xr.Dataset:
    source, given = without_dependence(source), model if isinstance(model, CoxExtremal) else None
    known = CoxExtremal._typical(1.0).bounds
    names = [fixed] if isinstance(fixed, str) else list(fixed)
    if set(names) - set(known) or (names and given is None and not isinstance(fixed, Mapping)):
        raise ExtremesError(
            f"fixed={fixed!r} is not possible. Pass a dict with values for some of {listing(known)}."
        )
    held = dict(fixed) if isinstance(fixed, Mapping) else {name: getattr(given, name) for name in names}
    fields = Fields.of(source)
    storms = Storms(fields, given, held.get("storm_size"))
    storms.model = dataclasses.replace(storms.model, **held)
    count = sum(map(len, storms.centres))
    if count < 3:
        raise ExtremesError(
            f"Only {count} storms were found. The fields need local maxima, on a grid that is finer than a storm."
        )
    if len(fields.values) < _FEW_FIELDS or count < _FEW_STORMS:
        warn(
            f"There are too few fields or storms for a firm estimate: {len(fields.values)} fields with {count} storms, where {_FEW_FIELDS} and {_FEW_STORMS} are needed."
        )
    radii, smoothness = contrast_radii(fields, storms.model.storm_size), storms.model.smoothness
    sums = pair_sums(completed_patterns(storms, streams), fields, radii)
    variance, length = fit_patterns(sums, radii, smoothness, held)
    blocks = merged_blocks(np.arange(len(sums)), 20)
    replicates = (
        [fit_patterns(sums[blocks != block], radii, smoothness, held) for block in range(blocks.max() + 1)]
        if len(sums) > 1
        else [(np.nan, np.nan)]
    )
    errors = dict(
        zip(("variance", "range"), np.std(replicates, axis=0) * np.sqrt(len(replicates) - 1), strict=True)
    )
    errors = {name: error for name, error in errors.items() if name not in held} | (
        {} if storms.size_known else {"storm_size": np.nan}
    )
    variables = model_variables(
        dataclasses.replace(storms.model, variance=variance, range=length), errors, source.sites.frame
    )
    variables["dependence_storms"] = ((), count, attributes("number of storms found", "1"))
    return with_dependence(fields.source, variables, "minimum-contrast")
