"""storm_centers and storm_intensity."""

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, choose, warn
from xr_extremes._base.threads import map_threads
from xr_extremes._base.types import Array
from xr_extremes._cf.output import attributes, finish, labelled
from xr_extremes._cf.types import Quantity
from xr_extremes._cf.units import magnitude
from xr_extremes._fit.fit import Fit
from xr_extremes._models.base import Model
from xr_extremes._models.cox import CoxExtremal
from xr_extremes._models.storms.centres import Storms, with_mean_one
from xr_extremes._models.storms.plane import STORM, Fields, native_positions

_FEW_STORMS = 5  # In a field.


def _stored_model(fit: Fit) -> Model | None:
    is_cox = fit.has_dependence and issubclass(fit.dependence.family, CoxExtremal)
    return fit.model() if is_cox else None


def storms_in(fit: Fit, fields: Fields, storm_size: Quantity | None, model: Model | str | None) -> Storms:
    """The default model is the stored one, if that is a Cox model."""
    model = _stored_model(fit) if model is None else fit.model(model)
    if model is not None and not isinstance(model, CoxExtremal):
        raise ExtremesError(f"model={model!r} is not a CoxExtremal. Pass one, or only storm_size=.")
    size = None if storm_size is None else float(magnitude("storm_size", storm_size, "km"))
    return Storms.of(fields, model or CoxExtremal, size)


def _field_labels(storms: Storms) -> dict[str, xr.Variable]:
    """For each storm, the labels of the field that it is in."""
    fields = storms.fields
    if not fields.cases:
        return {}
    numbers = np.repeat(np.arange(fields.count), [len(rows) for rows in storms.found])
    indices = np.unravel_index(numbers, tuple(fields.cases.values()))
    return {
        dim: xr.Variable(
            STORM, fields.sample.raw[dim].values[index], attributes(f"{dim} of the storm's field")
        )
        for dim, index in zip(fields.cases, indices, strict=True)
    }


def storm_centers(fit: Fit, storm_size: Quantity | None, model: Model | str | None) -> xr.Dataset:
    fields = Fields.of(fit.sample, fit.optional_margin, fit.frame)
    storms = storms_in(fit, fields, storm_size, model)
    rows = np.vstack(storms.found)

    positions = native_positions(fit.frame.reading(fit.sample.sites), fields.locate(rows[:, :2]))
    coords = {name: xr.Variable(STORM, values, attrs) for name, (values, attrs) in positions.items()}
    height = xr.Variable(
        STORM, np.exp(rows[:, 2]), attributes("value of the storm at its centre", fields.units)
    )
    result = xr.Dataset({"height": height}, coords | _field_labels(storms))
    return finish(result, fit.sample.raw, "storm_centers")


def _bandwidth(storms: Storms, bandwidth: Quantity | None, shrink: bool) -> float:
    if bandwidth is None:
        return storms.cross_validated_bandwidth if shrink else storms.bandwidth_by_count
    if isinstance(bandwidth, str) and bandwidth == "count":
        return storms.bandwidth_by_count

    width = float(magnitude("bandwidth", bandwidth, "km"))
    step = storms.fields.steps.max()
    if not width > step:
        raise ExtremesError(
            f"bandwidth={bandwidth!r} is not above the grid's step of {step:.3g} km. Pass a larger one."
        )
    return width


def storm_intensity(
    fit: Fit,
    *,
    storm_size: Quantity | None,
    model: Model | str | None,
    bandwidth: Quantity | None,
    kernel: str,
    smooth_factor: bool,
    shrink: bool,
) -> xr.DataArray:
    kernel = choose("kernel", kernel, ["epanechnikov", "gaussian"])
    fields = Fields.of(fit.sample, fit.optional_margin, fit.frame)
    storms = storms_in(fit, fields, storm_size, model)
    shrink = shrink and smooth_factor
    width = _bandwidth(storms, bandwidth, shrink)
    if storms.count < _FEW_STORMS * fields.count:
        warn(
            f"Only {storms.count} storms were found in {fields.count} fields, too few for a map of their "
            "intensity. Use a larger region."
        )

    def smoothed(number: int) -> Array:
        if shrink:
            return storms.shrunken_intensity(number, width, kernel)
        return storms.intensity(number, width, kernel, smooth_factor)[0]

    maps = with_mean_one(np.array(map_threads(smoothed, range(fields.count), "smoothing")))
    sizes = fields.cases | fields.sample.sites.sizes
    variable = xr.Variable(tuple(sizes), maps.reshape(*sizes.values()))
    attrs = attributes("intensity of storms", "1", bandwidth=width, storm_size=storms.model.storm_size)
    result = labelled(variable[fields.undo], fit.sample.raw, "storm_intensity", attrs)
    return finish(result, fit.sample.raw, "storm_intensity")
