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


def _task(path: str) -> Any:
    module, name = path.rsplit(".", 1)
    return getattr(importlib.import_module(f"xr_extremes._methods.{module}"), name)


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


def fit_dependence(source: Source, streams: Streams, **options: Any) -> xr.Dataset:
    if _downscaled_by(source) or "forecast_fit_settings" in source.attrs:
        raise ExtremesError(
            "This fit has its dependence already. Pass options for it to downscale() or fit_forecast()."
        )
    if _model_name(source, options["model"]) != "cox":
        return _task("dependence.fit.fit_dependence")(source, **options)
    options = {
        key: None if (key, value) in (("method", "pairwise"), ("block", "auto"), ("pairs", "auto")) else value
        for key, value in options.items()
    }
    return _task("cox.fit.fit_dependence")(
        source, streams=streams, **_only(options, "The Cox model", "model", "fixed", "method")
    )


def _for_each_model(name: str, source: Source, options: dict[str, Any]) -> xr.DataArray:
    from xr_extremes._methods.dependence.stored import each_model

    return each_model(source, options["model"], lambda one: _task(f"aggregation.{name}")(one, **options))


def aggregate_coefficient(source: Source, **options: Any) -> xr.DataArray:
    return _for_each_model("coefficient.aggregate_coefficient", source, options)


def aggregate_return_level(source: Source, **options: Any) -> xr.DataArray:
    return _for_each_model("levels.aggregate_return_level", source, options)


def joint_exceedance(source: Source, **options: Any) -> xr.DataArray:
    return _for_each_model("levels.joint_exceedance", source, options)


def _with_options(function: Any, what: str, *arguments: Any, **options: Any) -> Any:
    known = [p.name for p in inspect.signature(function).parameters.values() if p.kind == p.KEYWORD_ONLY]
    if unknown := sorted(set(options) - set(known)):
        raise ExtremesError(f"{what} has no option {listing(unknown)}. Its options are {listing(known, 20)}.")
    return function(*arguments, **options)


def downscale(source: Source, to: Any, method: str, options: dict[str, Any]) -> xr.Dataset:
    from xr_extremes._cf.quantities import strip

    method = choose("method", method, ["aggregate", "hybrid"])
    fit = _task("hybrid.fit.downscale" if method == "hybrid" else "downscaling.fit.downscale")
    options = {key: strip(value)[0] for key, value in options.items()}
    return _with_options(fit, f"downscale(method={method!r})", source.read_now(), to, **options)


def _only(options: dict[str, Any], what: str, *names: str) -> dict[str, Any]:
    """These options. The others must be at their defaults."""
    if unused := [
        key for key, value in options.items() if key not in names and value is not None and value is not False
    ]:
        raise ExtremesError(f"{what} has no use for {listing(unused)}. Leave that out.")
    return {name: options[name] for name in names}


def _model_name(source: Source, model: Any) -> str | None:
    from xr_extremes._models.base import Model, model_class

    importlib.import_module("xr_extremes._models.catalogue")
    return (
        source.attrs.get("dependence_model")
        if model is None
        else (model if isinstance(model, Model) else model_class(model)).name
    )


def simulate(source: Source, n: int, streams: Streams, process: str, **options: Any) -> Any:
    from xr_extremes._methods.dependence.stored import each_model, resolve_model

    n = check_count("n", n)
    process = choose("process", process, ["max-stable", "pareto"])
    name = _model_name(source, options["model"])
    events = {"process": process if process == "pareto" else None}
    if name == "cox":
        model = resolve_model(source, options.pop("model"))
        return _task("cox.simulate.simulate")(
            source, n, streams, model, **_only(options | events, "The Cox model", "at", "storms")
        )
    if name == "bivariate-brown-resnick":
        return _task("forecast.simulate.simulate")(
            source, n, streams, **_only(options | events, "The bivariate model", "at", "model", "exact")
        )
    options = _only(options, "A max-stable model", "at", "model", "risk", "region", "return_period", "exact")
    if (
        _downscaled_by(source) == "aggregate"
        and process == "pareto"
        and all(options[key] is None for key in ("at", "risk", "region"))
    ):
        return _task("downscaling.simulate.simulate_events")(
            source, n, streams, **_only(options, "", "model", "return_period", "exact")
        )
    source, options["at"] = _moved(source, options["at"])
    draw = _task("simulation.unconditional.simulate")
    return each_model(source, options["model"], lambda one: draw(one, n, streams, process=process, **options))


def conditional_simulate(
    source: Source, given: Any, n: int, streams: Streams, **options: Any
) -> xr.DataArray:
    from xr_extremes._methods.dependence.stored import each_model

    n = check_count("n", n)
    module = {"aggregate": "downscaling.simulate", "hybrid": "hybrid.simulate"}.get(
        _downscaled_by(source) or "", "simulation.conditional"
    )
    if "forecast_fit_settings" in source.attrs:
        return _task("forecast.simulate.conditional_simulate")(source, given, n, streams, **options)
    draw = _task(f"{module}.conditional_simulate")
    options = _only(options, "Only a forecast fit is normalised or local: this one", "at", "model", "exact")
    return each_model(
        source, options["model"], lambda one, given: draw(one, given, n, streams, **options), given
    )
