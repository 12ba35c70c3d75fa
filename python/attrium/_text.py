"""Values as the strings that `MappingStore(text=True)` keeps."""

import math
from typing import Any

from attrium._core import Field, Validator, dump, dump_json, parse_text
from attrium._errors import ValidationError


def from_text(field: Field | tuple[Field, ...] | None, raw: Any) -> Any:
    """What cannot be read is returned as it is, for the field's own check to refuse."""
    try:
        text = raw.decode() if isinstance(raw, bytes) else raw
        if isinstance(field, tuple):
            return parse_text(Validator.tuple_of([part._validator() for part in field], None, []), text)
        return text if field is None else parse_text(field._validator(), text)
    except UnicodeDecodeError:
        return raw
    except ValidationError:
        return text


def to_text(field: Field | None, value: Any) -> str:
    label = f"{field!r}"[7:-1] if field else "the value"
    try:
        data = value if isinstance(value, float) and math.isinf(value) else dump(value)
    except ValidationError as error:
        raise ValidationError(f"{label} cannot be stored as text", field=field and field.name) from (
            error if field is None or field.repr else None
        )
    is_plain = isinstance(data, str | int | float) and not isinstance(data, bool)
    text = "" if data is None else str(data) if is_plain else dump_json(data).decode()
    back = from_text(field, text) if field else value
    if back != value or isinstance(back, bool) != isinstance(value, bool):
        message = f"{label} cannot be stored without loss: as text it would be read as another value"
        raise ValidationError(message, field=field and field.name, expected="storable")
    return text


def text_mapping_store(cls: Any, mapping: Any) -> Any:
    """Pickles name this function."""
    return cls(mapping, text=True)
