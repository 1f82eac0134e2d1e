"""From a record to all that the table and the report show."""

from dataclasses import dataclass

import pandas as pd

from xr_extremes._base.errors import ExtremesError
from xr_extremes._cf.sample import Sample
from xr_extremes._command import checks, figures
from xr_extremes._command.choices import Choices
from xr_extremes._command.climate import read_climate
from xr_extremes._command.estimates import Estimates, region_estimates, site_estimates
from xr_extremes._command.files import open_regions
from xr_extremes._command.record import description, in_season
from xr_extremes._command.table import design_rows
from xr_extremes._command.trend import warn_of_trend
from xr_extremes._fit.fit import Fit


@dataclass(frozen=True)
class Part:
    """The results for one kind of `places`: regions, cells or sites."""

    places: str
    estimates: Estimates
    rows: pd.DataFrame
    exceedances: pd.DataFrame
    goodness: str
    pictures: list[figures.Picture]


def _rows(found: Estimates, places: str) -> pd.DataFrame:
    # The sea may be most of a grid.
    rows = design_rows(found.values, keep_empty=places != "cells")
    if rows["return_level"].isna().all():
        raise ExtremesError(
            f"None of the {places} has a level: {rows['status'].mode()[0]}. Yearly extremes need 10 complete "
            "years, and a shorter daily record may do with --threshold auto."
        )
    return rows


def _part(places: str, found: Estimates, rows: pd.DataFrame, pictures: list[figures.Picture]) -> Part:
    return Part(
        places, found, rows, checks.exceedances(rows, places), checks.goodness(rows, places), pictures
    )


def design_values(sample: Sample, choices: Choices, notes: list[str]) -> list[Part]:
    """The regions, if there are any, and then the sites."""
    regions = open_regions(choices.regions) if choices.regions else None
    if choices.season:
        sample = in_season(sample, choices.season, notes)
    sample.data.load()
    notes.extend(description(sample))
    climate = read_climate(choices.covariate, choices, sample, notes) if choices.covariate else None

    is_grid = sample.horizontal is not None and len(sample.sites.dims) > 1
    if is_grid:
        notes.append("Cells without any data have no row.")
    if sample.horizontal is None and sample.data.sizes.get("station", 0) > 1:
        notes.append(
            "Each station is fitted alone. With positions (--stations), rare levels are more certain."
        )

    estimates = {} if regions is None else {"regions": region_estimates(sample, regions, choices, climate)}
    sites = site_estimates(sample, choices, climate)
    estimates["cells" if is_grid else "sites"] = sites
    checks.warn_of_lost_years(sites.values["years_used"], sample, climate)
    if climate is None:
        warn_of_trend(Fit.read(sites.fit))
    parts = []
    for places, found in estimates.items():
        rows = _rows(found, places)
        if found.fit is None:
            pictures = [figures.direct_picture(sample, regions, choices)]
        else:
            pictures = figures.fit_pictures(found.fit, found, choices, climate)
        parts.append(_part(places, found, rows, pictures))
    return parts
