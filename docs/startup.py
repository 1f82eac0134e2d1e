"""Runs in the kernel before each guide and notebook, to keep their output short and their figures small."""

import warnings

import matplotlib
import xarray

import xr_extremes

xr_extremes.set_options(progress=False)
xarray.set_options(display_style="text", display_expand_attrs=False, display_width=100)
matplotlib.rcParams["figure.dpi"] = 90

# The path of a kernel's temporary file tells the reader nothing.
warnings.formatwarning = lambda message, category, *where: f"{category.__name__}: {message}\n"
