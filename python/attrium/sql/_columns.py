"""The column that a field gets, and how its values go into a column and come back."""

import json
import math
import re
import struct
from datetime import UTC, date, datetime, time, timedelta
from decimal import Context, Decimal
from enum import Enum, Flag
from typing import Any
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.types import TypeEngine

from attrium._core import MISSING, Field, Validator
from attrium._errors import DefinitionError, ValidationError
from attrium.sql._documents import alternatives, from_document, has_form, is_equal, is_same, to_document

_COLUMN_TYPES: dict[type | None, TypeEngine[Any]] = {
    int: sa.BigInteger(),
    float: sa.Double(),
    bool: sa.Boolean(),
    str: sa.Text(),
    bytes: sa.LargeBinary(),
    # SQLite would turn a number into a float, and MySQL into an integer.
    Decimal: sa.Numeric().with_variant(sa.Text(), "sqlite").with_variant(sa.Numeric(65, 30), "mysql", "mariadb"),
    date: sa.Date(),
    # No SQL type holds both naive and aware values, or keeps a zone.
    datetime: sa.Text(),
    time: sa.Text(),
    timedelta: sa.Text().with_variant(sa.Interval(), "postgresql"),
    UUID: sa.Uuid(),
    None: sa.JSON().with_variant(sa.Text(), "sqlite"),
}
_INT64 = range(-(2**63), 2**63)
_SURROGATE = re.compile("[\ud800-\udfff]")
_MICROSECOND = timedelta(microseconds=1)
# SQLAlchemy keeps a duration as a moment this long after it, where a database has no intervals.
_EPOCH = datetime(1970, 1, 1)
# The columns that give back any value that they accept. A text column does so for other values, written as text.
_KEEPERS: dict[type, Any] = {
    int: sa.Integer,
    float: sa.Double,
    bool: sa.Boolean,
    bytes: sa.LargeBinary,
    date: sa.Date,
    UUID: sa.Uuid,
}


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
        self.is_key = field.key
        self.is_sqlite = self.is_known_to_keep = False
        # The forms of a table that `create_table` made. An existing one may call for others.
        self.keeps_zone = True
        self.is_by_value = False
        self.separator, self.timespec = " ", "auto"

    def is_time_as_text(self) -> bool:
        return self.kind in (datetime, time) and (self.is_sqlite or isinstance(self.type, sa.String))

    def has_two_forms(self) -> bool:
        return _derives(self.kind, Enum) and not _derives(self.kind, Flag) and isinstance(self.type, sa.String)

    def meet(self, actual: TypeEngine[Any], dialect: str) -> TypeEngine[Any]:
        """Takes note of the column's real type, and returns the one to use in statements."""
        self.type = actual
        self.is_sqlite = dialect == "sqlite"
        is_text = isinstance(actual, sa.Text) or (self.is_sqlite and isinstance(actual, sa.String))
        keeper = _KEEPERS.get(self.kind)
        fits = (
            isinstance(actual, keeper) if keeper else is_text or (self.kind is None and type(actual).__name__ == "JSON")
        )
        self.is_known_to_keep = (
            fits and dialect in ("sqlite", "postgresql") and not (self.is_sqlite and not keeper and not is_text)
        )
        if self.is_sqlite:
            return sa.types.NullType()
        if isinstance(actual, sa.JSON):
            return type(actual)(none_as_null=True)
        return type(actual)(asdecimal=False) if isinstance(actual, sa.Float) else actual

    def dump(self, value: Any) -> Any:
        if value is None:
            return None
        try:
            return self._dump(value)
        except ValueError as error:
            why = str(error)
        raise self._loss(why)

    def _loss(self, why: str) -> ValidationError:
        return ValidationError(
            f"{self.label} cannot be stored without loss: {why}", field=self.name, expected="storable"
        )

    def require_kept(self, value: Any, raw: Any) -> None:
        if raw is MISSING or not is_equal(value, self.load(raw)):
            raise self._loss(f"its column, of type {type(self.type).__name__}, gives back another value")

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
        _require(kind is not str or value.isascii() or not _SURROGATE.search(value), "it has a lone surrogate")
        if kind in (str, bytes, bool):
            return value
        if kind is None and isinstance(self.type, sa.ARRAY):
            _require(isinstance(value, list | tuple | set | frozenset), "the column is an array")
            return _items(value, self.type.item_type)
        if kind is None:
            document = to_document(value)
            _require(is_same(value, from_document(self.validator, document)), "it would come back from JSON changed")
            is_native = isinstance(self.type, sa.JSON) and not self.is_sqlite
            return document if is_native else json.dumps(document)
        _require(kind is not date or not isinstance(value, datetime), "it is a datetime, and the field is a date")
        if kind is UUID and getattr(self.type, "length", None) == len(value.hex):
            return value.hex
        if kind is timedelta and isinstance(self.type, sa.Integer | sa.DateTime):
            return self._duration(value)
        if self.is_by_value:
            return str(value.value)
        if kind is datetime and self.is_time_as_text() and not (self.keeps_zone and value.tzinfo):
            # Text sorts rightly only within one offset.
            return (value.astimezone(UTC) if value.tzinfo else value).isoformat(self.separator, self.timespec)
        if kind is time and self.is_time_as_text():
            return value.isoformat(self.timespec)
        if isinstance(self.type, sa.String) or _derives(kind, Enum):
            return value.value if isinstance(value, Enum) and isinstance(self.type, sa.Integer) else to_document(value)
        if kind is Decimal:
            self._require_room_for(value)
        if self.is_sqlite:
            return to_document(value)
        if kind in (datetime, time):
            is_aware = bool(getattr(self.type, "timezone", False))
            _require(
                (value.tzinfo is not None) == is_aware, f"the column is for {'aware' if is_aware else 'naive'} values"
            )
        return value

    def _require_room_for(self, value: Decimal) -> None:
        """SQLite would not enforce the column's size, but its other users rely on it."""
        scale, precision = getattr(self.type, "scale", None), getattr(self.type, "precision", None)
        if scale is not None and precision is not None and value and not value.is_nan():
            _require(
                value.is_finite() and value.adjusted() < precision - scale,
                f"the column keeps {precision - scale} digits before the point",
            )
            rounded = value.quantize(Decimal((0, (1,), -scale)), context=Context(prec=precision + 1))
            _require(value == rounded, f"the column keeps {scale} decimal places")
        if value.is_finite() and (self.is_sqlite or isinstance(self.type, sa.Float)):
            _require(Decimal(repr(float(value))) == value, "the column keeps it as a float")

    def _duration(self, value: timedelta) -> Any:
        """Django keeps microseconds in an integer."""
        if isinstance(self.type, sa.Integer):
            _require(value // _MICROSECOND in _INT64, "it needs more than 64 bits")
            return value // _MICROSECOND
        _require(datetime.min - _EPOCH <= value <= datetime.max - _EPOCH, "it is too long for the column")
        return (_EPOCH + value).isoformat(" ", "microseconds") if self.is_sqlite else _EPOCH + value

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
        elif kind is int and isinstance(raw, Decimal) and raw.is_finite() and raw == int(raw):
            return int(raw)
        elif kind is timedelta and isinstance(raw, int):
            return raw * _MICROSECOND
        elif kind is timedelta and isinstance(self.type, sa.DateTime):
            moment = from_document(Validator.instance(datetime), raw)
            return moment - _EPOCH if isinstance(moment, datetime) and not moment.tzinfo else raw
        elif self.has_two_forms() and (self.is_by_value or raw not in kind.__members__):
            return next((member for member in kind if str(member.value) == raw), kind.__members__.get(raw, raw))
        elif kind is bytes:
            return bytes(raw) if isinstance(raw, memoryview) else raw
        return from_document(self.validator, raw)


def _items(values: Any, kind: TypeEngine[Any]) -> list[Any]:
    """For a native array, whose driver knows each kind of item but an enum and a path."""

    def item(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return _items(value, kind)
        if isinstance(value, Enum):
            return value.name if value.name in getattr(kind, "enums", ()) else value.value
        return to_document(value) if isinstance(kind, sa.String) and not isinstance(value, int | float) else value

    return [item(value) for value in values]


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
