"""A field with its storms and their intensity."""

from typing import Any

import numpy as np

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._cf.source import Source
from xr_extremes._methods.cox.estimate import Storms, with_mean_one
from xr_extremes._methods.cox.plane import Fields
from xr_extremes._plot.layout import axis_label, returned
from xr_extremes._plot.maps import MapAxes


def draw_storms(source: Source, storm_size: Any, model: Any, ax: Any, coastlines: bool | str) -> Any:
    fields = Fields.of(source)
    if len(fields.values) > 1:
        raise ExtremesError(
            f"This plot shows one field, and there are several along {listing(fields.cases)}. Select one."
        )
    storms = Storms(fields, model, storm_size)
    maps = MapAxes(fields.source.sites, 2, 2, ax, coastlines)
    estimate = with_mean_one(storms.intensity(0, storms.bandwidth)[0]).reshape(1, -1)
    label = (
        "unit Frechet"
        if "margin_shape" in source.raw
        else axis_label({"units": fields.source.units}, fields.source.name)
    )
    maps.show(
        maps.axes[:1],
        fields.values.reshape(1, -1),
        ["field and storm centres"],
        label,
        {"norm": "log", "cmap": "YlGnBu"},
    )
    maps.show(
        maps.axes[1:],
        np.where(estimate > 0, estimate, np.nan),
        ["estimated intensity"],
        "intensity",
        {"norm": "log", "cmap": "magma_r"},
    )
    maps.mark(storms.found[0][:, :2])
    return returned(maps.axes)
