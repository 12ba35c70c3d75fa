"""`delegate`, on models and on ordinary classes."""

import dataclasses
import inspect

import pytest

from attrium import DefinitionError, Model, ValidationError, batch, computed, delegate, field, managed, observe
from support import each_copier


class Engine(Model):
    power: int = field(default=100, gt=0)


class Car(Model):
    engine: Engine | None = None
    power: int = delegate("engine")

    @computed(depends_on="power")
    def doubled(self) -> int:
        return self.power * 2


class Garage:
    kilowatts = delegate("car.engine", name="power")

    def __init__(self, car):
        self.car = car


class Shelf:
    __len__ = __getitem__ = __iadd__ = __getattr__ = delegate("items")

    def __init__(self, items):
        self.items = items


def test_reads_writes_and_deletes_reach_the_inner_object():
    car = Car(Engine())
    garage = Garage(car)
    garage.kilowatts += 1
    assert (car.power, car.engine.power) == (101, 101)
    del car.power
    assert not hasattr(garage, "kilowatts")


def test_writes_go_through_the_inner_checks():
    with pytest.raises(ValidationError, match="Engine.power must be > 0"):
        Car(Engine()).power = 0


def test_swapping_the_inner_object_takes_effect_at_once():
    car = Car(Engine())
    assert car.doubled == 200
    car.engine = Engine(5)
    assert (car.power, car.doubled) == (5, 10)
    car.engine.power = 6
    assert car.doubled == 12


def test_a_missing_inner_object_is_named():
    with pytest.raises(AttributeError, match="Garage.kilowatts is delegated to car.engine, but car.engine is None"):
        Garage(Car()).kilowatts


def test_a_delegated_name_can_be_observed():
    car, seen = Car(Engine()), []
    old = car.engine
    observe(car, "power", seen.append)
    car.power = 1
    old.power = 2
    car.engine = Engine()
    old.power = 3
    assert [change.name for change in seen] == ["power", "power", "engine"]


def test_a_failed_batch_undoes_a_delegated_write():
    car = Car(Engine())
    with pytest.raises(KeyError), batch(car):
        car.power = 5
        raise KeyError
    assert car.power == 100


def test_special_methods_and_the_fallback():
    shelf = same = Shelf([1])
    shelf += [2]
    shelf.append(3)
    assert shelf is same
    assert (len(shelf), shelf[1], list(shelf)) == (3, 2, [1, 2, 3])


@each_copier
def test_copies_survive_being_half_built(copier):
    assert copier(Shelf([1])).count(1) == 1
    assert not hasattr(copier(Shelf.__new__(Shelf)), "count")
    assert copier(Car(Engine(7))).power == 7


def test_it_is_never_a_constructor_parameter():
    @managed
    @dataclasses.dataclass
    class Boat:
        engine: Engine
        power: int = delegate("engine")

    assert list(inspect.signature(Car).parameters) == list(inspect.signature(Boat).parameters) == ["engine"]
    assert Boat(Engine()).power == 100


def test_a_loop_of_delegates_raises():
    class Loop:
        first = delegate("second")
        second = delegate("first")

    with pytest.raises(RecursionError):
        Loop().first


@pytest.mark.parametrize("path", ["", "a..b", "a.*", 5])
def test_a_bad_path_is_refused(path):
    with pytest.raises(DefinitionError, match="is not a path"):
        delegate(path)


def test_a_private_path_and_a_comparison():
    class Wrapper:
        __eq__ = real = delegate("__value")

        def __init__(self, value):
            self.__value = value

    assert Wrapper(1) == Wrapper(1) == Wrapper(1).real


def test_one_delegate_serves_classes_of_different_layouts():
    class Powered(Model, mixin=True):
        power = delegate("engine")

    class Boat(Powered):
        engine: Engine
        spare: Engine

    class Plane(Powered):
        spare: Engine
        engine: Engine

    both = [cls(engine=Engine(1), spare=Engine(2)) for cls in (Boat, Plane)]
    assert [it.power for it in both * 3] == [1] * 6
    Plane.__getattribute__ = lambda self, name: Engine(3) if name == "engine" else object.__getattribute__(self, name)
    assert [it.power for it in reversed(both)] == [3, 1]
