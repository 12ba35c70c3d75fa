"""What protocols, `TypedDict`s and generic classes say of themselves."""

import sys
import types
import typing
from collections.abc import Iterator
from typing import Any, get_args, get_origin

from attrium._annotations.annotation import own_annotations
from attrium._annotations.qualifiers import special_name
from attrium._class_kinds import is_named_tuple

_NOT_MEMBERS = {
    *vars(types.new_class("Empty", (typing.Protocol,))),
    *("__annotations__", "__annotate_func__", "__annotations_cache__", "__class_getitem__", "__slots__"),
    *("__non_callable_proto_members__", "_is_runtime_protocol", "__orig_bases__", "__type_params__"),
    *("__firstlineno__", "__static_attributes__", "__protocol_attrs__", "__callable_proto_members_only__"),
}


def protocol_members(protocol: type) -> list[str]:
    names: set[str] = set()
    for base in protocol.__mro__[:-1]:
        if base.__name__ not in ("Protocol", "Generic"):
            names.update(vars(base), getattr(base, "__annotations__", ()))
    return sorted(name for name in names - _NOT_MEMBERS if getattr(protocol, name, ...) is not None or name[:2] != "__")


def is_typed_dict(cls: Any) -> bool:
    return isinstance(cls, type) and issubclass(cls, dict) and hasattr(cls, "__required_keys__")


def written_bases(cls: type) -> Iterator[tuple[Any, tuple[Any, ...]]]:
    """Each base, with the type arguments that the class statement gave it."""
    for base in vars(cls).get("__orig_bases__", cls.__bases__):
        origin = get_origin(base) or base
        if isinstance(origin, type) and origin.__module__ not in ("typing", "typing_extensions"):
            yield origin, get_args(base)


def declared_attributes(cls: type) -> dict[str, tuple[type, Any]]:
    """Each annotated name, with the nearest class that annotates it and the hint."""
    return {name: (base, hint) for base in reversed(cls.__mro__) for name, hint in own_annotations(base).items()}


def is_record(cls: type) -> bool:
    """Whether its annotations are known to describe what its instances hold."""
    marks = ("__attrium_schema__", "__dataclass_fields__", "__attrs_attrs__")
    return is_named_tuple(cls) or any(hasattr(cls, mark) for mark in marks)


def unpacked(hint: Any) -> Any:
    """What follows the star in `*Ts` or `*tuple[int, ...]`, or `None`."""
    if special_name(get_origin(hint)) == "Unpack":
        return get_args(hint)[0]
    return hint if getattr(hint, "__unpacked__", False) is True else None


def default_of(parameter: Any) -> tuple[Any, ...]:
    """A type parameter's default, if it has one."""
    has_default = getattr(parameter, "has_default", None)
    return (parameter.__default__,) if has_default and has_default() else ()


def module_names(module: str | None) -> dict[str, Any]:
    return getattr(sys.modules.get(module or ""), "__dict__", {})
