"""Tells the kinds of class that keep their values in a way of their own."""

from __future__ import annotations

import sys

# Names in an `__init__` that show that it may go round `__setattr__`.
_WRITES_DICT = frozenset({"__dict__", "vars"})
_SKIPS_SETATTR = _WRITES_DICT | {"__setattr__", "_setattr", "_cached_setattr_get"}
_IMMUTABLE = 1 << 8  # Py_TPFLAGS_IMMUTABLETYPE
# As `types` finds them, which `import attrium` does not load.
_FUNCTION: type = type(lambda: None)
_NAMESPACE: type = type(sys.implementation)


def _derives_from(cls: type, module: str, name: str) -> bool:
    return getattr(sys.modules.get(module), "__dict__", {}).get(name) in cls.__mro__


def closed_kind(cls: type) -> str | None:
    """What the class is, if no decorator can check it."""
    kinds = {
        "a protocol, which has no instances of its own": vars(cls).get("_is_protocol"),
        "a TypedDict, whose instances are plain dicts": issubclass(cls, dict) and hasattr(cls, "__required_keys__"),
        "an enum, whose members are made with the class": _derives_from(cls, "enum", "Enum"),
        "a pydantic class, which checks itself": hasattr(cls, "__pydantic_validator__")
        or _derives_from(cls, "pydantic.v1.main", "BaseModel"),
        "a msgspec struct, whose constructor cannot be wrapped": _derives_from(cls, "msgspec", "Struct"),
        "a built-in class": cls.__flags__ & _IMMUTABLE,
    }
    return next((kind for kind, applies in kinds.items() if applies), None)


def is_named_tuple(cls: type) -> bool:
    return issubclass(cls, tuple) and hasattr(cls, "_fields") and hasattr(cls, "_make")


def is_mapped(cls: type) -> bool:
    return any(hasattr(cls, mark) for mark in ("_sa_class_manager", "_sa_registry"))


def is_frozen(cls: type) -> bool:
    is_frozen_attrs = getattr(cls.__setattr__, "__name__", "") == "_frozen_setattrs"
    return is_frozen_attrs or bool(getattr(vars(cls).get("__dataclass_params__"), "frozen", False))


def _names_used(cls: type) -> set[str]:
    """The names in the class's `__init__`, and in each method that it may lead to, its bases' included."""
    names: set[str] = set()
    waiting = [cls.__init__]  # type: ignore[misc]
    while waiting:
        function = waiting.pop()
        for _ in range(10):
            if function is vars(_NAMESPACE)["__init__"]:
                names.add("__dict__")
            for name in set(getattr(getattr(function, "__code__", None), "co_names", ())) - names:
                names.add(name)
                members = (vars(base)[name] for base in cls.__mro__ if name in vars(base))
                waiting += (it for it in members if name == "__init__" or type(it) is _FUNCTION)
            function = getattr(function, "__wrapped__", None)
    return names


def writes_dict(cls: type) -> bool:
    return not _WRITES_DICT.isdisjoint(_names_used(cls))


def skips_setattr(cls: type) -> bool:
    return not _SKIPS_SETATTR.isdisjoint(_names_used(cls))
