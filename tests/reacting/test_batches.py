import asyncio
import threading
import time

import pytest

from attrium import (
    Model,
    ReentryError,
    ValidationError,
    batch,
    computed,
    field,
    invariant,
    observe,
    replace,
    update,
)
from support import run_threads


class Span(Model, dict=True):
    lo: int = 0
    hi: int = 5
    marks: list[int] = []

    @invariant
    def ordered(self):
        self.__dict__["runs"] = self.__dict__.get("runs", 0) + 1
        if self.width < 0:
            raise ValueError("lo is above hi")
        if self.hi == 99:
            raise KeyboardInterrupt

    @computed
    def width(self):
        return self.hi - self.lo

    @computed
    def token(self):
        return object()


def watch(obj, path="*"):
    log = []
    observe(obj, path, lambda change: log.append((change.name, change.old, change.new)))
    return log


def test_invariants_guard_each_way_in():
    for attempt in (lambda: Span(9), lambda: replace(Span(), lo=9), lambda: update(Span(), lo=9)):
        with pytest.raises(ValidationError, match="lo is above hi") as info:
            attempt()
        assert type(info.value.__cause__) is ValueError


@pytest.mark.parametrize(("value", "error"), [(-1, ValidationError), (99, KeyboardInterrupt)])
def test_a_refused_write_leaves_fields_and_caches(value, error):
    span = Span()
    token, log, widths = span.token, watch(span), watch(span, "width")
    with pytest.raises(error):
        span.hi = value
    assert (span.hi, span.width, span.token, log, widths) == (5, 5, token, [], [])


@pytest.mark.parametrize("order", [("lo", "hi"), ("hi", "lo")])
def test_a_batch_checks_once_and_shows_only_the_end(order):
    span = Span()
    log, widths, span.runs = watch(span), watch(span, "width"), 0
    with batch(span):
        span.lo = 7
        for name in order:
            setattr(span, name, {"lo": 10, "hi": 20}[name])
        assert (span.width, log) == (10, [])
    assert (span.runs, sorted(log), widths) == (1, [("hi", 5, 20), ("lo", 0, 10)], [("width", 5, 10)])


def test_a_write_and_its_reversal_are_silent():
    span = Span()
    log = watch(span)
    with batch(span):
        span.lo = 3
        span.lo = 0
    assert log == []


def test_batches_nest():
    span = Span()
    with batch(span):
        span.hi = 6
        with pytest.raises(KeyError), batch(span):
            span.hi = 7
            del span.lo
            raise KeyError
        update(span, lo=50)
        span.lo = 1
    assert (span.lo, span.hi) == (1, 6)


def test_an_inner_batch_falls_with_an_outer_one_that_shares_an_object():
    first, second = Span(), Span()
    with pytest.raises(KeyError), batch(first):
        with batch(first, second):
            first.hi = second.hi = 8
        raise KeyError
    assert (first.hi, second.hi) == (5, 5)


def test_one_bad_object_undoes_all():
    first, second = Span(), Span()
    with pytest.raises(ValidationError), batch(first, second, first):
        first.marks.append(1)
        second.lo = 9
    assert first == second == Span()


@pytest.mark.parametrize("write", [lambda it: setattr(it, "x", 0), lambda it: it.items.append(1), update])
def test_an_invariant_may_not_write(write):
    class Meddler(Model):
        x: int
        items: list[int] = []

        @invariant
        def meddle(self):
            if self.x:
                write(self)

    meddler = Meddler(0)
    with pytest.raises(ReentryError):
        meddler.x = 1
    assert meddler == Meddler(0)
    if write is not update:
        with pytest.raises(ReentryError):
            Meddler(1)


def test_an_invariant_that_reads_an_unset_field_is_skipped():
    class Typo(Model):
        x: int = field(default=0)

        @invariant
        def positive(self):
            return self.x < 5 or self.y

    typo = Typo()
    del typo.x
    with pytest.raises(AttributeError):
        typo.x = 5


def test_an_override_replaces_an_invariant():
    class Loose(Span):
        def ordered(self):
            return self.lo != 1

    assert Loose(9).lo == 9
    with pytest.raises(ValidationError):
        Loose(1)


def test_another_thread_waits_for_the_batch():
    span, inside = Span(), threading.Event()

    def failing_batch():
        with batch(span):
            span.hi = 7
            inside.set()
            time.sleep(0.05)
            raise KeyError

    run_threads(failing_batch, lambda: inside.wait() and setattr(span, "hi", 8))
    assert span.hi == 8


def test_batches_from_many_threads_do_not_interleave():
    first, second = Span(), Span()

    def work(*spans):
        for _ in range(100):
            with batch(*spans):
                value = first.hi
                time.sleep(0)
                first.hi = value + 1000

    run_threads(lambda: work(first, second), lambda: work(second, first), lambda: work(first))
    assert first.hi == 300_005


def test_a_deadlock_is_an_error():
    first, second, both_inside = Span(), Span(), threading.Barrier(2)

    def cross(own, other):
        with batch(own):
            both_inside.wait()
            other.hi = 6

    outcomes = run_threads(lambda: cross(first, second), lambda: cross(second, first))
    assert sorted(type(outcome).__name__ for outcome in outcomes) == ["NoneType", "ReentryError"]


def test_another_task_may_not_write():
    span = Span()

    async def intrude():
        span.hi = 9

    async def main():
        with batch(span):
            span.hi = 6
            with pytest.raises(ReentryError):
                await asyncio.create_task(intrude())
            span.lo = 1

    asyncio.run(main())
    assert (span.lo, span.hi) == (1, 6)


def test_an_abandoned_batch_is_undone():
    span = Span()
    manager = batch(span)
    manager.__enter__()
    span.hi = 6
    del manager
    assert span.hi == 5
    kept = batch(span)
    run_threads(lambda: (kept.__enter__(), setattr(span, "hi", 7)))
    span.lo = 1
    assert (span.lo, span.hi) == (1, 5)
