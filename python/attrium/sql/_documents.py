"""Values as JSON data: written by what they are, and read back by their field's validator."""

import base64
import json
import math
from collections.abc import Callable, Iterator
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum, Flag
from pathlib import PurePath
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

from attrium._core import Validator, dump, load

_NATIVE = (type(None), bool, int, float, str)


def _read_datetime(text: str) -> datetime:
    stamp, _, zone = text.removesuffix("]").partition("[")
    moment = datetime.fromisoformat(stamp)
    if not zone:
        return moment
    local = moment.replace(tzinfo=ZoneInfo(zone))
    return local if local.utcoffset() == moment.utcoffset() else local.replace(fold=1)


FROM_TEXT: dict[type, Callable[[str], Any]] = {
    bytes: lambda text: base64.b64decode(text, validate=True),
    Decimal: Decimal,
    date: date.fromisoformat,
    datetime: _read_datetime,
    time: time.fromisoformat,
    timedelta: lambda text: load(timedelta, text),
    UUID: UUID,
}


def alternatives(validator: Validator) -> Iterator[tuple[Any, ...]]:
    """The outline of each kind of value that the validator takes."""
    match validator.outline():
        case ("constrained" | "named", inner, _):
            yield from alternatives(inner)
        case ("union", members):
            for member in members:
                yield from alternatives(member)
        case ("literal", values):
            yield from dict.fromkeys(("class", type(value)) for value in values)
        case outline:
            yield outline


def to_document(value: Any, is_by_value: bool = False) -> Any:
    """An enum is written as its name, or else as its value."""
    match value:
        case Flag():
            return value.value
        case Enum():
            return value.value if is_by_value else value.name
        case float() if not math.isfinite(value):
            return repr(float(value))
        case None | int() | float() | str():
            return value
        case bytes():
            return base64.b64encode(value).decode()
        case datetime(tzinfo=ZoneInfo(key=str(zone))):
            return f"{value.isoformat(' ')}[{zone}]"
        case datetime():
            return value.isoformat(" ")
        case timedelta():
            return dump(value)
        case date() | time() | Decimal() | UUID() | PurePath():
            return str(value)
        case list() | tuple() | set() | frozenset():
            return [to_document(item, is_by_value) for item in value]
        case dict():
            pairs = ((to_document(key, is_by_value), to_document(it, is_by_value)) for key, it in value.items())
            return {key if isinstance(key, str) else json.dumps(key): it for key, it in pairs}
    raise ValueError(f"JSON has no form for {type(value).__name__}")


def from_document(validator: Validator, data: Any) -> Any:
    """Data that fits no alternative is returned as it is, for the field's own check to refuse."""
    outlines = list(alternatives(validator))
    if ("class", type(data)) in outlines:
        return data
    for outline in outlines:
        try:
            return _read(outline, data)
        except (ValueError, LookupError, ArithmeticError):
            continue
    return data


def _read(outline: tuple[Any, ...], data: Any) -> Any:
    match outline, data:
        case ("any",), _:
            return data
        case ("class", kind), _ if issubclass(kind, Enum):
            return kind[data] if isinstance(data, str) and data in kind.__members__ else kind(data)
        case ("class", kind), "nan" | "inf" | "-inf" if kind is float:
            return float(data)
        case ("class", kind), str():
            return kind(data) if issubclass(kind, PurePath) else FROM_TEXT[kind](data)
        case ("class", kind), list() if kind is tuple:
            return tuple(data)
        case ("list" | "set" | "frozenset" as name, item, _), list():
            build: Any = {"list": list, "set": set, "frozenset": frozenset}[name]
            return build(from_document(item, it) for it in data)
        case ("abstract", _, item, None), list():
            return [from_document(item, it) for it in data]
        case ("tuple", leading, repeated, trailing), list():
            middle = [repeated] * (len(data) - len(leading) - len(trailing)) if repeated else []
            return tuple(from_document(*pair) for pair in zip([*leading, *middle, *trailing], data, strict=True))
        case ("dict", key, item, _) | ("abstract", _, key, Validator() as item), dict():
            return {_read_key(key, name): from_document(item, it) for name, it in data.items()}
        case ("typed_dict", keys, extra), dict():
            validators = {name: validator for name, validator, _ in keys}
            return {
                name: from_document(validators.get(name, extra or Validator.any()), it) for name, it in data.items()
            }
    raise ValueError


def _read_key(validator: Validator, text: str) -> Any:
    key = from_document(validator, text)
    if key is not text or any(outline in (("class", str), ("any",)) for outline in alternatives(validator)):
        return key
    try:
        return from_document(validator, json.loads(text))
    except ValueError:
        return text


def is_same(written: Any, read: Any) -> bool:
    """Equal, with nothing lost on the way: `1` is not `True`, and a tuple is not a list."""
    if isinstance(written, dict) and isinstance(read, dict):
        return is_same(list(written.items()), list(read.items()))
    if isinstance(written, list | tuple):
        return isinstance(written, type(read)) and len(written) == len(read) and all(map(is_same, written, read))
    if isinstance(written, Decimal) and written.is_nan():
        return str(written) == str(read)
    is_kin = type(written) is type(read) or (isinstance(written, type(read)) and not isinstance(written, bool | Enum))
    return is_kin and bool(written == read or (written != written and read != read))


def is_equal(written: Any, read: Any) -> bool:
    """As `is_same`, but a database may reorder a mapping's keys, and give a number back as another kind."""
    if isinstance(written, dict) and isinstance(read, dict):
        return written.keys() == read.keys() and all(is_equal(value, read[key]) for key, value in written.items())
    if isinstance(written, list | tuple) and isinstance(read, list | tuple):
        return len(written) == len(read) and all(map(is_equal, written, read))
    if isinstance(written, datetime) and isinstance(read, datetime) and written.tzinfo and read.tzinfo:
        # `==` is false across zones for an hour that comes twice.
        return not written - read
    return ((type(written), type(read)) == (float, int) and written == read) or is_same(written, read)


def _mentions(part: Any, seen: set[int]) -> Iterator[tuple[Any, ...]]:
    """Each outline within a validator, at any depth."""
    if isinstance(part, list | tuple):
        for item in part:
            yield from _mentions(item, seen)
    elif isinstance(part, Validator) and id(part) not in seen:
        for outline in alternatives(part):
            yield outline
            yield from _mentions(outline, seen | {id(part)})


def enums_in(validator: Validator) -> set[type[Enum]]:
    """Those that may be kept by name or by value, which a `Flag` may not."""
    classes = {it[1] for it in _mentions(validator, set()) if it[0] == "class"}
    return {kind for kind in classes if issubclass(kind, Enum) and not issubclass(kind, Flag)}


def has_form(validator: Validator) -> bool:
    """Whether each type that the validator mentions can be written as JSON."""

    def is_known(kind: type) -> bool:
        return kind in (*_NATIVE, *FROM_TEXT, tuple) or issubclass(kind, Enum | PurePath)

    return all(is_known(it[1]) if it[0] == "class" else it[0] != "opaque" for it in _mentions(validator, set()))
