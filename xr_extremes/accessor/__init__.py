"""The ``extremes`` accessor: signatures and docstrings. Each method is a call into the methods layer."""

import xarray as xr

from xr_extremes.accessor._aggregation import AggregationMethods
from xr_extremes.accessor._attribution import AttributionMethods
from xr_extremes.accessor._dependence import DependenceMethods
from xr_extremes.accessor._downscaling import DownscalingMethods
from xr_extremes.accessor._forecast import ForecastMethods
from xr_extremes.accessor._margins import MarginMethods
from xr_extremes.accessor._plots import Plots
from xr_extremes.accessor._scenarios import ScenarioMethods
from xr_extremes.accessor._significance import SignificanceMethods
from xr_extremes.accessor._storms import StormMethods
from xr_extremes.accessor._verification import VerificationMethods

__all__ = ["ExtremesAccessor", "Plots"]


@xr.register_dataarray_accessor("extremes")
@xr.register_dataset_accessor("extremes")
class ExtremesAccessor(
    MarginMethods,
    AttributionMethods,
    SignificanceMethods,
    DependenceMethods,
    AggregationMethods,
    DownscalingMethods,
    ScenarioMethods,
    VerificationMethods,
    ForecastMethods,
    StormMethods,
):
    """Extreme-value analysis of a DataArray or a Dataset.

    Methods that read data share three arguments, each needed only where the data leave doubt:

    variable
        On a Dataset, the name of the data. The other variables serve as covariates.
    dim
        The sample dimension, usually time. With a list such as ``["time", "member"]`` the first is time, and
        the others are independent runs, which are pooled into one record.
    coords
        The names ``(x, y)`` of the spatial coordinates.
    """

    @property
    def plot(self) -> Plots:
        """Maps and diagnostic plots."""
        return Plots(self._obj)
