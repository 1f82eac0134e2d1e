"""The rows of the matrix: a small fit of each kind, with the arguments that suit it."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

import xr_extremes as xe
from tests.cf import analyses
from tests.support import quietly


@dataclass(frozen=True)
class Case:
    fit: xr.Dataset | xr.DataArray
    # The data behind the fit, on the fit's own sites.
    record: xr.DataArray
    # A level in the fitted tail.
    level: float
    # What `conditional_simulate` is given.
    given: xr.Dataset | xr.DataArray
    # The covariates that a fit with a trend needs.
    at: dict[str, Any] | None = None

    @property
    def space(self):
        """The spatial dimensions."""
        return [dim for dim in self.record.dims if dim not in ("time", "member", "realization")]

    @property
    def sample(self):
        """The values that the fit keeps, such as annual maxima, or else the record."""
        keeps_them = isinstance(self.fit, xr.Dataset) and self.record.name in self.fit
        return self.fit[self.record.name] if keeps_them else self.record

    @property
    def field(self):
        """The first field of the record."""
        return self.record.isel({dim: 0 for dim in self.record.dims if dim not in self.space}, drop=True)

    @property
    def halves(self):
        """Two regions that share the sites between them."""
        number = self.field.copy(data=np.arange(self.field.size).reshape(self.field.shape))
        first = number.drop_attrs(deep=False) < self.field.size // 2
        return {"first": first, "second": ~first}


def at_three_sites(field):
    """The field with all but three of its values left out."""
    present = np.flatnonzero(field.notnull())
    kept = np.zeros(field.size, bool)
    kept[present[[0, present.size // 2, -1]]] = True
    return field.where(kept.reshape(field.shape))


def case(fit, record, *, tail="upper", given=None, at=None):
    level = record.quantile(0.995 if tail == "upper" else 0.005).item()
    if given is None:
        peaks = record.max if tail == "upper" else record.min
        others = [dim for dim in ("time", "member", "realization") if dim in record.dims]
        given = at_three_sites(peaks(others, keep_attrs=True))
    return Case(fit, record, round(level, 1), given, at)


stored_fits = functools.cache(analyses.fits)
weather = functools.cache(analyses.weather)


def island():
    """Twelve summers on a grid with some sea."""
    return weather().tasmax


def inland():
    """Twelve summers on twelve cells."""
    return weather().isel(lat=slice(2, 5), lon=slice(3, 7))


def five_summers():
    return inland().tasmax.isel(time=slice(460))


def coarse():
    return island().coarsen(lat=3, lon=3).mean()


def gusts():
    return xe.tutorial.gusts(count=5, days=150)


def margins(*distribution, tail="upper", at=None, **options):
    fit = inland().extremes.fit_margins(*distribution, tail=tail, **options)
    return case(fit, inland().tasmax, tail=tail, at=at)


def with_dependence(start, *model, **options):
    fit = start.fit.extremes.fit_dependence(*model, **options)
    return replace(start, fit=fit)


def plain():
    return case(inland().tasmax, inland().tasmax)


def ranks():
    record = inland().tasmax
    frechet = xr.full_like(record.isel(time=0, drop=True), 4.0).assign_attrs(units="1")
    return Case(record.extremes.fit_dependence(), record, 20.0, at_three_sites(frechet))


def members():
    runs = [xe.tutorial.temperature(years=12, seed=seed).tasmax[:, 4:10:2, 6:14:2] for seed in (1, 2)]
    record = xr.concat(runs, "member").assign_coords(member=[1, 2]).astype(float)
    return case(record.extremes.fit_margins(shape="shared").extremes.fit_dependence(), record)


def station_rain():
    rain = xe.tutorial.stations(count=8, years=15)[["pr", "orog"]]
    return case(rain.extremes.fit_margins(shape="shared").extremes.fit_dependence(), rain.pr)


def downscaled(fit):
    return case(fit, island(), given=coarse().extremes.events(n=1))


def least_squares():
    options = {"location": ["orog"], "estimator": "least-squares", "margins": "trend"}
    return downscaled(coarse().extremes.downscale(weather().orog, **options))


def centered_forecast():
    data = gusts()
    usual = data.forecast.rolling(time=7, min_periods=1).mean()
    data["usual"] = usual.assign_attrs(data.forecast.attrs)
    fit = data.extremes.fit_forecast("forecast", center="usual", variable="observed")
    return case(fit, data.observed, given=data[["forecast", "usual"]].isel(time=slice(2)))


def conditional():
    peaks = five_summers().max("time", keep_attrs=True)
    return case(stored_fits()["conditional"], five_summers(), given=peaks[1:2, 2:3])


def cox():
    fit = stored_fits()["cox"]
    return case(fit, fit[fit.attrs["extremes_variable"]])


def durations():
    record = xe.tutorial.hourly_rain(years=15, cells=2).pr
    return replace(case(stored_fits()["durations"], record, at=IN_2030), level=15.0)


IN_2030 = {"year": 2030}
KINDS = {
    "gev": lambda: case(stored_fits()["gev"], island()),
    "trend": lambda: case(stored_fits()["trend"], island(), at=IN_2030),
    "surface": lambda: case(stored_fits()["surface"], island()),
    "gpd": lambda: case(stored_fits()["gpd"], five_summers()),
    "semiparametric": lambda: case(stored_fits()["semiparametric"], five_summers()),
    "lifted": lambda: case(stored_fits()["lifted"], five_summers()),
    "conditional": conditional,
    "aggregate": lambda: downscaled(stored_fits()["aggregate"]),
    "hybrid": lambda: case(stored_fits()["hybrid"], island(), given=coarse()[:184]),
    "correlated": lambda: case(stored_fits()["correlated"], island(), given=coarse()[:184]),
    "forecast": lambda: case(stored_fits()["forecast"], gusts().observed, given=gusts().forecast[:2]),
    "forecast_calibrated": lambda: case(
        stored_fits()["forecast_calibrated"], gusts().observed, given=gusts().forecast[:2]
    ),
    "cox": cox,
    "plain": plain,
    "gev_per_cell": margins,
    "gumbel_lmoments": lambda: margins("gumbel", method="l-moments"),
    "gev_lower": lambda: with_dependence(margins(tail="lower", shape="shared")),
    "gpd_lower": lambda: margins("gpd", tail="lower"),
    "pooled": lambda: margins(pooled=True),
    "gpd_trend": lambda: margins("gpd", scale=["year"], at=IN_2030),
    "gpd_censored": lambda: with_dependence(margins("gpd", shape="shared"), method="censored"),
    "gpd_gradient": lambda: with_dependence(margins("gpd", shape=0), method="gradient"),
    "ranks": ranks,
    "extremal_t": lambda: with_dependence(margins("gumbel"), "extremal-t", fixed={"dof": 3}),
    "members": members,
    "station_rain": station_rain,
    "least_squares": least_squares,
    "forecast_centered": centered_forecast,
    "durations": durations,
}


@functools.cache
def case_of(kind):
    with quietly():
        return KINDS[kind]()
