"""Any input gives a result or an ExtremesError, and stays as it was."""

import contextlib

import numpy as np
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xr_extremes as xe
from tests.support import quietly

CHAINS = {
    "gev": lambda d: d.extremes.fit_margins(shape="shared").extremes.return_level_interval(
        10, method="delta"
    ),
    "profile": lambda d: d.extremes.fit_margins(location=["year"]).extremes.return_level_interval(
        10, at={"year": 2000}
    ),
    "l-moments": lambda d: d.extremes.fit_margins(method="l-moments", block="MS").extremes.goodness_of_fit(),
    "surface": lambda d: d.extremes.fit_margins(location=["x"], block=None).extremes.to_standard(),
    "gpd": lambda d: d.extremes.fit_margins(
        "gpd", quantile=0.7, separation=1, tail="lower"
    ).extremes.return_period("3 mm"),
    "events": lambda d: d.extremes.events("median", n=2),
    "pairwise": lambda d: d.extremes.fit_dependence("extremal-t", block=None).extremes.simulate(2, seed=1),
    "madogram": lambda d: d.extremes.fit_dependence(
        method="madogram", anisotropy=True, block=None
    ).extremes.aggregate_coefficient("max", n=50),
    "censored": lambda d: d.extremes.fit_dependence(method="censored").extremes.extremogram(0.8),
    "conditional": lambda d: d.isel(time=slice(1)).extremes.conditional_simulate(
        model=xe.BrownResnick(3, 1), seed=1
    ),
    "downscale": lambda d: d.extremes.downscale(finer(d)).extremes.conditional_simulate(
        d.isel(time=slice(2)), seed=1
    ),
    "lift": lambda d: (
        d.extremes.fit_margins("semiparametric", quantile=0.7)
        .extremes.lift(1000)
        .extremes.resample(2, seed=1)
    ),
    "resample": lambda d: d.extremes.resample(1, seed=1),
    "naive": lambda d: d.extremes.resample(1, method="naive", seed=1),
    "hybrid": lambda d: d.extremes.downscale(d, method="hybrid", block="MS").extremes.conditional_simulate(
        d.isel(time=slice(62)), seed=1
    ),
    "forecast": lambda d: d.extremes.fit_forecast(d.roll(x=1)).extremes.conditional_simulate(
        d.isel(time=slice(1)), neighbors=2, seed=1
    ),
    "score": lambda d: d.extremes.score(d.roll(x=1), reference=d),
    "storms": lambda d: (
        d.isel(time=slice(3)).extremes.fit_dependence("cox", method="contrast").extremes.storm_intensity()
    ),
}


def finer(data):
    return xr.Dataset(coords={name: np.arange(-0.25, data.sizes[name] - 0.5, 0.5) for name in "xy"})


@st.composite
def records(draw):
    shape = (
        draw(st.sampled_from([0, 1, 7, 40, 400, 400])),
        draw(st.sampled_from([1, 2, 5])),
        draw(st.sampled_from([1, 3, 5])),
    )
    generator = np.random.default_rng(draw(st.integers(0, 99)))
    values = generator.gumbel(size=shape) + draw(st.sampled_from([0, 3])) * generator.gumbel(
        size=(shape[0], 1, 1)
    )
    values = draw(
        st.sampled_from(
            [np.exp, np.exp, np.positive, np.round, np.zeros_like, lambda v: np.maximum(v - 2, 0)]
        )
    )(values / 3)
    values *= draw(st.sampled_from([1, 1, 1e-9, 1e9]))
    values[:, generator.random(shape[1:]) < draw(st.sampled_from([0, 0, 0.3, 1]))] = np.nan
    values[generator.random(shape) < draw(st.sampled_from([0, 0, 0.02, 0.6]))] = draw(
        st.sampled_from([np.nan, np.inf])
    )
    time = xr.date_range(
        "1600",
        periods=shape[0],
        freq=draw(st.sampled_from(["D", "D", "6h", "YS"])),
        calendar=draw(st.sampled_from(["proleptic_gregorian", "360_day"])),
        unit="s",
    )
    data = xr.DataArray(
        values,
        {"time": time, "y": np.arange(shape[1]), "x": np.arange(shape[2])},
        attrs={"units": draw(st.sampled_from(["mm", "mm", "K", "bushels of ?"]))},
    )
    data = data.transpose(*draw(st.permutations(data.dims)))
    return (
        data.chunk(time=draw(st.integers(150, 400)), x=draw(st.integers(2, 5)))
        if draw(st.integers(0, 3)) == 0
        else data
    )


def check(chain, data):
    before = data.copy(deep=True)
    with quietly(), contextlib.suppress(xe.ExtremesError):
        assert isinstance(CHAINS[chain](data).compute(), xr.DataArray | xr.Dataset)
    xr.testing.assert_identical(data, before)


@settings(max_examples=500, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(list(CHAINS)), records())
def test_a_result_or_a_clear_error(chain, data):
    check(chain, data)
