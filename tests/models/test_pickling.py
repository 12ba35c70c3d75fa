import copy
import pickle

import pytest

from attrium import Model, ReadOnlyError, ValidationError, computed, field, on_change
from support import each_copier, make_module, run_python

EVENTS = []


class Sheet(Model):
    scale: int = field(default=1, ge=0, converter=lambda it: it * 2)
    rows: list[list[int]] = []
    _note: str = ""

    @on_change("*")
    def changed(self, change):
        EVENTS.append(change.name)

    @computed
    def size(self):
        return len(self.rows)


class Sealed(Model, frozen=True):
    items: list[int]


class Node(Model, eq=False):
    peers: "list[Node]" = []
    parent: "Node | None" = field(default=None, weak=True)


@each_copier
def test_a_copy_is_independent_and_still_checks(copier):
    sheet = Sheet(3, [[1]])
    sheet._note = "kept"
    assert sheet.size == 1
    EVENTS.clear()
    twin = copier(sheet)
    assert (twin, twin.scale, twin._note, EVENTS) == (sheet, 6, "kept", [])
    twin.rows[0].append(2)
    assert (sheet.rows, EVENTS) == ([[1]], ["rows"])
    with pytest.raises(ValidationError):
        twin.rows[0].append("x")


@each_copier
def test_a_copy_stays_frozen_and_unset(copier):
    with pytest.raises(ReadOnlyError):
        copier(Sealed([1])).items.append(2)
    sheet = Sheet()
    del sheet.scale
    assert not hasattr(copier(sheet), "scale")


@each_copier
def test_cycles_survive(copier):
    first = Node()
    first.peers.append(Node([first], first))
    twin = copier(first)
    expected = first if copier is copy.copy else twin
    assert twin.peers[0].peers[0] is expected and twin.peers[0].parent is expected


def test_the_format_is_a_dict_by_field_name():
    make, arguments, state = Sheet(1, [[2]]).__reduce_ex__(2)
    assert (make.__module__, make.__name__, arguments) == ("attrium._core", "blank", (Sheet,))
    assert state == {"scale": 2, "rows": [[2]], "_note": ""}
    assert b"Checked" not in pickle.dumps(Sheet(1, [[2]]))


def test_an_old_pickle_loads_into_a_changed_class(monkeypatch):
    def version(body):
        return make_module("shop", f"from attrium import *\nclass Item(Model, kw_only=True):\n    {body}", monkeypatch)

    data = pickle.dumps(version("a: int; b: str").Item(a=1, b="x"))
    version("c: list[int] = [3]; b: str; a: int")
    assert repr(pickle.loads(data)) == "Item(c=[3], b='x', a=1)"
    for body, complaint in [("a: str; b: str", "must be str"), ("a: int", "'b'"), ("a: int; b: str; c: int", "'c'")]:
        version(body)
        with pytest.raises(ValidationError, match=complaint):
            pickle.loads(data)


MAIN = """
import sys, cloudpickle
from typing import Generic, TypeVar
from attrium import *

class Named(Model, mixin=True):
    name: str = field(default="a", min_len=1, doc="What it is called")

class Line(Model, Generic[TypeVar("T")], order=True):
    qty: int = field(default=1, ge=0)

class Big(Line):
    qty: int = 5

class Order(Named, dict=True):
    LIMIT = const(2)
    lines: list[Line] = []
    next: "Order | None" = None

    @computed(depends_on="lines.qty")
    def total(self):
        return sum(line.qty for line in self.lines)

    @invariant
    def short(self):
        return len(self.lines) <= self.LIMIT

@managed(sealed=True)
class Plain:
    size: int = field(default=1, ge=0)

Order.EMPTY = Order()
data = cloudpickle.dumps((Order(lines=[Big()]), Plain()))
again = cloudpickle.loads(data)[0]
assert type(again) is Order and again.total == 5 and Order.LIMIT == 2
open(sys.argv[1], "wb").write(data)
"""

FAR_SIDE = """
import pickle, sys, pytest
from attrium import *

order, plain = pickle.load(open(sys.argv[1], "rb"))
line = order.lines[0]
assert order.total == 5 and type(line)() == line and type(line)(1) < line and order.EMPTY.total == 0
line.qty = 7
order.extra = order.next = type(order)()
for obj, name, value in [(line, "qty", -1), (order, "name", ""), (order, "lines", [line] * 3), (order, "next", 1),
                         (plain, "size", -1)]:
    with pytest.raises(ValidationError):
        setattr(obj, name, value)
for obj, name in [(type(order), "LIMIT"), (plain, "other")]:
    with pytest.raises(AttributeError):
        setattr(obj, name, 1)
with pytest.raises(AttributeError):
    type(line).qty.__set__(line, -1)
print(order.total)
"""


def test_cloudpickle_carries_classes_from_main(tmp_path):
    run_python(MAIN, tmp_path / "data")
    assert run_python(FAR_SIDE, tmp_path / "data") == "7"
