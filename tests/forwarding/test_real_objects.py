"""Proxies as decorators, proxies with no target, and real objects behind each kind of proxy."""

import asyncio
import contextvars
import copy
import dataclasses
import datetime
import doctest
import enum
import functools
import inspect
import io
import json
import logging
import math
import operator
import os
import pathlib
import pickle
import re
import sqlite3
import types
import warnings
import weakref
from unittest import mock

import numpy
import pytest

from attrium import Proxy, ReadOnlyError, is_resolved, lazy_proxy, readonly, unwrap
from support import is_collected, require


class Audited(Proxy):
    calls: int = 0

    def __call__(self, *args, **kwargs):
        self.calls += 1
        return self.__wrapped__(*args, **kwargs)


def echo(*args):
    return args


@pytest.mark.parametrize(
    "kind",
    [
        lambda it: it,
        classmethod,
        staticmethod,
        functools.cache,
        lambda it: classmethod(functools.cache(it)),
        lambda it: functools.partialmethod(it, 0),
        functools.singledispatchmethod,
        lambda it: Audited(classmethod(it)),
        lambda it: Audited(staticmethod(it)),
        lambda it: tuple,
    ],
)
def test_a_subclass_with_call_decorates_each_kind_of_method(kind):
    class Service:
        plain = kind(echo)
        audited = Audited(kind(echo))

    class Child(Service):
        pass

    child = Child()
    assert child.audited(()) == child.plain(())
    assert vars(Service)["audited"].calls == 1


class Tools:
    @Audited
    @staticmethod
    async def fetch(): ...

    @Audited
    @classmethod
    def make(cls):
        return cls

    @Audited
    def __init_subclass__(cls, colour):
        cls.colour = colour

    @Audited
    def __class_getitem__(cls, item):
        return cls, item


@Audited
@functools.cache
def remembered(): ...


def test_a_decorated_static_method_looks_like_its_function():
    assert (inspect.iscoroutinefunction(Tools.fetch), Tools.fetch is Tools().fetch) == (True, True)


def test_a_decorated_callable_is_pickled_by_its_name():
    assert [pickle.loads(pickle.dumps(it)) is it for it in (Tools.fetch, remembered)] == [True, True]


def test_a_weak_method_of_a_decorated_class_method_lives():
    assert weakref.WeakMethod(Tools.make)()() is Tools


def test_the_implicit_class_methods_can_be_decorated():
    class Red(Tools, colour="red"):
        pass

    assert (Red.colour, Red[1], vars(Tools)["__class_getitem__"].calls) == ("red", (Red, 1), 1)


@pytest.mark.parametrize("kind", [classmethod, staticmethod, functools.partialmethod, functools.singledispatchmethod])
def test_a_decorator_has_one_set_of_slots_however_it_is_bound(kind):
    class Counted(Proxy):
        __slots__ = ("calls",)

        def __call__(self, *args):
            self.calls += 1
            return self.calls

    class Service:
        run = Counted(kind(echo))

    decorator = vars(Service)["run"]
    decorator.calls = 0
    assert (Service().run(), Service().run(), decorator.calls) == (1, 2, 2)
    decorator.calls = 10
    assert Service().run() == 11


def test_a_decorator_follows_a_new_target_and_keeps_nothing_alive():
    def make():
        cls = type("Service", (), {"run": Audited(classmethod(echo))})
        assert cls.run() == (cls,)
        vars(cls)["run"].__wrapped__ = staticmethod(lambda: cls)
        assert cls.run() is cls
        return cls

    assert is_collected(make)


def test_a_decorated_coroutine_function_class_and_property():
    @Audited
    class Service:
        def __init__(self, size: int = 1): ...

        @Audited
        async def fetch(self):
            return 1

        handler = Audited(property(lambda self: echo))

    service = Service()
    assert (asyncio.run(service.fetch()), inspect.iscoroutinefunction(service.fetch), service.handler) == (
        1,
        True,
        echo,
    )
    assert (isinstance(service, Service), Service.calls, str(inspect.signature(Service))) == (
        True,
        1,
        "(size: int = 1)",
    )


@pytest.mark.parametrize("copier", [copy.copy, copy.deepcopy])
def test_a_copy_of_a_context_proxy_is_a_copy_of_its_target(copier):
    cart = ["tea"]
    twin = copier(lazy_proxy(lambda: cart, cache=False))
    twin.append("jam")
    assert (cart, twin) == (["tea"], ["tea", "jam"])


@pytest.mark.parametrize("outer", [Proxy, readonly, lambda it: Proxy(readonly(it)), lambda it: lazy_proxy(lambda: it)])
def test_a_proxy_of_a_lazy_proxy_drops_false_abilities(outer):
    folder = outer(lazy_proxy(lambda: pathlib.PurePath("srv")))
    assert not is_resolved(folder)
    assert (folder.name, is_resolved(folder), callable(folder), inspect.isawaitable(folder)) == (
        "srv",
        True,
        False,
        False,
    )


@pytest.mark.parametrize("declared", [None, dict])
def test_tools_that_only_look_survive_a_context_proxy_with_no_target(declared):
    module = types.ModuleType("views")
    request = module.request = lazy_proxy(contextvars.ContextVar("request").get, type=declared, cache=False)
    assert (doctest.DocTestFinder().find(module), dir(request), inspect.getmembers(module, inspect.isclass)) == (
        [],
        [],
        [],
    )
    assert inspect.unwrap(request) is request
    with mock.patch.object(module, "request") as stand_in:
        assert not isinstance(stand_in, mock.AsyncMock)
    for use in (lambda: request.user, lambda: request._user, lambda: len(request)):
        with pytest.raises(LookupError):
            use()


def test_a_subclass_can_stop_forwarding_its_class():
    class Honest(Proxy):
        __class__ = vars(object)["__class__"]

    assert not isinstance(Honest([]), list)


@pytest.mark.parametrize("wrap", [Proxy, readonly, lambda it: Proxy(lazy_proxy(lambda: it))])
@pytest.mark.parametrize("number", [1.5, 2, True, 1j, 2**70, numpy.float32(1.5)])
def test_numpy_takes_a_proxied_number_for_a_number(number, wrap):
    array, expected = numpy.array([wrap(number), wrap(number)]), numpy.array([number, number])
    assert (array.dtype, array.tolist()) == (expected.dtype, expected.tolist())
    assert numpy.asarray(wrap(number)).dtype == expected.dtype


def test_numpy_cannot_write_through_a_read_only_proxy():
    array = numpy.zeros(2)
    for write in (
        lambda it: numpy.add(it, 1, out=it),
        lambda it: numpy.copyto(it, 1),
        lambda it: numpy.add.at(it, 0, 1),
    ):
        with pytest.raises((ReadOnlyError, ValueError)):
            write(readonly(array))
    assert not array.any()


class Colour(enum.IntEnum):
    RED = 1


@dataclasses.dataclass
class Point:
    x: int = 1


async def coroutine():
    return 1


def connect():
    return sqlite3.connect(":memory:")


TARGETS = {
    "connection": connect,
    "cursor": lambda: connect().execute("SELECT 1"),
    "text file": lambda: io.StringIO("a\nb"),
    "binary file": lambda: io.BytesIO(b"a"),
    "logger": logging.getLogger,
    "array": lambda: numpy.array([4.0, 9.0]),
    "masked array": lambda: numpy.ma.array([4.0, 9.0], mask=[0, 1]),
    "series": lambda: require("pandas").Series([4.0], index=["a"]),
    "frame": lambda: require("pandas").DataFrame({"a": [4.0]}),
    "module": lambda: math,
    "enum": lambda: Colour,
    "member": lambda: Colour.RED,
    "generator": lambda: (it for it in "ab"),
    "coroutine": coroutine,
    "dataclass": Point,
    "class": lambda: Point,
    "path": lambda: pathlib.PurePath("a"),
    "date": lambda: datetime.date(2020, 1, 1),
    "str": lambda: "12",
    "bytes": lambda: b"12",
    "list": lambda: [2, 1],
    "dict": lambda: {"a": 1},
}
EXPRESSIONS = [
    *("bool(x)", "len(x)", "list(x)", "next(x)", "list(reversed(x))", "x[0]", "x['a']", "1 in x", "dict(x)", "x(1)"),
    *("int(x)", "float(x)", "complex(x)", "bytes(x)", "x + x", "2 * x", "-x", "abs(x)", "x == 1", "x < x", "sorted(x)"),
    *(
        "f'{x}'",
        "x.__class__",
        "x.__doc__",
        "dir(x)",
        "type(hash(x))",
        "copy.copy(x)",
        "copy.deepcopy(x)",
        "entered(x)",
    ),
    *("os.path.join(x, x)", "numpy.sqrt(x)", "numpy.concatenate([x, x])", "numpy.mean(x)", "operator.index(x)"),
    *("inspect.signature(x)", "inspect.isawaitable(x)", "dataclasses.asdict(x)", "awaited(x)", "vars(x).keys()"),
]
# Both ask the class of a proxy that cannot know its target yet: the last row of "What no proxy can do".
LIMITS = {("member", "lazy", "inspect.signature(x)"), ("dataclass", "lazy", "dataclasses.asdict(x)")}


def entered(obj):
    with obj as inside:
        return inside is obj


def awaited(obj):
    async def wait():
        return await obj

    return asyncio.run(wait())


def outcome(expression, make, wrap):
    target = make()
    with warnings.catch_warnings(action="ignore"):
        try:
            result = unwrap(eval(expression, globals() | {"x": wrap(target)}))
            return type(result), re.sub(r"0x\w+", "", repr(result))
        except Exception:
            return "raises"
        finally:
            if isinstance(target, types.CoroutineType | sqlite3.Connection | sqlite3.Cursor):
                getattr(target, "connection", target).close()


WRAPS = {
    "plain": Proxy,
    "lazy": lambda it: lazy_proxy(lambda: it),
    "context": lambda it: lazy_proxy(lambda: it, type(it), cache=False),
}


@pytest.mark.parametrize("wrap", WRAPS)
@pytest.mark.parametrize("name", TARGETS)
def test_a_real_object_answers_alike_through_a_proxy(name, wrap):
    pairs = {
        it: (outcome(it, TARGETS[name], lambda it: it), outcome(it, TARGETS[name], WRAPS[wrap])) for it in EXPRESSIONS
    }
    assert {it: pair for it, pair in pairs.items() if pair[0] != pair[1] and (name, wrap, it) not in LIMITS} == {}


def throw(error):
    raise error


@pytest.mark.parametrize(
    ("target", "use"),
    [
        ([], json.dumps),
        ("a", lambda it: "".join([it])),
        ("a", lambda it: it in "abc"),
        ((1, 2), lambda it: "%s %s" % it),  # noqa: UP031
        ("ff", lambda it: int(it, 16)),
        (Point, lambda it: issubclass(it, Point)),
        (KeyError(), throw),
        (Point(), lambda it: weakref.ref(it)() is unwrap(it)),
        ("4", math.sqrt),
        ("a", lambda it: isinstance(it, os.PathLike)),
        (1.5, lambda it: require("pandas").Series([it]).dtype),
        (1.5, lambda it: hasattr(it, "__array__")),
    ],
)
def test_each_documented_limit_is_one(target, use):
    def result(value):
        try:
            return use(value)
        except Exception as error:
            return type(error)

    assert result(Proxy(target)) != result(target)


def test_an_enum_finds_a_member_by_a_proxy_of_its_value():
    assert Colour(Proxy(1)) is Colour.RED
    assert operator.index(Proxy(Colour.RED)) == 1
