"""A chain that touches every dependency. It needs no pytest, and takes a scratch folder."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import shapely
import xarray as xr

import xr_extremes as xe


def main(folder):
    plt.switch_backend("agg")
    heat = xe.tutorial.temperature()
    heat.tasmax.extremes.fit_margins(shape=-0.2).to_netcdf(folder / "fit.nc")
    fit = xr.load_dataset(folder / "fit.nc")
    assert abs(fit.margin_location - heat.true_location).mean() < 0.5

    lazy = heat.tasmax.convert_calendar("noleap").chunk(time=500).extremes.fit_margins(shape=-0.2)
    levels = fit.extremes.return_level(10)
    np.testing.assert_allclose(lazy.extremes.return_level(10), levels, rtol=1e-5)
    assert fit.extremes.return_period("310 K").min() > 0

    west = shapely.box(float(heat.lon[0]), float(heat.lat[0]), float(heat.lon[12]), float(heat.lat[-1]))
    areal = heat.tasmax.extremes.aggregate_return_level(10, region=west)
    assert levels.min() < areal < levels.max()
    levels.extremes.plot.map().figure.savefig(folder / "map.png")
    print("The chain runs.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
