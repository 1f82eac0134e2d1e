"""Draws the README's picture: ``python docs/picture.py``."""

from pathlib import Path

import cartopy.crs as ccrs
import matplotlib.pyplot as plt

import xr_extremes as xe

summers = xe.tutorial.temperature()
coarse = summers.tasmax.coarsen(lat=3, lon=3).mean()
day = coarse.extremes.events(n=1)
fit = coarse.extremes.downscale(xe.tutorial.terrain(8), location=["orog"])
maps = {
    "The hottest day in coarse cells": day,
    "One fine field with those means": fit.extremes.conditional_simulate(day, seed=1),
    "The 100-year level at points": fit.extremes.return_level(100),
}
figure, axes = plt.subplots(
    1, 3, figsize=(12, 3.3), layout="constrained", subplot_kw={"projection": ccrs.PlateCarree()}
)
for ax, (title, field) in zip(axes, maps.items(), strict=True):
    field.assign_attrs(long_name="daily maximum").extremes.plot.map(
        ax=ax, vmin=27, vmax=43, coastlines=False
    ).set_title(title)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=90)
