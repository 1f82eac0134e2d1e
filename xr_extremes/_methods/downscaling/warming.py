"""Covariates in time: their trend is taken out of the cells, so that the fit sees a steady climate."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import special

from xr_extremes._base.errors import ExtremesError, listing, warn
from xr_extremes._base.threads import batches
from xr_extremes._base.types import Array
from xr_extremes._cf.covariates import find_covariate, with_yearly_covariates
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.units import stated_units
from xr_extremes._core.aggregation.drift import Change, Drift, fit_drift, regression
from xr_extremes._core.smoothing.pyramid import interpolated
from xr_extremes._fit.downscaled import Downscaled
from xr_extremes._fit.fit import Fit
from xr_extremes._methods.downscaling.cell_margins import TailFitter
from xr_extremes._methods.downscaling.choices import Choices
from xr_extremes._methods.downscaling.climates import asked_climate, in_climate, one_climate, without_labels
from xr_extremes._methods.downscaling.records import Records

_VALUES_A_BATCH = 2**22
# A trend is strong if it is this unlikely by chance, and moves the maxima by so many of their deviations.
_CHANCE = 0.01
_STRONG = 1.0


@dataclass(frozen=True)
class InTime:
    """`values` is (step, covariate), and `moves` says which are in the location and which in the scale."""

    names: tuple[str, ...]
    units: tuple[str | None, ...]
    values: Array
    moves: Array


def _in_time(coarse: Sample, name: str) -> xr.Variable | None:
    if name not in coarse.dataset.variables and name != "year":
        return None
    variable = find_covariate(coarse, name)
    if coarse.dim not in variable.dims:
        return None
    if variable.size > variable.sizes[coarse.dim]:
        raise ExtremesError(
            f"The covariate {name!r} changes both in time and along "
            f"{listing(set(variable.dims) - {coarse.dim})}. Pass one value for each time, such as its mean."
        )
    if name not in coarse.dataset.variables:
        # Whole years, so that at={"year": 2020} means that year's season and not its first of January.
        variable = variable.copy(data=np.floor(variable.values))
    values = variable.values.ravel()
    if gaps := int(np.isnan(values).sum()):
        raise ExtremesError(
            f"The covariate {name!r} is missing at {gaps:,} time steps. Fill it, or select the years it has."
        )
    if np.ptp(values) == 0:
        raise ExtremesError(f"The covariate {name!r} never changes, so it has no slope. Leave it out.")
    return variable


def split_covariates(coarse: Sample, choices: Choices) -> tuple[Choices, InTime | None]:
    """The choices with only the covariates in space, and those that change with the time of the cells."""
    sample = with_yearly_covariates(coarse, choices.covariates)
    found = {name: one for name in choices.covariates if (one := _in_time(sample, name)) is not None}
    if not found:
        return choices, None
    in_time = InTime(
        names=tuple(found),
        units=tuple(stated_units(one) for one in found.values()),
        values=np.column_stack([one.values.ravel() for one in found.values()]),
        moves=np.array([[name in names for name in found] for names in (choices.location, choices.scale)]),
    )
    location = tuple(name for name in choices.location if name not in found)
    scale = tuple(name for name in choices.scale if name not in found)
    return replace(choices, location=location, scale=scale), in_time


def refuse_misplaced(names: tuple[str, ...], target: Sample, dim: str) -> None:
    """For covariates that are not in time among the cells. One is lost when a DataArray is selected."""
    remedy = "A covariate in time belongs in the coarse Dataset, beside the cells' values."
    for name in names:
        try:
            covariate = find_covariate(target, name)
        except ExtremesError as error:
            raise ExtremesError(f"{error} {remedy}") from None
        if covariate.sizes.get(dim, 1) > 1:
            raise ExtremesError(f"The covariate {name!r} runs along {dim!r} in the target. {remedy}")


def _by_blocks(records: Records) -> TailFitter | None:
    """Trends are those of maxima, also where the tails are from exceedances. None for a short record."""
    fitter = records.fitter
    if fitter.spans is None:
        fitter = TailFitter.choose(fitter.timeline, "auto", fitter.quantile, fitter.separation)
    return None if fitter.spans is None else fitter


def _block_means(fitter: TailFitter, values: Array) -> Array:
    assert fitter.spans is not None
    return np.array([values[span].mean(axis=0) for span, _ in fitter.spans])


def warn_of_trend(records: Records) -> None:
    """In the mean over the cells of their standardised maxima."""
    if not records.fitter.timeline.dated or (fitter := _by_blocks(records)) is None:
        return
    maxima = fitter.maxima(records.series)
    years = _block_means(fitter, fitter.timeline.years)
    with np.errstate(invalid="ignore", divide="ignore"):
        masked = np.ma.masked_invalid(maxima)
        deviations = masked.std(axis=1, keepdims=True)
        regional = ((masked - masked.mean(axis=1, keepdims=True)) / deviations).mean(axis=0).filled(np.nan)
    known = np.isfinite(regional)
    if known.sum() < 3 or np.ptp(years[known]) == 0:
        return

    columns, residuals = regression(regional[None], years[:, None], np.zeros(years.size, int))
    slope = columns[0, 0, 0]
    freedom = known.sum() - 2
    error = np.sqrt(np.nansum(residuals**2) / freedom / (known.sum() * years[known].var()))
    change = slope * np.ptp(years[known])
    if abs(change) > _STRONG and abs(slope) > -special.stdtrit(freedom, _CHANCE / 2) * error:
        amount = f"{change * deviations.mean():+.3g} {records.quantity.units or ''}"
        warn(
            f"The cells' maxima change by {amount.strip()} over the record, and this fit takes the climate "
            "as steady. Name a covariate in time, such as location=['gmst'] or location=['year'], or select "
            "a shorter period."
        )


@dataclass(frozen=True)
class Warming:
    """The trend of the cells, about the `centre` of the covariates."""

    in_time: InTime
    drift: Drift
    centre: Array
    years: Array

    def stored_in(self, fit: Fit, target: Sample) -> Fit:
        """The steady fit with its slopes, in the climate that the target states or the record ends in."""
        part = fit.part(Downscaled)
        in_time = self.in_time
        years, which = np.unique(self.years, return_inverse=True)
        yearly = [np.bincount(which, column) / np.bincount(which) for column in in_time.values.T]
        record = np.column_stack([years, *yearly])
        units = tuple(None if one is None else str(one) for one in in_time.units)
        steady: Downscaled = replace(
            part,
            settings=replace(part.settings, in_time=in_time.names, in_time_units=units),
            climate=np.array([self.centre, self.centre]),
            climate_record=record,
            climate_slopes=self.drift.slopes,
            climate_covariance=self.drift.covariance,
        )
        latest = in_climate(without_labels(fit, in_time.names).with_part(steady), record[-1, 1:])
        variables = target.raw.variables
        stated = {name: target.raw[name] for name in in_time.names if name in variables}
        stated = {name: value.reset_coords(drop=True) for name, value in stated.items() if value.ndim == 0}
        return in_climate(latest, one_climate(latest, asked_climate(latest, stated))) if stated else latest


def _undone(series: Array, slopes: Array, location: Array, differences: Array, proportional: bool) -> Array:
    steady = np.empty_like(series)
    for rows in batches(len(series), _VALUES_A_BATCH // series.shape[1]):
        change = Change.of(slopes[rows], differences, proportional)
        steady[rows] = change.undone(series[rows].T, location[rows]).T
    return steady


def steadied(records: Records, in_time: InTime, jackknife: int) -> tuple[Records, Warming]:
    """The records as they would have been in their mean climate."""
    if (fitter := _by_blocks(records)) is None:
        raise ExtremesError(
            f"A trend in {listing(in_time.names)} needs the maxima of 10 years, and the record has fewer. "
            "Use a longer one, or leave that covariate out."
        )
    of_blocks = _block_means(fitter, in_time.values)
    centre = of_blocks.mean(axis=0)
    if np.linalg.matrix_rank((of_blocks - centre) / np.ptp(in_time.values, axis=0), 1e-6) < centre.size:
        raise ExtremesError(
            f"The years cannot tell the slopes of {listing(in_time.names)}: their means are constant, or "
            "follow from each other. Drop a covariate."
        )
    block = fitter.resampler(jackknife).block[fitter.first_steps]
    proportional = records.never_negative
    centres = records.support.centres
    drift = fit_drift(
        fitter.maxima(records.series), of_blocks - centre, block, centres, in_time.moves, proportional
    )

    differences = in_time.values - centre
    steady = replace(
        records, series=_undone(records.series, drift.slopes, drift.location, differences, proportional)
    )
    if (gauges := records.gauges) is not None:
        slopes = interpolated(centres, drift.slopes, gauges.positions)
        series = _undone(gauges.series, slopes, np.zeros(len(slopes)), differences, proportional)
        steady = replace(steady, gauges=replace(gauges, series=series))
    years = np.floor(fitter.timeline.years)
    return steady, Warming(in_time, drift, centre, years)
