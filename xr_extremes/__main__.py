"""``python -m xr_extremes``."""

import argparse
import functools
import sys
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from xr_extremes import tutorial
from xr_extremes._base.errors import ExtremesError
from xr_extremes._tour import Tour


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        "python -m xr_extremes", description="Run four analyses, and write maps and netCDF files."
    )
    parser.add_argument(
        "file", nargs="?", help="a netCDF file or Zarr store; the default is synthetic tutorial data"
    )
    parser.add_argument("--variable", help="the name of the data in it")
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("xr_extremes_tour"),
        help="the folder for the results (%(default)s)",
    )
    options = parser.parse_args(arguments)
    say = functools.partial(print, flush=True)
    import matplotlib

    matplotlib.use("agg")
    try:
        dataset = xr.open_dataset(options.file) if options.file else tutorial.temperature()
    except (OSError, ValueError) as error:
        print(f"{options.file} cannot be read: {str(error).splitlines()[0]}", file=sys.stderr)
        return 1
    try:
        tour = Tour(dataset, options.variable, options.output)
        say(
            f"{tour.name} from {options.file or 'synthetic tutorial data'}. The first run compiles, which "
            "takes up to a minute."
        )
        done = tour.run(say)
    except (ExtremesError, OSError) as error:
        print(str(error).replace("variable=", "--variable"), file=sys.stderr)
        return 1
    say(f"The maps and results are in {options.output}." if done else "No analysis applies to this file.")
    return 0 if done else 1


if __name__ == "__main__":
    sys.exit(main())
