"""The free parameters of a model as a point that an optimiser can move."""

import dataclasses
from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

from xr_extremes._base.types import Array
from xr_extremes._core.differences import jacobian
from xr_extremes._models.base import Model

Kind = TypeVar("Kind", bound=Model)
_LENGTH_SPAN = 1e5  # A length is searched within this factor of the typical distance.


class Coding(Generic[Kind]):
    """Anisotropy is a vector, and a length its mean over directions, so isotropy is no corner."""

    def __init__(self, model: Kind, free: Sequence[str], distance: float) -> None:
        self.model = model
        self.free = [name for name in model.bounds if name in free]
        self._vector = "angle" in free and "ratio" in free
        ends = []
        for name in self.free:
            bounds = model.bounds[name]
            low, high = bounds.search or (bounds.lower, bounds.upper)
            if bounds.length:
                low = distance / _LENGTH_SPAN
                high = distance * _LENGTH_SPAN
            if self._vector and name in ("angle", "ratio"):
                low = -3.0
                high = 3.0
            ends.append([self._coded(name, low), self._coded(name, high)])
        self.lower, self.upper = np.reshape(ends, (-1, 2)).T

    def keep_density(self) -> None:
        """Stop the search short of smoothness 2, at which many sites have no joint density."""
        if "smoothness" in self.free and self.model.bounds["smoothness"].upper == 2:
            self.upper[self.free.index("smoothness")] = self._coded("smoothness", 1.98)

    def _coded(self, name: str, value: float) -> float:
        if name == "angle" and not self._vector:
            return np.radians(value)
        return np.log(value) if self.model.bounds[name].positive else value

    def encode(self, model: Model) -> Array:
        values = model.parameters
        if self._vector:
            ratio = values["ratio"]
            turn = 2 * np.radians(values["angle"])
            values = {k: v / np.sqrt(ratio) if model.bounds[k].length else v for k, v in values.items()}
            values |= {"angle": np.log(ratio) * np.sin(turn), "ratio": np.log(ratio) * np.cos(turn)}
        return np.clip([self._coded(name, values[name]) for name in self.free], self.lower, self.upper)

    def decode(self, point: Array) -> Kind:
        bounds = self.model.bounds
        values = {
            name: np.exp(x) if bounds[name].positive else x for name, x in zip(self.free, point, strict=True)
        }
        if self._vector:
            across = values["angle"]
            along = values["ratio"]
            ratio = np.exp(np.hypot(across, along))
            values = {k: v * np.sqrt(ratio) if bounds[k].length else v for k, v in values.items()}
            values |= {"angle": np.degrees(np.arctan2(across, along)) / 2, "ratio": ratio}
        elif "angle" in values:
            values["angle"] = np.degrees(values["angle"])
        return self.model._unchecked(**values)

    def finished(self, point: Array) -> Kind:
        """The checked model, with its angle from 0 to 180 degrees."""
        model = self.decode(point)
        values = {
            k: float(np.clip(v, model.bounds[k].lower, model.bounds[k].upper))
            for k, v in model.parameters.items()
        }
        if "angle" in self.free:
            values["angle"] %= 180
        return dataclasses.replace(model, **values)

    def on_bounds(self, point: Array) -> Array:
        return (point <= self.lower + 1e-6) | (point >= self.upper - 1e-6)

    def standard_errors(self, point: Array, covariance: Array) -> dict[str, float]:
        """By the delta method. A parameter on a bound has none."""
        centre = self.decode(point).parameters

        def shifts(other: Array) -> Array:
            moved = {name: value - centre[name] for name, value in self.decode(other).parameters.items()}
            return np.array([(moved[k] + 90) % 180 - 90 if k == "angle" else moved[k] for k in self.free])

        chain = jacobian(shifts, point)
        errors = np.sqrt(np.maximum(np.diag(chain @ covariance @ chain.T), 0))
        return dict(zip(self.free, np.where(self.on_bounds(point), np.nan, errors).tolist(), strict=True))
