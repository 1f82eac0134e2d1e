"""The normal distribution, for seasonal and annual means."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import special

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array
from xr_extremes._cf.cellwise import elementwise, ordered
from xr_extremes._cf.sample import Sample
from xr_extremes._core.margins import law
from xr_extremes._core.margins.sample import SHAPE_LIMITS, Family
from xr_extremes._margins.base import Selected
from xr_extremes._margins.gev import Gev
from xr_extremes._margins.settings import MarginSettings, Selection, refuse_conflicts
from xr_extremes._margins.tail import TailMargin


class Normal(TailMargin):
    """The location is the mean, and the scale the standard deviation.

    With the shape 0 and a standard normal variate, a level has the form of a GEV's. So the two share their
    likelihood machinery and their intervals.
    """

    name = "normal"
    methods = ("mle",)
    estimator = Gev.estimator

    @classmethod
    def likelihood(cls, settings: MarginSettings) -> Family:
        return replace(super().likelihood(settings), normal=True)

    @classmethod
    def resolve(cls, settings: MarginSettings, selection: Selection) -> MarginSettings:
        has_shape = settings.shape_bounds not in (SHAPE_LIMITS, (0.0, 0.0)) or settings.pooling == "shape"
        refuse_conflicts(
            {
                "A normal distribution has no shape. Leave shape out, or use 'gev'.": has_shape,
                f"block={selection.block!r} takes maxima, and 'normal' is for means. Take those first, as "
                "with resample(time='YS').mean(), and leave block out. For maxima use 'gev'.": (
                    selection.block not in ("auto", None)
                ),
            }
        )
        return super().resolve(replace(settings, shape_bounds=(0.0, 0.0)), selection)

    @classmethod
    def select(cls, sample: Sample, settings: MarginSettings, selection: Selection) -> Selected:
        if selection.block == "auto" and not sample.timeline.annual:
            raise ExtremesError(
                "'normal' is for one mean or total a year, and this record has "
                f"{sample.timeline.steps_per_year:.3g} values a year. Select the season and take its means "
                f"first, as with resample({sample.dim}='YS').mean(). Or pass block=None to fit every value "
                "as an independent draw."
            )
        return super().select(sample, settings, selection)

    def _log_density(self, y: Array, scale: Array, shape: Array) -> Array:
        return -np.log(np.sqrt(2 * np.pi) * scale) - y**2 / 2

    def upper_to_gumbel(self, values: xr.Variable) -> xr.Variable:
        z = elementwise(law.variate, values, self.location, self.scale, self.shape)
        return ordered(elementwise(law.gumbel_from_normal, z), values.dims)

    def upper_from_gumbel(self, y: xr.Variable) -> xr.Variable:
        z = elementwise(law.normal_from_gumbel, y)
        return ordered(self.level_of_variate(z), y.dims)

    def variate_of_period(self, years: xr.Variable) -> xr.Variable:
        return elementwise(law.normal_from_gumbel, self.gumbel_of_period(years))

    def variate_of_chance(self, chance: Array) -> Array:
        return special.ndtri(chance)

    def period_of_chance(self, chance: Array) -> Array:
        return 1 / (1 - chance**self.settings.per_year)
