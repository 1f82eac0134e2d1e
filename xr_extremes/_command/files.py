"""Opening the user's files, whatever their format."""

from pathlib import Path

import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._cf.types import Regions
from xr_extremes._command.arguments import ReaderOptions
from xr_extremes._tables.read import read_table

_ARRAY_SUFFIXES = (".nc", ".nc4", ".cdf", ".h5", ".zarr", ".grib", ".grib2", ".grb", ".grb2")
_ARRAY_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF", b"GRIB")


def is_table(file: str | Path) -> bool:
    path = Path(file)
    if not path.is_file() or set(path.suffixes) & set(_ARRAY_SUFFIXES):
        return False
    with path.open("rb") as stream:
        return stream.read(4) not in _ARRAY_SIGNATURES


def _unreadable(file: str | Path, error: Exception) -> ExtremesError:
    cause = str(error).partition("\n")[0]
    return ExtremesError(f"{file} cannot be read: {cause}")


def open_file(file: str | Path, reader_options: ReaderOptions) -> xr.Dataset:
    if is_table(file):
        return read_table(file, **reader_options)
    try:
        return xr.open_dataset(file, engine="zarr" if Path(file).is_dir() else None)
    except (OSError, ValueError, ImportError) as error:
        raise _unreadable(file, error) from error


def _as_numbered(mask: xr.DataArray) -> xr.DataArray:
    """The flag asks for regions, so whole numbers that say nothing of themselves are no weights."""
    described = {"units", "flag_values", "standard_name"} & set(mask.attrs)
    if described or mask.dtype.kind not in "iuf" or (mask % 1 > 0).any() or not mask.max() > 1:
        return mask
    return mask.assign_attrs(standard_name="region")


def open_regions(path: Path) -> Regions:
    """A mask from netCDF or Zarr, or outlines from any file that geopandas reads."""
    if not path.exists():
        raise ExtremesError(f"--regions {path} does not exist. Check its name.")
    if not is_table(path):
        masks = [one for one in open_file(path, {}).data_vars.values() if one.ndim]
        if len(masks) != 1:
            raise ExtremesError(f"{path} holds {len(masks)} arrays. Save the mask of the regions alone.")
        return _as_numbered(masks[0].load())
    try:
        import geopandas
    except ImportError as error:
        raise ExtremesError("Outlines of regions need geopandas: pip install geopandas.") from error
    try:
        outlines = geopandas.read_file(path)
    except (OSError, ValueError, RuntimeError) as error:
        raise _unreadable(path, error) from error
    if not isinstance(outlines, geopandas.GeoDataFrame):
        raise ExtremesError(f"{path} holds no outlines. Pass GeoJSON, a shapefile or a netCDF mask.")
    return outlines
