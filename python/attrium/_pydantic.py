"""Describes a model to pydantic, which parses the input and leaves the last word to the model's constructor."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Annotated, Any, Literal, NotRequired, Required, Union

import pydantic
from pydantic_core import (
    PydanticCustomError,
    PydanticSerializationError,
    PydanticSerializationUnexpectedValue,
    core_schema,
    to_jsonable_python,
)
from typing_extensions import TypedDict

from attrium._core import MISSING, Field, Validator, fields, fields_at_default
from attrium._errors import ValidationError

_OPTIONS = {"min_len": "min_length", "max_len": "max_length"} | {it: it for it in ("gt", "ge", "lt", "le", "pattern")}
_CONTAINERS: dict[str, Any] = {"list": list, "set": set, "frozenset": frozenset, "dict": dict}
# The models whose schemas are being made, for those that refer to themselves.
_open: ContextVar[frozenset[type]] = ContextVar("attrium_open_models", default=frozenset())


class _OrInstance:
    """For a class that pydantic may not know."""

    def __get_pydantic_core_schema__(self, cls: type, handler: pydantic.GetCoreSchemaHandler) -> core_schema.CoreSchema:
        try:
            return handler(cls)
        except pydantic.PydanticSchemaGenerationError:
            return core_schema.is_instance_schema(cls)


def _constrained(hint: Any, options: list[tuple[str, Any]]) -> Any:
    for option, operand in options:
        if option == "multiple_of":
            # pydantic rounds differently, so it only gets to tell the schema.
            keywords: dict[str, Any] = {
                "json_schema_extra": {"multipleOf": float(operand) if operand % 1 else int(operand)}
            }
        elif option in _OPTIONS and operand is not None:
            keywords = {_OPTIONS[option]: operand}
        else:
            continue
        hint = Annotated[hint, pydantic.Field(**keywords)]
    return hint


def _hint(validator: Validator) -> Any:
    """The validator as an annotation again, with its names resolved and its constraints in pydantic's terms."""
    forms: Any = (Literal, Union, tuple, TypedDict)
    literal, union, tuple_, typed_dict = forms
    match validator.outline():
        case ("class", cls):
            return cls if cls.__module__ == "builtins" else Annotated[cls, _OrInstance()]
        case ("literal", values):
            return literal[*values]
        case ("union", [_, *_] as members):
            return union[*map(_hint, members)]
        case ("constrained", inner, options):
            return _constrained(_hint(inner), options)
        case ("tuple", leading, None, _):
            return tuple_[*map(_hint, leading)]
        case ("tuple", [], repeated, []):
            return tuple_[_hint(repeated), ...]
        case ("tuple", *_):
            return tuple
        case (kind, *parts, (shortest, longest)) if kind in _CONTAINERS:
            return _constrained(_CONTAINERS[kind][*map(_hint, parts)], [("min_len", shortest), ("max_len", longest)])
        case ("abstract", origin, item, value):
            # pydantic would hand back a lazy iterator for some of the others.
            is_supported = origin.__name__.endswith(("Sequence", "Mapping", "Set"))
            return (origin if is_supported else list)[*map(_hint, filter(None, (item, value)))]
        case ("typed_dict", keys, None):
            wrappers: Any = {True: Required, False: NotRequired}
            return typed_dict(
                repr(validator), {name: wrappers[required][_hint(inner)] for name, inner, required in keys}
            )
        case _:
            return Any


def _entry(cls: type, field: Field, handler: pydantic.GetCoreSchemaHandler) -> core_schema.TypedDictField:
    hint = _hint(field._validator())
    if field.given.get("converter"):
        hint = Annotated[hint, pydantic.SkipValidation]
    notes: dict[str, Any] = {"description": field.doc} if field.doc else {}
    if not field.init:
        notes["readOnly"] = True
    if field.default is not MISSING and field.repr:
        try:  # noqa: SIM105 - a default that JSON cannot hold is only left out of the schema
            notes["default"] = to_jsonable_python(field.default)
        except PydanticSerializationError:
            pass
    has_factory = callable(getattr(getattr(cls, "__dataclass_fields__", {}).get(field.name), "default_factory", None))
    is_required = field.init and field.default is MISSING and not field.default_factory and not has_factory
    schema = handler.generate_schema(hint)
    return core_schema.typed_dict_field(
        schema,
        required=is_required and "derive" not in field.given,
        validation_alias=field.alias,
        serialization_alias=field.alias,
        metadata={"pydantic_js_updates": notes},
    )


def schema_of(cls: type, handler: pydantic.GetCoreSchemaHandler) -> core_schema.CoreSchema:
    reference = f"{cls.__module__}.{cls.__qualname__}:{id(cls)}"
    if cls in _open.get():
        return core_schema.definition_reference_schema(reference)
    public = {name: it for name, it in fields(cls).items() if name[0] != "_" and not it.given.get("weak")}
    token = _open.set(_open.get() | {cls})
    try:
        entries = {name: _entry(cls, field, handler) for name, field in public.items()}
    finally:
        _open.reset(token)
    notes = {"title": cls.__name__} | ({"description": cls.__doc__} if cls.__doc__ else {})
    mapping = core_schema.typed_dict_schema(entries, extra_behavior="forbid", metadata={"pydantic_js_updates": notes})

    def validate(given: object, parse: Callable[[object], dict[str, Any]]) -> object:
        if isinstance(given, cls):
            return given
        values = parse(given)
        try:
            return cls(**{name: value for name, value in values.items() if public[name].init})
        except ValidationError as error:
            # pydantic would pass the exception on as context, which FastAPI cannot turn into JSON.
            raise PydanticCustomError("value_error", "{reason}", {"reason": str(error)}) from error

    def dump(obj: object, dump_mapping: Callable[[object], object], options: Any) -> object:
        if not isinstance(obj, cls):
            raise PydanticSerializationUnexpectedValue(f"expected {cls.__name__}")
        names = [name for name in public if not options.exclude_defaults or name not in fields_at_default(obj)]
        return dump_mapping({name: value for name in names if (value := getattr(obj, name, MISSING)) is not MISSING})

    # The title of pydantic's errors names it.
    validate.__name__ = cls.__name__
    return core_schema.no_info_wrap_validator_function(
        validate,
        mapping,
        ref=reference,
        serialization=core_schema.wrap_serializer_function_ser_schema(dump, schema=mapping, info_arg=True),
    )
