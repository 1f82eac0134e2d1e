"""``xr-extremes``, or ``python -m xr_extremes``."""

import functools
import sys
from collections.abc import Sequence

from xr_extremes._base.errors import ExtremesError
from xr_extremes._command.arguments import command_parser
from xr_extremes._command.wording import in_flags


def main(arguments: Sequence[str] | None = None) -> int:
    options = command_parser().parse_intermixed_args(arguments)

    # These are slow to load, and --help needs neither.
    import matplotlib

    from xr_extremes._command.run import Run

    matplotlib.use("agg")
    try:
        return 0 if Run(options, functools.partial(print, flush=True)).finish() else 1
    except (ExtremesError, OSError) as error:
        print(in_flags(error), file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main())
