"""Several files as one record: they may hold other years, other stations, or other variables."""

import itertools
from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._cf.sample import Sample
from xr_extremes._fit.inputs import read_sample

_STATION = "station"


def _samples(files: Mapping[str, xr.Dataset], variable: str | None, notes: list[str]) -> dict[str, Sample]:
    """Of the files that hold the data."""
    holding = [file for file, dataset in files.items() if variable in dataset.data_vars] or list(files)
    if others := [file for file in files if file not in holding]:
        notes.append(f"Left out, since they do not hold {variable}: {listing(others)}.")
    samples = {file: read_sample(files[file], file, variable) for file in holding}

    for what, remedy in (("name", "Name one with --variable, or"), ("units", "Convert them, or")):
        found = dict.fromkeys(getattr(sample, what) for sample in samples.values())
        if len(found) > 1:
            raise ExtremesError(
                f"The data of the files differ in their {what}: {listing(found)}. {remedy} run them apart."
            )
    return samples


def _are_parts(samples: list[Sample]) -> bool:
    """Whether they have the same places, and the same values at any times that they share."""
    dim = samples[0].dim
    places = [sample.data.isel({dim: 0}, drop=True).coords.to_dataset() for sample in samples]
    if not all(places[0].equals(other) for other in places[1:]):
        return False
    for one, other in itertools.combinations((sample.data for sample in samples), 2):
        shared = {dim: one.get_index(dim).intersection(other.get_index(dim))}
        if len(shared[dim]) and not one.sel(shared).broadcast_equals(other.sel(shared)):
            return False
    return True


def _as_station(sample: Sample, label: str) -> xr.DataArray:
    """A series takes its file's name, unless it has one."""
    data = sample.data
    if set(data.dims) - {sample.dim, "duration"}:
        return data
    if _STATION not in data.coords:
        data = data.assign_coords({_STATION: label})
    scalars = {name: one.variable.set_dims(_STATION) for name, one in data.coords.items() if not one.ndim}
    return data.expand_dims(_STATION, axis=-1).assign_coords(scalars)


def joined(files: Mapping[str, xr.Dataset], variable: str | None, notes: list[str]) -> xr.Dataset:
    by_file = _samples(files, variable, notes)
    samples = list(by_file.values())
    if len(samples) == 1:
        return files[next(iter(by_file))]
    dim = samples[0].dim
    try:
        if _are_parts(samples):
            notes.append(f"The {len(samples)} files are taken as parts of one record, and joined in time.")
            parts = [sample.dataset for sample in samples]
            whole = xr.concat(
                parts, dim, data_vars="minimal", coords="minimal", compat="override", join="exact"
            )
            return whole.drop_duplicates(dim).sortby(dim)

        stems = [Path(file).stem for file in by_file]
        labels = stems if len(set(stems)) == len(stems) else list(by_file)
        arrays = [_as_station(sample, label) for sample, label in zip(samples, labels, strict=True)]
        notes.append(f"The {len(samples)} files are joined by their stations or cells.")
        return xr.merge(arrays, join="outer", compat="no_conflicts", combine_attrs="override")
    except (ValueError, TypeError) as error:
        cause = str(error).partition(". ")[0]
        raise ExtremesError(
            f"The files {listing(by_file)} do not fit together: {cause}. Pass files of one calendar that "
            "agree where they overlap, or run them apart."
        ) from error
