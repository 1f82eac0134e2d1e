"""What a margin needs, if its location and scale are to grow by one factor: amounts with a true zero."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._cf.sign import is_temperature
from xr_extremes._core.margins.status import Status
from xr_extremes._margins.base import Margin
from xr_extremes._margins.observations import Observations
from xr_extremes._margins.settings import MarginSettings, refuse_conflicts

_ROUNDING = 1e-3  # Of a cell's largest value. Models and packed files give rain that is slightly below 0.


def refuse_options(family: type[Margin], settings: MarginSettings, units: str | None) -> None:
    names = list(dict.fromkeys(settings.covariates))
    refuse_conflicts(
        {
            f"link='proportional' would move the threshold of {family.name!r}. Use distribution='gev', or "
            f"stretch the tail alone with scale={names} and link='log-scale'.": not family.of_maxima,
            "link='proportional' gives location and scale the same slopes. Pass "
            f"location={names}, and leave scale out.": bool(settings.scale),
            f"link='proportional' is for amounts such as rain, and these are temperatures in {units}, whose "
            "ratios depend on the unit. Leave link out, which shifts them.": is_temperature(units),
        }
    )


def amounts_only(observations: Observations) -> tuple[Observations, xr.Variable]:
    """Without the cells that have negative values, and which cells those are."""
    values = observations.values
    filled = values.fillna(0)
    signed = filled.min(observations.dim) < -_ROUNDING * filled.max(observations.dim)
    if values.chunks is None and 2 * signed.sum() > values.notnull().any(observations.dim).sum():
        raise ExtremesError(
            f"link='proportional' is for amounts such as rain, and these values go down to "
            f"{float(filled.min()):g}. Fit the amounts in place of their anomalies, or leave link out."
        )
    return replace(observations, values=values.where(~signed)), signed


def flagged(margin: Margin, signed: xr.Variable) -> Margin:
    status = margin["status"].where(~signed, np.int8(Status.SUSPECT_VALUES))
    return margin.with_arrays(status=status.astype(np.int8))
