"""The areas that a file states for its cells: as numbers, or through their corners."""

import re

import numpy as np

from xr_extremes._base.errors import ExtremesError, warn
from xr_extremes._base.types import Array
from xr_extremes._cf.measures import area_in_km2, units_of
from xr_extremes._cf.pointers import area_names, named_areas, stated
from xr_extremes._cf.sites import Sites

_FILL = 9.9e19
_MESH_DIMS = re.compile(r".*(cell|face|elem).*|ncol", flags=re.IGNORECASE)


def measured_areas(sites: Sites) -> Array | None:
    """From `cell_measures` (CF 7.2), in km2 where their unit is known, and NaN where one is missing."""
    for name in area_names(sites.dataset, sites.data):
        variable = sites.dataset.variables[name]
        if not variable.dims or not set(variable.dims) <= set(sites.dims):
            continue
        areas = sites.flatten(variable).astype(float)
        fills = [variable.attrs[key] for key in ("_FillValue", "missing_value") if key in variable.attrs]
        areas[np.isin(areas, fills) | (np.abs(areas) > _FILL)] = np.nan
        if (areas < 0).any():
            raise ExtremesError(
                f"The cell area {name!r} in {sites.role} reaches {np.nanmin(areas):g}, and no area is "
                f"negative. Correct it, or remove it with drop_vars({name!r})."
            )
        if (areas > 0).any():
            return areas * (area_in_km2(units_of(variable)) or 1.0)
    return None


def _untwisted_areas(spokes: Array, triangles: Array) -> Array:
    """From (corner, cell, 3) vectors. An outline that crosses itself stands for its hull, as in `Cells`."""
    import shapely

    def longest(vectors: Array) -> Array:
        chosen = vectors[np.linalg.norm(vectors, axis=-1).argmax(axis=0), np.arange(vectors.shape[1])]
        return chosen / np.linalg.norm(chosen, axis=-1, keepdims=True)

    along = longest(spokes)
    across = np.cross(longest(triangles), along)
    flat = np.einsum("kcx,acx->cka", spokes, np.stack([along, across]))
    outlines = shapely.polygons(np.pad(flat, [(0, 0), (1, 1), (0, 0)]))
    return shapely.area(np.where(shapely.is_valid(outlines), outlines, shapely.convex_hull(outlines)))


def polygon_areas(sites: Sites) -> Array | None:
    """Of the cells of a mesh whose bounds list their corners (CF 7.1)."""
    corners = []
    for name, scale in zip(sites.names, sites.scales, strict=True):
        named = stated([sites.dataset.variables[name]], "bounds")
        bounds = sites.dataset.variables.get(named[0]) if named else None
        if bounds is None or bounds.ndim != 2 or sites.dims[0] not in bounds.dims:
            return None
        corners.append(scale * sites.flatten(bounds).astype(float))
    if len(corners[0]) < 3:
        return None
    points = sites.frame.embed(*corners)
    spokes = points[1:] - points[0]
    # Cells with fewer corners repeat the last, or leave it missing. Neither adds a triangle.
    triangles = np.nan_to_num(np.cross(spokes[:-1], spokes[1:])) / 2
    areas = np.linalg.norm(triangles.sum(axis=0), axis=-1)
    # Triangles that face opposite ways belong to a concave cell, or to corners that are out of order.
    folded = np.linalg.norm(triangles, axis=-1).sum(axis=0) > 1.01 * areas
    if folded.any():
        areas[folded] = _untwisted_areas(np.nan_to_num(spokes[:, folded]), triangles[:, folded])
    return areas if (areas > 0).all() else None


def warn_if_areas_are_absent(sites: Sites) -> None:
    """For a mesh. Stations that were taken from a model's grid keep its `cell_measures` too."""
    absent = [name for name in named_areas(sites.data) if name not in sites.dataset.variables]
    if absent and _MESH_DIMS.fullmatch(sites.dims[0]):
        warn(
            f"The cell areas {absent[0]!r} are named in cell_measures but are not in {sites.role}, so all "
            f"cells weigh the same. Pass the whole Dataset, or add them with assign_coords({absent[0]}=...)."
        )
