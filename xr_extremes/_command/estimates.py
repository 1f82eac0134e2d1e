"""Return levels with their intervals, at sites and over regions."""

import math
from dataclasses import dataclass

import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.random import Streams
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.sign import is_amount
from xr_extremes._cf.types import Regions
from xr_extremes._cf.windows import DURATION
from xr_extremes._command.choices import CONFIDENCE, COVERAGE, Choices
from xr_extremes._command.climate import COVARIATE, Climate
from xr_extremes._command.evidence import evidence
from xr_extremes._fit.fit import Fit
from xr_extremes._fit.inputs import read_sample
from xr_extremes._methods.aggregation.direct import DirectFit, DirectOptions
from xr_extremes._methods.aggregation.intervals import direct_interval
from xr_extremes._methods.aggregation.levels import direct_levels
from xr_extremes._methods.aggregation.question import Question
from xr_extremes._methods.margins.levels import periods


@dataclass(frozen=True)
class Estimates:
    """`values` has the levels, their intervals and their evidence. The direct way has no `fit`."""

    values: xr.Dataset
    method: str
    fit: xr.Dataset | None = None


def has_neighbours(sample: Sample) -> bool:
    return sample.horizontal is not None and sample.sites.size > 1


def _threshold_options(threshold: str) -> dict[str, object]:
    if threshold == "auto":
        return {}
    if not threshold.endswith("%"):
        return {"threshold": threshold}
    try:
        quantile = float(threshold.removesuffix("%")) / 100
    except ValueError:
        quantile = math.nan
    if not 0 < quantile < 1:
        raise ExtremesError(f"--threshold {threshold!r} is no quantile. Write it as 98%.")
    return {"quantile": quantile}


def _fitted(sample: Sample, choices: Choices, climate: Climate | None) -> tuple[xr.Dataset, str]:
    """The fit, and its method in words."""
    dataset = sample.data.to_dataset(name=sample.name)
    smooth = has_neighbours(sample)
    options: dict[str, object] = {"tail": choices.tail, "smooth": smooth}
    reading = {"block": choices.block, "min_coverage": choices.min_coverage, "missing": choices.missing}
    if choices.durations:
        dataset = dataset.extremes.block_maxima(duration=choices.durations, tail=choices.tail, **reading)
    else:
        options |= reading

    blocks = "year" if choices.block == "auto" else f"block ({choices.block})"
    extremes = f"the {'largest' if choices.tail == 'upper' else 'smallest'} value of each {blocks}"
    if choices.threshold is not None:
        options |= {"distribution": "gpd", **_threshold_options(choices.threshold)}
        words = [
            f"A generalized Pareto law is fitted to the peaks beyond the threshold ({choices.threshold})."
        ]
    elif dataset.sizes.get(DURATION, 0) > 1:
        options["distribution"] = "d-gev"
        words = [f"One extreme-value law (GEV) for all durations is fitted to {extremes}, as an intensity."]
    else:
        complete = f"that has {choices.min_coverage:.0%} of its time steps"
        words = [f"An extreme-value law (GEV) is fitted to {extremes} {complete}."]

    if smooth:
        words.append("Each site borrows from its neighbours, as far as their differences look like noise.")
    if climate is None:
        words.append("The climate is taken as steady.")
    else:
        scales = is_amount(sample)
        dataset[COVARIATE] = climate.beside(read_sample(dataset, "the data", sample.name))
        options |= {"location": [COVARIATE], "link": "proportional" if scales else "identity"}
        words.append(f"The extremes {'scale' if scales else 'shift'} with the covariate.")
    return dataset.extremes.fit_margins(variable=sample.name, **options), " ".join(words)


def _gathered(levels: xr.DataArray, ends: xr.DataArray, found: dict[str, xr.Variable]) -> xr.Dataset:
    bounds = {bound: ends.sel(bound=bound).variable for bound in ("lower", "upper")}
    return levels.to_dataset(name="return_level").assign(bounds | found)


def site_estimates(sample: Sample, choices: Choices, climate: Climate | None) -> Estimates:
    stored, method = _fitted(sample, choices, climate)
    fit = Fit.read(stored)
    years = list(choices.periods)
    at = climate.at if climate else None
    levels = stored.extremes.return_level(years, at=at)
    interval = fit.margin.interval_methods[0]
    ends = stored.extremes.return_level_interval(years, level=CONFIDENCE, method=interval, at=at)
    values = _gathered(levels, ends, evidence(fit, levels["return_period"].variable.to_base_variable()))
    return Estimates(values, f"{method} Intervals are by the {interval} method.", stored)


def region_estimates(
    sample: Sample, regions: Regions, choices: Choices, climate: Climate | None
) -> Estimates:
    options = DirectOptions(choices.tail, choices.block, None, choices.missing)
    mean = "The value of a region is its mean at each time step."

    # The direct way has none of these, so with one, each region's series is fitted as that of a site is.
    as_sites = bool(climate or choices.threshold or choices.durations or choices.min_coverage != COVERAGE)
    direct = DirectFit(Fit(sample), "mean", regions, options)
    direct.warn_of_bad_regions(series_only=as_sites)
    if as_sites:
        series = _by_region(direct, direct.series.data.variable).assign_attrs(direct.series.data.attrs)
        own = site_estimates(read_sample(series.rename(sample.name), "the regions"), choices, climate)
        return Estimates(own.values, f"{mean} {own.method}", own.fit)

    wanted = list(choices.periods)
    years = periods(wanted, direct.margin.shortest_period)
    levels = direct_levels(direct, wanted)
    question = Question("mean", regions, "direct", None, None, Streams.from_seed(0), options, True)
    ends = direct_interval(direct, wanted, question, CONFIDENCE, None)
    found = evidence(Fit(direct.maxima).with_margin(direct.margin), years)
    labelled = {name: _by_region(direct, one).variable for name, one in found.items()}
    method = "An extreme-value law (GEV) is fitted to its yearly extremes by L-moments, in a steady climate."
    return Estimates(_gathered(levels, ends, labelled), f"{mean} {method} Intervals are by the bootstrap.")


def _by_region(direct: DirectFit, values: xr.Variable) -> xr.DataArray:
    """With NaN for the regions that have no data."""
    no_period = xr.Variable((), 0.0)
    renamed = xr.Variable(
        [dim.replace("return_period", "period") for dim in map(str, values.dims)], values.data
    )
    labelled = direct.label(renamed.astype(float), "values", {}, "", no_period).drop_vars("return_period")
    return labelled.rename(period="return_period") if "period" in labelled.dims else labelled
