"""Each default against the real records, beside the simplest baseline: the table of docs/validation.md."""

from tests.studies.record import downscaled, fields, forecasts, levels
from tests.studies.record.table import report

CHECKS = (
    levels.GEV,
    levels.GPD,
    levels.SMOOTH,
    levels.UNGAUGED,
    levels.ATTRIBUTION,
    levels.CURVES,
    fields.DEPENDENCE,
    fields.CONDITIONING,
    fields.REGIONS,
    fields.LIFTING,
    fields.RESAMPLING,
    downscaled.DRAWS,
    downscaled.LEVELS,
    downscaled.STATIONS,
    downscaled.HYBRID,
    forecasts.FORECASTS,
)


def run(tiny):
    yield from report(CHECKS, tiny)
