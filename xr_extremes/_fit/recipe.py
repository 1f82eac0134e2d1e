"""The resolved options of each step of a fit."""

from dataclasses import replace
from functools import cached_property

from xr_extremes._cf.units import is_temperature
from xr_extremes._fit.dependence import read_dependence_settings
from xr_extremes._fit.downscaled import DownscaleSettings
from xr_extremes._fit.forecast import ForecastSettings
from xr_extremes._fit.header import UNITS
from xr_extremes._fit.hybrid import HybridSettings
from xr_extremes._fit.lifted import LiftSettings
from xr_extremes._fit.margins import read_margin_settings
from xr_extremes._fit.settings import read_settings
from xr_extremes._fit.stored import Stored
from xr_extremes._margins.settings import MarginSettings
from xr_extremes._models.protocol import DependenceSettings

LIFT = "lift_settings"
DOWNSCALE = "downscale_settings"
HYBRID = "hybrid_settings"
FORECAST = "forecast_fit_settings"


class Recipe:
    """With these a step can be made again from a resampled sample.

    Each is read when it is asked for, so that one damaged step does not stop the others.
    """

    def __init__(self, stored: Stored) -> None:
        self._stored = stored

    @cached_property
    def margins(self) -> MarginSettings:
        return read_margin_settings(self._stored)

    @cached_property
    def dependence(self) -> DependenceSettings:
        return read_dependence_settings(self._stored)

    @cached_property
    def lift(self) -> LiftSettings:
        return read_settings(LiftSettings, self._stored, LIFT)

    @cached_property
    def downscale(self) -> DownscaleSettings:
        settings = read_settings(DownscaleSettings, self._stored, DOWNSCALE)
        # A released fit may call a temperature never negative, because of a word in its name.
        signed = is_temperature(str(self._stored.attrs.get(UNITS, "")))
        return replace(settings, never_negative=False) if signed else settings

    @cached_property
    def hybrid(self) -> HybridSettings:
        return read_settings(HybridSettings, self._stored, HYBRID)

    @cached_property
    def forecast(self) -> ForecastSettings:
        return read_settings(ForecastSettings, self._stored, FORECAST)
