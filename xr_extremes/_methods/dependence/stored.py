"""A dependence model as variables and attributes of a fit."""

import dataclasses
import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

import xr_extremes._models.catalogue  # noqa: F401
from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._cf.output import attributes
from xr_extremes._cf.sites import Frame
from xr_extremes._cf.source import Source
from xr_extremes._models.base import Model, model_class
from xr_extremes._models.maxstable import MaxStable

MODEL, OPTIONS, FRAME, METHOD = (f"dependence_{key}" for key in ("model", "options", "frame", "method"))
OWN_SHAPE = "dependence_storm_shape"


def has_dependence(source: Source) -> bool:
    return MODEL in source.attrs and "dependence" in source.raw


def model_variables(model: Model, errors: Mapping[str, float], frame: Frame) -> xr.Dataset:
    """Parameters that were not estimated have a standard error of 0, and are left out at their default."""
    defaults = {field.name: field.default for field in dataclasses.fields(model)}
    kept = {
        name: value for name, value in model.parameters.items() if name in errors or value != defaults[name]
    }
    comment = (
        f"Lengths are in {'km' if frame.in_km else 'the unit of the coordinates'}, and angles in degrees."
    )
    return xr.Dataset(
        {
            "dependence": (
                "parameter",
                list(kept.values()),
                attributes(f"parameters of the {model.name} model", comment=comment),
            ),
            "dependence_se": (
                "parameter",
                [errors.get(name, 0.0) for name in kept],
                attributes("standard errors of the dependence"),
            ),
        },
        {"parameter": ("parameter", list(kept), attributes("parameter"))},
        {MODEL: model.name, OPTIONS: json.dumps(model._options), FRAME: frame.dumps()},
    )


def stored_model(source: Source) -> Model:
    if not has_dependence(source):
        raise ExtremesError(
            "This step needs a dependence model, and there is none. Call extremes.fit_dependence() first, "
            "or pass one such as model=xe.BrownResnick(range=100, smoothness=1)."
        )
    values = source.raw["dependence"]
    if extra := [dim for dim in values.dims if dim != "parameter"]:
        raise ExtremesError(f"The fit holds one model for each {listing(extra)}. Select one with sel.")
    try:
        named = dict(
            zip(map(str, np.atleast_1d(values["parameter"])), np.atleast_1d(values).tolist(), strict=True)
        )
        return model_class(source.attrs[MODEL])(**named, **json.loads(source.attrs[OPTIONS]))
    except TypeError as error:
        raise ExtremesError(
            "The fit has lost some of its parameters. Do not select along 'parameter'."
        ) from error


def resolve_model(source: Source, model: Any) -> Model:
    """The model that was passed, else the stored one. A name stands for the stored model of that name."""
    if isinstance(model, Model):
        return model
    if model is not None and model_class(model).name != source.attrs.get(MODEL):
        raise ExtremesError(
            f"model={model!r} has no parameters here. Fit it with fit_dependence({model!r}), or pass an "
            f"instance such as xe.{model_class(model).__name__}(...)."
        )
    if OWN_SHAPE in source.attrs:
        raise ExtremesError(
            "This fit was made with a storm_shape, which it cannot store. Pass "
            "model=dataclasses.replace(fit.extremes.dependence, storm_shape=...)."
        )
    return stored_model(source)


def resolve_maxstable(source: Source, model: Any) -> MaxStable:
    found = resolve_model(source, model)
    if not isinstance(found, MaxStable) or len(found._profiles) > 1:
        raise ExtremesError(
            f"This step cannot use the {found.name} model. Use 'brown-resnick', 'extremal-t', 'schlather' "
            "or 'smith'."
        )
    return found


def frame_of(source: Source) -> Frame:
    """That of the fit, so that an angle keeps its meaning on a slice or another grid."""
    return Frame.loads(source.attrs[FRAME]) if FRAME in source.attrs else source.sites.frame


def each_along(source: Source, dims: list[str], task: Callable[..., Any], *others: Any) -> Any:
    """`task` of each slice of the source, and of the other inputs that have those dimensions."""
    if not dims:
        return task(source, *others)
    dim = dims[0]
    parts = []
    for index in range(source.raw.sizes[dim]):
        picked = [o.isel({dim: index}, drop=True) if dim in getattr(o, "dims", ()) else o for o in others]
        parts.append(
            each_along(source.with_data(source.raw.isel({dim: index}, drop=True)), dims[1:], task, *picked)
        )
    joined = xr.concat(parts, dim, coords="different", compat="equals", join="outer")
    return joined.assign_coords({dim: source.raw[dim].variable}) if dim in source.raw.coords else joined


def each_model(source: Source, model: Any, task: Callable[..., Any], *others: Any) -> Any:
    """A fit with members or scenarios holds a model for each."""
    own = has_dependence(source) and not isinstance(model, Model)
    dims = [str(dim) for dim in source.raw["dependence"].dims if dim != "parameter"] if own else []
    return each_along(source, dims, task, *others)
