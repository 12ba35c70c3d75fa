"""A proxy and its target give the same result, or the same exception, for every operation."""

import collections
import copy
import datetime
import decimal
import fractions
import functools
import inspect
import math
import operator
import os
import pathlib
from collections import abc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from attrium import Proxy, lazy_proxy, readonly, unwrap


class Plain:
    def __eq__(self, other):
        return type(unwrap(other)) is type(self)

    def __repr__(self):
        return "Plain()"


class Indexed(Plain):
    def __getitem__(self, index):
        return "abc"[index]


class Reflecting(Plain):
    def __radd__(self, other):
        return "radd", unwrap(other)

    def __rpow__(self, other):
        return "rpow", unwrap(other)


class OptedOut(Indexed):
    __iter__ = __contains__ = __reversed__ = None


TARGETS = [
    *(0, 3, -2, True, 2.5, 1j, None, "", "ab", b"xy", (1, 2), frozenset({1}), range(4)),
    *([], [3, 1], {1: 2}, {1, 2}, bytearray(b"z"), collections.deque([1]), collections.Counter("aab")),
    *(decimal.Decimal("1.5"), fractions.Fraction(1, 3), datetime.date(2020, 1, 2), datetime.timedelta(1)),
    *(pathlib.PurePosixPath("a"), Plain(), Indexed(), Reflecting(), OptedOut(), len, int),
]
ARITHMETIC = "add sub mul matmul truediv floordiv mod pow lshift rshift and or xor".split()  # noqa: SIM905
BINARY = [
    *(getattr(operator, f"__{name}__") for name in (*ARITHMETIC, "eq", "ne", "lt", "le", "gt", "ge")),
    divmod,
]
IN_PLACE = [getattr(operator, f"__i{name}__") for name in ARITHMETIC]
UNARY = [
    *(operator.neg, operator.pos, operator.invert, operator.index, abs, bool, hash, len, repr, str, round),
    *(math.floor, math.ceil, math.trunc, callable, list, sorted, operator.length_hint),
    *(lambda it: list(reversed(it)), lambda it: format(it, ">5"), lambda it: it[0], lambda it: it[:1]),
    *(lambda it: 1 in it, lambda it: it(), lambda it: next(it), lambda it: bytes(memoryview(it))),
    *(lambda it: it.real, lambda it: it.__class__, lambda it: it.__doc__, lambda it: round(it, 1)),
]
WRAPPERS = [Proxy, lambda it: Proxy(Proxy(it)), type("Sub", (Proxy,), {})]


def outcome(operation, *operands):
    try:
        result = unwrap(operation(*operands))
    except Exception as error:
        return "raised", type(error)
    return type(result), result


def asks_real_type(operation, left):
    """`"%s" % proxy` and `path / proxy` are decided on the left, by C code that no proxy can fool."""
    if isinstance(left, pathlib.PurePath):
        return operation is operator.truediv
    return operation in (operator.mod, operator.imod) and isinstance(left, str | bytes | bytearray)


@pytest.mark.parametrize("wrap", WRAPPERS)
@pytest.mark.parametrize("target", TARGETS, ids=repr)
def test_unary_operations_agree(target, wrap):
    for index, operation in enumerate(UNARY):
        assert outcome(operation, wrap(target)) == outcome(operation, target), (index, operation)


@pytest.mark.parametrize("left", TARGETS, ids=repr)
def test_binary_operations_agree_with_the_proxy_on_either_side(left):
    for right in TARGETS:
        for operation in BINARY:
            wanted = outcome(operation, left, right)
            assert outcome(operation, Proxy(left), right) == wanted, (operation, right)
            assert outcome(operation, Proxy(left), Proxy(right)) == wanted, (operation, right)
            if not asks_real_type(operation, left):
                assert outcome(operation, left, Proxy(right)) == wanted, (operation, right)


@pytest.mark.parametrize("left", TARGETS, ids=repr)
def test_in_place_operations_agree(left):
    for right in TARGETS:
        for operation in IN_PLACE:
            plain, wrapped = copy.copy(left), copy.copy(left)
            assert outcome(operation, Proxy(wrapped), right) == outcome(operation, plain, right), (operation, right)
            assert wrapped == plain


values = st.recursive(
    st.integers(-5, 5) | st.floats(-3, 3) | st.text("ab", max_size=2) | st.binary(max_size=2) | st.none(),
    lambda inner: st.lists(inner, max_size=2) | st.tuples(inner) | st.dictionaries(st.integers(0, 2), inner),
    max_leaves=3,
) | st.sets(st.integers(0, 3))


@settings(derandomize=True, max_examples=1000, deadline=None)
@given(values, values, st.sampled_from(BINARY + IN_PLACE), st.sampled_from(WRAPPERS), st.booleans())
def test_random_operations_agree(left, right, operation, wrap, wraps_both):
    plain, wrapped = copy.deepcopy(left), copy.deepcopy(left)
    other = Proxy(right) if wraps_both else right
    assert repr(outcome(operation, wrap(wrapped), other)) == repr(outcome(operation, plain, right))
    assert wrapped == plain


@pytest.mark.parametrize("mask", range(1, 8))
def test_three_argument_pow(mask):
    operands = [Proxy(value) if mask >> index & 1 else value for index, value in enumerate((2, 3, 5))]
    assert pow(*operands) == 3


SPECIAL = {name for target in TARGETS for name in dir(type(target)) if name.startswith("__")} | {"__await__"}
ABCS = [
    it
    for it in vars(abc).values()
    if isinstance(it, type) and it.__name__ not in ("ByteString", "_CallableGenericAlias")
]
ABOUT_COPYING = {"__copy__", "__deepcopy__", "__getattr__"}


@pytest.mark.parametrize("wrap", [*WRAPPERS, readonly])
@pytest.mark.parametrize("target", [*TARGETS, iter([]), (it for it in ()), functools.partial(len)], ids=type)
def test_abilities_agree(target, wrap):
    wrapped = wrap(target)
    assert callable(wrapped) == callable(target)
    assert inspect.isawaitable(wrapped) == inspect.isawaitable(target)
    for name in SPECIAL - ABOUT_COPYING:
        assert hasattr(wrapped, name) == hasattr(target, name), name
    for kind in ABCS:
        assert isinstance(wrapped, kind) == isinstance(target, kind), kind


def test_adding_in_place_to_an_int_leaves_other_names_alone():
    first = second = Proxy(1)
    first += 1
    assert (first, second) == (2, 1)


def test_adding_in_place_to_a_list_changes_the_target():
    items = [1]
    first = second = Proxy(items)
    first += [2]
    assert first is second
    assert items == [1, 2]


def test_a_builtin_on_the_left_is_changed_in_place():
    items, members = [1], {1}
    same_items, same_members = items, members
    items += Proxy([2])
    members |= Proxy({2})
    assert (same_items, same_members) == ([1, 2], {1, 2})


def test_conversions(tmp_path):
    assert (int(Proxy(2.5)), float(Proxy(2)), complex(Proxy(1j)), bytes(Proxy(b"a"))) == (2, 2.0, 1j, b"a")
    assert os.stat(Proxy(tmp_path)) == os.stat(tmp_path)
    assert "abc"[Proxy(1)] == "b"
    assert {Proxy("a"): 1}["a"] == 1


def test_a_buffer_can_be_written_through():
    data = bytearray(b"ab")
    with memoryview(Proxy(data)) as view:
        view[0] = 65
    data.append(33)
    assert data == b"Ab!"


@pytest.mark.parametrize("wrap", [Proxy, lambda it: lazy_proxy(lambda: it, type(it))])
def test_pattern_matching(wrap):
    def kind(value):
        match wrap(value):
            case str():
                return "text"
            case [first, *_]:
                return first
            case {"key": found}:
                return found
            case datetime.date(year=year):
                return year

    assert [kind(it) for it in ("ab", [7], {"key": 8}, datetime.date(2001, 1, 1))] == ["text", 7, 8, 2001]
