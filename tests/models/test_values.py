"""One table of values, through each way into a field."""

import collections
import enum
import io
import math
import queue
import re
import typing
from collections import abc
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from typing import Annotated, Any, Literal, NewType, NotRequired, Optional, Protocol, TypedDict, TypeVar

import numpy as np
import pytest
from annotated_types import Gt, Len, Predicate
from numpy.typing import NDArray

from attrium import DefinitionError, Model, TypeMismatch, ValidationError, field, managed, replace, update


class Colour(enum.Enum):
    RED = 1


class Movie(TypedDict):
    title: str
    year: NotRequired[int]


class Closable(Protocol):
    def close(self): ...


class Liar:
    __class__ = int


UserId = NewType("UserId", int)
Number = TypeVar("Number", bound=Fraction)
Json = typing.Union[int, list["Json"], dict[str, "Json"]]

# The annotation, the options, values that are kept as they are, and values that are refused.
TABLE = [
    (int, {}, [0, -5, 10**30, -(10**30)], [True, 1.0, "1", None, Liar()]),
    (int, {"ge": 0}, [0, 10**30], [-1, -(10**30), True, np.int64(-1)]),
    (int, {"gt": 0, "lt": 2**63}, [1, 2**63 - 1], [0, 2**63]),
    (int, {"le": 2.5}, [2], [3]),
    (int, {"multiple_of": 3}, [0, -9], [4]),
    (float, {}, [1.5, math.inf], [True, "1", 10**400, Decimal(1)]),
    (float, {"ge": 0, "le": 1}, [0.0, 1.0], [math.nan, -1e-300, 1.0000001, 2]),
    (float, {"gt": 0}, [5e-324], [0.0, -0.0, math.nan]),
    (float, {"multiple_of": 0.1}, [0.3], [0.35, math.nan, math.inf]),
    (bool, {}, [True], [1, None, np.True_]),
    (str, {"min_len": 1, "max_len": 2}, ["é", "😀😀"], ["", "abc", b"a"]),
    (str, {"pattern": r"\d"}, ["a1b"], ["ab"]),
    (str, {"pattern": re.compile(r"(a)\1")}, ["baa"], ["ab"]),
    (bytes, {}, [b""], [bytearray(), ""]),
    (Decimal, {"ge": 0}, [Decimal(0)], [Decimal(-1), Decimal("NaN"), 1]),
    (date, {"ge": date(2000, 1, 1)}, [date(2000, 1, 1)], [date(1999, 1, 1), datetime(2001, 1, 1)]),
    (int | None, {"ge": 0}, [None, 1], [-1, "1"]),
    (Optional[str], {}, [None, ""], [0]),
    (float | int, {}, [1, 1.0], [True]),
    (Literal["a", 1, None], {}, ["a", 1, None], ["b", True, 1.0, []]),
    (Colour, {}, [Colour.RED], [1]),
    (Any, {"check": [lambda it: it != 2, lambda it: it != 3]}, [None, "x"], [2, 3]),
    (UserId, {}, [1], ["1"]),
    (type[Exception], {}, [KeyError], [int, KeyError()]),
    (abc.Callable[[int], str], {}, [len, int], [1]),
    (tuple[int, str], {}, [(1, "a")], [(1,), (1, 2), [1, "a"], (1, "a", 2)]),
    (tuple[int, ...], {}, [(), (1, 2)], [(1, "a")]),
    (tuple[()], {}, [()], [(1,)]),
    (tuple[str, *tuple[int, ...], bool], {}, [("a", True), ("a", 1, 2, True)], [("a",), ("a", "b", True)]),
    (list[int], {"max_len": 2}, [[], [1, 2]], [(1,), [True], [1, 2, 3]]),
    (typing.List, {}, [[1, "a"]], [()]),
    (dict[str, list[int]], {}, [{"a": [1]}], [{1: []}, {"a": ["b"]}]),
    (set[int], {}, [{1}], [frozenset(), {"a"}]),
    (frozenset[int], {}, [frozenset({1})], [{1}, frozenset("a")]),
    (abc.Sequence[int], {}, [[1], (1,), range(10**18)], [{1}, ["a"], "a"]),
    (abc.Mapping[str, int], {}, [collections.Counter("a")], [{"a": "b"}]),
    (Movie, {}, [{"title": "a"}, {"title": "a", "year": 1}], [{}, {"title": 1}, {"title": "a", "yaer": 1}]),
    (Closable, {}, [io.StringIO], [1]),
    (Number, {}, [Fraction(1)], [1]),
    (Json, {}, [{"a": [1, {"b": []}]}], [{"a": [1, {"b": [None]}]}]),
    (Annotated[str, Len(2, 3), Predicate(str.isupper)], {}, ["AB"], ["A", "ab"]),
    (list[Annotated[int, Gt(0)]], {}, [[1]], [[0]]),
    (Annotated[int, field(ge=1), "other metadata"], {"le": 2}, [1, 2], [0, 3]),
    (Any, {"type": int}, [1], ["1"]),
]


def model(hint, **options):
    return type(Model)("Thing", (Model,), {"__annotations__": {"x": hint}, "x": field(**options)})


def ordinary(hint, **options):
    return type("Thing", (), {"__annotations__": {"x": hint}, "x": field(**options)})


def assigned(obj, value):
    obj.x = value
    return obj


def updated(obj, value):
    update(obj, x=value)
    return obj


ROUTES = {
    "position": lambda hint, options, good, value: model(hint, **options)(value),
    "keyword": lambda hint, options, good, value: model(hint, **options)(x=value),
    "assignment": lambda hint, options, good, value: assigned(model(hint, **options)(good), value),
    "replace": lambda hint, options, good, value: replace(model(hint, **options)(good), x=value),
    "update": lambda hint, options, good, value: updated(model(hint, **options)(good), value),
    "default": lambda hint, options, good, value: model(hint, default=value, **options)(),
    "factory": lambda hint, options, good, value: model(hint, default_factory=lambda: value, **options)(),
    "ordinary": lambda hint, options, good, value: assigned(ordinary(hint, **options)(), value),
    "managed": lambda hint, options, good, value: assigned(managed(ordinary(hint, **options))(), value),
}


@pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
@pytest.mark.parametrize(("hint", "options", "good", "bad"), TABLE, ids=lambda it: repr(it)[:25])
def test_each_route_agrees(route, hint, options, good, bad):
    for value in good:
        kept = route(hint, options, good[0], value).x
        assert kept == value
        assert isinstance(kept, type(value))
    for value in bad:
        with pytest.raises(ValidationError):
            route(hint, options, good[0], value)


@pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)
@pytest.mark.parametrize(
    ("hint", "options", "given", "kept"),
    [
        (float, {}, 1, 1.0),
        (float, {"ge": 0}, np.int8(1), 1.0),
        (int, {}, np.int64(3), 3),
        (int, {"ge": 0}, np.uint8(3), 3),
        (str | float | int, {}, np.int64(3), 3.0),
        (tuple[float, ...], {}, (1,), (1.0,)),
        (list[float] | list[int], {}, [1], [1]),
        (int, {"converter": int, "ge": 0}, "7", 7),
    ],
)
def test_each_route_converts_alike(route, hint, options, given, kept):
    assert repr(route(hint, options, kept, given).x) == repr(kept)


def test_other_generics_are_checked_by_origin():
    for hint, value in [
        (queue.Queue[int], queue.Queue()),
        (NDArray[np.float64], np.zeros(2)),
        (typing.IO, io.BytesIO()),
    ]:
        assert model(hint)(value).x is value
        with pytest.raises(TypeMismatch):
            model(hint)([])


def test_an_iterator_is_not_consumed():
    assert list(model(abc.Iterable[int])(iter([1, 2])).x) == [1, 2]


def test_a_bad_default_fails_when_the_class_is_defined():
    with pytest.raises(ValidationError, match="Thing.x must be >= 0"):
        model(int, default=-1, ge=0)


@pytest.mark.parametrize(
    ("hint", "options"),
    [
        (str, {"ge": 0}),
        (int, {"min_len": 1}),
        (int, {"pattern": "a"}),
        (str, {"pattern": "("}),
        (int, {"multiple_of": 0}),
        (int, {"default": 1, "default_factory": int}),
        (int, {"readonly": "yes"}),
        (5, {}),
        (list[Annotated[int, field(converter=int)]], {}),
    ],
)
def test_a_senseless_declaration_is_refused(hint, options):
    with pytest.raises(DefinitionError):
        model(hint, **options)


def test_nesting_past_the_limit_is_refused():
    cyclic = []
    cyclic.append(cyclic)
    with pytest.raises(ValidationError, match="nested at most 200 deep"):
        model(Json)(cyclic)


def test_a_string_pattern_takes_linear_time():
    with pytest.raises(ValidationError):
        model(str, pattern="^(a+)+$")("a" * 100_000 + "b")
