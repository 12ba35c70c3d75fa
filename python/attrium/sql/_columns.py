"""The column that a field gets, and how its values go into a column and come back."""

import json
import math
import re
import struct
from datetime import UTC, date, datetime, time, timedelta
from decimal import Context, Decimal
from enum import Enum, Flag
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network
from typing import Any
from uuid import UUID

import sqlalchemy as sa
from sqlalchemy.types import TypeEngine

from attrium._core import MISSING, Field, Validator
from attrium._errors import DefinitionError, ValidationError
from attrium.sql._documents import alternatives, enums_in, from_document, has_form, is_equal, is_same, to_document
from attrium.sql._urls import is_mysql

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
_SIGNED = {bits: range(-(2 ** (bits - 1)), 2 ** (bits - 1)) for bits in (16, 32, 64)}
_NUMBERS = (sa.Integer, sa.Numeric, sa.Float)
# A driver makes these of columns that are text to Django.
_PARSED_TEXT = (IPv4Address, IPv4Network, IPv6Address, IPv6Network, UUID)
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
        self.enums = enums_in(self.validator)
        self.is_key = field.key
        self.is_sqlite = self.is_mysql = self.is_known_to_keep = False
        self.bits, self.takes_nul = 64, True
        # Whether it looks as if `create_table` made it.
        self.is_ours = False
        # The forms of such a column. Another may call for others.
        self.keeps_zone = self.has_hyphens = True
        self.is_by_value = self.is_upper_case = self.holds_numbers = False
        self.separator, self.timespec = " ", "auto"

    def is_time_as_text(self) -> bool:
        return self.kind in (datetime, time) and (self.is_sqlite or isinstance(self.type, sa.String))

    def has_two_forms(self) -> bool:
        takes_text = isinstance(self.type, sa.String) or (self.is_sqlite and not isinstance(self.type, sa.Integer))
        return self.kind in self.enums and takes_text

    def has_enums_in_json(self) -> bool:
        return self.kind is None and bool(self.enums) and not self._is_native_collection()

    def _is_native_collection(self) -> bool:
        return isinstance(self.type, sa.ARRAY) or type(self.type).__name__ == "SET"

    def is_decimal_as_text(self) -> bool:
        return self.kind is Decimal and isinstance(self.type, sa.String)

    def meet(self, actual: TypeEngine[Any], dialect: sa.Dialect, holds_json: bool) -> TypeEngine[Any]:
        """Takes note of the column's real type, and returns the one to use in statements."""
        self.type = actual
        self.is_sqlite, self.is_mysql = dialect.name == "sqlite", is_mysql(dialect)
        self.kind = None if holds_json else self.kind
        self.has_hyphens = getattr(actual, "length", None) != 32
        if dialect.name == "postgresql":
            self.bits, self.takes_nul = {"SMALLINT": 16, "INTEGER": 32}.get(type(actual).__name__, 64), False
        is_text = isinstance(actual, sa.Text) or (self.is_sqlite and isinstance(actual, sa.String))
        keeper = _KEEPERS.get(self.kind)
        fits = (
            isinstance(actual, keeper) if keeper else is_text or (self.kind is None and type(actual).__name__ == "JSON")
        )
        self.is_known_to_keep = (
            fits and dialect.name in ("sqlite", "postgresql") and not (self.is_sqlite and not keeper and not is_text)
        )
        # SQLAlchemy would read MySQL's 30:00 as 06:00.
        if self.is_sqlite or (self.is_mysql and isinstance(actual, sa.Time)):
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
        raise self.loss(why)

    def loss(self, why: str) -> ValidationError:
        return ValidationError(
            f"{self.label} cannot be stored without loss: {why}", field=self.name, expected="storable"
        )

    def require_kept(self, value: Any, raw: Any) -> None:
        if raw is MISSING or not is_equal(value, self.load(raw)):
            raise self.loss(f"its column, of type {type(self.type).__name__}, gives back another value")

    def _dump(self, value: Any) -> Any:
        kind = self.kind
        if kind is int:
            if int(value) not in _SIGNED[self.bits]:
                raise ValueError(f"it needs more than {self.bits} bits")
            # MySQL would compare text with a number as numbers, and take 'abc' for 0.
            return str(int(value)) if self.is_key and isinstance(self.type, sa.String) else int(value)
        if kind is float:
            _require(not self.is_mysql or math.isfinite(value), "the database has only finite numbers")
            if isinstance(self.type, sa.REAL) and not self.is_sqlite and math.isfinite(value):
                _require(_fits_single(value), "the column has single precision")
            # SQLite would make NULL of it.
            return "nan" if self.is_sqlite and math.isnan(value) else float(value)
        if kind is str:
            return self._text(str.__str__(value) if isinstance(value, Enum) else value)
        if kind in (bytes, bool):
            return value
        if kind is None and self._is_native_collection():
            _require(isinstance(value, list | tuple | set | frozenset), "the column holds several values")
            if isinstance(self.type, sa.ARRAY):
                return _items(value, self.type.item_type, getattr(self.type.item_type, "enums", ()))
            return ",".join(map(str, _items(value, self.type, getattr(self.type, "values", ()))))
        if kind is None:
            document = to_document(value, self.is_by_value)
            _require(is_same(value, from_document(self.validator, document)), "it would come back from JSON changed")
            is_native = isinstance(self.type, sa.JSON) and not self.is_sqlite
            return document if is_native else json.dumps(document)
        _require(kind is not date or not isinstance(value, datetime), "it is a datetime, and the field is a date")
        if kind in (date, datetime, time, UUID):
            holds_numbers = self.holds_numbers or isinstance(self.type, sa.Integer | sa.Float)
            _require(not holds_numbers, "the column holds numbers")
        if kind is UUID and (self.is_sqlite or isinstance(self.type, sa.String)):
            return (str.upper if self.is_upper_case else str)(str(value) if self.has_hyphens else value.hex)
        if kind is UUID and self.is_mysql and isinstance(self.type, sa.BINARY | sa.VARBINARY):
            return value.bytes
        if kind is timedelta and isinstance(self.type, sa.Integer | sa.DateTime):
            return self._duration(value)
        if self.is_by_value:
            return str(value.value) if isinstance(self.type, sa.String) else value.value
        if kind is datetime and self.is_time_as_text() and not (self.keeps_zone and value.tzinfo):
            # Text sorts rightly only within one offset.
            return (value.astimezone(UTC) if value.tzinfo else value).isoformat(self.separator, self.timespec)
        if kind is time and self.is_time_as_text():
            return value.isoformat(self.timespec)
        if isinstance(self.type, sa.String) or _derives(kind, Enum):
            is_number = isinstance(self.type, sa.Integer if self.is_sqlite else _NUMBERS)
            return to_document(value, is_number)
        if kind is Decimal:
            _require(not self.is_mysql or value.is_finite(), "the database has only finite numbers")
            self._require_room_for(value)
        if self.is_sqlite:
            return to_document(value)
        if kind in (datetime, time):
            is_aware = bool(getattr(self.type, "timezone", False))
            _require(
                (value.tzinfo is not None) == is_aware, f"the column is for {'aware' if is_aware else 'naive'} values"
            )
        return value

    def _text(self, value: str) -> str:
        _require(value.isascii() or not _SURROGATE.search(value), "it has a lone surrogate")
        _require(self.takes_nul or "\0" not in value, "it has a NUL character")
        if self.is_mysql and isinstance(self.type, _NUMBERS):
            _require(bool(re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", value)), "the column holds numbers")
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
            _require(value // _MICROSECOND in _SIGNED[64], "it needs more than 64 bits")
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
        elif kind is None and isinstance(raw, set):
            raw = sorted(raw)
        elif kind is str and isinstance(raw, _PARSED_TEXT):
            return str(raw)
        elif kind is UUID and isinstance(raw, bytes) and len(raw) == 16 and self.is_mysql:
            return UUID(bytes=raw)
        elif kind is time and isinstance(raw, timedelta) and raw.days == 0 and self.is_mysql:
            return (datetime.min + raw).time()
        elif kind is int and self.is_key and isinstance(raw, str) and re.fullmatch("0|-?[1-9][0-9]{0,18}", raw):
            return int(raw)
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
            return next(
                (member for member in kind if raw in (member.value, str(member.value))), kind.__members__.get(raw, raw)
            )
        elif kind is bytes:
            return bytes(raw) if isinstance(raw, memoryview) else raw
        return from_document(self.validator, raw)


def _items(values: Any, kind: TypeEngine[Any], labels: Any) -> list[Any]:
    """For a native array, whose driver knows each kind of item but an enum and a path."""

    def item(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return _items(value, kind, labels)
        if isinstance(value, Enum):
            # A label may be newer than our list of them.
            is_by_name = value.name in labels or (value.value not in labels and type(value).__members__.keys() & labels)
            return value.name if is_by_name else value.value
        return to_document(value) if isinstance(kind, sa.String) and not isinstance(value, int | float) else value

    return [item(value) for value in values]


def decimal_spellings(value: Decimal) -> list[str]:
    """The texts of the decimals that equal this one, with up to 40 more zeros than it needs."""
    sign, digits, exponent = value.normalize(Context(prec=len(value.as_tuple().digits) or 1)).as_tuple()
    if not isinstance(exponent, int):
        return [str(value)]
    signs, zeros = (sign,) if value else (0, 1), range(min(max(exponent, 0), 100) + 41)
    return [str(Decimal((it, digits + (0,) * count, exponent - count))) for it in signs for count in zeros]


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
