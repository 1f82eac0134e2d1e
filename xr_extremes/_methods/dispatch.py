"""Methods whose work depends on the kind of fit. Each kind is imported when it is needed."""

import importlib
import inspect
from typing import Any

import xarray as xr

from xr_extremes._base.errors import ExtremesError, check_count, choose, listing
from xr_extremes._base.random import Streams
from xr_extremes._cf.source import Source
from xr_extremes._methods.margins import levels
from xr_extremes._methods.margins.fitted import Margin


def _downscaled_by(source: Source) -> str | None:
    return source.attrs.get("downscale_method")


def _moved(source: Source, at: Any) -> tuple[Source, Any]:
    """A downscaled fit is first made anew on the sites of `at`."""
    if at is None or _downscaled_by(source) != "aggregate":
        return source, at
    from xr_extremes._methods.downscaling.stored import refined

    return refined(source, at), None


def return_level(source: Source, period: Any, at: Any) -> xr.DataArray:
    return levels.return_level(Margin(*_moved(source, at)), period)


def return_level_interval(source: Source, at: Any, **options: Any) -> xr.DataArray:
    from xr_extremes._methods.margins import intervals

    return intervals.return_level_interval(Margin(*_moved(source, at)), **options)


def return_period(source: Source, values: Any, at: Any) -> xr.DataArray:
    source, at = _moved(source, at)
    return levels.return_period(source, values, at)


def fit_dependence(source: Source, **options: Any) -> xr.Dataset:
    from xr_extremes._methods.dependence import fit

    if _downscaled_by(source):
        raise ExtremesError(
            "A downscaled fit has its dependence already. Pass options for it to downscale()."
        )
    return fit.fit_dependence(source, **options)


def _for_each_model(name: str, source: Source, options: dict[str, Any]) -> xr.DataArray:
    from xr_extremes._methods import aggregation
    from xr_extremes._methods.dependence.stored import each_model

    return each_model(source, options["model"], lambda one: getattr(aggregation, name)(one, **options))


def aggregate_coefficient(source: Source, **options: Any) -> xr.DataArray:
    return _for_each_model("aggregate_coefficient", source, options)


def aggregate_return_level(source: Source, **options: Any) -> xr.DataArray:
    return _for_each_model("aggregate_return_level", source, options)


def joint_exceedance(source: Source, **options: Any) -> xr.DataArray:
    return _for_each_model("joint_exceedance", source, options)


def _with_options(function: Any, what: str, *arguments: Any, **options: Any) -> Any:
    known = [p.name for p in inspect.signature(function).parameters.values() if p.kind == p.KEYWORD_ONLY]
    if unknown := sorted(set(options) - set(known)):
        raise ExtremesError(f"{what} has no option {listing(unknown)}. Its options are {listing(known, 20)}.")
    return function(*arguments, **options)


def downscale(source: Source, to: Any, method: str, options: dict[str, Any]) -> xr.Dataset:
    from xr_extremes._cf.quantities import strip

    method = choose("method", method, ["aggregate", "hybrid"])
    fit = importlib.import_module(
        f"xr_extremes._methods.{'hybrid' if method == 'hybrid' else 'downscaling'}.fit"
    )
    options = {key: strip(value)[0] for key, value in options.items()}
    return _with_options(fit.downscale, f"downscale(method={method!r})", source, to, **options)


def simulate(source: Source, n: int, streams: Streams, at: Any, **options: Any) -> Any:
    from xr_extremes._methods.dependence.stored import each_model
    from xr_extremes._methods.simulation import unconditional

    n, options["process"] = (
        check_count("n", n),
        choose("process", options["process"], ["max-stable", "pareto"]),
    )
    by_cells = options["process"] == "pareto" and options["risk"] is None and options["region"] is None
    if _downscaled_by(source) == "aggregate" and by_cells and at is None:
        from xr_extremes._methods.downscaling.simulate import simulate_events

        return simulate_events(
            source, n, streams, **{key: options[key] for key in ("model", "return_period", "exact")}
        )
    source, at = _moved(source, at)
    return each_model(
        source, options["model"], lambda one: unconditional.simulate(one, n, streams, at=at, **options)
    )


def conditional_simulate(
    source: Source, given: Any, n: int, streams: Streams, **options: Any
) -> xr.DataArray:
    from xr_extremes._methods.dependence.stored import each_model

    if _downscaled_by(source) == "aggregate":
        from xr_extremes._methods.downscaling.simulate import conditional_simulate as draw
    elif _downscaled_by(source) == "hybrid":
        from xr_extremes._methods.hybrid.simulate import conditional_simulate as draw
    else:
        from xr_extremes._methods.simulation.conditional import conditional_simulate as draw
    n = check_count("n", n)
    return each_model(
        source, options["model"], lambda one, given: draw(one, given, n, streams, **options), given
    )
