"""The storms that show in some fields, and their intensity."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.threads import map_threads
from xr_extremes._base.types import Array
from xr_extremes._core.cox import intensity, shrinkage
from xr_extremes._core.cox.centres import find_centres, size_by_curvature, storm_size
from xr_extremes._models.cox import CoxExtremal
from xr_extremes._models.storms.plane import Fields

_LEAST_FACTOR = 0.02  # Of its median.
_LEAST_BANDWIDTH = 2  # In steps of the grid.
_CENTRES_FOR_BANDWIDTH = 3000  # More would hardly change the choice.
# An Epanechnikov kernel in the plane has this radius, in standard deviations along an axis.
_RADIUS_PER_DEVIATION = np.sqrt(6)


def _estimated_size(fields: Fields) -> float:
    not_empty = np.isfinite(fields.values).any(axis=(1, 2))
    with np.errstate(all="ignore"):
        size = storm_size(fields.values[not_empty], fields.steps)
    if not np.isfinite(size):
        raise ExtremesError(
            "The fields are constant or too patchy to tell the size of a storm. Pass storm_size=."
        )
    return size


@dataclass(frozen=True)
class Storms:
    """Places are in km from the first cell, along rows and then columns.

    The `model` gives the size and the shape of a storm. Without `size_known` that size is a rough estimate.
    """

    fields: Fields
    model: CoxExtremal
    size_known: bool

    @classmethod
    def of(
        cls,
        fields: Fields,
        model: CoxExtremal | type[CoxExtremal],
        size: float | None = None,
        by_curvature: bool = True,
    ) -> "Storms":
        """The size is `size`, else that of an instance, else the fields' exact one, else a rough one."""
        if isinstance(model, type):
            model = model._typical(1.0)
        elif size is None:
            size = model.storm_size
        if size is None and by_curvature:
            size = size_by_curvature(fields.values, fields.steps)
        if size is None:
            return cls(fields, replace(model, storm_size=_estimated_size(fields)), size_known=False)
        return cls(fields, replace(model, storm_size=size), size_known=True)

    @cached_property
    def found(self) -> list[Array]:
        """For each field, (centre, [row, column, log height]) of those inside the grid."""
        fields = self.fields
        # Only the exact size of Gaussian storms reveals the centres that lie under other storms.
        exact = self.size_known and self.model.storm_shape is None
        size_in_cells = self.model.storm_size / fields.steps if exact else None
        far_edges = np.array(fields.shape) - 0.5

        def in_field(field: Array) -> Array:
            rows = find_centres(np.log(field), size_in_cells)
            cells = rows[:, :2]
            return rows[((cells > -0.5) & (cells < far_edges)).all(axis=1)]

        return map_threads(in_field, list(fields.values), "finding storms")

    @cached_property
    def centres(self) -> list[Array]:
        """For each field, in km. Like those beyond the grid, centres under a gap are outside the window."""
        return [
            rows[np.isfinite(field[tuple(np.round(rows[:, :2]).astype(int).T)]), :2] * self.fields.steps
            for rows, field in zip(self.found, self.fields.values, strict=True)
        ]

    @property
    def count(self) -> int:
        return sum(map(len, self.found))

    @cached_property
    def bandwidth_by_count(self) -> float:
        steps = self.fields.steps
        area = np.isfinite(self.fields.values).sum() * steps.prod()
        return max(intensity.bandwidth_by_count(self.count, area), _LEAST_BANDWIDTH * steps.max())

    @cached_property
    def cross_validated_bandwidth(self) -> float:
        """For `shrunken_intensity`, from fields that are spread over all those with a centre."""
        numbers = [number for number, rows in enumerate(self.found) if len(rows)]
        if not numbers:
            return self.bandwidth_by_count
        numbers = numbers[:: max(self.count // _CENTRES_FOR_BANDWIDTH, 1)]
        pairs = map_threads(self._counts_and_exposures, numbers, "choosing the bandwidth")
        counts, exposures = np.swapaxes(pairs, 0, 1)
        steps = self.fields.steps
        return shrinkage.cross_validated_bandwidth(counts, exposures, steps, _LEAST_BANDWIDTH * steps.max())

    @cached_property
    def _shapes(self) -> Array:
        return self.model._shapes()

    def _factor(self, number: int) -> Array:
        """Equation 4.3."""
        field = self.fields.values[number]
        reach = self.model.storm_reach * self.model.storm_size
        separable = self.model.storm_shape is None
        return intensity.correcting_factor(field, self.fields.steps, self._shapes, reach, separable)

    def _counts_and_exposures(self, number: int) -> Array:
        fields = self.fields
        counts = shrinkage.cell_counts(self.centres[number], fields.steps, fields.shape)
        exposures = self._factor(number) * fields.steps.prod()
        return np.where(np.isfinite(fields.values[number]), [counts, exposures], 0)

    def shrunken_intensity(self, number: int, bandwidth: float, kernel: str = "epanechnikov") -> Array:
        """For one field, with NaN where that has no value."""
        counts, exposures = self._counts_and_exposures(number)[:, None]
        steps = self.fields.steps
        estimate, _ = shrinkage.shrunken_intensity(counts, exposures, steps, bandwidth, kernel == "gaussian")
        return np.where(np.isfinite(self.fields.values[number]), estimate[0], np.nan)

    def _visible_intensity(self, number: int, bandwidth: float, gaussian: bool, valid: Array) -> Array:
        """Equation 4.7: the kernel estimate for the centres that show."""
        fields = self.fields
        centres = self.centres[number]
        if not gaussian:
            return intensity.epanechnikov_intensity(centres, fields.steps, bandwidth, valid)
        rows = fields.steps[0] * np.arange(fields.shape[0])
        columns = fields.steps[1] * np.arange(fields.shape[1])
        deviation = bandwidth / _RADIUS_PER_DEVIATION
        return intensity.gaussian_intensity(centres, (rows, columns), deviation, fields.window, valid)

    def intensity(
        self, number: int, bandwidth: float, kernel: str = "epanechnikov", smooth_factor: bool = True
    ) -> tuple[Array, Array]:
        """Equation 4.8 for one field, with NaN where the correcting factor is too small; and that factor."""
        field = self.fields.values[number]
        steps = self.fields.steps
        valid = np.isfinite(field)
        gaussian = kernel == "gaussian"

        factor = self._factor(number)
        visible = self._visible_intensity(number, bandwidth, gaussian, valid)

        divisor = intensity.as_smooth(factor, steps, bandwidth, valid, gaussian) if smooth_factor else factor
        usual = np.median(divisor[valid]) if valid.any() else 0
        trusted = valid & (divisor > _LEAST_FACTOR * usual)
        return visible / np.where(trusted, divisor, np.nan), factor


def with_mean_one(maps: Array) -> Array:
    """The level of the estimate depends on the share of centres that were found, which is unknown."""
    mean = np.nansum(maps) / max(np.isfinite(maps).sum(), 1)
    return maps / mean if mean > 0 else maps
