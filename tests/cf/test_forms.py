"""One record gives the same results however its values, its time, its place and its runs are written."""

import functools

import numpy as np
import pandas as pd
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.support import quietly

DATES = pd.date_range("1991", "2002-12-31")


def clean_record():
    """Two runs of daily rain in tenths of a millimetre, at five stations, with gaps."""
    random = np.random.default_rng(0)
    storms = random.gamma(0.7, 6, (DATES.size, 2, 1))
    rain = np.round(storms * random.gamma(4, 0.25, (DATES.size, 2, 5)), 1)
    rain[random.random(rain.shape) < 0.002] = np.nan
    coords = {
        "time": DATES,
        "member": [1, 2],
        "lon": ("station", [-1.0, -0.4, 0.1, 0.5, 0.9], {"units": "degrees_east"}),
        "lat": ("station", [45.0, 45.7, 45.2, 46.1, 45.5], {"units": "degrees_north"}),
    }
    return xr.DataArray(rain, coords, ("time", "member", "station"), name="pr", attrs={"units": "mm"})


def packed(data):
    integers = np.round((data - 100) * 10).fillna(30123).astype("int16")
    return integers.assign_attrs(scale_factor=0.1, add_offset=100.0, valid_range=np.int16([-1000, 9000]))


VALUES = {
    "as they are": lambda data: data,
    "a fill value": lambda data: data.fillna(-5).assign_attrs(_FillValue=-5),
    "a valid range": lambda data: data.fillna(1234.5).assign_attrs(valid_range=[0, 1000]),
    "packed": packed,
    "a high code": lambda data: data.fillna(9999.9),
    "a low code": lambda data: data.fillna(-99.9),
    "a flux": lambda data: (data / 86400).assign_attrs(units="kg m-2 s-1", cell_methods="time: mean"),
}


def stamped_at_the_end(data):
    ends = DATES + pd.Timedelta(days=1)
    bounds = (("time", "nv"), np.stack([DATES, ends], axis=1))
    return data.assign_coords(time=("time", ends, {"bounds": "time_bnds"}), time_bnds=bounds)


TIMES = {
    "as it is": lambda data: data,
    "backwards": lambda data: data.isel(time=slice(None, None, -1)),
    "cftime": lambda data: data.convert_calendar("proleptic_gregorian", use_cftime=True),
    "undecoded": lambda data: data.assign_coords(
        time=("time", 24 * np.arange(DATES.size), {"units": "hours since 1991-1-1"})
    ),
    "text": lambda data: data.assign_coords(time=DATES.strftime("%Y-%m-%d")),
    "YYYYMMDD": lambda data: data.assign_coords(time=DATES.strftime("%Y%m%d").astype(int)),
    "stamped at the end": stamped_at_the_end,
}


def in_radians(data):
    names = {"lon": "longitude", "lat": "latitude"}
    angles = {
        f"c{short}": ("station", np.radians(data[short].values), {"standard_name": name, "units": "radian"})
        for short, name in names.items()
    }
    return data.drop_vars(list(names)).assign_coords(angles)


PLACES = {
    "as it is": lambda data: data,
    "0 to 360": lambda data: data.assign_coords(lon=data.lon.copy(data=data.lon.values % 360)),
    "radians": in_radians,
    "as variables": lambda data: data.reset_coords(["lon", "lat"]),
    "spread over time": lambda data: data.assign_coords(
        {name: data[name].variable.set_dims({"time": DATES.size, "station": 5}) for name in ("lon", "lat")}
    ),
}
# Each gives the record and the argument dim=.
RUNS = {
    "a dimension": lambda data: (data, ["time", "member"]),
    "the first dimension": lambda data: (data.transpose("member", ...), ["time", "member"]),
    "in chunks": lambda data: (data.chunk(time=2200, member=1), ["time", "member"]),
    "stacked": lambda data: (data.stack(sample=["member", "time"]), "sample"),
}


def results(data, dim):
    with quietly():
        maxima = data.extremes.fit_margins(dim=dim, shape=0.1)
        peaks = data.extremes.fit_margins("gpd", threshold="25.05 mm/day", dim=dim)
        return {
            "maxima": maxima.extremes.return_period("70 mm").values,
            "peaks": peaks.extremes.return_period("70 mm").values,
            "range": maxima.extremes.fit_dependence().dependence.values,
        }


@functools.cache
def clean_results():
    return results(clean_record().to_dataset(), ["time", "member"])


@settings(max_examples=35, deadline=None, derandomize=True, database=None)
@given(*(st.sampled_from(list(forms)) for forms in (VALUES, TIMES, PLACES, RUNS)))
def test_every_form_gives_the_results_of_the_clean_one(values, time, place, runs):
    data = VALUES[values](clean_record()).to_dataset()
    data, dim = RUNS[runs](PLACES[place](TIMES[time](data)))
    for name, found in results(data, dim).items():
        assert np.isfinite(found).all(), name
        assert_allclose(found, clean_results()[name], rtol=1e-4, err_msg=name)
