"""What `load` and `dump` need to know of a type hint, and of a class that is made by calling it."""

import copy
import dataclasses
import inspect
import sys
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

from attrium import _core
from attrium._annotations.annotation import Annotation
from attrium._annotations.compiler import Compiler
from attrium._annotations.scope import Scope
from attrium._annotations.structure import declared_attributes, own_annotations
from attrium._caching import cached
from attrium._class_kinds import is_named_tuple
from attrium._core import MISSING, Field, Validator
from attrium._errors import DefinitionError

# How many hints and classes are remembered, and so kept alive.
_REMEMBERED = 256


class Parameter(NamedTuple):
    key: str
    name: str
    validator: Validator
    is_required: bool
    is_secret: bool = False
    is_converted: bool = False


class Layout(NamedTuple):
    make: Callable[[dict[str, Any]], object]
    parameters: list[Parameter]


class _Declared(NamedTuple):
    """A field of a dataclass, an attrs class or a named tuple."""

    name: str
    # `None` if the constructor does not take it.
    parameter: str | None
    default: Any = MISSING
    factory: Any = None
    is_secret: bool = False
    is_converted: bool = False


def _compile(hint: Any, module: str) -> Validator:
    owner = type("data", (), {"__module__": module})
    try:
        return Compiler(Annotation(object, Scope("", module, {}, ())), owner, "").compile(hint)
    except Exception as error:
        raise DefinitionError(f"cannot load a value of the type {hint!r} ({error})") from error


@cached(_REMEMBERED)
def _remembered(hint: Any, _spelling: str, module: str) -> Validator:
    return _compile(hint, module)


def validator_for(hint: Any) -> Validator:
    module = str(sys._getframe(1).f_globals.get("__name__"))
    # Unions that differ in order are equal, but do not load alike. A name in quotes may mean something else each time.
    spelling = "" if isinstance(hint, type) else repr(hint)
    try:
        hash(hint)
    except TypeError:
        return _compile(hint, module)
    return _compile(hint, module) if isinstance(hint, str) else _remembered(hint, spelling, module)


@cached(_REMEMBERED)
def _declared(cls: Any) -> list[_Declared]:
    if is_named_tuple(cls):
        return [_Declared(name, name, cls._field_defaults.get(name, MISSING)) for name in cls._fields]
    if hasattr(cls, "__dataclass_fields__"):
        return [
            _Declared(
                it.name,
                it.name if it.init else None,
                MISSING if it.default is dataclasses.MISSING or type(it.default) is Field else it.default,
                None if it.default_factory is dataclasses.MISSING else it.default_factory,
                not it.repr,
            )
            for it in dataclasses.fields(cls)
        ]
    found = []
    for it in getattr(cls, "__attrs_attrs__", ()):
        factory = getattr(it.default, "factory", None) if type(it.default).__name__ == "Factory" else None
        is_plain = not factory and type(it.default).__name__ != "_Nothing" and type(it.default) is not Field
        default = it.default if is_plain else MISSING
        found.append(
            _Declared(it.name, it.alias if it.init else None, default, factory, it.repr is False, bool(it.converter))
        )
    return found


def _validator(cls: type, name: str) -> Validator:
    declarer, hint = declared_attributes(cls).get(name, (cls, object))
    scope = Scope(declarer.__qualname__, declarer.__module__, vars(declarer), own_annotations(declarer))
    return Annotation(hint.type if type(hint) is dataclasses.InitVar else hint, scope).validator(cls, name)


def _parameters(cls: Any) -> Iterator[Parameter]:
    declared = {it.name: it for it in _declared(cls)}
    fields = _core.fields(cls) if hasattr(cls, "__attrium_schema__") else {}
    for name in {**declared, **fields}:
        theirs, ours = declared.get(name), fields.get(name)
        is_required = theirs is None or (
            theirs.parameter is not None and theirs.default is MISSING and not theirs.factory
        )
        is_secret, is_converted = (theirs.is_secret, theirs.is_converted) if theirs else (False, False)
        if ours is None:
            yield Parameter(name, name, _validator(cls, name), is_required, is_secret, is_converted)
        elif theirs or ours.init or not name.startswith("_"):
            given = ours.given
            is_required &= ours.init and not any(it in given for it in ("default", "default_factory", "derive"))
            is_converted |= bool(given.get("converter"))
            yield Parameter(
                ours.alias or name, name, ours._validator(), is_required, not given.get("repr", True), is_converted
            )
    for name, it in getattr(cls, "__dataclass_fields__", {}).items():
        if it._field_type.name == "_FIELD_INITVAR":
            yield Parameter(name, name, _validator(cls, name), it.default is dataclasses.MISSING)


def _takes_fields(cls: type, parameters: list[Parameter]) -> bool:
    """Whether a constructor that the user wrote can be called with the fields."""
    fields = _core.fields(cls)
    names = [it.name for it in parameters if fields[it.name].init]
    try:
        signature = inspect.signature(cls)
        signature.bind(**dict.fromkeys(names))
        signature.bind(**{it.name: None for it in parameters if it.is_required})
    except (TypeError, ValueError):
        return False
    return cls.__init__ is not object.__init__ and inspect.unwrap(cls.__init__) is not object.__init__  # type: ignore[misc]


@cached(_REMEMBERED)
def layout_of(cls: Any) -> Layout:
    parameters, declared = list(_parameters(cls)), {it.name: it for it in _declared(cls)}

    def fill(values: dict[str, Any]) -> object:
        obj = (_core.blank if isinstance(cls, _core.NativeMeta) else cls.__new__)(cls)
        _core.fill(obj, values)
        return obj

    if not declared and hasattr(cls, "__attrium_schema__"):
        if not _takes_fields(cls, parameters):
            return Layout(fill, parameters)
        declared = {
            name: _Declared(name, name if it.init else None, it.default) for name, it in _core.fields(cls).items()
        }
    names = {it.name: declared[it.name].parameter if it.name in declared else it.name for it in parameters}

    def call(values: dict[str, Any]) -> object:
        obj = cls(**{parameter: value for name, value in values.items() if (parameter := names[name])})
        for name in [name for name in values if not names[name]]:
            # What the constructor has worked out for itself stands.
            held, field = getattr(obj, name, MISSING), declared[name]
            if held is MISSING or _is_default(held, field.default, field.factory):
                (setattr if isinstance(cls, _core.NativeMeta) else object.__setattr__)(obj, name, values[name])
        return obj

    return Layout(call, parameters)


def _is_same(value: Any, default: Any) -> bool:
    """Equal is not enough: `True` must not come back as `1`, nor `Decimal("1.0")` as `Decimal("1")`."""
    try:
        return value is default or (_core.dump_json(value) == _core.dump_json(default) and bool(value == default))
    except (TypeError, ValueError):
        return False


def _is_default(value: Any, default: Any, factory: Any) -> bool:
    if default is not MISSING or factory is None:
        return default is not MISSING and _is_same(value, default)
    # A function that makes a single value is a clock or a counter, as a rule: it would not give the same one again.
    is_compound = isinstance(value, Collection) and not isinstance(value, str | bytes)
    if not (
        isinstance(factory, type)
        or is_compound
        or hasattr(value, "__attrium_schema__")
        or dataclasses.is_dataclass(value)
    ):
        return False
    try:
        return _is_same(value, factory())
    except TypeError:
        return False


def is_at_default(obj: object, field: Field, value: Any, validated: Any) -> bool:
    given = field.given
    if derive := given.get("derive"):
        return _is_same(value, derive(obj))
    default = field.default if validated is None else validated
    if default is not MISSING and (converter := given.get("converter")):
        default = converter(copy.deepcopy(default))
    factory = field.default_factory or next((it.factory for it in _declared(type(obj)) if it.name == field.name), None)
    return _is_default(value, default, factory)


def record_entries(obj: object, keeps_defaults: bool) -> list[tuple[str, Any]]:
    cls: Any = type(obj)
    entries = ((it, getattr(obj, it.name, MISSING)) for it in _declared(cls))
    return [
        (it.name, value)
        for it, value in entries
        if value is not MISSING and (keeps_defaults or not _is_default(value, it.default, it.factory))
    ]
