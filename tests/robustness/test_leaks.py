"""Repeating an operation, or its failure, leaves nothing behind.

On a debug CPython the total reference count has to stay flat too.
"""

import copy
import ctypes
import gc
import itertools
import math
import pickle
import sys
from typing import Any, Literal, TypedDict

import pytest

import attrium
from attrium import CallStore, MappingStore, Model, Proxy, batch, computed, delegate, field, invariant, managed, observe

REPEATS = 300
TOLERANCE = REPEATS / 10
MOST_ROUNDS = 40


class Extras(TypedDict):
    gift: bool


class Line(Model, order=True):
    qty: int = field(default=1, ge=0)
    sku: str = field(default="a", pattern="^[a-z]", converter=str)


class Key(Model, frozen=True):
    parts: tuple[float | Literal["x"], ...] = ()
    extras: Extras | None = None


class Order(Model):
    lines: list[Line] = []
    table: dict[str, list[int]] = {}
    tags: set[str] = set()
    first: Line = Line()
    parent: Any = field(default=None, weak=True)
    qty = delegate("first")

    @computed(depends_on="lines.qty")
    def total(self):
        return sum(line.qty for line in self.lines)

    @invariant
    def is_small(self):
        return len(self.lines) < 3

    @attrium.on_change("tags")
    def fail(self, change):
        raise KeyError


class Basket(Model, dict=True):
    lines: list[Line]

    @computed
    def total(self):
        return sum(line.qty for line in self.lines)

    @invariant(deep=True)
    def is_light(self):
        return self.total < 10


@managed(sealed=True)
class Gauge:
    level: int = field(default=0, ge=0)


class Loose:
    level: int = field(default=0, ge=0)


class Row(Model, store=MappingStore({})):
    id: int = field(key=True)
    items: list[int] = []


class Device(Model, store=CallStore(lambda key, name: "bad", lambda key, name, value: 1 / value)):
    level: int


class Sub(Proxy):
    note: int = 0


def define():
    class Local(Line):
        other: "Local | None" = None
        value = computed(lambda self: 1, depends_on=())

    Local(other=Local()).value
    type("Bad", (Model,), {"__annotations__": {"a": int}, "a": "x"})


def watched(path, change):
    order = Order([Line()])
    observe(order, path, repr)
    change(order)


def failed_batch(order):
    with batch(order):
        order.table = {"a": [1], "b": []}
        order.table["a"].append(2)
        del order.table["b"]
        order.lines += [Line(), Line()]


def stored():
    row = Row(1)
    try:
        attrium.update(attrium.attach(Row, id=1), items=[1])
        row.items.append(2)
    finally:
        attrium.remove(row)


def traced():
    line = Line()
    with attrium.trace(line, callback=repr):
        line.qty += 1
        line.absent


def observed_write():
    line = Line()
    with observe(line, "qty", lambda change: 1 / (change.new - 6)):
        line.qty = 5
        line.qty = 6


def tracked():
    basket = Basket([Line()])
    with attrium.effect(lambda: (basket.total, lambda: None)[1]):
        basket.lines[0].qty = 2
        with attrium.transaction():
            basket.lines.append(Line())
        basket.lines[0].qty = 99


def undone():
    basket = Basket([Line()])
    history = basket.note = attrium.History(basket)
    observe(basket, "**", lambda change: (change.path, change.edits))
    basket.lines[0].qty = 2
    basket.lines.append(Line())
    assert history.undo() and history.undo() and history.redo()


OPERATIONS = {
    "tracked": tracked,
    "history": undone,
    "define": define,
    "construct": lambda: (Line(qty=10**20), Key((1, "x"), {"gift": True}), Order([Line()], {"a": [1]})),
    "bad value": lambda: Line(-1),
    "bad pattern": lambda: Line(sku=5),
    "bad item": lambda: Order(table={"a": ["x"]}),
    "bad keyword": lambda: Line(qyt=1),
    "frozen": lambda: setattr(Key(), "parts", ()),
    "compare": lambda: (Line() == Line(), Line() < Line(2), hash(Key((1.5,))), Order() != Order()),
    "show": lambda: (repr(Order([Line()])), attrium.asdict(Order([Line()], {"a": [1]}))),
    "replace": lambda: attrium.replace(attrium.replace(Order(), lines=[Line()]), first=1),
    "copy": lambda: [
        (copy.copy(it), copy.deepcopy(it), pickle.loads(pickle.dumps(it))) for it in (Order(), Gauge(), Sub([]))
    ],
    "weak": lambda: Order(parent=Order()).parent,
    "observe": observed_write,
    "observe a path": lambda: watched("total", lambda it: (setattr(it.lines[0], "qty", 5), it.lines.pop())),
    "observe a delegate": lambda: watched("qty", lambda it: setattr(it, "qty", 5)),
    "failing observer": lambda: watched("*", lambda it: it.tags.add("a")),
    "failed batch": lambda: watched("*", failed_batch),
    "managed": lambda: (setattr(Gauge(), "level", 10**6), setattr(Gauge(), "levle", 1)),
    "descriptor": lambda: (Loose().level, setattr(Loose(), "level", 10**6), setattr(Loose(), "level", -1)),
    "store": stored,
    "failing store": lambda: Device(0),
    "bad stored value": lambda: Device().level,
    "proxy": lambda: (Proxy([1])[0], len(Sub("a")), Proxy(2) + 3, pow(2, 3, Proxy(5)), [] + Proxy([]), Proxy(len)("")),  # noqa: RUF005
    "proxy buffer": lambda: (bytes(memoryview(attrium.readonly(bytearray(3)))), Proxy(1).absent),
    "lazy proxy": lambda: (len(attrium.lazy_proxy(list)), attrium.readonly([]).append(1)),
    "explain": lambda: (str(attrium.explain(Proxy(Line()), "qty")), str(attrium.explain_mro(int, bool))),
    "trace": traced,
}


# What each operation ends with. Any other error would mean that it stopped before the part to be measured.
ERRORS = {
    attrium.ReadOnlyError: ["frozen", "lazy proxy", "store"],
    attrium.TypeMismatch: ["define", "bad item", "replace", "bad stored value"],
    attrium.ValidationError: ["bad value", "bad pattern", "failed batch", "descriptor", "tracked"],
    AttributeError: ["managed", "proxy buffer", "trace"],
    KeyError: ["failing observer"],
    TypeError: ["bad keyword"],
    ZeroDivisionError: ["observe", "failing store"],
}


class HeapUse(ctypes.Structure):
    _fields_ = [(f"field{index}", ctypes.c_size_t) for index in range(10)]


def native_bytes():
    """What glibc's allocator has handed out, which is where Rust's memory shows."""
    mallinfo = getattr(ctypes.pythonapi, "mallinfo2", None)
    if mallinfo is None:
        return 0
    mallinfo.restype = HeapUse
    return mallinfo().field7


def levels_after(operation):
    for _ in range(REPEATS):
        operation()
    gc.collect()
    (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
    return sys.getallocatedblocks(), getattr(sys, "gettotalrefcount", int)(), native_bytes() // 16


def growth(operation):
    """The least over rounds. A leak grows in each, while caches, the allocator's too, fill up at odd moments."""
    levels_after(operation)
    least = [math.inf] * 3
    for before, after in itertools.pairwise(levels_after(operation) for _ in range(MOST_ROUNDS)):
        least = [min(so_far, new - old) for so_far, old, new in zip(least, before, after, strict=True)]
        if max(least) < TOLERANCE:
            break
    return max(least)


@pytest.fixture(scope="module", autouse=True)
def quick_collections():
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.mark.parametrize("name", OPERATIONS)
def test_nothing_is_left_behind(name):
    expected = next((kind for kind, names in ERRORS.items() if name in names), None)

    def operation():
        try:
            OPERATIONS[name]()
        except Exception as error:
            assert type(error) is expected
        else:
            assert expected is None

    assert growth(operation) < TOLERANCE


def test_a_leak_would_be_seen():
    kept = []
    assert growth(lambda: kept.append(Line(10**20))) > REPEATS / 2
