import gc
import pickle
import threading
import time

import pytest

from attrium import (
    DefinitionError,
    Model,
    ModelMeta,
    ReadOnlyError,
    ReentryError,
    batch,
    computed,
    field,
    observe,
    replace,
)
from support import is_collected, run_threads

CALLS = []


class Line(Model):
    price: int = 1
    qty: int = 1

    @computed
    def amount(self):
        """Price times quantity."""
        CALLS.append("amount")
        return self.price * self.qty


class Order(Model):
    lines: list[Line] = []
    groups: dict[str, tuple[Line, ...]] = {}
    note: str = ""

    @computed(depends_on=("lines.amount", "groups.qty"))
    def total(self):
        CALLS.append("total")
        grouped = sum(line.qty for group in self.groups.values() for line in group)
        return sum(line.amount for line in self.lines) + grouped

    @computed(depends_on="lines")
    def first(self):
        return self.lines[0]

    @computed(depends_on="first.qty")
    def first_qty(self):
        return self.first.qty

    @computed(depends_on=())
    def nothing(self):
        CALLS.append("nothing")


@pytest.fixture(autouse=True)
def _fresh_calls():
    CALLS.clear()


def test_it_is_cached_and_lazy():
    line = Line(2, 3)
    assert (line.amount, line.amount) == (6, 6)
    line.qty = 4
    line.qty = 5
    assert CALLS == ["amount"]
    assert (line.amount, replace(line, price=1).amount) == (10, 5)
    assert Line.amount.__doc__ == "Price times quantity."


def test_none_is_cached_until_deleted():
    order = Order()
    assert order.nothing is order.nothing is None
    order.note = "x"
    assert (order.nothing, CALLS) == (None, ["nothing"])
    del order.nothing
    assert (order.nothing, CALLS) == (None, ["nothing"] * 2)
    with pytest.raises(ReadOnlyError):
        order.nothing = 1


def test_paths_follow_models_through_containers():
    shared = Line()
    order = Order([shared, shared], {"a": (shared,)})
    assert order.total == 3
    shared.qty = 2
    assert order.total == 6
    order.lines.pop()
    assert order.total == 4
    shared.price = 5
    assert order.total == 12
    order.lines.clear()
    del order.groups["a"]
    assert order.total == 0
    CALLS.clear()
    shared.qty = 9
    order.note = "unrelated"
    assert (order.total, CALLS) == (0, [])


def test_a_path_goes_through_a_computed_value():
    order = Order([Line(), Line(qty=7)])
    assert order.first_qty == 1
    order.lines[0].qty = 2
    assert order.first_qty == 2
    order.lines.reverse()
    assert order.first_qty == 7
    order.lines[0].qty = 8
    assert order.first_qty == 8


def test_a_rollback_does_not_restore_what_went_stale_meanwhile():
    order = Order([Line()])
    assert order.total == 1
    with pytest.raises(KeyError), batch(order):
        order.lines.pop().qty = 5
        raise KeyError
    assert order.total == 5


def test_caches_stay_out_of_comparisons_and_pickles():
    class Frozen(Line, frozen=True):
        pass

    line, frozen = Line(), Frozen()
    before = pickle.dumps(line), repr(line), hash(frozen)
    assert line.amount == frozen.amount == 1
    assert (pickle.dumps(line), repr(line), hash(frozen)) == before and line == Line()


def test_an_override_can_use_super():
    class Taxed(Line):
        tax: int = 0

        @computed(depends_on="tax")
        def amount(self):
            return super().amount + self.tax

    line = Taxed(tax=1)
    assert line.amount == 2
    line.qty = 5
    assert line.amount == 6


def test_errors_pass_through_and_are_not_cached():
    class Flaky(Model):
        @computed
        def value(self):
            CALLS.append(1)
            raise AttributeError("mine")

        @computed
        def loop(self):
            return self.loop

    flaky = Flaky()
    for _ in range(2):
        with pytest.raises(AttributeError, match="mine"):
            flaky.value
    assert len(CALLS) == 2
    with pytest.raises(ReentryError):
        flaky.loop


@pytest.mark.parametrize(
    ("depends_on", "message"),
    [
        ("line", "did you mean 'lines'"),
        ("lines.qyt", "Line has no field or computed value 'qyt'"),
        ("note.x", "holds no Model"),
        ("lines..qty", "not a path"),
    ],
)
def test_a_dependency_that_could_not_work_is_refused(depends_on, message):
    with pytest.raises(DefinitionError, match=message):
        ModelMeta("Bad", (Order,), {"value": computed(lambda self: 0, depends_on=depends_on)})


def test_async_is_refused():
    async def fetch(self): ...

    with pytest.raises(DefinitionError, match="async"):
        computed(fetch)


def test_a_dead_weak_referent_drops_the_cache():
    class Child(Model):
        parent: Line | None = field(weak=True)

        @computed(depends_on="parent.qty")
        def qty(self):
            return self.parent and self.parent.qty

    parent = Line()
    child = Child(parent)
    assert child.qty == 1
    del parent
    gc.collect()
    assert child.qty is None


def test_an_inner_object_does_not_keep_its_watchers():
    line = Line()

    def make():
        order = Order([line])
        observe(order, "total", print)
        return order

    assert is_collected(make)
    line.qty = 2


def test_a_long_chain_goes_stale_without_recursion():
    class Cell(Model):
        previous: "Cell | None" = None
        value: int = 1

        @computed(depends_on=("value", "previous.total"))
        def total(self):
            return self.value + (self.previous.total if self.previous else 0)

    cells = [Cell()]
    for _ in range(50_000):
        cells.append(Cell(cells[-1]))
    assert [cell.total for cell in cells][-1] == 50_001
    cells[0].value = 2
    assert [cell.total for cell in cells][-1] == 50_002


class Slow(Model):
    x: int = 1
    pause: object = None

    @computed(depends_on="x")
    def value(self):
        x = self.x
        CALLS.append(x)
        self.pause()
        return x


def test_threads_share_one_call():
    slow = Slow(pause=lambda: time.sleep(0.05))
    assert run_threads(*[lambda: slow.value] * 8) == [1] * 8
    assert CALLS == [1]


def test_other_instances_are_not_held_up():
    together = threading.Barrier(2, timeout=30)
    assert run_threads(lambda: Slow(1, together.wait).value, lambda: Slow(2, together.wait).value) == [1, 2]


def test_a_result_that_a_concurrent_write_spoilt_is_not_kept():
    slow = Slow(pause=lambda: run_threads(lambda: setattr(slow, "x", 2)))
    assert slow.value == 1
    slow.pause = int
    assert slow.value == 2
