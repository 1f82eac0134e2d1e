"""Margins as the variables of a fit."""

from collections.abc import Collection, Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._cf.blocks import PeakSteps
from xr_extremes._cf.output import attributes, flag_attributes
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.units import difference_units
from xr_extremes._fit import edits
from xr_extremes._fit.arrays import resolved_units, space_and_time
from xr_extremes._fit.settings import decoded, dumps, read_settings
from xr_extremes._fit.stored import Stored, bare, refuse_damage, renamed
from xr_extremes._margins.base import TERM, TERM_2, Margin, Parameter
from xr_extremes._margins.catalogue import margin_family
from xr_extremes._margins.scatter import SCATTER
from xr_extremes._margins.settings import MarginSettings

PREFIX = "margin_"
SETTINGS = "margin_settings"
TERMS = PREFIX + TERM
_CHECKSUM = "margin_checksum"
_FITTED_DIMS = "fitted_dimensions"
_MEANING = ("sign", "location", "scale", "link")
_PEAK_STEPS = {
    PREFIX + "peak_step": "time step of the extreme, counted from the first of its block",
    PREFIX + "thinned_peak_step": "number of the extreme among every eighth time step of the block",
}
_THROUGH_TIME = ("location", "location_se", "scale", "scale_se")


def read_margin_settings(stored: Stored) -> MarginSettings:
    settings = read_settings(MarginSettings, stored, SETTINGS)
    family = Margin.registry.get(settings.distribution)
    if family is None or settings.method not in family.methods:
        key = "distribution" if family is None else "method"
        known = Margin.registry if family is None else family.methods
        raise ExtremesError(
            f"This fit has {key}={getattr(settings, key)!r}, and this release knows {listing(known)}. "
            "Upgrade xr_extremes, or fit again."
        )
    return settings


def _checksum(stored: Stored, sample: Sample, sizes: Mapping[str, int] | None = None) -> xr.Variable:
    recipe = decoded(stored, SETTINGS)
    family = margin_family(recipe["distribution"])
    meaning = [
        family.formula(),
        sample.known.units,
        sample.known.step_days,
        *(recipe[key] for key in _MEANING),
    ]
    # Over a threshold the rate is a variable, so that fits on different calendars may be joined.
    per_year = recipe.pop("per_year")
    return edits.checksum([*meaning, per_year if family.of_maxima else None], recipe, sizes)


def _in_order(dims: Collection[Hashable], order: Sequence[Hashable], last: Sequence[str] = ()) -> list[str]:
    """First those in `order`, then the others as they are, and then those in `last`."""
    others = [dim for dim in dims if dim not in order and dim not in last]
    return [str(dim) for dim in (*order, *others, *last) if dim in dims]


def write_arrays(
    arrays: Mapping[str, xr.Variable],
    described: Mapping[str, Parameter],
    prefix: str,
    units: str | None,
    order: Sequence[Hashable],
) -> dict[str, xr.Variable]:
    """With their dimensions in this `order`, and then their own."""
    variables = {}
    for name, array in arrays.items():
        parameter = described[name]
        if parameter.flags:
            attrs = flag_attributes(parameter.long_name, parameter.flags)
        else:
            attrs = attributes(parameter.long_name, resolved_units(parameter.units, units))
        dims = _in_order(array.dims, order, parameter.dims)
        values = array.data.transpose(array.get_axis_num(dims)) if array.ndim > 1 else array.data
        names = [PREFIX + dim if dim in parameter.dims else dim for dim in dims]
        variables[prefix + name] = xr.Variable(names, values, attrs)
    return variables


def margin_attrs(settings: MarginSettings) -> Stored:
    return Stored(attrs={"margin_distribution": settings.distribution, SETTINGS: dumps(settings)})


def write_margin(margin: Margin, sample: Sample) -> Stored:
    order = sample.raw.variables[sample.name].dims if sample.has_data else ()
    stored = margin_attrs(margin.settings)
    variables = write_arrays(margin.arrays, margin.described, PREFIX, sample.known.units, order)

    # One for each cell, so that it shows in a join along any dimension.
    sizes = {dim: size for dim, size in margin.sizes.items() if dim not in sample.known.time_dims}
    checksum = _checksum(stored, sample, {dim: sizes[dim] for dim in _in_order(sizes, order)})
    checksum.attrs[_FITTED_DIMS] = " ".join(sorted(sizes))
    variables[_CHECKSUM] = checksum

    terms = tuple(margin.terms(margin.settings))
    labels = {PREFIX + TERM: terms, PREFIX + TERM_2: terms} if "covariance" in margin.arrays else {}
    return stored | Stored(variables, labels=labels)


def write_peak_steps(steps: PeakSteps) -> Stored:
    both = zip(_PEAK_STEPS.items(), (steps.of_all, steps.of_thinned), strict=True)
    return Stored(
        {name: xr.Variable(one.dims, one.data, attributes(what, "1")) for (name, what), one in both}
    )


def read_peak_steps(stored: Stored) -> PeakSteps | None:
    """None for a fit that was given maxima, or is of format 1."""
    if not set(_PEAK_STEPS) <= set(stored.variables):
        return None
    return PeakSteps(*(stored[name] for name in _PEAK_STEPS))


def read_arrays(
    stored: Stored, described: Mapping[str, Parameter], prefix: str, sample: Sample, settings: MarginSettings
) -> dict[str, xr.Variable]:
    """Those that are present, with only the dimensions that they were fitted with."""
    arrays = {}
    for name, parameter in described.items():
        if (variable := stored.variables.get(prefix + name)) is None:
            continue
        foreign = set() if settings.covariates and name in _THROUGH_TIME else set(sample.known.time_dims)
        of_all_sites = TERM in parameter.dims or name in SCATTER
        if settings.pooling == "surface" and of_all_sites and variable.ndim > len(parameter.dims):
            foreign |= set(space_and_time(sample)[0])
        variable = edits.collapsed(prefix + name, variable, foreign)
        if parameter.dims:
            variable = renamed(variable, {PREFIX + dim: dim for dim in parameter.dims})
            if lost := set(parameter.dims) - set(variable.dims):
                refuse_damage(
                    f"{prefix}{name} has lost its dimension {listing(PREFIX + dim for dim in lost)}."
                )
        arrays[name] = variable
    return arrays


def _by_label(arrays: dict[str, xr.Variable], stored: Stored, terms: list[str]) -> dict[str, xr.Variable]:
    """A join with a fit that has other covariates adds terms, and sorts them."""
    for dim in (TERM, TERM_2):
        labels = list(stored.labels.get(PREFIX + dim, terms))
        if labels == terms:
            continue
        if lost := [term for term in terms if term not in labels]:
            refuse_damage(f"This fit has lost the term {listing(lost)}.")
        picked = {dim: [labels.index(term) for term in terms]}
        arrays = {name: array.isel(picked, missing_dims="ignore") for name, array in arrays.items()}
    return arrays


def _in_sample_units(
    arrays: dict[str, xr.Variable], family: type[Margin], sample: Sample, settings: MarginSettings
) -> dict[str, xr.Variable]:
    """The sample's unit is that of all results, and the user may have converted any variable."""
    step = sample.accumulation_days
    wanted = {"level": sample.units, "spread": difference_units(sample.units)}
    converted = {}
    for name, array in arrays.items():
        units = family.described[name].units
        converted[name] = bare(edits.in_units(array, wanted.get(units or "", units), step))

    factor, offset = edits.unit_change(sample.known.units, sample.units, step)
    if (factor, offset) == (1.0, 0.0):
        return converted
    if settings.covariates:
        edits.refuse_conversion(repr(sample.name), sample.known.units, sample.units, step)
    if "covariance" in converted:
        factors = np.array([factor, factor, 1.0])
        converted["covariance"] = converted["covariance"] * xr.Variable(
            (TERM, TERM_2), np.outer(factors, factors)
        )
    if {"log_likelihood", "count"} <= set(converted):
        converted["log_likelihood"] = converted["log_likelihood"] - converted["count"] * np.log(factor)
    if {"aic", "count"} <= set(converted):
        converted["aic"] = converted["aic"] + 2 * converted["count"] * np.log(factor)
    return converted


def _refuse_arithmetic(margin: Margin) -> None:
    """For fits without a checksum. A standard error is the root of a variance only until both are scaled."""
    fixed_shape = margin.settings.shape_bounds[0] == margin.settings.shape_bounds[1]
    name, term = ("scale_se", 1) if fixed_shape and not margin.settings.covariates else ("shape_se", -1)
    if not {name, "covariance"} <= set(margin.arrays) or margin[name].chunks is not None:
        return
    variance = margin["covariance"][{TERM: term, TERM_2: term}]
    ratios = (margin[name] ** 2 / variance.where(variance != 0)).values
    if np.isfinite(ratios).any() and abs(np.nanmedian(ratios) - 1) > 0.05:
        raise ExtremesError(
            "This fit was changed by arithmetic, which changes its shape and its errors too. Apply that to "
            "the results instead, or to the data before the fit."
        )


def _pooled(margin: Margin, sample: Sample) -> Margin:
    return margin.with_arrays(**{name: sample.stacked(array) for name, array in margin.arrays.items()})


def _refuse_average(margin: Margin, checksum: xr.Variable, sample: Sample) -> None:
    """A mean makes floats of integers and leaves no trace of its dimension. So does a masked selection."""
    fitted = str(checksum.attrs.get(_FITTED_DIMS, "")).split()
    gone = [dim for dim in fitted if dim not in checksum.dims and dim not in sample.raw.coords]
    if not gone or checksum.dtype.kind != "f":
        return
    checkable = sample.has_data and sample.optional_dim is not None and "log_likelihood" in margin.arrays
    if not checkable or _pooled(margin, sample).misfits(margin.observations(sample)).any():
        raise ExtremesError(
            f"This fit was averaged along {listing(gone)}, and a mean of parameters is no fit. Take the "
            "mean of the results instead."
        )


def read_margin(stored: Stored, sample: Sample, settings: MarginSettings) -> Margin:
    family = margin_family(settings.distribution)
    arrays = read_arrays(stored, family.described, PREFIX, sample, settings)
    arrays = _in_sample_units(_by_label(arrays, stored, family.terms(settings)), family, sample, settings)
    margin = family(settings, arrays)
    if (checksum := stored.variables.get(_CHECKSUM)) is None:
        _refuse_arithmetic(margin)
        return margin

    # Nothing can be computed without this array, so a lazy check cannot be passed by.
    first = next(name for name, parameter in family.described.items() if parameter.needed)
    checked = edits.verified(checksum, _checksum(stored, sample), "margins", margin[first])
    margin = margin.with_arrays(**{first: checked})
    _refuse_average(margin, checksum, sample)
    return margin


def other_margin_recipe(stored: Stored, sample: Sample) -> xr.Variable:
    """True for the cells of a joined fit that were estimated with other settings than the first."""
    if (checksum := stored.variables.get(_CHECKSUM)) is None:
        return xr.Variable((), False)
    return edits.other_recipe(checksum, _checksum(stored, sample))


def slope_shown(data: xr.DataArray) -> str | None:
    """The term, if these are the values of one slope."""
    term = data.coords.get(PREFIX + TERM)
    if data.name != PREFIX + "coefficient" or term is None or term.size != 1:
        return None
    return str(term.item()) if "_" in str(term.item()) else None
