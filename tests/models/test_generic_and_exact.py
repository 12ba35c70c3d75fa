"""Type parameters, the items of other collections, exact numbers, and what cannot be awaited."""

import collections
import dataclasses
import sys
import time
from decimal import Decimal
from fractions import Fraction
from typing import Annotated, Generic, NamedTuple, TypeVar

import pytest
from typing_extensions import TypedDict

from attrium import (
    DefinitionError,
    Model,
    ValidationError,
    asdict,
    computed,
    field,
    fields,
    invariant,
    load,
    managed,
    replace,
)
from support import make_module, require

T = TypeVar("T")


class Box(Model, Generic[T]):
    item: T
    more: "list[T]" = []


class Pair(Box[list[T]]):
    pass


class Size(NamedTuple):
    width: float


class Open(TypedDict, extra_items=int):
    pass


class Opener(Open):
    name: str


def holder(hint, **options):
    return type(Model)("Holder", (Model,), {"__annotations__": {"value": hint}, "value": field(**options)})


def judge(hint, good, bad, **options):
    cls = holder(hint, **options)
    for value in good:
        assert cls(value).value == value
    for value in bad:
        with pytest.raises(ValidationError):
            cls(value)


def test_a_subclass_applies_its_type_arguments():
    class IntBox(Box[int]):
        pass

    class Ints(Pair[int]):
        pass

    @managed
    class Slot(Generic[T]):
        item: T

    class IntSlot(Slot[int]):
        pass

    assert (IntBox(1).item, Ints([1]).item, Box("a").item, load(Box[Decimal], {"item": "1"}).item) == (1, [1], "a", 1)
    bad = [
        lambda: IntBox("a"),
        lambda: IntBox(1).more.append("a"),
        lambda: Ints(["a"]),
        lambda: setattr(IntSlot(), "item", "a"),
    ]
    for make in bad:
        with pytest.raises(ValidationError):
            make()


@pytest.mark.parametrize(
    ("hint", "good", "bad"),
    [
        (Box[int], Box(1), Box("a")),
        (Size, Size(1), Size("a")),
        (Opener, {"name": "a", "other": 1}, {"name": "a", "other": "b"}),
        (collections.deque[int], collections.deque([1]), collections.deque("a")),
        (collections.OrderedDict[str, int], collections.OrderedDict(a=1), collections.OrderedDict(a="b")),
        (collections.defaultdict[str, int], collections.defaultdict(int), collections.defaultdict(int, {1: 1})),
        (collections.Counter[str], collections.Counter("a"), collections.Counter([1])),
        (collections.ChainMap[str, int], collections.ChainMap({"a": 1}), collections.ChainMap({}, {"a": "b"})),
    ],
)
def test_what_a_value_holds_is_checked(hint, good, bad):
    judge(hint, [good], [bad])
    assert hint is Opener or holder(hint)(good).value is good


@pytest.mark.skipif(sys.version_info < (3, 13), reason="defaults of type parameters are new in 3.13")
@pytest.mark.parametrize("prelude", ["", "from __future__ import annotations"])
def test_the_syntax_for_type_parameters(prelude, monkeypatch):
    source = """
from typing import Literal, TypedDict
type Keyed[*Rest] = tuple[int, *Rest]
type Table[K, V = list[K]] = dict[K, V]
type Warm = Literal["red"]
Colour = Literal[Warm, "green"]
class Reply[T](TypedDict):
    body: T
class Counted[T](Reply[int]):
    page: T
"""
    names = make_module("parameters", prelude + source, monkeypatch)
    judge(names.Keyed[str, float], [(1, "a", 1.0)], [(1,), (1, 2, 3)])
    judge(names.Table[int], [{1: [1]}], [{1: ["a"]}])
    judge(names.Colour, ["red", "green"], ["blue"])
    judge(names.Counted[str], [{"body": 1, "page": "a"}], [{"body": "a", "page": "a"}, {"body": 1, "page": 1}])


def test_a_named_tuple_survives_conversion_and_asdict_goes_into_a_deque():
    assert repr(holder(tuple[float])(Size(1)).value) == "Size(width=1.0)"
    assert asdict(holder(collections.deque)(collections.deque([Box(1)])))["value"][0] == {"item": 1, "more": []}


@pytest.mark.parametrize(
    ("hint", "options", "good", "bad"),
    [
        (Decimal, {"ge": 0.01, "le": 0.3}, [Decimal("0.01"), Decimal("0.3")], [Decimal("0.00999999999999999999")]),
        (Decimal, {"gt": 0.3}, [], [Decimal("0.3"), Decimal("NaN")]),
        (float, {"le": Decimal("0.01")}, [0.01], [0.010000000000000002]),
        (Fraction, {"ge": 0.01}, [Fraction(1, 100)], []),
        (int, {"le": 1e23}, [10**23], [10**23 + 1]),
        (
            Decimal,
            {"multiple_of": 0.01},
            [Decimal("1e999999999")],
            [Decimal("1.0000000000000000001"), Decimal("1e-99999999")],
        ),
        (int, {"multiple_of": 2.0}, [2**80], [2**80 + 1]),
        (float, {"multiple_of": Decimal("0.1")}, [0.3], [0.35]),
        (float, {"multiple_of": 0.3}, [0.9], [1e17]),
    ],
)
def test_numbers_are_compared_as_they_are_written(hint, options, good, bad):
    judge(hint, good, bad, **options)


def test_constraints_of_other_libraries_are_enforced_or_refused():
    pydantic, msgspec = require("pydantic"), require("msgspec")
    for meta in (pydantic.Field, msgspec.Meta):
        judge(Annotated[str, meta(max_length=2, pattern="^[0-9]+$")], ["12"], ["ab", "123"])
    judge(
        Annotated[Decimal, pydantic.Field(max_digits=3, decimal_places=1)],
        [Decimal("12.30")],
        [Decimal(123), Decimal("1.23")],
    )
    judge(pydantic.FiniteFloat, [1.0], [float("inf")])
    for meta in (pydantic.AfterValidator(str.strip), pydantic.StringConstraints(to_lower=True)):
        with pytest.raises(DefinitionError, match="converter"):
            holder(Annotated[str, meta])


async def never(*_):
    return False


@pytest.mark.parametrize(
    "body",
    [
        lambda: {"value": field(check=never)},
        lambda: {"value": field(check=lambda value: never())},
        lambda: {"value": field(check=lambda value: (False for _ in "a"))},
        lambda: {"value": field(converter=lambda value: never())},
        lambda: {"__post_init__": never},
        lambda: {"__post_init__": lambda self: never()},
        lambda: {"holds": invariant(lambda self: never())},
        lambda: {"read": computed(lambda self: (yield))},
        lambda: {"read": computed(lambda self: map(str, "a"))},
    ],
)
def test_nothing_that_must_be_awaited_or_can_be_read_once_is_accepted(body):
    with pytest.raises(DefinitionError):
        getattr(type(Model)("Late", (Model,), {"__annotations__": {"value": object}, **body()})(1), "read", None)


def test_replace_on_a_dataclass_with_an_initvar():
    @managed
    @dataclasses.dataclass
    class Gauge:
        level: int
        offset: dataclasses.InitVar[int] = 0

        def __post_init__(self, offset):
            self.level += offset

    assert (replace(Gauge(1), level=5).level, replace(Gauge(1), offset=2).level) == (5, 3)


def test_alias_metadata_derive_and_compare():
    numpy, pydantic = require("numpy"), require("pydantic")

    class Image(Model, frozen=True):
        slug: str = field(derive=lambda self: self.title.lower(), metadata={"unit": "px"}, kw_only=True)
        title: str = field(alias="Title")
        pixels: object = field(default=None, compare=numpy.array_equal)

    first, second = Image("A", numpy.zeros(2)), Image("A", numpy.zeros(2))
    assert (first.slug, first == second, hash(first) == hash(second), first == Image("A", numpy.ones(2))) == (
        "a",
        True,
        True,
        False,
    )
    with pytest.raises(TypeError):
        fields(Image)["slug"].metadata["unit"] = "cm"
    adapter = pydantic.TypeAdapter(Image)
    assert adapter.dump_python(adapter.validate_python({"Title": "B"}), by_alias=True, exclude_defaults=True) == {
        "Title": "B"
    }


def test_multiple_of_agrees_with_fractions():
    numbers = [*map(Decimal, ["0", "-0.50", "0.125", "6", "1.2e3", "3e-4"]), Fraction(1, 8), Fraction(-2, 3), 40]
    for step in filter(None, numbers):
        hint = Annotated[Decimal | Fraction | int, field(multiple_of=step)]
        for number in numbers:
            if Fraction(number) % Fraction(step) == 0:
                assert load(hint, number) == number
            else:
                with pytest.raises(ValidationError):
                    load(hint, number)


def test_multiple_of_is_quick_on_a_long_decimal():
    hint, start = Annotated[Decimal, field(multiple_of=0.03)], time.process_time()
    assert load(hint, "3" * 10**6) > 0
    for text in ("1" * 10**6, "0." + "3" * 10**6):
        with pytest.raises(ValidationError):
            load(hint, text)
    assert time.process_time() - start < 5


def test_a_check_that_returns_an_iterator_is_refused():
    class Row(Model):
        names: list[str] = field(check=lambda names: map(str.isalpha, names))

    with pytest.raises(DefinitionError, match="returned a map"):
        Row(["1"])
