"""A field with its storms and their intensity."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.types import Quantity
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.cox.estimate import storms_in
from xr_extremes._models.base import Model
from xr_extremes._models.storms.centres import with_mean_one
from xr_extremes._models.storms.plane import Fields
from xr_extremes._plot.layout import axis_label
from xr_extremes._plot.maps import MapAxes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _field_label(fields: Fields) -> str:
    if fields.through_margin:
        return f"{fields.sample.name} on the unit Frechet scale"
    return axis_label({**fields.sample.data.attrs, "units": fields.units}, fields.sample.name)


def draw_storms(
    fit: Fit,
    storm_size: Quantity | None,
    model: Model | str | None,
    ax: Axes | Sequence[Axes] | Array | None,
    coastlines: bool | str,
) -> Array:
    """Returns the two panels."""
    fields = Fields.of(fit.sample, fit.optional_margin, fit.frame)
    if fields.count > 1:
        raise ExtremesError(
            f"This plot shows one field, and there are several along {listing(fields.cases)}. Select one."
        )
    storms = storms_in(fit, fields, storm_size, model)
    intensity = with_mean_one(storms.shrunken_intensity(0, storms.cross_validated_bandwidth))
    positive = np.where(intensity > 0, intensity, np.nan)

    maps = MapAxes(fields.sample.sites, 2, 2, ax, coastlines)
    maps.show(
        maps.axes[:1],
        np.where(fields.values > 0, fields.values, np.nan).reshape(1, -1),
        ["field and storm centres"],
        _field_label(fields),
        {"cmap": "YlGnBu"},
        scale="log",
    )
    maps.show(
        maps.axes[1:],
        positive.reshape(1, -1),
        ["estimated intensity"],
        "intensity, relative to its mean",
        {"cmap": "magma_r"},
        scale="log",
    )
    maps.mark(storms.found[0][:, :2])
    maps.finish()
    return np.array(maps.axes)
