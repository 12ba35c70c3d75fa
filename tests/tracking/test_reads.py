"""What a tracked function is found to depend on."""

import collections
import copy
import operator
from collections.abc import Mapping, Sequence
from typing import Any

import pytest

import attrium
from attrium import MappingStore, Model, Proxy, computed, delegate, effect, field, managed, observe, touch, untracked
from support import each_copier, run_python


class Cell(Model):
    value: int = 0


@managed
class ManagedCell:
    value: int = 0


class Holder(Model):
    held: Any = None
    value = delegate("held")


class Reader(Model):
    read: Any

    @computed(exact=True)
    def result(self):
        return self.read()


class Sum(Model):
    cells: list[Cell]

    @computed
    def total(self):
        return sum(cell.value for cell in self.cells)


def helper(cell):
    return cell.value


def matched(cell):
    match cell:
        case object(value=value):
            return value


WAYS = {
    "dot": lambda cell: cell.value,
    "helper": helper,
    "getattr": lambda cell: getattr(cell, "value"),
    "attrgetter": operator.attrgetter("value"),
    "delegate": lambda cell: Holder(cell).value,
    "proxy": lambda cell: Proxy(cell).value,
    "asdict": attrium.asdict,
    "match": matched,
    "format": "{.value}".format,
    "copy": lambda cell: copy.copy(cell).value,
    "deepcopy": lambda cell: copy.deepcopy(cell).value,
    "replace": lambda cell: attrium.replace(cell).value,
}
MODEL_WAYS = {"repr": repr, "==": lambda cell: cell == Cell(), "!=": lambda cell: Cell() != cell}


@pytest.mark.parametrize(
    ("cls", "way"), [(Cell, way) for way in WAYS | MODEL_WAYS] + [(ManagedCell, way) for way in WAYS]
)
def test_a_read_is_seen_however_it_is_made(cls, way):
    read, cell = (WAYS | MODEL_WAYS)[way], cls()
    for _ in range(10_000 if way in ("dot", "helper") else 1):
        read(cell)
    reader = Reader(lambda: read(cell))
    before = reader.result
    cell.value = 1
    assert reader.result == read(cell) != before


def test_reads_are_seen_after_each_return_to_plain_reads():
    cell = Cell()
    reader = Reader(lambda: helper(cell))
    for value in range(1, 1200):
        for _ in range(9000 if value % 2 else 0):
            helper(cell)
        cell.value = value
        assert reader.result == value


@pytest.mark.parametrize("base", [Model, object])
def test_an_unset_field_is_a_dependency(base):
    class Late(base):
        value: int = field(init=False, deletable=True)

    late = (Late if base is Model else managed(Late))()
    reader = Reader(lambda: getattr(late, "value", "unset"))
    assert reader.result == "unset"
    late.value = 1
    assert reader.result == 1
    del late.value
    assert reader.result == "unset"


def test_a_container_is_followed_at_any_depth():
    class Table(Model):
        rows: dict[str, list[set[int]]]

    table = Table({"a": [set()]})
    reader = Reader(lambda: len(table.rows["a"][0]))
    assert reader.result == 0
    table.rows["a"][0].add(1)
    assert reader.result == 1


def test_a_value_that_returns_its_container_passes_changes_on():
    total = Sum([])
    inner = Reader(lambda: total.cells)
    outer = Reader(lambda: len(inner.result))
    assert outer.result == 0
    total.cells.append(Cell())
    assert outer.result == 1


def test_only_exact_ignores_other_fields_of_its_own_object():
    runs = []

    class Both(Model):
        other: int = 0
        loose = computed(lambda self: runs.append("loose"))
        exact = computed(lambda self: runs.append("exact"), exact=True)

    both = Both()
    both.loose, both.exact
    both.other = 1
    both.loose, both.exact
    assert runs == ["loose", "exact", "loose"]


def test_untracked_and_manual_values_record_nothing():
    cell = Cell()

    def peek():
        with untracked():
            return cell.value

    class Manual(Model):
        value = computed(lambda self: cell.value, depends_on=())

    reader, manual = Reader(peek), Manual()
    reader.result, manual.value
    cell.value = 1
    assert (reader.result, manual.value) == (0, 0)


def test_touch_reports_a_change_that_was_not_seen():
    holder, heard = Holder(collections.deque()), []
    reader = Reader(lambda: len(holder.held))
    observe(holder, "held", lambda change: heard.append((change.kind, change.edits)))
    assert reader.result == 0
    holder.held.append(1)
    touch(holder, "held")
    assert (reader.result, heard) == (1, [("mutate", ())])
    with pytest.raises(AttributeError, match="hled"):
        touch(holder, "hled")


@pytest.mark.parametrize(
    ("hint", "make"),
    [
        (collections.deque[Cell], lambda it: collections.deque([it])),
        (Sequence[Cell], lambda it: collections.UserList([it])),
        (Mapping[str, Cell], lambda it: collections.ChainMap({"a": it})),
        (Any, lambda it: [(it,)]),
    ],
)
def test_a_manual_path_goes_through_any_collection(hint, make):
    cell = Cell()

    class Manual(Model):
        cells: hint
        value = computed(lambda self: cell.value, depends_on="cells.value")

    manual = Manual(make(cell))
    assert manual.value == 0
    cell.value = 1
    assert manual.value == 1


def test_what_reads_a_store_is_never_cached():
    backing = {}

    class Stored(Model, store=MappingStore(backing)):
        value: int = 0

    stored = Stored()
    inner = Reader(lambda: stored.value)
    outer = Reader(lambda: inner.result)
    assert outer.result == 0
    backing["value"] = 1
    assert outer.result == 1


def test_a_class_that_is_defined_during_a_run_is_seen():
    made = []

    def read():
        if not made:

            class New(Model):
                value: int = 0

            made.append(New())
        return made[0].value

    reader = Reader(read)
    assert reader.result == 0
    made[0].value = 1
    assert reader.result == 1


def test_a_trace_and_a_recording_both_see_a_read():
    cell, seen = Cell(), []
    with attrium.trace(cell) as log:
        running = effect(lambda: seen.append(cell.value))
        cell.value = 1
    with running:
        cell.value = 2
    assert (seen, [event.op for event in log].count("get")) == ([0, 1, 2], 2)


@each_copier
def test_a_copy_follows_its_own_parts(copier):
    original = Sum([Cell(1)])
    assert original.total == 1
    clone = copier(original)
    assert clone.total == 1
    clone.cells[0].value = 5
    assert (clone.total, original.total) == (5, original.cells[0].value)


def test_a_setter_is_a_transaction():
    class Pair(Model):
        left: Cell
        right: int = field(default=0, ge=0)

        @computed
        def both(self):
            return self.left.value, self.right

        @both.setter
        def both(self, values):
            self.left.value, self.right = values

    pair, heard = Pair(Cell()), []
    observe(pair, "both", lambda change: heard.append(change.new))
    pair.both = 1, 2
    with pytest.raises(attrium.ValidationError):
        pair.both = 5, -1
    assert (pair.both, heard) == ((1, 2), [(1, 2)])


def test_a_long_chain_is_updated_and_freed():
    program = """
        from attrium import Model, computed
        class Link(Model, eq=False):
            previous: object = None
            own: int = 0
            @computed
            def depth(self):
                return self.own + (self.previous.depth + 1 if self.previous else 0)
        head = last = Link()
        for _ in range(100_000):
            last = Link(last)
            last.depth
        head.own = 5
        print(last.depth)
        del head, last
    """
    assert run_python(program) == "100005"
