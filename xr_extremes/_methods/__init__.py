"""One module per task: xarray in, xarray out."""
