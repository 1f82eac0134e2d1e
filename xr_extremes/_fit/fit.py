"""A fit: a sample with all that was estimated from it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._base.types import Array
from xr_extremes._cf.blocks import PeakSteps
from xr_extremes._cf.cellwise import unless
from xr_extremes._cf.output import finish
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.sign import never_negative
from xr_extremes._cf.sites import Frame
from xr_extremes._cf.types import Dims
from xr_extremes._cf.units import stated_units
from xr_extremes._fit import dependence, edits, margins, misread, parts
from xr_extremes._fit.dependence import Dependence
from xr_extremes._fit.downscaled import Downscaled
from xr_extremes._fit.forecast import Forecast
from xr_extremes._fit.header import FORMAT, HEADER, header, is_fit, split
from xr_extremes._fit.parts import Kind, Part
from xr_extremes._fit.recipe import Recipe
from xr_extremes._fit.settings import decoded
from xr_extremes._fit.stored import Stored
from xr_extremes._margins.base import Margin
from xr_extremes._margins.observations import Observations
from xr_extremes._models.base import Model
from xr_extremes._models.catalogue import model_family
from xr_extremes._models.maxstable import BrownResnick
from xr_extremes._models.protocol import Estimate
from xr_extremes._models.record import Record

OwnPart = TypeVar("OwnPart", bound=Part)

_COVARIATE_UNITS = "extremes_covariate_units"
_NOTHING = Stored()


class Fit:
    """Plain data are a fit too, of which nothing is estimated yet.

    Each part is read, and checked for edits, when it is first asked for. The ``with_`` methods give new fits.
    """

    def __init__(self, sample: Sample, stored: Stored = _NOTHING) -> None:
        self.sample = sample
        self.recipe = Recipe(stored)
        self._stored = stored

    @classmethod
    def read(
        cls,
        obj: object,
        variable: str | None = None,
        dim: Dims = None,
        coords: Sequence[str] | None = None,
        *,
        role: str = "the data",
    ) -> "Fit":
        return cls(*split(obj, variable, dim, coords, role))

    def write(self, step: str, origin: Sample | None = None) -> xr.Dataset:
        """`step` goes into the history, which continues that of `origin` or of the sample."""
        sample = self.sample
        stored = self._stored.only(HEADER, keep=False) | header(self._described.known)
        dataset = stored.beside(sample.raw)
        # The attributes of an earlier fit stay. Those of plain data describe another file.
        own = sample.raw.attrs if self._continues else {}
        dataset.attrs = {**own, **stored.attrs}
        return finish(dataset, (origin or sample).raw, step)

    # What it holds

    @cached_property
    def kind(self) -> Kind:
        return parts.read_kind(self._stored)

    @property
    def has_margin(self) -> bool:
        normalised = self.kind == "forecast" and self.recipe.forecast.normalised
        return self._stored.holds(margins.PREFIX) and not normalised

    @cached_property
    def margin(self) -> Margin:
        if self.kind == "forecast" and self.recipe.forecast.normalised:
            raise ExtremesError(
                "This step needs fitted margins in the units of the data, and those of this forecast fit are "
                "of (value - center) / spread. Call extremes.fit_margins() for those of the observations, or "
                "fit_forecast() without center and spread."
            )
        if not self.has_margin:
            raise ExtremesError(
                "This step needs fitted margins, and there are none. Call extremes.fit_margins() first, and "
                "keep the Dataset that it returns whole, with its attributes."
            )
        settings = self.recipe.margins
        if self.kind == "forecast":
            parts.verify_part(self._stored, self.sample, self.kind)
        if self.climate_labels:
            self.part(Downscaled).refuse_other_climate(self.climate_labels)
        self.refuse_converted_covariates()
        if self._stored.attrs.get(FORMAT) == 1:
            misread.refuse_misread_covariates(self.sample, settings.covariates)
        return margins.read_margin(self._stored, self.sample, settings)

    @property
    def optional_margin(self) -> Margin | None:
        return self.margin if self.has_margin else None

    @property
    def peak_steps(self) -> PeakSteps | None:
        """When in its block each fitted maximum fell, which shows the maxima that one event gave."""
        return margins.read_peak_steps(self._stored)

    @property
    def has_dependence(self) -> bool:
        return dependence.holds_dependence(self._stored)

    @cached_property
    def dependence(self) -> Dependence:
        if not self.has_dependence:
            raise ExtremesError(
                "This step needs a dependence model, and there is none. Call extremes.fit_dependence() "
                "first, or pass one such as model=xe.BrownResnick(range=100, smoothness=1)."
            )
        return dependence.read_dependence(self._stored, self.sample)

    @cached_property
    def _part(self) -> Part | None:
        return (
            None
            if self.kind == "plain"
            else parts.read_own_part(self._stored, self.sample, self.recipe, self.kind)
        )

    def part(self, wanted: type[OwnPart]) -> OwnPart:
        """What its kind adds. Ask `kind` first."""
        assert isinstance(self._part, wanted)
        return self._part

    def model(self, passed: Model | str | None = None, sites: Array | None = None) -> Model:
        """The model that was passed, else the stored one. A name stands for the stored model of that name.

        Where a downscaled fit has local ranges, it has that of the mask `sites`, or of all that it holds.
        """
        if isinstance(passed, Model):
            return passed
        if passed is not None:
            family = model_family(passed)
            if not self.has_dependence or family is not self.dependence.family:
                raise ExtremesError(
                    f"model={passed!r} has no parameters here. Fit it with fit_dependence({passed!r}), or "
                    f"pass an instance such as xe.{family.__name__}(...)."
                )
        if not self.dependence.complete:
            raise ExtremesError(
                "This fit was made with a storm_shape, which it cannot store. Pass "
                "model=dataclasses.replace(fit.extremes.dependence, storm_shape=...)."
            )
        model = self.dependence.model
        if not self.has_local_ranges:
            return model
        assert isinstance(model, BrownResnick)
        part = self.part(Downscaled)
        cells = self.sample.sites.flatten(part.index)
        return replace(
            model, range=model.range * part.relative_range(cells if sites is None else cells[sites])
        )

    @property
    def has_local_ranges(self) -> bool:
        return self.kind == "downscaled" and self.part(Downscaled).relative_ranges is not None

    @cached_property
    def frame(self) -> Frame:
        """That of the fit, so that an angle keeps its meaning on a slice or another grid."""
        if dependence.FRAME in self._stored.attrs:
            return misread.checked_frame(dependence.read_frame(self._stored), self.sample)
        return self.sample.sites.frame

    @property
    def record(self) -> Record:
        """What dependence is measured on."""
        if self.sample.run_sizes:
            return self.pooled().record
        sample = self.sample
        if self.kind != "forecast" or self.has_margin:
            return Record(sample, self.optional_margin, self.frame)
        forecast = self.part(Forecast)
        normalised = (sample.data.variable - forecast.center) / forecast.spread
        return Record(
            sample.with_data(sample.dataset.assign({sample.name: normalised})), None, self.frame, True
        )

    @cached_property
    def never_negative(self) -> xr.Variable:
        """Lazy if the data are."""
        if self.kind == "downscaled":
            return xr.Variable((), self.recipe.downscale.never_negative)
        return never_negative(self.sample)

    @property
    def remarks(self) -> dict[str, str]:
        """Attributes for all its levels and draws."""
        return self.recipe.downscale.calibration if self.kind == "downscaled" else {}

    @property
    def climate_labels(self) -> dict[str, xr.Variable]:
        """The scalar coordinates that say which climate a downscaled fit is of."""
        names = self.recipe.downscale.in_time if self.kind == "downscaled" else ()
        variables = self.sample.raw.variables
        return {name: variables[name] for name in names if name in variables}

    @property
    def lazy(self) -> bool:
        data = [array.variable for array in self.sample.raw.data_vars.values()]
        return any(variable.chunks is not None for variable in (*data, *self._stored.variables.values()))

    def shown(self, name: str | None) -> Sample:
        """Any variable, for a map. The default is the first parameter of the margins, else the data."""
        if name is None and self.has_margin and self.kind != "lifted":
            name = margins.PREFIX + next(iter(self.margin.described))
        # A label that was selected, such as one term, then goes with every variable.
        selected = [dim for dim, labels in self._stored.labels.items() if len(labels) == 1]
        dataset = self._stored.beside(self.sample.raw).squeeze(selected)
        return Sample(dataset, name or self.sample.name, None, self.sample.named_coords)

    # Edits

    def refuse_converted_covariates(self) -> None:
        if _COVARIATE_UNITS not in self._stored.attrs:
            return
        for name, units in decoded(self._stored, _COVARIATE_UNITS).items():
            if (variable := self.sample.raw.variables.get(name)) is not None:
                edits.refuse_conversion(f"The covariate {name!r}", str(units), stated_units(variable), 1.0)

    def unchanged_observations(self, remedy: str) -> Observations:
        """For a step that needs the very sample, and the very settings, that the margins came from."""
        margin = self.margin
        joined = (
            "This fit was joined from fits that were estimated with different settings, as by xr.concat, and "
            f"this step needs those. {remedy}"
        )
        changed = (
            "The sample was changed after the fit, or the parameters were: they no longer belong together, "
            f"and this step needs both. {remedy}"
        )
        observations = margin.observations(self.sample)
        values = unless(margins.other_margin_recipe(self._stored, self.sample), joined, observations.values)
        return replace(observations, values=unless(margin.misfits(observations), changed, values))

    # Other fits

    @property
    def _continues(self) -> bool:
        return is_fit(self._stored)

    @cached_property
    def _described(self) -> Sample:
        """The sample with what the fit remembers of it. Stored numbers keep the unit they were made in."""
        known = self.sample.describe()
        if self._continues:
            known = replace(known, units=self.sample.known.units, step_days=self.sample.known.step_days)
        return self.sample.knowing(known)

    def _adding(self, stored: Stored, covariates: Sequence[str] = ()) -> "Fit":
        variables = self.sample.raw.variables
        units = {name: stated_units(variables[name]) for name in covariates if name in variables}
        if stated := {name: str(unit) for name, unit in units.items() if unit}:
            stored |= Stored(attrs={_COVARIATE_UNITS: json.dumps(stated)})
        return Fit(self._described, self._stored | stored)

    def with_margin(self, margin: Margin) -> "Fit":
        return self._adding(margins.write_margin(margin, self._described), margin.settings.covariates)

    def with_peak_steps(self, steps: PeakSteps) -> "Fit":
        return self._adding(margins.write_peak_steps(steps))

    def with_dependence(
        self, estimates: Sequence[Estimate], frame: Frame, members: Mapping[str, int] | None = None
    ) -> "Fit":
        """One estimate, or one for each member in C order."""
        return self.without_dependence()._adding(dependence.write_dependence(estimates, frame, members or {}))

    def with_dependence_of(self, other: "Fit") -> "Fit":
        return self._adding(other._stored.only(dependence.PREFIXES))

    def without_dependence(self) -> "Fit":
        return Fit(self.sample, self._stored.only(dependence.PREFIXES, keep=False))

    def with_part(self, part: Part) -> "Fit":
        return self._adding(parts.write_part(part, self._described), getattr(part, "covariates", ()))

    def with_sample(self, sample: Sample) -> "Fit":
        """Other values at the same sites."""
        return Fit(sample, self._stored)

    def pooled(self) -> "Fit":
        """With its runs one after the other along time, in the sample and in all that changes with it."""
        sample = self.sample
        if not sample.run_sizes:
            return self
        if self.has_margin and (apart := set(sample.run_sizes) - set(sample.known.runs)):
            raise ExtremesError(
                f"The margins were fitted apart along {listing(sorted(apart))}. To pool those runs, pass the "
                "same dim= to fit_margins()."
            )
        variables = {name: sample.stacked(variable) for name, variable in self._stored.variables.items()}
        return Fit(sample.pooled(), replace(self._stored, variables=variables))

    def isel(self, indexers: Mapping[str, int | Array], *, drop: bool = False) -> "Fit":
        if not indexers:
            return self
        return Fit(self.sample.isel(indexers, drop=drop), self._stored.isel(indexers))
