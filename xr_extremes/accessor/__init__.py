"""The ``extremes`` accessor: signatures and docstrings. Each method is a call into the methods layer."""

import xarray as xr

from xr_extremes.accessor._aggregation import AggregationMethods
from xr_extremes.accessor._attribution import AttributionMethods
from xr_extremes.accessor._dependence import DependenceMethods
from xr_extremes.accessor._downscaling import DownscalingMethods
from xr_extremes.accessor._extraction import ExtractionMethods
from xr_extremes.accessor._forecast import ForecastMethods
from xr_extremes.accessor._levels import LevelMethods
from xr_extremes.accessor._margins import MarginMethods
from xr_extremes.accessor._plots import Plots
from xr_extremes.accessor._scenarios import ScenarioMethods
from xr_extremes.accessor._significance import SignificanceMethods
from xr_extremes.accessor._simulation import SimulationMethods
from xr_extremes.accessor._storms import StormMethods
from xr_extremes.accessor._verification import VerificationMethods

__all__ = ["ExtremesAccessor", "Plots"]


@xr.register_dataarray_accessor("extremes")
@xr.register_dataset_accessor("extremes")
class ExtremesAccessor(
    ExtractionMethods,
    MarginMethods,
    LevelMethods,
    AttributionMethods,
    SignificanceMethods,
    DependenceMethods,
    SimulationMethods,
    AggregationMethods,
    DownscalingMethods,
    ScenarioMethods,
    VerificationMethods,
    ForecastMethods,
    StormMethods,
):
    """Extreme-value analysis of a DataArray or a Dataset.

    Time, the spatial coordinates and the data variable are found from the CF attributes and the names. Where
    those leave doubt, pass `dim`, `coords` or `variable`. The other variables of a Dataset serve as
    covariates.
    """

    @property
    def plot(self) -> Plots:
        """Maps and diagnostic plots."""
        return Plots(self._obj)
