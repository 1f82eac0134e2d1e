"""Shapes with their names and CRS, as geopandas and regionmask hold them. Neither package is imported."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from xr_extremes._base.errors import ExtremesError
from xr_extremes._base.types import Array

if TYPE_CHECKING:
    from pyproj import CRS

_KINDS = "region|basin|catchment|watershed|subbasin|river"
# The likeliest first.
_NAME_COLUMNS = (r"names?|nom|nombre|nome|naam", rf"({_KINDS})_?name", _KINDS, r".*_name|name_.*|label")


@dataclass(frozen=True)
class Outlines:
    """`labels` are coordinates along `region`. A shape may be None."""

    shapes: Sequence[object]
    crs: CRS | None
    labels: Mapping[str, Array]


def is_shape(region: object) -> bool:
    return isinstance(getattr(region, "geom_type", None), str)


def _comes_from(region: object, package: str) -> bool:
    return any(kind.__module__.partition(".")[0] == package for kind in type(region).__mro__)


def lone_shape(region: object) -> object | None:
    """Of shapely, of one region of regionmask, or of one row of a GeoDataFrame."""
    if _comes_from(region, "regionmask"):
        region = getattr(region, "polygon", None)
    elif isinstance(region, pd.Series) and not _comes_from(region, "geopandas"):
        region = region.get("geometry")
    return region if is_shape(region) else None


def _plain(labels: pd.Index | pd.Series) -> Array:
    """Numbers or text, which any file format can hold."""
    if isinstance(labels, pd.MultiIndex):
        return np.array([" ".join(map(str, parts)) for parts in labels])
    values = np.array(labels.tolist())
    return values if values.dtype.kind in "iuf" else np.array([str(label) for label in labels])


def _name_column(table: pd.DataFrame) -> pd.Series | None:
    for pattern in _NAME_COLUMNS:
        for name, column in table.items():
            if re.fullmatch(pattern, str(name), flags=re.IGNORECASE) and name != table.geometry.name:
                return column
    return None


def _tells_apart(labels: pd.Index | pd.Series) -> bool:
    return bool(labels.is_unique and not labels.isna().any())


def _table_labels(table: pd.DataFrame | pd.Series) -> dict[str, Array]:
    """The index, unless that only counts the rows and a column names them."""
    index = table.index
    labels = {"region": _plain(index) if index.is_unique else np.arange(len(index))}
    counts_rows = index.name is None and index.dtype.kind in "iu"
    names = _name_column(table) if isinstance(table, pd.DataFrame) else None
    if names is None:
        return labels if index.is_unique or counts_rows else labels | {"names": _plain(index)}
    if counts_rows and _tells_apart(names):
        return {"region": _plain(names)}
    return labels | {"names": _plain(names)}


def _of_geopandas(region: object) -> Outlines:
    try:
        crs = getattr(region, "crs")  # noqa: B009  (its type cannot be imported)
    except AttributeError as error:
        raise ExtremesError(
            "region is a GeoDataFrame without an active column of shapes. Choose one with set_geometry()."
        ) from error
    if isinstance(region, pd.DataFrame | pd.Series):
        return Outlines(list(region.geometry), crs, _table_labels(region))
    shapes = np.asarray(region, object).tolist()
    return Outlines(shapes, crs, {"region": np.arange(len(shapes))})


def _of_regionmask(regions: object) -> Outlines:
    shapes, *columns = (getattr(regions, name) for name in ("polygons", "numbers", "names", "abbrevs"))
    numbers, names, abbreviations = map(np.array, columns)
    index = names if _tells_apart(pd.Index(names)) else numbers
    labels = {"region": index, "numbers": numbers, "names": names, "abbrevs": abbreviations}
    return Outlines(shapes, None, labels)


def read_outlines(region: object) -> Outlines | None:
    """None for any other kind of region."""
    if _comes_from(region, "geopandas"):
        outlines = _of_geopandas(region)
    elif _comes_from(region, "regionmask") and hasattr(region, "polygons"):
        outlines = _of_regionmask(region)
    else:
        return None
    if not outlines.shapes:
        raise ExtremesError(f"region is a {type(region).__name__} without rows. Check its selection.")
    return outlines
