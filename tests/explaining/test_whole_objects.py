"""`explain` with no name, dependencies, and what a trace sees of proxies."""

import collections
import dataclasses
import enum
import json
import sys
import threading

import attrs
import pytest

from attrium import Model, Proxy, computed, delegate, effect, explain, field, invariant, lazy_proxy, managed, trace
from support import attrium, require


class Base:
    size = 1

    def area(self): ...

    @property
    def label(self):
        raise AssertionError("no code may run")


class Shape(Base):
    def __init__(self):
        self.size = 2
        vars(self)["<b>\x1b"] = Base()

    def area(self): ...

    def __getattr__(self, name):
        raise AssertionError("no code may run")

    __repr__ = __dir__ = __eq__ = __getattr__


def test_every_attribute_is_grouped_by_what_supplies_it():
    assert str(explain(Shape())).splitlines() == [
        "attributes of an instance of Shape",
        "  hooks: __getattr__ in Shape",
        "its own __dict__",
        r"  <b>\u{1b}  the value <Base>  writable",
        "  size       the value 2       writable  shadows Base",
        "Shape",
        "  area       a function        writable  shadows Base",
        "Base",
        "  label      a property        read-only",
    ]
    assert "<b>" not in explain(Shape())._repr_html_()
    assert ("__eq__" in str(explain(Shape(), dunder=True)), "size" in str(explain(Shape(), pattern="a*"))) == (
        True,
        False,
    )
    assert "label" in str(explain(Proxy(Shape()))) and "nothing yet" in str(explain(lazy_proxy(Shape().__repr__)))


def test_no_hook_of_a_metaclass_runs():
    asked = []

    class Meta(type):
        def __getattribute__(cls, name):
            asked.append(name)
            return super().__getattribute__(name)

    shape = Meta("Watched", (Shape,), {"__getattr__": Shape.__getattr__})()
    asked.clear()
    assert ("__getattr__ in Watched" in str(explain(shape)), asked) == (True, [])


def test_a_descriptor_is_called_writable_only_if_that_is_known():
    class Frozen(Model, frozen=True):
        qty: int = 1

    class Outer(Model):
        inner: object
        qty = delegate("inner")

    ring = Outer(None)
    ring.inner = ring
    rows = [str(explain(it, pattern="qty")) for it in (Outer(Line()), Outer(Frozen()), ring)]
    rows.append(str(explain(type("Plain", (), {"qty": field(readonly=True)})())))
    rows.append(str(explain(enum.Enum("Colour", "red").red, pattern="value")))
    assert [row.split("  ")[-1] for row in rows] == ["writable", "read-only", *["up to a descriptor"] * 3]


def test_a_thread_local_shows_the_values_of_this_thread():
    local = threading.local()
    local.user = "ann"
    other = threading.Thread(target=setattr, args=(local, "guest", "bob"))
    other.start()
    other.join()
    assert str(explain(local)).splitlines()[2:] == ["its own __dict__", "  user  the value 'ann'  writable"]
    assert [explain(local, name).outcome for name in ("user", "guest")] == ["instance", "missing"]


def test_a_thread_local_is_not_set_up_for_a_new_thread():
    calls = []

    class Session(threading.local):
        def __init__(self):
            calls.append("__init__")

    other = threading.Thread(target=lambda it: calls.append(explain(it, "user").outcome), args=(Session(),))
    other.start()
    other.join()
    assert calls == ["__init__", "native"]


def test_a_secret_is_not_shown():
    @dataclasses.dataclass
    class Login:
        token: str = dataclasses.field(repr=False)

    assert "hunter2" not in f"{explain(Login('hunter2'))}{explain(Login('hunter2'), 'token')}"


def test_a_data_frame_and_the_command():
    text = str(explain(require("pandas").DataFrame({"price": [1]}), pattern="s*"))
    assert "__setattr__ in NDFrame" in text and "shape" in text
    listed = json.loads(attrium("explain", "fractions:Fraction", "--json", "--pattern", "num*").stdout)["attributes"]
    assert [(it["name"], it["owner"], it["kind"]) for it in listed] == [("numerator", "Fraction", "a property")]


@pytest.mark.parametrize(
    "make",
    [
        collections.namedtuple("Pair", "a"),
        dataclasses.make_dataclass("Pair", "a", frozen=True),
        attrs.make_class("Pair", ["a"], frozen=True),
        lambda value: managed(
            type("Pair", (), {"__annotations__": {"a": int}, "a": field(default=1, readonly=True)})
        )(),
    ],
)
@pytest.mark.parametrize("op", ["set", "delete"])
def test_refusals_that_are_known(make, op):
    assert explain(make(1), "a", op).outcome == "refused"


def test_no_misleading_spelling_is_offered():
    assert (
        "did you mean"
        not in f"{explain(Shape(), 'sise')}{explain(Base(), '__len__', 'special')}{explain(Base(), 'eq')}"
    )
    assert "did you mean 'size'" in str(explain(Base(), "sise"))


class Line(Model):
    qty: int = 1


class Order(Model):
    lines: list[Line]

    @computed(exact=True)
    def total(self):
        return sum(line.qty for line in self.lines)

    @invariant(deep=True)
    def small(self):
        return self.total < 10


def test_dependencies_in_words_and_drawn():
    order = Order([Line(), Line()])
    with effect(lambda: order.total):
        assert str(explain(order, "total")).splitlines()[-2:] == [
            "  note      it now depends on Order.lines, Line.qty (2 times)",
            "  note      what depends on it: Order.small, an effect",
        ]
    assert "what depends on it: Order.total" in str(explain(order.lines[0], "qty"))
    dot = explain(order).dot()
    assert (dot.count("->"), 'label="Line 2.qty"' in dot, explain(order).mermaid().count("-->")) == (5, True, 5)


def test_a_trace_that_is_started_and_stopped_tells_objects_apart():
    first, second = Line(), Line()
    log = trace(Line).start()
    first.qty, second.qty
    log.stop()
    log.stop()
    first.qty
    assert [event.obj is it for event, it in zip(log, (first, second), strict=True)] == [True, True]


def test_a_trace_of_a_proxy_sees_special_methods():
    items, other = Proxy([5]), Proxy([6])
    with trace(items) as log, pytest.raises(IndexError):
        items[0], len(items), bool(items), items * 0, 5 in items, len(other), items[1]
    assert [(event.op, event.name, event.value) for event in log][:-1] == [
        ("special", "__getitem__", 5),
        ("special", "__len__", 1),
        ("special", "__bool__", True),
        ("special", "__mul__", []),
        ("special", "__contains__", True),
    ]
    assert isinstance(log[-1].error, IndexError)


@pytest.mark.parametrize("is_of_class", [False, True])
def test_a_trace_sees_once_each_special_method_that_a_proxy_overrides(is_of_class):
    class Doubling(Proxy):
        def __getitem__(self, index):
            return super().__getitem__(index) * 2

        def __call__(self, *, obj):
            return obj

    items = Doubling([5])
    before = [dict(vars(it)) for it in type(items).__mro__]
    with trace(Doubling if is_of_class else items) as log:
        items[0], items(obj=3), len(items)
    assert [(event.name, event.value) for event in log] == [("__getitem__", 10), ("__call__", 3), ("__len__", 1)]
    assert ([dict(vars(it)) for it in type(items).__mro__], items[0]) == (before, 10)


@pytest.mark.skipif(sys.version_info < (3, 13), reason="a class has a limited number of version tags from 3.13")
def test_many_traces_leave_reads_specialised():
    import dis

    class Lamp(Model):
        level: int = 0

    lamp = Lamp()
    for _ in range(10_000):
        with trace(lamp):
            lamp.level
        lamp.level

    def read():
        return lamp.level

    for _ in range(50_000):
        read()
    assert "LOAD_ATTR_SLOT" in [step.opname for step in dis.get_instructions(read, adaptive=True)]
