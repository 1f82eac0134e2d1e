"""A result in a few numbers, which rounding leaves alone and a real change does not.

The digest of a result maps the name of each of its arrays to ``[layout, number, ...]``. The layout gives the
dimensions, the units and the counts of values that are not finite. A short array is listed in full. A longer
one gives its typical size, and then the mean, the spread and two order-sensitive sums of its compressed
values. ``nan=3@17`` stands for three NaNs whose flat positions add up to 17.
"""

import dataclasses
import zlib

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection, PolyCollection, QuadMesh

# Anything smaller is the rounding error of a zero.
NOISE = 1e-9
LISTED_IN_FULL = 10
SUMMARIZED = "summary"


def rounded(number):
    return float(f"{number:.6g}")


def summary(values):
    """Compression keeps a few huge values, as on the Frechet scale, from hiding all the others."""
    sizes = np.abs(values)
    if not (sizes > NOISE).any():
        return [0.0] * 5
    typical = np.median(sizes[sizes > NOISE])
    compressed = np.arcsinh(values / typical)
    centered = compressed - compressed.mean()
    position = np.arange(values.size)
    slow = np.cos(np.pi * (position + 0.5) / values.size)
    erratic = np.sin(position**2 + 1.0)
    moments = [
        compressed.mean(),
        compressed.std(),
        centered @ slow / values.size,
        centered @ erratic / np.sqrt(values.size),
    ]
    return [rounded(typical), *(round(float(moment), 6) for moment in moments)]


def checksum(items):
    return f"{zlib.crc32(' '.join(map(str, items)).encode()):08x}"


def of_array(values, layout):
    values = np.ravel(values)
    if values.dtype.kind == "M":
        values = np.datetime_as_string(values, "m")
    if values.dtype.kind not in "biuf":
        labels = " ".join(map(str, values)) if values.size <= 4 else f"crc={checksum(values)}"
        return [f"{layout} {labels}".strip()]
    values = values.astype(float)
    for name, special in (("nan", np.isnan(values)), ("inf", np.isinf(values))):
        if special.any():
            layout += f" {name}={special.sum()}@{np.flatnonzero(special).sum()}"
    finite = values[np.isfinite(values)]
    if finite.size <= LISTED_IN_FULL:
        return [layout.strip(), *map(rounded, finite)]
    return [f"{layout} {SUMMARIZED}".strip(), *summary(finite)]


def of_variable(variable):
    words = [f"{dim}={size}" for dim, size in variable.sizes.items()]
    if "units" in variable.attrs:
        words.append(f"[{variable.attrs['units']}]")
    return of_array(variable.values, " ".join(words))


def variables_of(data):
    if isinstance(data, xr.Dataset):
        return dict(data.variables)
    return {data.name or "unnamed": data.variable, **data.coords.variables}


def of_data(data, source):
    """What `data` carries over from `source` is only named."""
    inherited = variables_of(source) if data is not source else {}
    digest = {}
    for name, variable in variables_of(data).items():
        is_inherited = name in inherited and variable.equals(inherited[name])
        same_units = is_inherited and variable.attrs.get("units") == inherited[name].attrs.get("units")
        digest[name] = "kept" if same_units else of_variable(variable)
    return digest


def of_model(model):
    digest = {"model": [type(model).__name__]}
    for name, value in dataclasses.asdict(model).items():
        digest[name] = of_array(value, "")
    return digest


def drawn_on(axes):
    """Pairs of a role and an array, for all the data on the axes."""
    for line in axes.lines:
        yield "line_x", line.get_xdata()
        yield "line_y", line.get_ydata()
    for collection in axes.collections:
        if isinstance(collection, QuadMesh):
            yield "mesh", collection.get_coordinates()
        elif isinstance(collection, PathCollection):
            yield "points", collection.get_offsets()
        elif isinstance(collection, PolyCollection):
            yield from (("bands", path.vertices) for path in collection.get_paths())
        if collection.get_array() is not None:
            yield "colours", collection.get_array()


def of_plot(panels):
    panels = np.ravel(panels)
    drawn = {}
    for axes in panels:
        for role, values in drawn_on(axes):
            drawn.setdefault(role, []).append(np.ma.filled(np.ma.asarray(values, float), np.nan).ravel())
    labels = [panels[0].get_title(), panels[0].get_xlabel(), panels[0].get_ylabel()]
    digest = {"panels": [" | ".join([str(panels.size), *filter(None, labels)])]}
    for role, arrays in drawn.items():
        values = np.concatenate(arrays)
        digest[role] = of_array(values, f"size={values.size}")
    return digest


def digest_of(result, source):
    if isinstance(result, xr.Dataset | xr.DataArray):
        return of_data(result, source)
    if isinstance(result, Axes | np.ndarray):
        return of_plot(result)
    return of_model(result)


def entries_agree(found, pinned, tolerance):
    if "kept" in (found, pinned):
        return found == pinned
    if found[0] != pinned[0]:
        return False
    if np.isinf(tolerance):
        return True
    if not pinned[0].endswith(SUMMARIZED):
        return np.allclose(found[1:], pinned[1:], rtol=tolerance, atol=NOISE)
    same_size = np.isclose(found[1], pinned[1], rtol=tolerance, atol=NOISE)
    return same_size and np.allclose(found[2:], pinned[2:], rtol=0, atol=tolerance)
