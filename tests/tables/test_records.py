"""Real tables go into the methods as they are read."""

import numpy as np
import pandas as pd

import xr_extremes as xe
from tests.support import data_path, quietly


def read(name, **options):
    return xe.read_table(data_path(f"practice/{name}"), **options)


def test_a_series_with_its_covariate_gives_the_attribution_of_rwwa():
    fit = read("rwwa_input_paris.csv", units="K").extremes.fit_margins(variable="x", location="gmst")
    with quietly():
        result = fit.extremes.attribute(2019, reference={"gmst": -1.2}, level=None)
    np.testing.assert_allclose(result.intensity_change, 1.2 * 2.7365, rtol=1e-3)


def test_a_text_series_with_comments():
    series = read("gmst_gistemp_4yr_smoothed.dat").value
    assert (series.size, series.units, series.sel(time="2025").item()) == (147, "Celsius", 1.150221)


def test_durations_give_the_shape_of_idf():
    fit = read("idf_canada_702S006.csv", units="mm/h").extremes.fit_margins("d-gev")
    np.testing.assert_allclose(fit.margin_shape, 0.040616, atol=1e-3)


def test_a_long_table_is_that_of_pandas():
    table = read("colorado_monthly_maxima.csv")
    frame = pd.read_csv(data_path("practice/colorado_monthly_maxima.csv"))
    np.testing.assert_array_equal(table.pr, frame.pivot(index="time", columns="station", values="pr"))
    np.testing.assert_array_equal(table.lat, frame.groupby("station").lat.first())
