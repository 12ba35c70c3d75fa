"""`lazy_proxy` and `readonly`."""

import abc
import collections
import contextvars
import operator
import time
from types import SimpleNamespace

import pytest

from attrium import Proxy, ReadOnlyError, ReentryError, lazy_proxy, readonly, unwrap
from support import each_copier, run_threads


def never():
    raise AssertionError("the factory ran")


def test_the_factory_runs_once_under_threads():
    calls = []
    lazy = lazy_proxy(lambda: calls.append(time.sleep(0.02)) or [1, 2])
    assert run_threads(*[lambda: len(lazy)] * 8) == [2] * 8
    assert len(calls) == 1


@pytest.mark.parametrize("kind", [KeyError, AttributeError])
def test_an_error_of_the_factory_surfaces_and_the_next_use_tries_again(kind):
    answers = [[1], kind("not yet")]

    def factory():
        if isinstance(answer := answers.pop(), Exception):
            raise answer
        return answer

    lazy = lazy_proxy(factory)
    with pytest.raises(kind, match="not yet"):
        lazy.copy
    assert lazy.copy() == [1]


def test_repr_and_a_declared_isinstance_do_not_run_the_factory():
    assert "lazy proxy" in repr(lazy_proxy(never))
    lazy = lazy_proxy(never, type=list)
    assert isinstance(lazy, list)
    assert not isinstance(lazy, dict)
    assert not callable(lazy)


def test_without_a_type_it_is_no_descriptor():
    class Holder:
        value = lazy_proxy(never)

    assert Holder().value is vars(Holder)["value"]


@pytest.mark.parametrize(
    ("target", "use", "result"),
    [(2, operator.neg, -2), ("ab", list, ["a", "b"]), (int, operator.call, 0), ([5], lambda it: [4] + it, [4, 5])],  # noqa: RUF005
)
def test_without_a_type_it_has_every_ability(target, use, result):
    assert use(lazy_proxy(lambda: target)) == result


def test_without_a_cache_it_asks_each_time():
    current = contextvars.ContextVar("current")
    local = lazy_proxy(current.get, cache=False)
    for value in ([1], "abc"):
        current.set(value)
        assert len(local) == len(value)
        assert unwrap(local) is value


def test_a_factory_that_uses_its_own_proxy_raises():
    lazy = lazy_proxy(lambda: len(lazy))
    with pytest.raises(ReentryError):
        len(lazy)


@pytest.mark.parametrize("arguments", [(5,), (list, 5)])
def test_bad_arguments(arguments):
    with pytest.raises(TypeError, match="got 5"):
        lazy_proxy(*arguments)


@each_copier
def test_copies_keep_their_kind(copier):
    assert copier(lazy_proxy(list)) == copier(lazy_proxy(list, cache=False)) == []
    with pytest.raises(ReadOnlyError):
        copier(readonly([])).append(1)


@pytest.mark.parametrize(
    ("target", "change"),
    [
        (SimpleNamespace(a=1), lambda it: setattr(it, "a", 2)),
        (SimpleNamespace(a=1), lambda it: delattr(it, "a")),
        ([1], lambda it: setattr(it, "__wrapped__", [])),
        ([1], lambda it: operator.setitem(it, 0, 2)),
        ([1], lambda it: operator.delitem(it, 0)),
        ([1], lambda it: operator.iadd(it, [2])),
        ([1], lambda it: it.__setitem__(0, 2)),
        ([1], lambda it: it.__init__([2])),
        ([2, 1], lambda it: it.sort()),
        ({1: 2}, lambda it: it.setdefault(3)),
        ({1: 2}, lambda it: operator.ior(it, {3: 4})),
        ({1}, lambda it: it.discard(1)),
        (bytearray(b"a"), lambda it: it.append(1)),
        (collections.deque([1]), lambda it: it.appendleft(1)),
    ],
)
def test_readonly_refuses_changes(target, change):
    before = repr(target)
    for guarded in (readonly(target), readonly(Proxy(target))):
        with pytest.raises(ReadOnlyError):
            change(guarded)
    assert repr(target) == before


def test_readonly_reads_live_values():
    items = [1]
    guarded = readonly(items)
    items.append(2)
    assert (len(guarded), guarded.index(2), guarded + [3]) == (2, 1, [1, 2, 3])  # noqa: RUF005
    assert memoryview(readonly(bytearray(1))).readonly
    with pytest.raises(TypeError):
        vars(readonly(SimpleNamespace()))["a"] = 1


def test_an_abstract_class_does_not_run_the_factory():
    class Holder(abc.ABC):  # noqa: B024
        value = lazy_proxy(never, list)

    assert isinstance(Holder.value, list)
