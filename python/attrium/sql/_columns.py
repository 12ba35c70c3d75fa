"""The column that a field gets, and how its values go into a column and come back."""

import json
import math
import struct
from datetime import date, datetime, time
from decimal import Decimal
from enum import Enum, Flag
from typing import Any
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.types import TypeEngine

from attrium._core import Field
from attrium._errors import DefinitionError, ValidationError
from attrium.sql._documents import alternatives, from_document, has_form, is_same, to_document

_COLUMN_TYPES: dict[type | None, TypeEngine[Any]] = {
    int: sa.BigInteger(),
    float: sa.Double(),
    bool: sa.Boolean(),
    str: sa.Text(),
    bytes: sa.LargeBinary(),
    # SQLite would turn a number into a float.
    Decimal: sa.Numeric().with_variant(sa.Text(), "sqlite"),
    date: sa.Date(),
    # No SQL type holds both naive and aware values, or keeps a zone.
    datetime: sa.Text(),
    time: sa.Text(),
    UUID: sa.Uuid(),
    None: sa.JSON().with_variant(sa.Text(), "sqlite"),
}
_INT64 = range(-(2**63), 2**63)


class Column:
    """One field's side of a column."""

    def __init__(self, owner: type, field: Field) -> None:
        self.label = f"{owner.__name__}.{field.name}"
        self.name = field.name
        self.validator = field._validator()
        if not has_form(self.validator):
            raise DefinitionError(f"{self.label} is {self.validator!r}, which SqlStore has no column type for")
        outlines = list(alternatives(self.validator))
        self.is_optional = ("class", type(None)) in outlines or ("any",) in outlines
        # The one class of its values, or `None` for JSON.
        self.kind: Any = None
        match [outline for outline in outlines if outline != ("class", type(None))]:
            case [("class", kind), *others] if kind is not tuple and all(it == ("class", kind) for it in others):
                self.kind = kind
        self.type = _COLUMN_TYPES.get(self.kind, sa.BigInteger() if _derives(self.kind, Flag) else sa.Text())
        self.is_sqlite = False

    def meet(self, actual: TypeEngine[Any], dialect: str) -> TypeEngine[Any]:
        """Takes note of the column's real type, and returns the one to use in statements."""
        self.type = actual
        self.is_sqlite = dialect == "sqlite"
        if self.is_sqlite:
            return sa.types.NullType()
        if isinstance(actual, sa.JSON):
            return type(actual)(none_as_null=True)
        return type(actual)() if isinstance(actual, sa.Float) else actual

    def dump(self, value: Any) -> Any:
        if value is None:
            return None
        try:
            return self._dump(value)
        except ValueError as error:
            message = f"{self.label} cannot be stored without loss: {error}"
            raise ValidationError(message, field=self.name, expected="storable") from None

    def _dump(self, value: Any) -> Any:
        kind = self.kind
        if kind is int:
            _require(int(value) in _INT64, "it needs more than 64 bits")
            return int(value)
        if kind is float:
            if isinstance(self.type, sa.REAL) and not self.is_sqlite and math.isfinite(value):
                _require(_fits_single(value), "the column has single precision")
            # SQLite would make NULL of it.
            return "nan" if self.is_sqlite and math.isnan(value) else float(value)
        if kind is str and isinstance(value, Enum):
            return str.__str__(value)
        if kind in (str, bytes, bool):
            return value
        if kind is None:
            document = to_document(value)
            _require(is_same(value, from_document(self.validator, document)), "it would come back from JSON changed")
            is_native = isinstance(self.type, sa.JSON) and not self.is_sqlite
            return document if is_native else json.dumps(document)
        _require(kind is not date or not isinstance(value, datetime), "it is a datetime, and the field is a date")
        if kind is UUID and getattr(self.type, "length", None) == len(value.hex):
            return value.hex
        if isinstance(self.type, sa.String) or _derives(kind, Enum):
            return value.value if isinstance(value, Enum) and isinstance(self.type, sa.Integer) else to_document(value)
        if kind is Decimal and value.is_finite():
            scale = getattr(self.type, "scale", None)
            _require(scale is None or value == round(value, scale), f"the column keeps {scale} decimal places")
            is_float = self.is_sqlite or isinstance(self.type, sa.Float)
            _require(not is_float or Decimal(repr(float(value))) == value, "the column keeps it as a float")
        if self.is_sqlite:
            return to_document(value)
        if kind in (datetime, time):
            is_aware = bool(getattr(self.type, "timezone", False))
            _require(
                (value.tzinfo is not None) == is_aware, f"the column is for {'aware' if is_aware else 'naive'} values"
            )
        return value

    def load(self, raw: Any) -> Any:
        """What cannot be read is returned as it is, for the field's own check to refuse."""
        kind = self.kind
        if raw is None or type(raw) is kind:
            return raw
        if kind is None and isinstance(raw, str) and (self.is_sqlite or not isinstance(self.type, sa.JSON)):
            try:
                raw = json.loads(raw)
            except ValueError:
                return raw
        elif kind is bool and raw in (0, 1):
            return bool(raw)
        elif kind is Decimal and isinstance(raw, int | float):
            return Decimal(repr(raw))
        elif kind is float and isinstance(raw, Decimal):
            return float(raw)
        elif kind is bytes:
            return bytes(raw) if isinstance(raw, memoryview) else raw
        return from_document(self.validator, raw)


def _derives(kind: type | None, base: type) -> bool:
    return kind is not None and issubclass(kind, base)


def _fits_single(value: float) -> bool:
    """Whether the shortest text of the nearest single, which is what comes back, is this value."""
    try:
        single = struct.pack("f", value)
    except OverflowError:
        return False
    near = struct.unpack("f", single)[0]
    texts = (float(f"{near:.{digits}g}") for digits in range(1, 10))
    return value == next(text for text in texts if struct.pack("f", text) == single)


def _require(holds: bool, why_not: str) -> None:
    if not holds:
        raise ValueError(why_not)
