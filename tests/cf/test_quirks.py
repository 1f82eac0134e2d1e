"""Every form of the same data gives the same answers."""

import functools

import numpy as np
import pandas as pd
import pint
import pint_xarray  # noqa: F401
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.cf.analyses import weather
from tests.support import daily, quietly
from xr_extremes._fit.inputs import read_sample

CLEAN = weather()
REGISTRY = pint.UnitRegistry(force_ndarray_like=True)


def sorted_values(result):
    values = np.sort(np.ravel(np.asarray(getattr(result.data, "magnitude", result.data))))
    return values[np.isfinite(values)]


def answers(data):
    """Sorted, so that the order of sites does not matter."""
    with quietly():
        fit, semi = (
            data.extremes.fit_margins(shape="shared").extremes.fit_dependence(),
            data.extremes.fit_margins("semiparametric", shape=0),
        )
        results = {
            "levels": fit.extremes.return_level(50),
            "surface": data.extremes.fit_margins(location=["orog"]).extremes.return_level(50),
            "threshold": semi.extremes.return_period("41 degC"),
            "dependence": fit.dependence,
            "aggregate": fit.extremes.aggregate_coefficient(shape=0),
            "lifted": semi.extremes.lift(100, events=2)[read_sample(data, "the data").name],
            "score": data.extremes.block_maxima()
            .extremes.score(data.extremes.block_maxima(tail="lower"), scores="crps")
            .crps,
        }
    return {name: sorted_values(result) for name, result in results.items()}


def downscaled(data):
    source = read_sample(data.pint.dequantify(), "the data")
    plain = source.dataset.assign({source.name: source.data})
    coarse = plain.coarsen(dict.fromkeys(source.sites.dims, 3)).mean()
    with quietly():
        return sorted_values(
            coarse.extremes.downscale(data.isel({source.dim: 0}), location=["orog"]).extremes.return_level(50)
        )


def with_values(values, **attrs):
    return CLEAN.assign(tasmax=(CLEAN.tasmax.dims, values, {**CLEAN.tasmax.attrs, **attrs}))


def curvilinear():
    lon, lat = xr.broadcast(CLEAN.lon, CLEAN.lat)
    return (
        CLEAN.drop_vars(["lon", "lat"])
        .rename(lon="i", lat="j")
        .assign(nav_lon=(("i", "j"), lon.values), nav_lat=(("i", "j"), lat.values))
    )


def wrf():
    data = curvilinear().rename(time="Time", nav_lon="XLONG", nav_lat="XLAT")
    times = ("Time", np.array(data.Time.dt.strftime("%Y-%m-%d_%H:%M:%S"), "S19"))
    return data.assign(
        XLONG=data.XLONG.expand_dims(Time=data.Time), XLAT=data.XLAT.expand_dims(Time=data.Time), Times=times
    ).drop_vars("Time")


def rotated():
    pole = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 10.0,
        "grid_north_pole_longitude": 40.0,
    }
    data = (
        CLEAN.drop_attrs()
        .assign(tasmax=CLEAN.tasmax.drop_vars(["lat", "lon"]))
        .rename(lon="rlon", lat="rlat")
    )
    return data.assign(rotated_pole=((), 0, pole))


def with_bounds(width):
    data = CLEAN.assign(lat_bnds=CLEAN.lat + xr.DataArray([-width, width], dims="nv"))
    return data.assign_coords(lat=data.lat.assign_attrs(bounds="lat_bnds"))


FILLED = CLEAN.tasmax.fillna(9.96921e36).values
GRIDS = {
    "noleap": lambda: CLEAN.convert_calendar("noleap"),
    "julian": lambda: CLEAN.convert_calendar("julian"),
    "valid_time": lambda: CLEAN.rename(time="valid_time", lat="latitude", lon="longitude").assign_coords(
        number=0
    ),
    "undecoded": lambda: CLEAN.assign_coords(
        time=(
            "time",
            (CLEAN.time.values - np.datetime64("2000")) / np.timedelta64(1, "h"),
            {"units": "hours since 2000-01-01"},
        )
    ),
    "shuffled times": lambda: CLEAN.isel(time=np.random.default_rng(0).permutation(CLEAN.time.size)),
    "repeated times": lambda: xr.concat([CLEAN, CLEAN.isel(time=slice(50))], "time", data_vars="minimal"),
    "jittered times": lambda: CLEAN.assign_coords(
        time=CLEAN.time
        + pd.to_timedelta(np.random.default_rng(1).integers(0, 2, CLEAN.time.size), "min").values
    ),
    "descending latitude": lambda: CLEAN.sortby("lat", ascending=False).transpose("lon", "time", "lat"),
    "0..360": lambda: CLEAN.assign_coords(lon=CLEAN.lon % 360),
    "date line": lambda: CLEAN.assign_coords(lon=(CLEAN.lon + 208.4 + 180) % 360 - 180),
    "rotated": rotated,
    "curvilinear": curvilinear,
    "wrf": wrf,
    "length-1 dimensions": lambda: CLEAN.assign(tasmax=CLEAN.tasmax.expand_dims(height=[2.0], member=1)),
    "float32": lambda: with_values(CLEAN.tasmax.values.astype("f4")),
    "big-endian": lambda: with_values(CLEAN.tasmax.values.astype(">f8")),
    "packed": lambda: with_values(
        (8 * CLEAN.tasmax).fillna(-32767).values.astype("i2"), scale_factor=0.125, _FillValue=-32767
    ),
    "unmasked fill": lambda: with_values(FILLED),
    "infinities": lambda: with_values(CLEAN.tasmax.fillna(-np.inf).values),
    "good bounds": lambda: with_bounds(0.25),
    "wrong bounds": lambda: with_bounds(30),
    "only a unit": lambda: CLEAN.drop_attrs().assign(
        tasmax=CLEAN.tasmax.drop_attrs().assign_attrs(units="degrees Celsius")
    ),
    "dask": lambda: CLEAN.chunk(time=400, lon=4),
    "quantified": lambda: CLEAN.assign(
        tasmax=CLEAN.tasmax.copy(data=REGISTRY.Quantity(CLEAN.tasmax.values, "degC")).drop_attrs(deep=False)
    ),
    "dask in a quantity": lambda: CLEAN.assign(
        tasmax=CLEAN.tasmax.copy(
            data=REGISTRY.Quantity(CLEAN.tasmax.chunk(time=400).data, "degC")
        ).drop_attrs(deep=False)
    ),
}
clean_answers, clean_downscaled = (
    functools.cache(lambda: answers(CLEAN)),
    functools.cache(lambda: downscaled(CLEAN)),
)


@pytest.mark.parametrize("form", GRIDS)
def test_every_method_gives_the_clean_answer(form):
    data = GRIDS[form]()
    before = data.copy(deep=True)
    for name, values in answers(data).items():
        assert_allclose(values, clean_answers()[name], rtol=2e-4, err_msg=name)
    if form != "date line":
        assert_allclose(downscaled(data), clean_downscaled(), atol=0.05)
    xr.testing.assert_identical(data, before)


def test_a_station_table_from_pandas():
    table = CLEAN.to_dataframe().dropna().reset_index()
    table["name"] = table.lat.astype(str) + table.lon.astype(str)
    stations = table.set_index(["time", "name"]).to_xarray().assign(orog=lambda d: d.orog.max("time"))
    stations.tasmax.attrs["units"] = "degC"
    found = answers(stations)
    for name in ("levels", "surface", "threshold", "dependence", "lifted"):
        assert_allclose(found[name], clean_answers()[name], rtol=2e-4, err_msg=name)


def test_integer_years_and_360_days():
    maxima = CLEAN.tasmax.groupby("time.year").max()
    for data in (
        maxima,
        maxima.rename(year="time"),
        CLEAN.tasmax.assign_coords(
            time=[t for t in xr.date_range("2009", "2021", calendar="360_day") if 150 < t.dayofyr < 243]
        ),
    ):
        assert_allclose(
            sorted_values(data.extremes.fit_margins(shape="shared").extremes.return_level(50)),
            clean_answers()["levels"],
        )


def test_metres_kilometres_projections_and_the_pole():
    model, plane = xe.BrownResnick(300, 1), np.arange(-100.0, 101, 50)
    expected = xr.Dataset(coords={"x": plane, "y": plane}).extremes.aggregate_coefficient(model=model)
    metres = xr.Dataset(coords={name: (name, (1000 * plane).astype("i4"), {"units": "m"}) for name in "xy"})
    assert_allclose(metres.extremes.aggregate_coefficient(model=model), expected)
    lon, lat = pyproj.Proj("+proj=stere +lat_0=90 +R=6371009")(
        *np.meshgrid(1000 * plane, 1000 * plane), inverse=True
    )
    assert_allclose(
        xr.Dataset(
            coords={"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)}
        ).extremes.aggregate_coefficient(model=model),
        expected,
        rtol=1e-4,
    )
    to_the_pole = xr.Dataset(
        coords={"lat": [88.0, 89, 90], "lon": np.arange(0, 361, 90.0)}
    ).extremes.simulate(model=model, seed=1)[0]
    assert np.ptp(to_the_pole[2].values) == 0
    assert_allclose(to_the_pole[:, 0], to_the_pole[:, -1])


@pytest.mark.parametrize(
    ("units", "factor", "offset", "threshold"),
    [(u, 1, 0, "30 degC") for u in ("degC", "degrees_C", "degrees Celsius", "celsius", "C", "degree_C")]
    + [(u, 1, 273.15, "30 degC") for u in ("K", "Kelvin")]
    + [
        ("degF", 1.8, 32, "30 degC"),
        ("mb", 1, 0, "3000 Pa"),
        ("m s**-1", 1, 0, "108 km/h"),
        ("m", 1e-3, 0, "30 mm/day"),
    ]
    + [(u, 1, 0, "30 mm/day") for u in ("mm", "mm/day", "mm d-1", "kg m^-2")]
    + [("kg m-2 s-1", 1 / 86400, 0, t) for t in ("30 mm", REGISTRY.Quantity(30, "mm/day"))],
    ids=str,
)
def test_unit_spellings(units, factor, offset, threshold):
    values = np.random.default_rng(2).exponential(10, 4000)
    fit = daily(values * factor + offset, units=units).extremes.fit_margins("gpd", threshold=threshold)
    assert fit.margin_count == (values > 30).sum()
    assert fit.extremes.return_level("100 years").units == units
    assert fit.margin_scale.units == (
        units if "C" not in str(threshold) or "K" in units else "degR" if "F" in units else "K"
    )


def test_quantities_come_back_as_quantities():
    import dask.array

    inside = dask.array.from_array(CLEAN.tasmax.values, chunks=400).map_blocks(
        lambda block: REGISTRY.Quantity(block, "degC"), meta=REGISTRY.Quantity(np.empty((0, 0, 0)), "degC")
    )
    for data in (GRIDS["quantified"]().tasmax, xr.DataArray(inside, CLEAN.tasmax.coords)):
        fit = data.extremes.fit_margins(shape="shared")
        assert fit.extremes.return_level(50).data.units == REGISTRY.degC
        assert fit.margin_scale.data.units == REGISTRY.kelvin


@pytest.mark.parametrize(
    ("data", "argument"),
    [
        (CLEAN.assign(twice=2 * CLEAN.tasmax), "variable="),
        (CLEAN.tasmax.expand_dims(run=xr.date_range("2000", periods=2)), "dim="),
        (CLEAN.tasmax.assign_coords(lon2=CLEAN.lon + 1, lon3=CLEAN.lon).drop_vars("lon"), "coords="),
    ],
    ids=["variable", "dim", "coords"],
)
def test_ambiguous_input_names_the_argument(data, argument):
    with pytest.raises(xe.ExtremesError, match=argument):
        data.extremes.fit_dependence()
