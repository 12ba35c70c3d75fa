import abc
import collections.abc
import functools
import inspect
import weakref
from typing import Annotated, Generic, TypeVar

import pytest
from annotated_types import Gt, Lt

from attrium import DefinitionError, Model, ModelMeta, ReadOnlyError, ValidationError, const, field, fields


class Point(Model, order=True):
    x: int = field(default=0, ge=0)
    y: Annotated[int, Gt(-5)] = 0


class Frozen(Model, frozen=True):
    items: list[int] = []
    table: dict[str, set[int]] = {}


def test_comparison_and_match():
    assert Point(1, 2) == Point(1, 2) != Point(1, 3)
    assert Point(1, 2) != (1, 2)
    assert Point(1, 2) < Point(1, 3) <= Point(1, 3) < Point(2, 0)
    with pytest.raises(TypeError):
        Frozen() < Frozen()  # noqa: B015
    match Point(1, 2):
        case Point(x, y):
            found = x, y
    assert found == (1, 2)


def test_hash_follows_eq_and_frozen():
    class Entity(Model, eq=False):
        x: int = 0

    with pytest.raises(TypeError):
        hash(Point())
    assert len({Entity(), Entity()}) == 2
    assert len({Frozen([1], {"a": {1}, "b": set()}), Frozen([1], {"b": set(), "a": {1}}), Frozen([2])}) == 2


def test_own_comparisons_are_kept_and_inherited():
    @functools.total_ordering
    class Version(Model):
        number: int

        def __eq__(self, other):
            return self.number // 10 == other.number // 10

        def __lt__(self, other):
            return self.number < other.number

        def __hash__(self):
            return self.number // 10

    class Beta(Version):
        pass

    assert Beta(11) == Beta(12) and not Beta(11) != Beta(12) and Beta(30) >= Beta(1)  # noqa: SIM202
    assert hash(Beta(25)) == 2


def test_repr_survives_a_cycle():
    class Node(Model):
        next: object = None

    node = Node()
    node.next = [node]
    assert repr(node) == "Node(next=[Node(...)])"
    assert weakref.ref(node)() is node


def test_frozen_is_inherited_and_open_while_building():
    class Child(Frozen):
        size: int = field(default=0, init=False)

        def __post_init__(self):
            self.items.append(1)
            self.size = len(self.items)

    child = Child([5])
    assert child.size == 2
    for change in (lambda: setattr(child, "size", 3), lambda: delattr(child, "size"), child.items.clear):
        with pytest.raises(ReadOnlyError):
            change()
    with pytest.raises(DefinitionError):
        ModelMeta("Thawed", (Frozen,), {}, frozen=False)


def test_own_init_new_setattr_and_getattr():
    log = []

    class Custom(Model, frozen=True):
        x: int = field(ge=0)
        y: int = 5

        def __new__(cls, text):
            log.append("new")
            return super().__new__(cls)

        def __init__(self, text):
            super().__init__(int(text))
            self.y += 1

        def __setattr__(self, name, value):
            log.append(name)
            super().__setattr__(name, value)

        def __getattr__(self, name):
            return name

    custom = Custom("3")
    assert (custom.x, custom.y, custom.other, log) == (3, 6, "other", ["new", "y"])
    assert list(inspect.signature(Custom).parameters) == ["text"]
    with pytest.raises(ReadOnlyError):
        custom.y = 1
    with pytest.raises(ValidationError):
        Custom("-1")


def test_an_init_set_later_is_used():
    class Late(Model):
        x: int = 0

    assert Late().x == 0
    Late.__init__ = lambda self: setattr(self, "x", 9)
    assert Late().x == 9


def test_a_repeated_annotation_keeps_the_constraints():
    class Moved(Point):
        x: int = 4
        y: int = 4

    class Replaced(Point):
        x: int = field(default=-1, le=0)
        y: Annotated[int, Lt(0)] = -9

    assert (Moved().x, Moved().y, Point().x, Replaced().y) == (4, 4, 0, -9)
    for arguments in ({"x": -1}, {"y": -5}):
        with pytest.raises(ValidationError):
            Moved(**arguments)


@pytest.mark.parametrize("value", [4, property(lambda self: 4)])
def test_hiding_a_field_is_refused(value):
    with pytest.raises(DefinitionError, match="repeat the annotation"):
        ModelMeta("Hider", (Point,), {"x": value})


def test_a_constant_is_overridden_only_by_a_constant():
    base = ModelMeta("Base", (Model,), {"K": const(1)})
    assert ModelMeta("Child", (base,), {"K": const(2)}).K == 2
    with pytest.raises(DefinitionError):
        ModelMeta("Child", (base,), {"K": 2})


def test_mixins_and_diamonds():
    class Named(Model, mixin=True):
        name: str = field(default="a", min_len=1)

    class Left(Named, mixin=True):
        left: int = 1

    class Right(Named, mixin=True):
        name: str = "right"

    class All(Left, Right, Point):
        pass

    assert repr(All(5)) == "All(x=5, y=0, name='right', left=1)"
    with pytest.raises(ValidationError):
        All().name = ""
    with pytest.raises(TypeError, match="mixin"):
        Named()


def test_bases_that_cannot_be_combined_say_why():
    with pytest.raises(DefinitionError, match="mixin=True"):
        ModelMeta("Both", (Point, Frozen), {})
    for base in (Exception, dict, int):
        with pytest.raises(DefinitionError, match="@managed"):
            ModelMeta("Both", (Model, base), {})


def test_init_subclass_runs_once_on_a_whole_class():
    seen = []

    class Plugin(Model):
        def __init_subclass__(cls, /, label, **keywords):
            super().__init_subclass__(**keywords)
            seen.append((label, list(fields(cls)), cls().x))

    class Csv(Plugin, label="csv", frozen=True):
        x: int = 1

    assert seen == [("csv", ["x"], 1)]


def test_descriptors_are_honoured():
    class Constant:
        def __get__(self, obj, owner):
            return 42

    class Base(Model):
        _size: int = 0
        answer: int = Constant()

        @property
        def size(self):
            return self._size

        @size.setter
        def size(self, value):
            self._size = value

    class Child(Base):
        @Base.size.getter
        def size(self):
            return super().size + 1

    child = Child()
    child.size = 2
    assert (child.size, child.answer, list(fields(Child))) == (3, 42, ["_size"])


def test_abstract_generic_and_collection_bases():
    T = TypeVar("T")

    class Shape(Model, abc.ABC):
        @abc.abstractmethod
        def area(self): ...

    class Stack(Model, collections.abc.Sequence, Generic[T]):
        items: list[T]

        def __getitem__(self, index):
            return self.items[index]

        def __len__(self):
            return len(self.items)

    with pytest.raises(TypeError, match="abstract"):
        Shape()
    assert list(reversed(Stack[int]([1, 2]))) == [2, 1]
    assert not isinstance(1.5, Shape)
    Shape.register(float)
    assert isinstance(1.5, Shape)


def test_a_metaclass_of_ones_own():
    class Singleton(ModelMeta):
        def __call__(cls):
            if "instance" not in vars(cls):
                cls.instance = super().__call__()
            return cls.instance

    class Config(Model, metaclass=Singleton):
        x: int = 1

    assert Config() is Config()


def test_changing_class_checks_the_values():
    class Small(Point):
        x: int = field(default=0, le=3)

    point = Point(5)
    with pytest.raises(ValidationError):
        point.__class__ = Small
    assert type(point) is Point
    point.x = 1
    point.__class__ = Small
    with pytest.raises(ValidationError):
        point.x = 5
