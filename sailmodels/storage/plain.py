"""An analysis's dataclasses as plain dicts, and back. Their type hints are their schema."""

from dataclasses import fields, is_dataclass
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

from .records import is_recorded


def as_plain(value: Any) -> Any:
    if isinstance(value, list):
        return [as_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: as_plain(item) for key, item in value.items()}
    if is_dataclass(value) and not is_recorded(type(value)):
        return {field.name: as_plain(getattr(value, field.name)) for field in fields(value)}
    return value


def from_plain(kind: Any, value: Any, where: str) -> Any:
    """Raise ValueError unless the value is of that type. A field that this version does not know is passed over."""
    origin, arguments = get_origin(kind) or kind, get_args(kind)
    if kind is Any:
        return value
    if origin in (UnionType, Union):
        fitting = [option for option in arguments if isinstance(value, _stored_as(option))]
        return from_plain(fitting[0] if fitting else arguments[0], value, where)
    if not isinstance(value, _stored_as(kind)):
        raise ValueError(f"{where} is of the wrong kind")
    if origin is list:
        return [from_plain(arguments[0], item, where) for item in value]
    if origin is dict:
        return {from_plain(arguments[0], key, where): from_plain(arguments[1], value[key], where) for key in value}
    if isinstance(value, dict):
        hints = get_type_hints(kind)
        return kind(**{name: from_plain(hints[name], item, name) for name, item in value.items() if name in hints})
    return value


def _stored_as(kind: Any) -> Any:
    kind = getattr(kind, "__value__", kind)  # NumPy's array type may be an alias.
    kind = get_origin(kind) or kind
    if is_dataclass(kind) and not is_recorded(kind):
        return dict
    return (int, float) if kind is float else kind
