"""Settings as JSON in an attribute, checked against the types of their dataclass."""

import dataclasses
import functools
import json
import types
import typing
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal, TypeVar

from xr_extremes._base.errors import ExtremesError, listing
from xr_extremes._fit.stored import Stored, refuse_damage

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Settings = TypeVar("Settings", bound="DataclassInstance")


def dumps(settings: "DataclassInstance") -> str:
    unsaid = {one.name for one in dataclasses.fields(settings) if one.metadata.get("only_if_set")}
    fields = dataclasses.asdict(settings)
    fields = {name: value for name, value in fields.items() if value is not None or name not in unsaid}
    # A numpy number that the user passed becomes a plain one.
    return json.dumps(fields, default=lambda value: value.item())


def decoded(stored: Stored, name: str) -> dict[str, object]:
    """The JSON object in an attribute."""
    text = stored.text(name)
    try:
        fields = json.loads(text)
    except ValueError:
        fields = None
    if not isinstance(fields, dict):
        refuse_damage(f"The attribute {name} of this fit is damaged: {text[:60]!r} is no JSON object.")
    return fields


def _is_a(value: object, hint: object) -> bool:
    origin = typing.get_origin(hint)
    arguments = typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return any(_is_a(value, one) for one in arguments)
    if origin is Literal:
        return value in arguments
    if origin is tuple and isinstance(value, tuple):
        wanted = arguments[:1] * len(value) if Ellipsis in arguments else arguments
        return len(wanted) == len(value) and all(map(_is_a, value, wanted))
    if hint is float:
        return isinstance(value, int | float) and not isinstance(value, bool)
    kind = origin or hint
    return isinstance(kind, type) and isinstance(value, kind)


_type_hints = functools.cache(typing.get_type_hints)


def parsed(kind: type[Settings], fields: Mapping[str, object], name: str) -> Settings:
    hints = _type_hints(kind)
    if unknown := set(fields) - set(hints):
        raise ExtremesError(
            f"The attribute {name} of this fit has the unknown setting {listing(sorted(unknown))}. If a "
            "newer release wrote it, upgrade xr_extremes. Else fit again."
        )
    own = dataclasses.fields(kind)
    # Only a setting that later fits added, or that some fits have no use for, may be absent.
    if lost := [one.name for one in own if one.name not in fields and not one.metadata.get("optional")]:
        refuse_damage(f"The attribute {name} of this fit has lost the setting {listing(lost)}.")

    values = {key: tuple(value) if isinstance(value, list) else value for key, value in fields.items()}
    for key, value in values.items():
        if not _is_a(value, hints[key]):
            refuse_damage(f"The attribute {name} of this fit has {key}={value!r}, which is unknown.")
    return kind(**values)


def read_settings(kind: type[Settings], stored: Stored, name: str) -> Settings:
    return parsed(kind, decoded(stored, name), name)
