"""Dependence models as the variables of a fit."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._cf.output import attributes
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.sites import Frame
from xr_extremes._fit import edits
from xr_extremes._fit.arrays import space_and_time
from xr_extremes._fit.settings import decoded, dumps, read_settings
from xr_extremes._fit.stored import Stored, refuse_damage
from xr_extremes._models.base import Model
from xr_extremes._models.catalogue import model_family
from xr_extremes._models.protocol import DependenceSettings, Estimate

PREFIXES = ("dependence", "parameter")
MODEL = "dependence_model"
FRAME = "dependence_frame"
_VALUES = "dependence"
_ERRORS = "dependence_se"
_PARAMETER = "parameter"
_OPTIONS = "dependence_options"
_METHOD = "dependence_method"
_SETTINGS = "dependence_settings"
_CHECKSUM = "dependence_checksum"
_NOT_STORED = "dependence_storm_shape"


@dataclass(frozen=True)
class Dependence:
    """A family with the values of its parameters: one set, or one for each member.

    It is not `complete` where the model holds a function, which a fit cannot store.
    """

    family: type[Model]
    options: Mapping[str, object]
    parameters: tuple[str, ...]
    values: xr.Variable
    complete: bool

    @property
    def member_dims(self) -> list[str]:
        return [str(dim) for dim in self.values.dims if dim != _PARAMETER]

    @property
    def model(self) -> Model:
        if self.member_dims:
            raise ExtremesError(
                f"The fit holds one model for each {listing(self.member_dims)}. Select one with sel."
            )
        values = np.atleast_1d(self.values.values).tolist()
        # A join with a fit that has more parameters leaves NaN for those at their default.
        named = {
            name: value for name, value in zip(self.parameters, values, strict=True) if not np.isnan(value)
        }
        fields = {one.name for one in dataclasses.fields(self.family)}
        if unknown := (set(named) | set(self.options)) - fields:
            refuse_damage(
                f"The {self.family.name} model of this fit has no parameter {listing(sorted(unknown))}."
            )
        try:
            return self.family(**named, **self.options)
        except TypeError as error:
            raise ExtremesError(
                "The fit has lost some of its parameters. Do not select along 'parameter', or mask it all."
            ) from error


def _checksum(stored: Stored) -> xr.Variable:
    return edits.checksum([stored.text(MODEL), decoded(stored, _OPTIONS), decoded(stored, FRAME)["in_km"]])


def _stacked(variables: Sequence[xr.Variable], members: Mapping[str, int]) -> xr.Variable:
    first = variables[0]
    values = np.reshape([one.values for one in variables], (*members.values(), *first.shape))
    return xr.Variable((*members, *first.dims), values, first.attrs)


def write_dependence(estimates: Sequence[Estimate], frame: Frame, members: Mapping[str, int]) -> Stored:
    """One estimate for each member, in C order.

    A parameter that was not estimated has the standard error 0, and is left out at its default.
    """
    first = estimates[0]
    model = first.model
    defaults = {one.name: one.default for one in dataclasses.fields(model)}
    names = [
        name for name, value in model.parameters.items() if name in first.errors or value != defaults[name]
    ]

    lengths = "km" if frame.in_km else "the unit of the coordinates"
    described = attributes(
        f"parameters of the {model.name} model", comment=f"Lengths are in {lengths}, and angles in degrees."
    )
    of_errors = attributes("standard errors of the dependence", comment=first.caveat)

    def variables(estimate: Estimate) -> dict[str, xr.Variable]:
        return {
            _VALUES: xr.Variable(_PARAMETER, [estimate.model.parameters[name] for name in names], described),
            _ERRORS: xr.Variable(_PARAMETER, [estimate.errors.get(name, 0.0) for name in names], of_errors),
            **{f"dependence_{name}": figure for name, figure in estimate.figures.items()},
        }

    each = [variables(estimate) for estimate in estimates]
    attrs = {
        MODEL: model.name,
        _OPTIONS: json.dumps(model._options),
        FRAME: dumps(frame),
        _METHOD: first.settings.method,
        _SETTINGS: dumps(first.settings),
    }
    if not model._storable:
        attrs[_NOT_STORED] = "a function, which is not stored"
    stacked = {name: _stacked([one[name] for one in each], members) for name in each[0]}
    stored = Stored(stacked, attrs, {_PARAMETER: tuple(names)})
    return stored | Stored({_CHECKSUM: _checksum(stored)})


def holds_dependence(stored: Stored) -> bool:
    return stored.holds(_VALUES)


def read_dependence(stored: Stored, sample: Sample) -> Dependence:
    name = stored.text(MODEL)
    if name not in Model.registry:
        raise ExtremesError(
            f"This fit has the dependence model {name!r}, and this release knows {listing(Model.registry)}. "
            "Import the class if it is your own, or upgrade xr_extremes."
        )
    read_frame(stored)
    edits.verify(stored.variables.get(_CHECKSUM), _checksum(stored), "dependence")
    if _PARAMETER not in stored.labels:
        refuse_damage("This fit has lost some of its parameters, or their names.")
    space, time = space_and_time(sample)
    values = edits.collapsed(_VALUES, stored[_VALUES], {*space, *time})
    options = decoded(stored, _OPTIONS)
    return Dependence(
        model_family(name), options, stored.labels[_PARAMETER], values, _NOT_STORED not in stored.attrs
    )


def read_frame(stored: Stored) -> Frame:
    return read_settings(Frame, stored, FRAME)


def read_dependence_settings(stored: Stored) -> DependenceSettings:
    if _SETTINGS in stored.attrs:
        return read_settings(DependenceSettings, stored, _SETTINGS)
    # Some released fits state only their method. Their errors show which parameters were free.
    errors = stored[_ERRORS].transpose(..., _PARAMETER).values.reshape(-1, len(stored.labels[_PARAMETER]))[0]
    free = {name for name, error in zip(stored.labels[_PARAMETER], errors, strict=True) if error != 0}
    return DependenceSettings(
        method=str(stored.attrs.get(_METHOD, DependenceSettings.method)),
        anisotropy="ratio" in free,
        fixed=tuple(name for name in stored.labels[_PARAMETER] if name not in free),
        nugget="nugget" in free,
    )
