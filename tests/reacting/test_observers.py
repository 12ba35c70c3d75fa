import gc
import math
from decimal import Decimal

import numpy as np
import pytest

from attrium import MISSING, DefinitionError, Model, ReentryError, batch, computed, field, observe, on_change


class Box(Model):
    value: object = 0
    items: list[int] = []

    @computed
    def size(self):
        return len(self.items)


class Shelf(Model):
    left: Box = field(default_factory=Box)
    boxes: list[Box] = []


def watch(obj, path):
    log = []
    observe(obj, path, lambda change: log.append((change.name, change.old, change.new, change.kind)))
    return log


def test_set_delete_and_cancel():
    box, log = Box(), []
    with observe(box, "value", log.append) as subscription:
        box.value = 1
        del box.value
        box.value = 2
    box.value = 3
    subscription.cancel()
    assert [(it.old, it.new, it.kind) for it in log] == [(0, 1, "set"), (1, MISSING, "delete"), (MISSING, 2, "set")]
    assert log[0].obj is box


class Touchy:
    def __eq__(self, other):
        raise RuntimeError


@pytest.mark.parametrize(
    ("old", "new", "notifies"),
    [
        (np.zeros(3), np.zeros(3), True),
        (Touchy(), Touchy(), True),
        ([1], [1], True),
        (1, True, True),
        (10**30, int("1" + "0" * 30), False),
        (1, 1.0, False),
        (Decimal(1), Decimal(1), False),
        (math.nan, float("nan"), False),
        ("ab", "".join("ab"), False),
        (*[np.zeros(3)] * 2, False),
    ],
    ids=lambda it: type(it).__name__,
)
def test_what_counts_as_a_change(old, new, notifies):
    box = Box(old)
    log = watch(box, "value")
    box.value = new
    assert box.value is new and len(log) == notifies


def test_failing_observers_do_not_stop_the_others():
    box = Box()
    observe(box, "value", lambda change: 1 / 0)
    log = watch(box, "value")
    with pytest.raises(ZeroDivisionError):
        box.value = 1
    observe(box, "value", lambda change: {}[0])
    with pytest.raises(ExceptionGroup) as info:
        box.value = 2
    assert [type(error) for error in info.value.exceptions] == [ZeroDivisionError, KeyError]
    assert (box.value, len(log)) == (2, 2)


def test_a_bound_method_is_weak_and_a_lambda_is_not():
    box, log = Box(), []

    class View:
        def show(self, change):
            log.append("view")

    view = View()
    observe(box, "value", view.show)
    observe(box, "value", lambda change: log.append("lambda"))
    box.value = 1
    del view
    gc.collect()
    box.value = 2
    assert log == ["view", "lambda", "lambda"]


def test_a_path_follows_the_inner_object():
    shelf = Shelf()
    old, log = shelf.left, []
    observe(shelf, "left.value", log.append)
    shelf.left.value = 1
    old.value = 2
    shelf.left = Box()
    old.value = 3
    shelf.left.value = 4
    assert [(id(it.obj), it.name) for it in log] == [
        *[(id(old), "value")] * 2,
        (id(shelf), "left"),
        (id(shelf.left), "value"),
    ]


def test_an_object_that_is_there_twice_reports_once():
    box = Box()
    shelf = Shelf(boxes=[box, box])
    log = watch(shelf, "boxes.*")
    box.value = 1
    assert log == [("value", 0, 1, "set")]


def test_a_computed_value_reports_its_own_results():
    shelf = Shelf()
    log = watch(shelf, "boxes.size")
    shelf.boxes.append(Box())
    log.clear()
    shelf.boxes[0].value = "leaves the size alone"
    shelf.boxes[0].items.append(1)
    assert log == [("size", 0, 1, "set")]


def test_an_observer_never_sees_a_stale_value():
    box, sizes = Box(), []
    assert box.size == 0
    observe(box, "items", lambda change: sizes.append(box.size))
    box.items.append(1)
    assert sizes == [1]


def test_news_of_inner_objects_waits_for_the_outer_batch():
    shelf = Shelf()
    log = watch(shelf, "left.value")
    with batch(shelf):
        shelf.left.value = 1
        shelf.left.value = 2
        assert log == []
    assert log == [("value", 0, 2, "set")]


@pytest.mark.parametrize(("name", "value"), [("value", 5), ("items", [5])])
def test_observers_that_mirror_each_other_settle(name, value):
    first, second = Box(), Box()
    observe(first, name, lambda change: setattr(second, name, change.new))
    observe(second, name, lambda change: setattr(first, name, change.new))
    setattr(first, name, value)
    assert getattr(second, name) == value


@pytest.mark.parametrize("observers", [1, 3])
def test_an_endless_loop_is_an_error(observers):
    box = Box()
    for _ in range(observers):
        observe(box, "value", lambda change: setattr(box, "value", box.value + 1))
    with pytest.raises(ReentryError):
        box.value = 1
    other = Box()
    log = watch(other, "value")
    other.value = 1
    assert len(log) == 1


def test_each_observer_hears_of_writes_in_order():
    box = Box()
    observe(box, "value", lambda change: setattr(box, "value", min(change.new, 10)))
    log = watch(box, "value")
    box.value = 50
    assert [entry[1:3] for entry in log] == [(0, 50), (50, 10)]


def test_handlers_start_after_construction_and_are_inherited():
    log = []

    class Base(Box):
        def __post_init__(self):
            self.value = "building"

        @on_change("value", "size")
        def changed(self, change):
            log.append("base")

    class Child(Base):
        def changed(self, change):
            log.append(change.name)

    child = Child()
    child.value = 1
    child.items.append(1)
    assert log == ["value", "size"]


def test_an_unknown_name_is_refused():
    with pytest.raises(DefinitionError, match="did you mean 'value'"):
        observe(Shelf(), "left.valeu", print)
    with pytest.raises(DefinitionError):

        class Deaf(Box):
            @on_change("nothing")
            def changed(self, change): ...
