"""What `load` and `dump` need to know of a type hint, and of a class that is made by calling it."""

import collections
import copy
import dataclasses
import inspect
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from attrium import _core
from attrium._annotations.annotation import Annotation, own_annotations
from attrium._annotations.compiler import Compiler
from attrium._annotations.qualifiers import mentions_type_variable
from attrium._annotations.scope import Scope
from attrium._annotations.structure import declared_attributes, written_bases
from attrium._caching import cached
from attrium._class_kinds import is_named_tuple
from attrium._core import MISSING, Field, Validator
from attrium._errors import DefinitionError

# How many hints and classes are remembered, and so kept alive.
_REMEMBERED = 256
_RECORD_MARKS = ("__attrium_schema__", "__dataclass_fields__", "__attrs_attrs__", "_field_defaults")
_CONTAINERS = (
    *(list, tuple, set, frozenset, dict, collections.deque),
    *(collections.OrderedDict, collections.Counter, collections.UserDict, collections.UserList),
)


class Parameter(NamedTuple):
    key: str
    name: str
    validator: Validator
    is_required: bool
    is_secret: bool = False
    is_converted: bool = False
    converter: Any = None


class Layout(NamedTuple):
    make: Callable[[Any], object]
    parameters: list[Parameter]
    may_quote_secrets: bool = False


class _Declared(NamedTuple):
    """A field of a dataclass, an attrs class or a named tuple."""

    name: str
    # `None` if the constructor does not take it.
    parameter: str | None
    default: Any = MISSING
    factory: Any = None
    is_secret: bool = False
    converter: Any = None
    is_validated: bool = False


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
        parameter, converter = (it.alias, it.converter) if it.init else (None, None)
        found.append(_Declared(it.name, parameter, default, factory, it.repr is False, converter, bool(it.validator)))
    return found


def _annotated(cls: type, name: str, is_required: bool, is_early: bool = False) -> Parameter:
    declarer, hint = declared_attributes(cls).get(name, (cls, object))
    scope = Scope(declarer.__qualname__, declarer.__module__, vars(declarer), own_annotations(declarer))
    annotation = Annotation(hint.type if type(hint) is dataclasses.InitVar else hint, scope)
    return Parameter(
        name, name, annotation.validator(cls, name, is_early), is_required, not annotation.options.get("repr", True)
    )


def _fields(cls: type) -> Mapping[str, Field]:
    return _core.fields(cls) if hasattr(cls, "__attrium_schema__") else {}


def _parameters(cls: Any) -> Iterator[Parameter]:
    declared, fields = {it.name: it for it in _declared(cls)}, _fields(cls)
    for name in {**declared, **fields}:
        theirs, ours = declared.get(name), fields.get(name)
        is_required = theirs is None or (
            theirs.parameter is not None and theirs.default is MISSING and not theirs.factory
        )
        if ours is None:
            parameter = _annotated(cls, name, is_required)
        elif theirs or ours.init or not name.startswith("_"):
            is_required &= (ours.init or bool(theirs)) and not {
                "default",
                "default_factory",
                "derive",
            } & ours.given.keys()
            parameter = Parameter(ours.alias or name, name, ours._validator(), is_required, not ours.repr)
        else:
            continue
        converters = [it for it in (theirs and theirs.converter, ours and ours.given.get("converter")) if it]
        yield parameter._replace(
            is_secret=parameter.is_secret or bool(theirs and theirs.is_secret),
            is_converted=bool(converters),
            # An `attrs.Converter` may need the object.
            converter=converters[0] if len(converters) == 1 and not hasattr(converters[0], "takes_self") else None,
        )
    for name, it in getattr(cls, "__dataclass_fields__", {}).items():
        if it._field_type.name == "_FIELD_INITVAR":
            yield _annotated(cls, name, it.default is dataclasses.MISSING)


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


def _layout_of_container(cls: Any) -> Layout | None:
    """For `class Tags(list[str])`. With type variables in the base, what it holds is not known."""

    def make(items: Any) -> object:
        made = cls(items)
        if len(made) != len(items):
            raise TypeError(f"{cls.__name__}() does not keep the items that it is given")
        return made

    for declarer in cls.__mro__:
        scope = Scope(declarer.__qualname__, declarer.__module__, vars(declarer), ())
        for base, arguments in written_bases(declarer):
            if base in _CONTAINERS:
                hint = base[arguments] if arguments else base
                try:
                    if mentions_type_variable(hint, partial(scope.find, owner=cls)):
                        return None
                    return Layout(make, [Parameter("", "", Annotation(hint, scope).validator(cls, "__bases__"), True)])
                except DefinitionError:
                    return None
    return None


@cached(_REMEMBERED)
def layout_of(cls: Any) -> Layout | None:
    if not any(hasattr(cls, mark) for mark in _RECORD_MARKS):
        return _layout_of_container(cls)
    parameters, declared = list(_parameters(cls)), {it.name: it for it in _declared(cls)}

    def fill(values: dict[str, Any]) -> object:
        obj = (_core.blank if isinstance(cls, _core.NativeMeta) else cls.__new__)(cls)
        _core.fill(obj, values)
        return obj

    if not declared and hasattr(cls, "__attrium_schema__"):
        if not _takes_fields(cls, parameters):
            return Layout(fill, parameters)
        declared = {
            name: _Declared(name, name if it.init else None, it.default, it.default_factory)
            for name, it in _core.fields(cls).items()
        }
    names = {it.name: declared[it.name].parameter if it.name in declared else it.name for it in parameters}

    def call(values: dict[str, Any]) -> object:
        obj = cls(**{parameter: value for name, value in values.items() if (parameter := names[name])})
        for name in [name for name in values if not names[name]]:
            # What the constructor has worked out for itself stands. A factory may give another value each time.
            held, field = getattr(obj, name, MISSING), declared[name]
            if held is MISSING or field.factory or _is_default(held, field.default, None):
                (setattr if isinstance(cls, _core.NativeMeta) else object.__setattr__)(obj, name, values[name])
        return obj

    # attrs puts the value in the errors of its validators.
    secrets = [it for it in parameters if it.is_secret and it.name in declared]
    return Layout(
        call,
        parameters,
        any(declared[it.name].is_validated or (it.is_converted and not it.converter) for it in secrets),
    )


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
    # attrs keeps its defaults to itself.
    theirs = next((it for it in _declared(type(obj)) if it.name == field.name), _Declared(field.name, None))
    return _is_default(
        value, theirs.default if default is MISSING else default, field.default_factory or theirs.factory
    )


@cached(_REMEMBERED)
def _dumped(cls: Any) -> list[tuple[Parameter, _Declared | None]]:
    """What a dump of the class has, each with its declaration unless it is a field of ours."""
    declared, fields, found = {it.name: it for it in _declared(cls)}, _fields(cls), []
    for name in {**declared, **fields}:
        theirs, ours = declared.get(name), fields.get(name)
        if ours is None:
            try:
                parameter = _annotated(cls, name, False, is_early=True)
            except DefinitionError:
                # A dump goes by the values, so it does without the annotation, and imports nothing for it.
                parameter = Parameter(name, name, Validator.any(), False)
            found.append((parameter._replace(is_secret=parameter.is_secret or declared[name].is_secret), theirs))
        elif not ours.given.get("weak") and (not name.startswith("_") or (theirs and theirs.parameter)):
            found.append((Parameter(ours.alias or name, name, ours._validator(), False, not ours.repr), None))
    return found


def record_entries(obj: object, keeps_defaults: bool) -> list[tuple[str, str, Any, bool, Validator | None]]:
    """Each field that has a value, as an `Entry` in `dump.rs`."""
    cls: Any = type(obj)
    at_default = _core.fields_at_default(obj) if not keeps_defaults and _fields(cls) else ()
    entries = []
    for it, theirs in _dumped(cls):
        if (value := getattr(obj, it.name, MISSING)) is not MISSING:
            is_spare = not keeps_defaults and (
                _is_default(value, theirs.default, theirs.factory) if theirs else it.name in at_default
            )
            entries.append((it.key, it.name, value, it.is_secret, it.validator if is_spare else None))
    return entries
