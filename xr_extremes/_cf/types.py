"""What users may pass for values, durations, places and regions."""

import datetime
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Literal, Protocol, TypeAlias

import numpy as np
import xarray as xr

from xr_extremes._base.types import Array


class PintQuantity(Protocol):
    @property
    def magnitude(self) -> object: ...

    @property
    def units(self) -> object: ...


class CalendarDate(Protocol):
    """Such as those of datetime, pandas and cftime."""

    @property
    def year(self) -> int: ...

    @property
    def month(self) -> int: ...

    @property
    def day(self) -> int: ...


class Geometry(Protocol):
    """Such as shapely's."""

    @property
    def geom_type(self) -> str: ...


class GeoTable(Protocol):
    """Such as a GeoDataFrame or a GeoSeries."""

    @property
    def crs(self) -> object: ...

    @property
    def total_bounds(self) -> Array: ...


class NamedPolygons(Protocol):
    """Such as regionmask's Regions."""

    @property
    def polygons(self) -> Sequence[Geometry]: ...

    @property
    def names(self) -> Sequence[str]: ...


Data: TypeAlias = xr.DataArray | xr.Dataset
Coords: TypeAlias = Sequence[str] | None
# The sample dimension, or that followed by those of independent runs.
Dims: TypeAlias = str | Sequence[str] | None
Names: TypeAlias = str | Sequence[str]
Absent: TypeAlias = Literal["auto", "gaps", "dry"]
Tail: TypeAlias = Literal["upper", "lower"]

# A number in the units of the data, or one with its own unit, such as "30 mm/day".
Quantity: TypeAlias = float | str | PintQuantity
Quantities: TypeAlias = Quantity | Sequence[Quantity] | Array | xr.DataArray
# A number of days, or one with its own unit, such as "12h".
Duration: TypeAlias = Quantity | datetime.timedelta | np.timedelta64
Date: TypeAlias = str | np.datetime64 | CalendarDate
Dates: TypeAlias = Date | Sequence[Date] | Array

# Other sites with their covariates, or values of covariates such as {"year": [1960, 2020]}.
At: TypeAlias = Data | Mapping[str, Quantities]

# A mask or weights, shapes, or labels such as {"lat": 40, "lon": -4}.
Region: TypeAlias = xr.DataArray | Array | Geometry | GeoTable | NamedPolygons | Mapping[str, object]
Regions: TypeAlias = Region | Sequence[Region] | Mapping[Hashable, Region]

# A name, a quantile, or a function of the values of one field.
Functional: TypeAlias = (
    Literal["mean", "sum", "median", "max", "min", "energy"] | float | Callable[[Array], float]
)

# The centre or the spread of a forecast: a number, values like the forecast, or names of variables.
Normalizer: TypeAlias = float | xr.DataArray | Names
