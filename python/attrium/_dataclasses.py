"""Brings what `@dataclass` has generated into line with the fields that `@managed` then declares."""

import dataclasses
import inspect
from typing import Any

from attrium._core import fields

_GENERATED = ("__repr__", "__eq__", "__hash__", "__lt__", "__le__", "__gt__", "__ge__")


def _is_generated(method: Any) -> bool:
    """`dataclasses` keeps no record of which methods it wrote, so this goes by the name of their code."""
    return inspect.isfunction(method) and inspect.unwrap(method).__code__.co_qualname.startswith("__create_fn__")


def _pydantic_schema(cls: type, _source: object, handler: Any) -> Any:
    from attrium._pydantic import schema_of

    return schema_of(cls, handler)


def adapt(cls: Any) -> None:
    # pydantic would otherwise fill the `__dict__` of a dataclass itself, past every check.
    if not hasattr(cls, "__get_pydantic_core_schema__"):
        cls.__get_pydantic_core_schema__ = classmethod(_pydantic_schema)

    own, twin_fields, is_changed = fields(cls), [], False
    for declared in dataclasses.fields(cls):
        given = own[declared.name].given if declared.name in own else {}
        shown = declared.repr and given.get("repr", True) and not given.get("weak")
        compared = declared.compare and given.get("compare", True) and not given.get("weak")
        is_changed |= (shown, compared) != (declared.repr, declared.compare)
        declared.repr, declared.compare = shown, compared
        twin_fields.append((declared.name, Any, dataclasses.field(repr=shown, compare=compared, hash=declared.hash)))
    if is_changed:
        twin = dataclasses.make_dataclass(cls.__name__, twin_fields, init=False, order=True, unsafe_hash=True)
        for name in _GENERATED:
            if _is_generated(vars(cls).get(name)):
                setattr(cls, name, vars(twin)[name])
