"""When effects run, and what happens when they nest, write, fail or are cancelled."""

import gc
import weakref
from typing import Any

import pytest

from attrium import Model, ReentryError, _core, computed, effect, observe, transaction


class Cell(Model):
    value: int = 0


class Formula(Model):
    read: Any

    @computed(exact=True)
    def value(self):
        return self.read()


@pytest.fixture
def watch():
    started = []
    yield lambda function, **options: started.append(effect(function, **options)) or started[-1]
    for it in started:
        it.cancel()


def test_effects_run_once_in_the_order_of_their_making(watch):
    head, log = Cell(), []
    left, right = Formula(lambda: head.value + 1), Formula(lambda: head.value * 2)
    watch(lambda: log.append(("first", right.value, left.value)))
    watch(lambda: log.append(("second", head.value)))
    log.clear()
    head.value = 2
    assert log == [("first", 4, 3), ("second", 2)]


def test_an_equal_result_stops_there(watch):
    head, log = Cell(), []
    parity = Formula(lambda: head.value % 2)
    watch(lambda: log.append(parity.value))
    head.value = 2
    head.value = 3
    assert log == [0, 1]


def test_a_write_that_is_taken_back_runs_nothing(watch):
    head, log = Cell(), []
    watch(lambda: log.append(head.value))
    with transaction():
        head.value = 1
        head.value = 0
    with pytest.raises(KeyError), transaction():
        head.value = 2
        raise KeyError
    assert log == [0]


def test_a_branch_that_is_no_longer_taken_is_not_run(watch):
    head, log = Cell(1), []
    inverse = Formula(lambda: log.append("inverse") or 1 / head.value)
    watch(lambda: head.value and inverse.value)
    head.value = 0
    assert log == ["inverse"]


def test_a_clean_up_runs_before_the_next_run_and_at_the_end():
    head, other, log = Cell(), Cell(), []

    def run():
        log.append(value := head.value)
        return lambda: log.append(f"undo {value + other.value}")

    with effect(run) as running:
        head.value = 1
        other.value = 10
    running.cancel()
    head.value = 2
    assert log == [0, "undo 0", 1, "undo 11"]


def test_an_inner_effect_has_its_own_dependencies(watch):
    outer, inner, log = Cell(), Cell(), []

    def run():
        log.append("outer")
        outer.value
        return effect(lambda: log.append(f"inner {inner.value}")).cancel

    watch(run)
    inner.value = 1
    outer.value = 1
    inner.value = 2
    assert log == ["outer", "inner 0", "inner 1", "outer", "inner 1", "inner 2"]


def test_an_effect_that_writes_what_it_read_settles_or_is_stopped(watch):
    cell = Cell()
    watch(lambda: setattr(cell, "value", min(cell.value + 1, 5)))
    assert cell.value == 5
    endless = Cell()
    with pytest.raises(ReentryError, match="does not settle"):
        effect(lambda: setattr(endless, "value", endless.value + 1))
    endless.value = 0
    assert endless.value == 0


def test_two_effects_that_feed_each_other_are_stopped_and_recover(watch):
    first, second = Cell(), Cell()
    watch(lambda: setattr(second, "value", first.value + (first.value > 9)))
    watch(lambda: setattr(first, "value", second.value))
    with pytest.raises(ReentryError):
        first.value = 10
    first.value = 3
    assert second.value == 3


def test_a_cycle_is_an_error_only_while_it_is_there():
    closed = Cell(1)
    first = Formula(lambda: second.value if closed.value else 7)
    second = Formula(lambda: first.value + 1)
    with pytest.raises(ReentryError, match="depends on itself"):
        second.value
    closed.value = 0
    assert (first.value, second.value) == (7, 8)


def test_a_failure_reaches_the_writer_and_the_effect_recovers(watch):
    head, log = Cell(1), []
    inverse = Formula(lambda: 1 / head.value)
    watch(lambda: log.append(inverse.value))
    watch(lambda: log.append(f"other {head.value}"))
    with pytest.raises(ZeroDivisionError):
        head.value = 0
    head.value = 1
    assert log == [1, "other 1", "other 0", 1, "other 1"]


def test_an_effect_can_cancel_itself_or_a_later_one(watch):
    head, log = Cell(), []

    def run():
        if head.value:
            first.cancel()
            second.cancel()
        return lambda: log.append("cleaned")

    first = watch(run)
    second = watch(lambda: log.append(head.value))
    head.value = 1
    head.value = 2
    assert log == [0, "cleaned", "cleaned"]


def test_a_scheduler_gets_an_effect_once_and_an_observer_each_time(watch):
    head, queue, log = Cell(), [], []
    running = watch(lambda: log.append(head.value), scheduler=queue.append)
    observe(head, "value", lambda change: log.append(f"heard {change.new}"), scheduler=queue.append)
    head.value = 1
    head.value = 2
    assert (log, len(queue)) == ([0], 3)
    while queue:
        queue.pop(0)()
    assert log == [0, "heard 1", 2, "heard 2"]
    head.value = 3
    running.cancel()
    queue[1]()
    assert log[-1] == "heard 2"


def test_an_effect_lives_without_its_handle():
    head, log = Cell(), []
    effect(lambda: log.append(head.value))
    gc.collect()
    head.value = 1
    assert log == [0, 1]


def test_a_source_keeps_neither_its_readers_nor_their_nodes():
    head = Cell()
    Formula(lambda: head.value).value
    gc.collect()
    before = _core.node_count()
    reader = Formula(lambda: head.value)
    reference = weakref.ref(reader)
    with effect(lambda reader=reader: reader.value):
        head.value = 1
    del reader
    assert (reference(), _core.node_count()) == (None, before)
