"""`@managed`."""

import dataclasses
import pickle

import pytest

from attrium import (
    ReadOnlyError,
    TypeMismatch,
    ValidationError,
    asdict,
    batch,
    computed,
    field,
    invariant,
    managed,
    observe,
    replace,
)
from support import each_copier, is_collected


class Base:
    def __init__(self):
        self.handle = "native"


@managed
class Tank(Base):
    size: int = field(default=10, gt=0)
    parts: list[int] = []

    def __init__(self, size=10):
        super().__init__()
        self.size = size

    @computed
    def used(self):
        return sum(self.parts)

    @invariant
    def fits(self):
        return self.used <= self.size


@managed
class Timeout(Exception):
    seconds: float = field(gt=0)

    def __init__(self, seconds):
        super().__init__(seconds)
        self.seconds = seconds


@managed(frozen=True)
@dataclasses.dataclass
class Point:
    x: int = field(ge=0)
    y: int = 0
    tags: list[str] = dataclasses.field(default_factory=list)


def test_reactions_work_as_on_a_model():
    tank, heard = Tank(), []
    observe(tank, "used", lambda change: heard.append(change.new))
    tank.parts.append(8)
    with pytest.raises(ValidationError):
        tank.parts.append(8)
    with batch(tank):
        tank.parts.append(8)
        tank.size = 20
    assert (heard, Tank.__bases__, type(Tank)) == ([8, 16], (Base,), type)


@each_copier
def test_copies_are_checked_and_share_nothing(copier):
    tank, heard = Tank(), []
    tank.parts.append(1)
    observe(tank, "*", heard.append)
    twin = copier(tank)
    twin.parts.append(2)
    with pytest.raises(TypeMismatch):
        twin.parts.append("x")
    assert (tank.used, twin.used, twin.handle, heard) == (1, 3, "native", [])
    assert copier(Timeout(2)).seconds == 2.0
    with pytest.raises(ReadOnlyError):
        copier(Point(1)).tags.append("a")


def test_pickles_hold_no_bookkeeping():
    tank = Tank()
    observe(tank, "used", lambda change: None)
    assert b"attrium" not in pickle.dumps(tank)


def test_an_object_that_its_observer_refers_to_is_collected():
    def make():
        tank = Tank()
        observe(tank, "size", lambda change: tank)
        return tank

    assert is_collected(make)


def test_stacked_on_a_dataclass():
    point = Point(1)
    with pytest.raises(ValidationError):
        Point(-1)
    with pytest.raises(TypeError, match="missing"):
        Point()
    with pytest.raises(ReadOnlyError):
        point.y = 1
    assert dataclasses.replace(point, y=2) == replace(point, y=2) == Point(1, 2)
    assert asdict(point) == dataclasses.asdict(point) == {"x": 1, "y": 0, "tags": []}


def test_sealing_waits_for_the_outermost_init():
    @managed(sealed=True)
    class Parent:
        def __init__(self):
            self.first = 1

    class Child(Parent):
        def __init__(self):
            super().__init__()
            self.second = 2

    child = Child()
    child.second = 3
    with pytest.raises(AttributeError, match="third"):
        child.third = 3


def test_a_subclass_changes_a_default_and_keeps_the_constraint():
    @managed
    class Parent:
        size: int = field(default=1, gt=0)

    class Child(Parent):
        size: int = 5

    child = Child()
    with pytest.raises(ValidationError):
        child.size = 0
    assert (child.size, Parent().size) == (5, 1)


def test_watched_objects_are_heard_among_many_that_are_not():
    @managed
    class Gauge:
        level: int = 0

    gauges, heard = [Gauge() for _ in range(5000)], []
    subscriptions = [observe(gauge, "level", lambda change: heard.append(change.obj)) for gauge in gauges[::2]]
    for subscription in subscriptions[1::2]:
        subscription.cancel()
    for gauge in gauges:
        gauge.level = 1
    assert heard == gauges[::4]
    with pytest.raises(ZeroDivisionError), batch(gauges[1]):
        gauges[1].level = 2
        1 / 0
    assert gauges[1].level == 1
