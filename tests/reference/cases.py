"""The cases that are compared with R. docs/data.md says where their values come from."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.support import data_path, load

VALUES = Path(__file__).parent / "values"


def for_each_case(topic, outside=0):
    """Runs a test on each stored case of a topic, and on its first ``outside`` cases in XR_EXTREMES_DATA."""
    counts = {"stored": len(read_topic(topic, "stored")["cases"]), "outside": outside}
    cases = [
        pytest.param((topic, place, number), id=f"{place}{number}")
        for place, count in counts.items()
        for number in range(count)
    ]
    return pytest.mark.parametrize("case", cases, indirect=True)


def read_topic(topic, place):
    path = VALUES / f"{topic}.json" if place == "stored" else data_path(f"reference/{topic}.json")
    return json.loads(path.read_text())


def case_data(case):
    """The Dataset that a case was computed from, and the name of its variable."""
    source = case["data"]
    data = load(f"classic/{source['file']}") if "file" in source else synthetic(source["variable"])
    index = source.get("station_index")
    return data if index is None else data.isel(station=[index]), source["variable"]


def synthetic(variable):
    """The simulated record that R was given."""
    stored = json.loads((VALUES / "synthetic.json").read_text())
    values = np.array(stored[variable], float)
    time = pd.date_range("1961", periods=len(values), freq="D" if variable == "daily" else "YS")
    data = xr.Dataset(coords={"time": time})
    if variable == "daily":
        return data.assign(daily=("time", values, {"units": "mm"}))
    if variable == "heat":
        return data.assign(heat=("time", values, {"units": "degC"}), soi=("time", stored["soi"]))
    if variable == "intensity":
        data.coords["duration"] = [f"{minutes}min" for minutes in stored["minutes"]]
        return data.assign(intensity=(("time", "duration"), values, {"units": "mm/h"}))
    for name, units in {"x": "km", "y": "km", "altitude": "m"}.items():
        data.coords[name] = ("station", stored[name], {"units": units})
    return data.assign({variable: (("time", "station"), values, {"units": "mm"})})
