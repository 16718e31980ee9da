"""Checks a file's content against the schema of its version."""

import inspect
from types import UnionType
from typing import Any, get_args, get_origin


class Record(dict[str, Any]):
    """An object in a file. A subclass's annotations are its keys and their types; its name in lower case is its tag."""

    @classmethod
    def tag(cls) -> str:
        return cls.__name__.lower()

    @classmethod
    def keys_and_types(cls) -> dict[str, Any]:
        bases = [base for base in reversed(cls.__mro__) if issubclass(base, Record)]
        return {key: kind for base in bases for key, kind in inspect.get_annotations(base).items()}


class Section(Record):
    """A record that is known by its place, and is written without a tag."""


def check(value: Any, kind: Any, where: str) -> None:
    """Raise ValueError unless the value is of a type that a schema gives."""
    origin, arguments = get_origin(kind), get_args(kind)
    if kind is Any:
        return
    if origin is UnionType:
        fitting = [option for option in arguments if _is_a(value, option)]
        return check(value, fitting[0] if fitting else arguments[0], where)
    if not _is_a(value, kind):
        raise ValueError(f"{where} is of the wrong kind")
    if origin in (list, tuple):
        for item in value:
            check(item, arguments[0], where)
    elif origin is dict:
        for key, item in value.items():
            check(key, arguments[0], where)
            check(item, arguments[1], where)
    elif issubclass(kind, Record):
        types = kind.keys_and_types()
        if value.keys() != types.keys():
            raise ValueError(f"{where} lacks a key, or has one too many")
        for key, own in types.items():
            check(value[key], own, key)


def _is_a(value: Any, kind: Any) -> bool:
    kind = get_origin(kind) or kind
    if issubclass(kind, Section):
        return type(value) is dict
    return isinstance(value, (int, float) if kind is float else kind)
