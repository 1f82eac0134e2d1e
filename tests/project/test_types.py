"""The public API has real types, and only the `_fit` layer knows how a fit is stored."""

import ast
import inspect
import re
import typing

import pytest

import xr_extremes as xe
from tests.support import ROOT

METHODS = [
    method
    for holder in (xe.accessor.ExtremesAccessor, xe.accessor.Plots)
    for name, method in inspect.getmembers(holder, inspect.isfunction)
    if not name.startswith("_")
]
STORED_NAME = re.compile(r"(margin|dependence|downscale|cell|hybrid|lift|forecast_fit|extremes)_[a-z_]*")


def test_no_public_parameter_is_any_but_the_style_of_maps():
    untyped = {
        name
        for method in METHODS
        for name, hint in typing.get_type_hints(method).items()
        if hint is typing.Any or typing.Any in typing.get_args(hint)
    }
    assert untyped <= {"style"}


def test_a_misspelled_option_lists_the_right_ones():
    with pytest.raises(xe.ExtremesError, match=r"no option 'treshold'.*'threshold'") as caught:
        xe.tutorial.stations(count=3).extremes.fit_margins("gpd", treshold=20)
    assert isinstance(caught.value, TypeError)


def test_no_verb_looks_at_a_stored_name():
    layers = [ROOT / "xr_extremes" / layer for layer in ("accessor", "_methods", "_models", "_margins")]
    found = {
        node.value
        for layer in layers
        for path in layer.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and STORED_NAME.fullmatch(str(node.value))
    }
    # An argument of downscale, and a function.
    assert found <= {"margin_link", "margin_family"}
