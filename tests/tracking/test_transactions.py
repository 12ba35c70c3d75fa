"""Deep invariants and `transaction()`."""

import pytest

from attrium import (
    MappingStore,
    Model,
    ValidationError,
    batch,
    computed,
    field,
    invariant,
    managed,
    observe,
    transaction,
)
from support import each_copier, is_collected


class Line(Model):
    qty: int = 1


class Order(Model):
    lines: list[Line]

    @computed
    def total(self):
        return sum(line.qty for line in self.lines)

    @invariant(deep=True)
    def is_small(self):
        return self.total <= 10


@managed
class ManagedOrder:
    lines: list[Line]

    def __init__(self, lines):
        self.lines = lines

    @invariant(deep=True)
    def is_small(self):
        return sum(line.qty for line in self.lines) <= 10


each_order = pytest.mark.parametrize("cls", [Order, ManagedOrder])


@each_order
def test_a_write_to_a_part_is_refused_and_unheard(cls):
    order, heard = cls([Line()]), []
    observe(order, "**", heard.append)
    with pytest.raises(ValidationError, match="is_small does not hold"):
        order.lines[0].qty = 11
    assert (order.lines[0].qty, heard) == (1, [])


@each_order
def test_the_guard_follows_parts_that_come_and_go(cls):
    order = cls([])
    order.lines.append(line := Line())
    with pytest.raises(ValidationError):
        line.qty = 11
    order.lines.clear()
    line.qty = 11
    with pytest.raises(ValidationError):
        order.lines.append(line)
    line.qty = 12
    assert order.lines == []


@each_order
def test_an_object_that_was_refused_or_has_died_guards_nothing(cls):
    line = Line(11)
    with pytest.raises(ValidationError) as caught:
        cls([line])
    line.qty = 12
    line.qty = 1
    assert caught.value.owner is cls
    assert is_collected(lambda: cls([line]))
    line.qty = 99


@each_order
@each_copier
def test_a_copy_is_guarded(cls, copier):
    clone = copier(cls([Line()]))
    with pytest.raises(ValidationError):
        clone.lines[0].qty = 11


def test_a_part_is_still_guarded_after_its_removal_is_rolled_back():
    order = Order([line := Line()])
    with pytest.raises(KeyError), transaction():
        order.lines.clear()
        assert order.total == 0
        raise KeyError
    with pytest.raises(ValidationError):
        line.qty = 11


@pytest.mark.parametrize("block", [lambda order: transaction(), batch])
def test_invariants_wait_for_the_end_and_a_failure_undoes_the_parts(block):
    order = Order([Line(9), Line(1)])
    with block(order):
        order.lines[1].qty = 9
        order.lines[0].qty = 1
    with pytest.raises(ValidationError), block(order):
        order.lines[0].qty = 5
    assert (order.total, order.lines) == (10, [Line(1), Line(9)])


def test_an_inner_transaction_fails_alone_and_succeeds_with_the_outer():
    first, second, heard = Line(), Line(), []
    observe(second, "qty", heard.append)
    with pytest.raises(OSError), transaction():
        first.qty = 2
        with pytest.raises(KeyError), transaction():
            first.qty = second.qty = 3
            raise KeyError
        assert (first.qty, second.qty) == (2, 1)
        with batch(second):
            second.qty = 4
        raise OSError
    assert (first.qty, second.qty, heard) == (1, 1, [])


def test_a_transaction_covers_stores():
    records = {}

    class Row(Model, store=MappingStore(records)):
        id: int = field(key=True)
        qty: int = 0

    row = Row(1)
    with pytest.raises(KeyError), transaction():
        row.qty = 5
        Row(2)
        raise KeyError
    assert records == {1: {"qty": 0}}
    with transaction():
        row.qty = 6
        assert records == {1: {"qty": 0}}
    assert records == {1: {"qty": 6}}


@pytest.mark.parametrize("block", [lambda obj: transaction(), batch])
def test_undeclared_attributes_are_rolled_back(block):
    class Open(Model, dict=True):
        pass

    obj = Open()
    obj.kept = obj.deleted = 1
    with pytest.raises(KeyError), block(obj):
        obj.kept = obj.added = 2
        del obj.deleted
        raise KeyError
    assert vars(obj) == {"kept": 1, "deleted": 1}
