"""Sound input gives the same result in every form. Any input gives a sane result or an ExtremesError."""

import functools
import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xr_extremes as xe
from tests.support import grid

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
NEED_YEARS = {"gev", "profile"}
IN_DATA_UNITS = {"gev", "profile", "events", "downscale", "lift", "resample", "naive", "hybrid", "forecast"}
WITHOUT_THE_GRID = {"madogram", "censored", "downscale", "score"}
# What the main values of a chain can be, whatever the data.
BOUNDS = {
    "l-moments": (0, 1),
    "surface": (0, np.inf),
    "gpd": (0, np.inf),
    "pairwise": (0, np.inf),
    "madogram": (0, np.inf),
    "censored": (0, 1),
    "conditional": (0, np.inf),
    "score": (0, np.inf),
    "storms": (0, np.inf),
}
FORMS = {
    "in chunks": lambda data: data.chunk(time=150, x=2),
    "cftime dates, last": lambda data: data.convert_calendar(
        "proleptic_gregorian", use_cftime=True
    ).transpose(..., "time"),
}
EXAMPLES = 200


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


def run(chain, data):
    """The result and the warnings. Whatever happens, the input must stay as it was."""
    before = data.copy(deep=True)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", xe.ExtremesWarning)
            result = CHAINS[chain](data).compute()
    finally:
        xr.testing.assert_identical(data, before)
    return result, [warning for warning in caught if warning.category is xe.ExtremesWarning]


def main_values(result):
    if isinstance(result, xr.DataArray):
        return result
    return next(result[name] for name in ("p_value", "empirical", "crps") if name in result)


def assert_sane(chain, data, result):
    values = main_values(result)
    lowest, highest = BOUNDS.get(chain, (-np.inf, np.inf))
    assert not ((values < lowest) | (values > highest)).any()
    if chain in IN_DATA_UNITS:
        assert values.attrs["units"] == data.attrs["units"]
    if chain not in WITHOUT_THE_GRID:
        assert values.sizes["x"] == data.sizes["x"]
        assert values.sizes["y"] == data.sizes["y"]
    if "bound" in values.dims:
        assert not (values.sel(bound="lower") > values.sel(bound="upper")).any()


@functools.cache
def sound_record(chain):
    """Dependent amounts without gaps, no larger than the chain needs."""
    if chain == "storms":
        frechet = grid(12, 14).extremes.simulate(3, model=xe.CoxExtremal(1, 4, 1, 1), seed=1)
    else:
        frechet = grid(3, 3).extremes.simulate(400, model=xe.BrownResnick(3, 1), seed=1)
    time = xr.date_range("1701", periods=len(frechet), freq="YS" if chain in NEED_YEARS else "D", unit="s")
    amounts = 4 * frechet.values**0.2
    return xr.DataArray(amounts, {"time": time, "y": frechet.y, "x": frechet.x}, attrs={"units": "mm"})


@pytest.mark.parametrize("chain", CHAINS)
def test_a_sound_record_gives_the_same_result_in_every_form(chain):
    data = sound_record(chain)
    expected, _ = run(chain, data)
    assert_sane(chain, data, expected)
    assert main_values(expected).notnull().all()
    assert np.isfinite(main_values(expected)).any()
    for form, reshape in FORMS.items():
        result, _ = run(chain, reshape(data))
        found = main_values(result).transpose(*main_values(expected).dims)
        assert_allclose(found, main_values(expected), rtol=1e-4, err_msg=form)


def test_a_result_or_a_clear_error():
    answered = []

    @settings(max_examples=EXAMPLES, deadline=None, derandomize=True, database=None)
    @given(st.sampled_from(list(CHAINS)), records())
    def check(chain, data):
        try:
            result, doubts = run(chain, data)
        except xe.ExtremesError:
            return
        assert_sane(chain, data, result)
        has_values = bool(main_values(result).notnull().any())
        # A lazy result cannot know of its failures in time to warn.
        assert has_values or doubts or data.chunks, "a result without any value must come with a warning"
        answered.append(has_values)

    check()
    # Most of these records are unsound on purpose. About one in seven gives values.
    assert sum(answered) > EXAMPLES / 20


def test_scoring_an_empty_record_is_refused():
    with pytest.raises(xe.ExtremesError, match="is empty"):
        run("score", sound_record("score").isel(time=slice(0)))
