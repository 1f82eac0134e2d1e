"""The part of a fit that makes its kind: lifted, downscaled, hybrid or a forecast."""

from typing import Literal, TypeAlias

from xr_extremes._base.errors import listing
from xr_extremes._cf.sample import Sample
from xr_extremes._fit import edits
from xr_extremes._fit.arrays import read_part, write_arrays
from xr_extremes._fit.downscaled import PARAMETERS, TERMS, Downscaled
from xr_extremes._fit.forecast import Forecast, read_forecast, write_forecast
from xr_extremes._fit.hybrid import Hybrid
from xr_extremes._fit.lifted import Lifted
from xr_extremes._fit.recipe import DOWNSCALE, FORECAST, HYBRID, LIFT, Recipe
from xr_extremes._fit.settings import decoded, dumps
from xr_extremes._fit.stored import Stored, refuse_damage

Kind: TypeAlias = Literal["plain", "lifted", "downscaled", "hybrid", "forecast"]
Part: TypeAlias = Lifted | Downscaled | Hybrid | Forecast

_METHOD = "downscale_method"
_METHODS = {"downscaled": "aggregate", "hybrid": "hybrid"}
_KINDS: dict[type[Part], Kind] = {
    Lifted: "lifted",
    Downscaled: "downscaled",
    Hybrid: "hybrid",
    Forecast: "forecast",
}
# For each kind: the attribute with its settings, and a variable that it always has.
_MARKS: dict[Kind, tuple[str, str]] = {
    "lifted": (LIFT, "lift_weight"),
    "downscaled": (DOWNSCALE, "downscale_trend"),
    "hybrid": (HYBRID, "hybrid_site"),
    "forecast": (FORECAST, "forecast_fit_value"),
}


def read_kind(stored: Stored) -> Kind:
    if (method := stored.attrs.get(_METHOD, "aggregate")) not in _METHODS.values():
        refuse_damage(
            f"This fit has {_METHOD}={method!r}, and this release knows {listing(_METHODS.values())}."
        )
    for kind, (settings, _) in _MARKS.items():
        if settings in stored.attrs:
            return kind
    for settings, variable in _MARKS.values():
        # A join with a fit of another kind leaves that variable empty.
        if variable in stored.variables and stored[variable].notnull().any():
            refuse_damage(
                f"This fit has lost its attribute {settings}, or was joined with one of another kind."
            )
    return "plain"


def _checksum_name(kind: Kind) -> str:
    return _MARKS[kind][0].replace("settings", "checksum")


def write_part(part: Part, sample: Sample) -> Stored:
    kind = _KINDS[type(part)]
    if isinstance(part, Forecast):
        stored = write_forecast(part, sample)
    else:
        stored = Stored(write_arrays(part, sample.known.units))
    if isinstance(part, Downscaled):
        stored |= Stored(labels={PARAMETERS: ("location", "scale"), TERMS: ("intercept", *part.covariates)})
        stored |= Stored(attrs=dict(part.settings.calibration))
    if kind in _METHODS:
        stored |= Stored(attrs={_METHOD: _METHODS[kind]})
    name = _MARKS[kind][0]
    stored |= Stored(attrs={name: dumps(part.settings)})
    return stored | Stored({_checksum_name(kind): edits.checksum(decoded(stored, name))})


def verify_part(stored: Stored, sample: Sample, kind: Kind) -> None:
    expected = edits.checksum(decoded(stored, _MARKS[kind][0]))
    edits.verify(stored.variables.get(_checksum_name(kind)), expected, f"{kind} part")
    if kind != "lifted":
        edits.refuse_conversion(repr(sample.name), sample.known.units, sample.units, sample.accumulation_days)


def downscaled_covariates(stored: Stored) -> tuple[str, ...]:
    labels = stored.labels.get(TERMS, ())
    if labels[:1] != ("intercept",):
        refuse_damage(f"The labels along {TERMS} were changed.")
    return labels[1:]


def read_own_part(stored: Stored, sample: Sample, recipe: Recipe, kind: Kind) -> Part:
    if kind == "lifted":
        part: Part = read_part(Lifted, stored, sample, {"settings": recipe.lift})
    elif kind == "downscaled":
        others = {"settings": recipe.downscale, "covariates": downscaled_covariates(stored)}
        part = read_part(Downscaled, stored, sample, others)
    elif kind == "hybrid":
        part = read_part(Hybrid, stored, sample, {"settings": recipe.hybrid})
    else:
        part = read_forecast(stored, sample, recipe.forecast)
    verify_part(stored, sample, kind)
    return part
