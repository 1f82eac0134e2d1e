"""fit_margins: from the arguments to the fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_fraction, choose, listing, warn
from xr_extremes._cf.absences import settled
from xr_extremes._cf.blocks import tail_sign
from xr_extremes._cf.calendar import duration_days
from xr_extremes._cf.covariates import (
    covariate_names,
    refuse_dates,
    sample_covariates,
    with_yearly_covariates,
)
from xr_extremes._cf.places import beside
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.sign import is_amount, is_temperature
from xr_extremes._cf.types import Duration, Names, Quantity
from xr_extremes._cf.units import magnitude
from xr_extremes._core.margins.status import Status
from xr_extremes._fit.fit import Fit
from xr_extremes._margins import proportional
from xr_extremes._margins.base import Margin, Selected
from xr_extremes._margins.catalogue import margin_family
from xr_extremes._margins.duration import DurationGev
from xr_extremes._margins.evidence import with_evidence
from xr_extremes._margins.observations import Observations
from xr_extremes._margins.settings import (
    Link,
    MarginSettings,
    Pooling,
    Selection,
    refuse_conflicts,
    shape_choice,
)
from xr_extremes._margins.shifted import is_shifted, unless_atoms
from xr_extremes._margins.tail import TailMargin

_LINKS: tuple[Link, ...] = ("identity", "log", "log-scale", "proportional")
_WILD_SHAPES = [Status.NOT_CONVERGED, Status.SHAPE_BELOW_MINUS_HALF, Status.SHAPE_ABOVE_ONE]
_SHAPE_FAULTS = {
    Status.SHAPE_BELOW_MINUS_HALF: "with a shape below -0.5",
    Status.SHAPE_ABOVE_ONE: "with a shape above 1",
}


def _refuse_remote_threshold(sample: Sample, threshold: xr.Variable, sign: int) -> None:
    if sample.data.chunks is not None or threshold.chunks is not None:
        return
    extreme = (sample.data.max if sign > 0 else sample.data.min)(sample.dim).variable
    if extreme.notnull().any() and not (sign * (extreme - threshold) > 0).any():
        level = sign * float((sign * threshold).min())
        reached = sign * float((sign * extreme).max())
        side, word = ("above", "maximum") if sign > 0 else ("below", "minimum")
        raise ExtremesError(
            f"The threshold {level:g} is {side} all the data, whose {word} is {reached:g} "
            f"{sample.units or ''}. Check its unit, or pass quantile=."
        )


def _threshold(sample: Sample, threshold: Quantity | xr.DataArray, sign: int) -> xr.Variable:
    value = magnitude("threshold", threshold, sample.units, sample.accumulation_days)
    if isinstance(value, xr.DataArray):
        value = beside(sample.alike(value, "threshold"), sample, map(str, sample.data.dims))
    elif value.ndim == 0 and np.isfinite(value):
        value = xr.Variable((), value)
    if not isinstance(value, xr.Variable) or not set(value.dims) <= set(sample.data.dims) - {sample.dim}:
        raise ExtremesError(
            "threshold must be one number, or a DataArray with one for each cell and no time."
        )
    _refuse_remote_threshold(sample, value, sign)
    return value


def _fault(status: Status) -> str:
    return _SHAPE_FAULTS.get(status, status.name.lower().replace("_", " "))


def report_statuses(status: xr.Variable, *, has_shape_options: bool = True) -> None:
    """One warning for all unsound cells. Empty ones, such as the sea, are no fault and are counted apart."""
    if status.chunks is not None:
        return
    counts = np.bincount(status.values.ravel(), minlength=len(Status))
    empty = counts[Status.EMPTY]
    if empty == status.size:
        warn("Every cell is empty, so every estimate is NaN. Check the selection, the mask and min_coverage.")
    elif faults := [fault for fault in Status if fault > Status.EMPTY and counts[fault]]:
        kinds = ", ".join(f"{counts[fault]} {_fault(fault)}" for fault in faults)
        summary = f"{counts[faults].sum()} of {status.size - empty} cells have no sound fit ({kinds})"
        if empty:
            summary += f", not counting {empty} without data"
        advice = ""
        if has_shape_options and counts[_WILD_SHAPES].any():
            advice += (
                " Short records give wild shapes: try smooth=True, shape='shared', or limits such as "
                "shape=(-0.4, 0.4)."
            )
        if counts[Status.SUSPECT_VALUES]:
            advice += " Suspect cells have negative values, which no amount has: mask those."
        if counts[Status.PART_OF_YEAR]:
            advice += " Fit cells with another season apart."
        if counts[Status.INCOMPLETE]:
            advice += (
                " Incomplete cells have data, but lack a covariate or any complete block: select their "
                "season, or lower min_coverage."
            )
        warn(f"{summary}. See margin_status.{advice}")


def _refuse_empty_covariates(names: Sequence[str], observations: Observations) -> None:
    """xarray leaves only NaN of a series that is assigned to a Dataset with other dates."""
    for name, covariate in zip(names, observations.covariates, strict=True):
        if covariate.chunks is None and observations.dim in covariate.dims and covariate.isnull().all():
            raise ExtremesError(
                f"The covariate {name!r} is NaN at every time step, as when its dates are not those of the "
                f"data. Give a yearly series its own dimension: data[{name!r}] = "
                "series.groupby('time.year').mean()."
            )


def _pooling(pooled: bool, shared_shape: bool, smooth: bool) -> Pooling:
    if smooth not in (False, True):
        raise ExtremesError(
            f"smooth={smooth!r} is unknown. Pass True, and the data choose how much to smooth."
        )
    if smooth:
        message = "smooth=True lets the data choose what sites share. Leave out pooled and shape='shared'."
        refuse_conflicts({message: pooled or shared_shape})
        return "smooth"
    if pooled:
        return "all"
    return "shape" if shared_shape else "none"


def _selected(
    source: Sample, family: type[Margin], settings: MarginSettings, selection: Selection
) -> tuple[Selected, MarginSettings]:
    """The values to fit, and the settings with what those decide."""
    source = with_yearly_covariates(source, settings.covariates)
    refuse_dates(source, settings.covariates)
    selected = family.select(source.knowing(source.describe()), settings, selection)
    sample = selected.sample
    settings = replace(settings, per_year=float(selected.per_year))

    covariates = zip(settings.covariates, sample_covariates(sample, settings.covariates), strict=True)
    if spatial := [
        name for name, covariate in covariates if not {sample.dim, *sample.runs} & set(covariate.dims)
    ]:
        if not family.of_maxima or not sample.space_dims:
            raise ExtremesError(
                f"{listing(spatial)} does not change in time, so it gives one surface for all sites. That "
                "needs several sites, and distribution='gev' or 'gumbel'."
            )
        settings = replace(settings, pooling="surface")
    return selected, settings


def _with_true_statuses(margin: Margin, selected: Selected, observations: Observations) -> Margin:
    """A cell that has data is not empty, though the fit could use none of them."""
    status = margin["status"]
    if margin.settings.pooling == "all" or (selected.has_data is None and not observations.covariates):
        return margin
    if margin.settings.pooling != "surface" and status.chunks is None and Status.EMPTY not in status.values:
        return margin
    has_data = selected.has_data
    if has_data is None:
        has_data = observations.values.notnull().any(observations.dim)
    if margin.settings.pooling == "surface":
        # The surface has a status of its own, which does not hold where a covariate is missing.
        covered = margin.valid.any([dim for dim in margin.valid.dims if dim not in status.dims])
        status = status.where(covered | (status != Status.GOOD), np.int8(Status.EMPTY))
    unused = (status == Status.EMPTY) & has_data
    return margin.with_arrays(status=status.where(~unused, np.int8(Status.INCOMPLETE)).astype(np.int8))


def estimated_margin(
    family: type[Margin], observations: Observations, settings: MarginSettings, sample: Sample
) -> Margin:
    if family is DurationGev:
        from xr_extremes._methods.margins.durations import fitted_durations

        return fitted_durations(observations, settings, sample)
    if settings.pooling != "smooth":
        return family.estimate(observations, settings)
    if not issubclass(family, TailMargin):
        family.lacks("smoothing")
    from xr_extremes._margins.smooth import smoothed
    from xr_extremes._methods.margins.neighbourhood import own_neighbourhood

    return smoothed(family, observations, settings, own_neighbourhood(sample, settings))


def with_margins(
    given: Fit,
    distribution: str,
    *,
    method: str = "mle",
    block: str | None = "auto",
    min_coverage: float = 0.8,
    threshold: Quantity | xr.DataArray | None = None,
    quantile: float | None = None,
    separation: Duration | None = "auto",
    continuous: bool = False,
    shape: object = "free",
    location: Names = (),
    scale: Names = (),
    link: str = "identity",
    tail: str = "upper",
    pooled: bool = False,
    smooth: bool = False,
    missing: str = "auto",
) -> Fit:
    family = margin_family(distribution)
    shape_bounds, shared_shape = shape_choice(shape)
    auto_separation = isinstance(separation, str) and separation == "auto"
    separation = None if auto_separation else separation
    settings = MarginSettings(
        family.name,
        choose(f"With distribution={family.name!r}, method", method, family.methods),
        tail_sign(tail),
        shape_bounds,
        _pooling(pooled, shared_shape, smooth),
        covariate_names("location", location),
        covariate_names("scale", scale),
        choose("link", link, _LINKS),
        quantile=None if quantile is None else check_fraction("quantile", quantile),
        separation=None if separation is None else duration_days("separation", separation),
    )
    trended = bool(settings.covariates)
    if smooth:
        from xr_extremes._methods.margins.neighbourhood import with_site_covariates

        settings = with_site_covariates(given.sample.or_draws(), settings)
    of_temperature = is_temperature(given.sample.units)
    selection = Selection(
        block, min_coverage, threshold is not None, auto_separation, continuous, of_temperature
    )
    if settings.link == "proportional" and trended:
        proportional.refuse_options(family, settings, given.sample.units)
    settings = family.resolve(settings, selection)
    refuse_conflicts(
        {
            "pooled=True gives all sites one margin. Leave out covariates, and thresholds by cell.": (
                pooled and (bool(settings.covariates) or getattr(threshold, "size", 1) > 1)
            ),
            "continuous is for distribution='semiparametric'. Choose that, or leave it out.": (
                continuous and family.name != "semiparametric"
            ),
            "link applies to covariates. List them, or leave link out.": (
                settings.link != "identity" and not trended
            ),
        }
    )

    source = settled(given.sample.or_draws(), missing, settings.sign)
    selected, settings = _selected(source, family, settings, selection)
    sample = selected.sample
    observations = Observations.of(sample, settings.covariates, settings.pooling != "none")
    _refuse_empty_covariates(settings.covariates, observations)
    family.check(observations, settings)
    if threshold is not None:
        observations = replace(observations, threshold=_threshold(sample.pooled(), threshold, settings.sign))
    if settings.link == "proportional" and family is not DurationGev:
        amounts, signed = proportional.amounts_only(observations)
        margin = proportional.flagged(estimated_margin(family, amounts, settings, sample), signed)
    else:
        margin = estimated_margin(family, observations, settings, sample)
    # A lazy check ties every cell to all others, so only amounts get it. Else the status tells.
    if is_shifted(margin) and (margin["status"].chunks is None or is_amount(sample)):
        margin = unless_atoms(margin)
    if isinstance(margin, TailMargin):
        margin = with_evidence(margin, observations)
    if "status" in margin.arrays:
        margin = _with_true_statuses(margin, selected, observations)
        report_statuses(margin["status"])

    fit = Fit(sample).with_margin(margin)
    if selected.steps is not None:
        fit = fit.with_peak_steps(selected.steps())
    # A dependence that was fitted through ranks does not rest on any margins, so it stays.
    by_ranks = given.has_dependence and not given.has_margin and given.dependence.family._by_ranks
    return fit.with_dependence_of(given) if by_ranks and settings.sign > 0 else fit


def written(fit: Fit, given: Fit) -> xr.Dataset:
    return fit.write(f"fit_margins({fit.recipe.margins.distribution!r})", given.sample)
