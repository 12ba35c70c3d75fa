"""Brings what `@dataclass` has generated into line with the fields that `@managed` then declares."""

import copy
import dataclasses
import functools
import inspect
import sys
from typing import Any

from attrium._annotations import written_annotations
from attrium._core import MISSING, Field, declared_stores, fields

_REQUIRED = "__attrium_required__"
_GENERATED = ("__repr__", "__eq__", "__hash__", "__lt__", "__le__", "__gt__", "__ge__")


def _is_generated(method: Any) -> bool:
    """`dataclasses` keeps no record of which methods it wrote, so this goes by the name of their code."""
    return inspect.isfunction(method) and inspect.unwrap(method).__code__.co_qualname.startswith("__create_fn__")


def _pydantic_schema(cls: type, _source: object, handler: Any) -> Any:
    from attrium._pydantic import schema_of

    return schema_of(cls, handler)


def _has_default(declared: Any) -> bool:
    """Whether a value in a class body makes a positional parameter with a default."""
    if type(declared) is Field:
        return any(option in declared.given for option in ("default", "default_factory", "derive"))
    if type(declared) is not dataclasses.Field:
        return declared is not dataclasses.MISSING and not inspect.ismemberdescriptor(declared)
    has_factory = declared.default_factory is not dataclasses.MISSING
    return declared.init and declared.kw_only is not True and (has_factory or _has_default(declared.default))


def is_required(cls: type, name: str) -> bool:
    """Whether `@dataclass`, which is reading a field with no default, should be told so.

    After a parameter with a default it would refuse, so the field passes for one and complains when it is left out.
    """
    if sys._getframe(1).f_globals is not vars(dataclasses):
        return False
    own = {it: inspect.getattr_static(cls, it, dataclasses.MISSING) for it in written_annotations(vars(cls), cls)}
    for other, declared in (getattr(cls, "__dataclass_fields__", {}) | own).items():
        if other == name:
            break
        if _has_default(declared):
            return False
    # `slots=True` takes the field off the class, and would keep it only as a default.
    if name in vars(cls) and sys._getframe(2).f_locals.get("slots", True):
        type.__setattr__(cls, _REQUIRED, vars(cls).get(_REQUIRED, {}) | {name: vars(cls)[name]})
    return True


def specifiers(cls: type) -> dict[str, Any]:
    """The `dataclasses.field(default=...)` of a class that `@dataclass` has yet to see."""
    found = vars(cls).items()
    return {name: it for name, it in found if type(it) is dataclasses.Field and it.default is not dataclasses.MISSING}


def defaults_off_the_class(cls: type) -> dict[str, Any]:
    """The defaults that are hidden inside a specifier, or that have made way for a slot."""
    declared = vars(cls).get("__dataclass_fields__", {}) if "__slots__" in vars(cls) else {}
    found = {name: it.default for name, it in (declared | specifiers(cls)).items()} | vars(cls).get(_REQUIRED, {})
    return {name: default for name, default in found.items() if default is not dataclasses.MISSING}


def _show_defaults(cls: Any) -> None:
    """Puts the real defaults where `@dataclass` has taken our fields for them."""
    own, stored, follows_default = fields(cls), declared_stores(cls), False
    for declared in dataclasses.fields(cls):
        field = own.get(declared.name)
        if type(declared.default) is Field and field and declared.name not in stored and "derive" not in field.given:
            if field.default is not MISSING and type(field.default).__hash__ is None:
                declared.default = dataclasses.MISSING
                declared.default_factory = functools.partial(copy.deepcopy, field.default)
            elif field.default is not MISSING:
                declared.default = field.default
            elif field.default_factory or not follows_default:
                declared.default = dataclasses.MISSING
                declared.default_factory = field.default_factory or dataclasses.MISSING
        follows_default |= _has_default(declared) or type(declared.default) is Field


def _compare_by_functions(cls: Any) -> None:
    names = [declared.name for declared in dataclasses.fields(cls) if declared.compare]
    functions = {name: it.given["compare"] for name, it in fields(cls).items() if callable(it.given.get("compare"))}

    def __eq__(self: Any, other: Any) -> Any:
        if type(other) is not type(self):
            return NotImplemented
        pairs = ((functions.get(name), getattr(self, name), getattr(other, name)) for name in names)
        return all(mine is theirs or (same(mine, theirs) if same else mine == theirs) for same, mine, theirs in pairs)

    if functions and _is_generated(vars(cls).get("__eq__")):
        cls.__eq__ = __eq__


def adapt(cls: Any, pending: dict[str, Any]) -> list[str]:
    """Returns the fields that the generated `__init__` assigns. `pending` are the class's `specifiers`."""
    for name, specifier in pending.items():
        if type(field := vars(cls)[name]) is Field:
            # `@dataclass` puts a specifier's default on the class.
            specifier.default = field
            type.__setattr__(cls, name, specifier)
    if "__dataclass_fields__" not in vars(cls):
        return []
    _show_defaults(cls)
    if any(it._field_type.name == "_FIELD_INITVAR" for it in cls.__dataclass_fields__.values()):
        cls.__attrium_replace__ = dataclasses.replace
    # pydantic would otherwise fill the `__dict__` of a dataclass itself, past every check.
    if not hasattr(cls, "__get_pydantic_core_schema__"):
        cls.__get_pydantic_core_schema__ = classmethod(_pydantic_schema)

    own, twin_fields, is_changed = fields(cls), [], False
    for declared in dataclasses.fields(cls):
        given = own[declared.name].given if declared.name in own else {}
        shown = declared.repr and given.get("repr", True) and not given.get("weak")
        compared = declared.compare and bool(given.get("compare", True)) and not given.get("weak")
        is_changed |= (shown, compared) != (declared.repr, declared.compare)
        declared.repr, declared.compare = shown, compared
        twin_fields.append((declared.name, Any, dataclasses.field(repr=shown, compare=compared, hash=declared.hash)))
    if is_changed:
        twin = dataclasses.make_dataclass(cls.__name__, twin_fields, init=False, order=True, unsafe_hash=True)
        for name in _GENERATED:
            if _is_generated(vars(cls).get(name)):
                setattr(cls, name, vars(twin)[name])
    _compare_by_functions(cls)
    is_generated = _is_generated(vars(cls).get("__init__"))
    return [declared.name for declared in dataclasses.fields(cls) if declared.init and is_generated]
