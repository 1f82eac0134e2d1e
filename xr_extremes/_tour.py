"""The four chains, on the tutorial data or on a user's file."""

import warnings
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from xr_extremes._base.errors import ExtremesError
from xr_extremes._cf.covariates import height_name
from xr_extremes._cf.output import attributes
from xr_extremes._cf.sample import Sample
from xr_extremes._cf.units import difference_units


class Tour:
    def __init__(self, sample: Sample, folder: Path, margins: xr.Dataset | None = None) -> None:
        """`margins` are those that the command has fitted already."""
        self.sample = sample
        self._fitted = margins
        self.folder = folder
        self.name = self.sample.name
        self.units = self.sample.units or ""
        self.data = self.sample.data.load()

    def _save(
        self, name: str, result: xr.DataArray | xr.Dataset, picture: xr.DataArray | None = None
    ) -> None:
        result.to_netcdf(self.folder / f"{name}.nc")
        if picture is not None and self.sample.horizontal is not None:
            surplus = [dim for dim in picture.dims[1:] if dim not in self.sample.sites.dims]
            self._save_picture(name, picture.isel(dict.fromkeys(surplus, 0)).extremes.plot.map())

    def _save_picture(self, name: str, axes: object) -> None:
        import matplotlib.pyplot as plt

        figure = np.ravel(np.asarray(axes, object))[0].figure
        figure.savefig(self.folder / f"{name}.png", dpi=130)
        plt.close(figure)

    def _span(self, values: xr.DataArray) -> str:
        return f"{float(values.min()):.4g} to {float(values.max()):.4g} {self.units}".strip()

    @cached_property
    def _margins(self) -> xr.Dataset:
        if self._fitted is not None:
            return self._fitted
        several_sites = self.sample.horizontal is not None and self.sample.sites.size > 1
        return self.data.extremes.fit_margins(smooth=several_sites)

    def return_levels(self) -> str:
        levels = self._margins.extremes.return_level([10, 100])
        self._save("margins", self._margins)
        is_one_site = levels.size == levels.sizes["return_period"]
        self._save("return_levels", levels, None if is_one_site else levels)
        if is_one_site:
            self._save_picture("return_levels", self._margins.extremes.plot.return_levels())
        return f"The 100-year level runs from {self._span(levels.sel(return_period=100))}."

    def dependence(self) -> str:
        fit = self._margins.extremes.fit_dependence()
        self._save("dependence", fit)
        theta = fit.extremes.aggregate_coefficient("mean")
        parameters = fit["dependence"].transpose(..., "parameter")
        length, smoothness = parameters.values.reshape(-1, 2).mean(axis=0)
        return (
            f"Brown-Resnick with range {length:.4g} km and smoothness {smoothness:.2f}. The regional mean "
            f"is extreme {float(theta.mean()):.2g} times as often as a point."
        )

    def downscaling(self) -> str:
        dims = self.sample.sites.dims
        dataset = self.sample.dataset
        if len(dims) != 2 or min(self.sample.sites.shape) < 6:
            raise ExtremesError("It needs a grid of at least 6 by 6 cells.")
        coarse = self.data.coarsen(dict.fromkeys(dims, 3), boundary="trim").mean()
        heights = [name for name in [height_name(self.sample)] if name]
        land = self.data.notnull().any([dim for dim in self.data.dims if dim not in dims])
        target = (dataset[heights[0]] if heights else land.rename("land")).where(land)
        fit = coarse.extremes.downscale(target, location=heights)
        draws = fit.extremes.conditional_simulate(coarse.extremes.events(n=1), n=3, seed=1)
        levels = fit.extremes.return_level([10, 100])
        self._save("downscaled_fit", fit)
        self._save("downscaled_levels", levels, levels)
        self._save("downscaled_day", draws, draws)
        span = self._span(levels.sel(return_period=100))
        return f"From cells 3 times coarser, the 100-year level at points runs from {span}."

    def scenarios(self) -> str:
        lifted = self.data.extremes.fit_margins("semiparametric").extremes.lift(100, events=6)
        fields = lifted.extremes.resample(12, seed=1)
        # On a map of the values themselves, mountains and coasts hide how the events differ.
        anomalies = (fields[:6] - self.data.mean(self.sample.dim)).drop_attrs(deep=False)
        quantity = f"{self.name} in new 100-year events, less the record's mean"
        described = attributes(quantity, difference_units(self.sample.units))
        self._save("scenarios", fields, anomalies.assign_attrs(described))
        means = fields.mean(self.sample.sites.dims)
        record = float(self.data.mean(self.sample.sites.dims).max())
        own = fields["return_period"]
        return (
            f"12 new 100-year events have regional means of {self._span(means)}. The record is {record:.4g}. "
            f"By their regional median, their own periods are {own.min():.0f} to {own.max():.0f} years."
        )

    def run(self, say: Callable[[str], None]) -> int:
        """Returns the number of chains that applied."""
        self.folder.mkdir(parents=True, exist_ok=True)
        chains = {
            "Return levels": self.return_levels,
            "Dependence": self.dependence,
            "Downscaling": self.downscaling,
            "Scenarios": self.scenarios,
        }
        done = 0
        for number, (title, chain) in enumerate(chains.items(), 1):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("default")
                try:
                    summary = chain()
                    done = done + 1
                except ExtremesError as error:
                    summary = f"Skipped. {error}"
            say(f"{number}. {title}: {summary}")
            for warning in caught:
                if issubclass(warning.category, UserWarning):
                    say(f"   Warning: {warning.message}")
        return done
