"""`load` and `load_json`. Each case goes through both."""

import collections
import dataclasses
import enum
import json
import pickle
import typing
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from ipaddress import IPv4Address
from pathlib import Path
from typing import Annotated, Any, Generic, Literal, NamedTuple, TypedDict, TypeVar
from uuid import UUID

import attrs
import pytest

from attrium import (
    MappingStore,
    Model,
    RecordExists,
    TypeMismatch,
    ValidationError,
    dump,
    field,
    invariant,
    load,
    load_json,
    managed,
    observe,
)
from support import is_collected, require

T = TypeVar("T")


@pytest.fixture(params=["data", "json"])
def read(request):
    return (
        load if request.param == "data" else lambda hint, data, **options: load_json(hint, json.dumps(data), **options)
    )


class Status(enum.Enum):
    NEW = "new"
    PAIR = (1, 2)


class Rights(enum.Flag):
    READ = 1
    WRITE = 2


class Line(Model):
    sku: str = field(min_len=1)
    qty: int = field(default=1, ge=0, alias="quantity")


class Order(Model):
    lines: list[Line]
    note: str | None = None
    pin: dict[str, int] = field(default={}, repr=False)


class Size(NamedTuple):
    width: float
    height: float = 1.0


@dataclasses.dataclass
class Box(Generic[T]):
    item: T
    seen: int = dataclasses.field(default=0, init=False)


@attrs.define
class Hidden:
    _size: int = attrs.field(converter=int)


class Page(TypedDict, total=False):
    on: date


@attrs.define
class Bill:
    due = attrs.field(type=date)


class Days(list[date]):
    pass


class Holidays(Days):
    pass


class Tree(dict[str, "Tree"]):
    pass


class Stack(list[T]):
    pass


class Titled(list[str]):
    def __init__(self, title):
        self.title = title


@pytest.mark.parametrize(
    ("hint", "data", "value"),
    [
        (float, 1, 1.0),
        (int, 10**40, 10**40),
        (bytes, "AP8=", b"\0\xff"),
        (Decimal, "1.10", Decimal("1.10")),
        (Decimal, 0.1, Decimal("0.1")),
        (datetime, "2020-01-02T03:04:05.000006000Z", datetime(2020, 1, 2, 3, 4, 5, 6, UTC)),
        (timedelta, "-P1DT0.5S", -timedelta(1, 0.5)),
        (UUID, "0" * 32, UUID(int=0)),
        (Path, "a/b", Path("a/b")),
        (IPv4Address, "10.0.0.1", IPv4Address("10.0.0.1")),
        (Status, [1, 2], Status.PAIR),
        (Rights, 3, Rights.READ | Rights.WRITE),
        (Literal[Status.NEW, 1], "new", Status.NEW),
        (tuple[int, date], [1, "2020-01-02"], (1, date(2020, 1, 2))),
        (frozenset[int], [1], frozenset({1})),
        (dict[int | None, Status], {"1": "new", "null": "new"}, {1: Status.NEW, None: Status.NEW}),
        (collections.deque[date], ["2020-01-02"], collections.deque([date(2020, 1, 2)])),
        (collections.Counter[str], {"a": 2}, collections.Counter("aa")),
        (typing.Sequence[Size], [[2], {"width": 3}], [Size(2.0), Size(3.0)]),
        (Page, {"on": "2020-01-02"}, {"on": date(2020, 1, 2)}),
        (date | str, "2020-01-02", "2020-01-02"),
        (int | date, "2020-01-02", date(2020, 1, 2)),
        (Box[date], {"item": "2020-01-02"}, Box(date(2020, 1, 2))),
        (Bill, {"due": "2020-01-02"}, Bill(date(2020, 1, 2))),
        (Holidays, ["2020-01-02"], Holidays([date(2020, 1, 2)])),
        (Tree, {"a": {}}, Tree(a=Tree())),
        (Fraction, "1.5e3", Fraction(1500)),
        (datetime, "2020-W01-4T030405,5", datetime(2020, 1, 2, 3, 4, 5, 500_000)),
        (datetime, "20200102 03+02", datetime(2020, 1, 2, 3, tzinfo=timezone(timedelta(hours=2)))),
        (time, "T0304Z", time(3, 4, tzinfo=UTC)),
        (Hidden, {"_size": "3"}, Hidden(3)),
        (Order, {"lines": [{"quantity": 2, "sku": "a"}]}, Order([Line("a", 2)])),
        (Any, {"a": [1.5, None]}, {"a": [1.5, None]}),
    ],
)
def test_a_value(read, hint, data, value):
    assert repr(read(hint, data)) == repr(value)
    assert load(hint, value) == read(hint, dump(value)) == value


@pytest.mark.parametrize(
    ("hint", "data"),
    [
        (int, 1.9),
        (int, True),
        (int, "1"),
        (bool, 1),
        (float, float("nan")),
        (float, 2**53 + 1),
        (Decimal, "NaN"),
        (Decimal, "one"),
        (datetime, 1600000000),
        (datetime, "2020-01-02T03:04:05.1234567"),
        (date, "2020-01-02T03:04:05"),
        (datetime, "2020-01-01+02:00"),
        (datetime, "2020-01-01T10.5"),
        (datetime, "2020-01-01T10:30.5"),
        (date, "2020010112"),
        (time, "10:30:00+02.5"),
        (timedelta, "P1M"),
        (Fraction, "1e4000000"),
        (Fraction, "1e-4_000_000"),
        (Days, [1]),
        (Stack[date], ["2020-01-02"]),
        (Titled, ["a"]),
        (bytes, "not base64!"),
        (Status, "NEW"),
        (Rights, True),
        (Literal[1], True),
        (list[str], "ab"),
        (tuple[int], [1, 2]),
        (set[Any], [[]]),
        (dict[int, int], {"1": 1, "01": 2}),
        (Annotated[list[int], field(max_len=1)], [1, 2]),
        (Page, {"of": 1}),
        (Box[int], {"item": "a"}),
        (Size, [1, 2, 3]),
        (Line, {"sku": "a", "qty": 1}),
        (type, "int"),
    ],
)
def test_nothing_is_lost_or_guessed(read, hint, data):
    with pytest.raises(ValidationError):
        read(hint, data)


def test_json_numbers_reach_a_decimal_exactly():
    class Fee(Model):
        amount: Decimal = field(converter=Decimal)
        parts: tuple[Decimal | None, ...]

    digits = "0.10000000000000000000010"
    fee = load_json(Fee, f'{{"amount": {digits}, "parts": [{digits}]}}')
    assert (str(fee.amount), str(fee.parts[0])) == (digits, digits)


def test_a_json_number_beyond_a_float_reaches_only_a_decimal():
    assert load_json(Decimal, "1e400") == load_json(Box[Decimal | None], '{"item": 1e400}').item == Decimal("1e400")
    for hint, number in [(float, "1e400"), (Any, "[1e400]"), (Any, "[NaN]"), (Decimal, "Infinity"), (Decimal, "NaN")]:
        with pytest.raises(ValidationError) as caught:
            load_json(Box[hint], f'{{"item": {number}}}')
        assert (caught.value.path[0], len(caught.value.errors)) == ("item", 1)


@pytest.mark.parametrize(
    ("hint", "data"), [(Box[int], {"item": 1}), (Page, {}), (Line, {"sku": "a"}), (Line | Box[int], {"item": 1})]
)
def test_an_ignored_key_may_hold_nan(read, hint, data):
    scored = data | {"scores": [float("nan"), float("inf")]}
    assert read(tuple[hint], [scored], unknown="ignore") == (read(hint, data),)


@pytest.mark.parametrize(
    ("hint", "text", "value"),
    [(int, " 8 ", 8), (float, "1e3", 1000.0), (bool, "No", False), (int | None, " ", None), (str | None, "", None),
     (str, " a ", " a "), (Rights, "1", Rights.READ), (Literal[1, 2], "2", 2), (list[int], "[1]", [1])],
)  # fmt: skip
def test_text(read, hint, text, value):
    assert repr(read(hint, text, text=True)) == repr(value)


def test_every_error_is_reported_with_its_path(read):
    data = {"lines": [{"sku": ""}, {"sku": "a", "quantity": "x", "skuu": 1}, {}], "pin": {"hunter2": "hunter2"}}
    with pytest.raises(ValidationError) as caught:
        read(Order, data)
    errors = pickle.loads(pickle.dumps(caught.value)).errors
    assert [(error.path, str(error)) for error in errors] == [
        (("lines", 0, "sku"), "Order.lines[0].sku must be of length >= 1, got ''"),
        (("lines", 1, "quantity"), "Order.lines[1].quantity must be int, got str 'x'"),
        (("lines", 1, "skuu"), "Order.lines[1].skuu is not a field; did you mean 'sku'?"),
        (("lines", 2, "sku"), "Order.lines[2].sku is missing"),
        (("pin",), "Order.pin must be int, got str <hidden>"),
    ]
    assert (type(errors[1]), errors[1].owner, errors[1].field, errors[1].errors) == (
        TypeMismatch,
        Line,
        "qty",
        [errors[1]],
    )
    assert read(Line, {"sku": "a", "other": [1]}, unknown="ignore") == Line("a")


def test_a_secret_in_the_wrong_place_is_not_shown(read):
    with pytest.raises(ValidationError) as caught:
        read(list[Order], {"pin": "hunter2"})
    assert "hunter2" not in f"{caught.value}{vars(caught.value)}"


Password = Annotated[str, field(repr=False, min_len=10)]


@pytest.mark.parametrize("data", ['{"pin": "hunter2"}', b'{"pin": "hunter2"}', "hunter2", ("hunter2",)])
def test_what_stands_in_the_place_of_a_secrets_holder_is_not_shown(data):
    with pytest.raises(ValidationError) as caught:
        load(Order, data)
    assert "hunter2" not in f"{caught.value}{vars(caught.value)}"


@pytest.mark.parametrize(
    "cls",
    [
        dataclasses.make_dataclass("Card", [("pin", Password)]),
        dataclasses.make_dataclass("Card", [("pin", Password | None)]),
        attrs.make_class("Card", {"pin": attrs.field(repr=False, converter=int)}),
        attrs.make_class("Card", {"pin": attrs.field(repr=False, converter=attrs.Converter(int))}),
        attrs.make_class("Card", {"pin": attrs.field(repr=False, validator=attrs.validators.in_(["a"]))}),
    ],
)
def test_a_secret_of_another_librarys_class_is_not_shown(read, cls):
    with pytest.raises(ValidationError) as caught:
        read(cls, {"pin": "hunter2"})
    assert "hunter2" not in f"{caught.value}{vars(caught.value)}{caught.value.__cause__}"


class Move(Model):
    op: Literal["move"]
    to: int


class Say(TypedDict):
    op: Literal["say"]
    text: str


def test_a_tag_chooses_the_member_and_the_blame(read):
    steps = list[Move | Say | None]
    assert read(steps, [{"to": 1, "op": "move"}, {"op": "say", "text": "a"}, None])[0] == Move("move", 1)
    with pytest.raises(ValidationError) as caught:
        read(steps, [{"op": "say", "text": 5}, {"op": "jump"}, {}])
    assert [str(error) for error in caught.value.errors] == [
        "data[0]['text'] must be str, got int 5",
        "data[1]['op'] must be one of 'move', 'say', got 'jump'",
        "data[2]['op'] is missing",
    ]


def test_it_does_what_the_constructor_does(read):
    class Span(Model):
        low: int = field(converter=lambda it: max(it, 0), ge=0)
        high: int = field(derive=lambda self: self.low + 1, check=lambda it: it != 13)
        at: datetime | None = field(default=None, converter=lambda it: it and it.astimezone(UTC))
        tags: list[str] = field(default=[], max_len=1)
        _built: bool = False

        def __post_init__(self):
            self._built = True

        @invariant
        def ordered(self):
            return self.low < self.high

    span, heard = read(Span, {"low": -5, "at": "2020-01-01T01:00:00+01:00", "tags": []}), []
    observe(span, "tags", heard.append)
    span.tags.append("a")
    assert (span.low, span.high, span.at.hour, span._built, len(heard)) == (0, 1, 0, True, 1)
    with pytest.raises(ValidationError):
        span.tags.append("b")
    with pytest.raises(ValidationError) as caught:
        read(list[Span], [{"low": 1, "high": 13}, {"low": 2, "high": 1}, {"low": 1, "_built": True}])
    assert [error.path for error in caught.value.errors] == [(0, "high"), (1,), (2, "_built")]


def test_a_constructors_converter_gets_the_data_or_else_the_loaded_value(read):
    @attrs.define
    class Trip:
        start: date = attrs.field(converter=date.fromisoformat)
        stops: tuple[date, ...] = attrs.field(converter=tuple)
        seat: int = attrs.field(converter=lambda it: it.pop("row"))

    @managed
    @dataclasses.dataclass
    class Stay:
        start: date = field(converter=date.fromisoformat)

    day = date(2020, 1, 2)
    trip = read(Trip, {"start": "2020-01-02", "stops": ["2020-01-02"], "seat": {"row": 3}})
    assert (attrs.astuple(trip), read(Stay, {"start": "2020-01-02"}).start) == ((day, (day,), 3), day)


@pytest.mark.parametrize("converter", [list, attrs.Converter(lambda it, _self: list(it), takes_self=True)])
def test_what_an_attrs_converter_makes_is_checked(read, converter):
    row = attrs.make_class("Row", {"ids": attrs.field(type=list[int], converter=converter)})
    assert read(row, {"ids": [1]}).ids == [1]
    with pytest.raises(TypeMismatch, match=r"Row.ids\[0\] must be int"):
        read(row, {"ids": ["a"]})


def test_classes_with_constructors_of_their_own(read):
    class Cached(Model):
        size: int
        _square: int = 0

        def __init__(self, size):
            self.size, self._square = size, size * size

    @managed
    class Widget:
        size: int = 0

        def __init__(self, parent):
            raise AssertionError("it does not take the fields")

    assert (read(Cached, {"size": 3})._square, read(Widget, {"size": 3}).size) == (9, 3)
    assert read(Box[int], {"item": 1, "seen": 5}).seen == 5


def test_a_load_that_fails_creates_no_record(read):
    rows = {}

    class Film(Model, store=MappingStore(rows)):
        title: str = field(key=True)
        year: int

    for last, error in (({"title": "b", "year": "x"}, ValidationError), ({"title": "a", "year": 2}, RecordExists)):
        with pytest.raises(error):
            read(list[Film], [{"title": "a", "year": 1}, last])
        assert rows == {}
    assert (read(Film, {"title": "a", "year": 1}).year, rows) == (1, {"a": {"year": 1}})


def test_a_converters_arithmetic_error_is_both_kinds(read):
    class Fee(Model):
        amount: Decimal = field(converter=Decimal)

    for make in (lambda: Fee("12,50"), lambda: read(Fee, {"amount": "12,50"})):
        with pytest.raises(InvalidOperation, match="Fee.amount") as caught:
            make()
        assert isinstance(pickle.loads(pickle.dumps(caught.value)), ValidationError)


DOCUMENT = '{\r\n "sku": "café"\r\n}'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"])
def test_json_as_people_save_it(encoding):
    assert load_json(Line, DOCUMENT.encode(encoding)) == load_json(Line, "\ufeff" + DOCUMENT) == Line("café")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ('{\n // note\n "sku": "a"}', "no comments, at line 2, column 2"),
        ('{"sku": "é",\r\n}', "no trailing comma, at line 1, column 12"),
        (DOCUMENT.encode("cp1252"), "0xe9 is not UTF-8.*line 2, column 13"),
        (DOCUMENT[:-4], "cut off.*line 2"),
        (DOCUMENT.encode("utf-16")[:-1], "UTF-16.*cut off"),
        (" ", "empty"),
        ('{"sku": "a"}\n{"sku": "b"}', "JSON Lines"),
        ('{"sku": "a", "sku": "b"}', "Line.sku is a repeated key"),
        ('{"sku": "a", "quantity": ' + "9" * 5000 + "}", "4300 digits"),
        ('{"sku": 1e999}', "range of a float"),
        ('{"sku": ' + "[" * 10**6, "200 deep"),
    ],
    ids=lambda it: it[:20] if isinstance(it, str) else None,
)
def test_bad_json_says_why_and_where(source, message):
    with pytest.raises(ValidationError, match=message):
        load_json(Line, source)


class Left(Model):
    child: "Left | Right | None"
    left: int


class Right(Model):
    child: "Left | Right | None"
    right: int


def test_limits(read):
    with pytest.raises(ValidationError) as caught:
        read(list[int], ["x"] * 10**5)
    assert len(caught.value.errors) == 100
    data = None
    for _ in range(60):
        data = {"child": data}
    with pytest.raises(ValidationError, match="Literal"):
        read(Left, data)


class Group(Model):
    kids: list["Line | Group"]


def test_a_yaml_alias_may_be_used_many_times_inside_unions():
    data = require("yaml").safe_load("{kids: [" * 5 + "&x {kids: [{sku: a}]}" + ", *x" * 200 + "]}" * 5)
    assert load(Group, data) == load_json(Group, json.dumps(data))


def test_data_that_holds_itself():
    class Node(Model):
        parent: "Node | None"

    data = {}
    data["parent"] = data
    with pytest.raises(ValidationError, match="hold itself"):
        load(Node, data)


def test_a_loaded_class_is_collected(read):
    def make():
        class Node(Model):
            parent: "Node | None" = None

        read(Node, {"parent": {}})
        return Node

    assert is_collected(make)


@pytest.mark.parametrize("count", [64, 65, 128, 130])
def test_each_field_of_a_wide_model_is_counted_once(count):
    names = [f"f{index}" for index in range(count)]
    Wide = type(Model)("Wide", (Model,), {"__annotations__": dict.fromkeys(names, int)})
    entries = [f'"{name}": 1' for name in names]
    assert load_json(Wide, "{" + ",\n".join(entries) + "}") == Wide(*[1] * count)
    with pytest.raises(ValidationError) as caught:
        load_json(Wide, "{" + ",".join([*entries[1:], entries[-1]]) + "}")
    assert [error.path for error in caught.value.errors] == [(names[-1],), (names[0],)]


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ('{"a":1,\n"b":2,}', "line 2, column 6"),
        ('{"a":1,\n "b":x}', "line 2, column 6"),
        ('{"a":1\n"b":2}', "line 2, column 1"),
        ('{"a":1,"b":2}\n]', "line 2, column 1"),
    ],
)
def test_a_syntax_error_after_a_models_keys_has_its_place(text, place):
    class Pair(Model):
        a: int
        b: int

    with pytest.raises(ValidationError, match=place):
        load_json(Pair, text)
