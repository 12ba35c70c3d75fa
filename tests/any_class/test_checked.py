"""`@checked`."""

import collections
import dataclasses
import enum
import functools
import importlib
import inspect
import operator
import pickle
import sys
import typing
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Generic, Literal, NamedTuple, Protocol, TypedDict, TypeVar
from unittest import mock

import attrs
import cloudpickle
import pytest

from attrium import DefinitionError, Model, TypeMismatch, ValidationError, checked, field, proxy
from support import each_copier, is_collected, require

T = TypeVar("T")


@checked
class Ordinary:
    size: int = 1

    def __init__(self, size=1):
        self.size = size


@checked
class Slotted:
    __slots__ = ("size",)
    size: int

    def __init__(self, size=1):
        self.size = size


@checked
class Failure(Exception):
    size: int

    def __init__(self, size=1):
        super().__init__(size)
        self.size = size


@checked
class FillsItsDict:
    size: int

    def __init__(self, size=1):
        vars(self)["size"] = size


@checked
class Named(NamedTuple):
    size: int = 1


def decorated(decorator):
    return checked(decorator(type("Sized", (), {"__annotations__": {"size": int}, "size": 1})))


MADE = [
    *(decorated(dataclass(slots=slots, frozen=frozen)) for slots in (False, True) for frozen in (False, True)),
    *(decorated(attrs.define(slots=slots, frozen=frozen)) for slots in (False, True) for frozen in (False, True)),
]
WRITTEN = [Ordinary, Slotted, Failure, FillsItsDict, Named]


@pytest.mark.parametrize("cls", WRITTEN + MADE)
def test_each_kind_of_class_is_checked(cls):
    for _ in range(3):
        obj = cls(2)
        with pytest.raises(TypeMismatch, match=r"\.size must be int, got str 'big'"):
            cls("big")
        with pytest.raises((TypeMismatch, AttributeError)):
            obj.size = "big"
        assert (obj.size, getattr(obj, "__dict__", {"size": 2})) == (2, {"size": 2})
    assert list(inspect.signature(cls).parameters) == ["size"]


@pytest.mark.parametrize("cls", [Ordinary, Failure, Named])
@each_copier
def test_copies_and_pickles_are_untouched(cls, copier):
    assert (copier(cls(2)).size, b"attrium" in pickle.dumps(cls(2))) == (2, False)


def test_a_class_that_is_sent_by_value_stays_checked():
    @checked
    @dataclass
    class Local:
        size: int

    twin = cloudpickle.loads(cloudpickle.dumps(Local))
    with pytest.raises(TypeMismatch):
        twin("big")


def test_a_named_tuple_is_checked_however_it_is_made():
    for make in (lambda: Named._make(["big"]), lambda: Named()._replace(size="big")):
        with pytest.raises(TypeMismatch):
            make()


def holder(hint):
    return checked(type("Holder", (), {"__annotations__": {"value": hint}}))()


class Options(TypedDict):
    depth: int


class Closes(Protocol):
    def close(self): ...


class Noisy(collections.UserList):
    def __iter__(self):
        raise AssertionError("a check must not run the program's code")


@pytest.mark.parametrize(
    ("hint", "good", "bad"),
    [
        (float, [1, True, 1.5, 10**400], ["1", 1j]),
        (int, [True, mock.Mock(), mock.MagicMock(spec=int), proxy(1)], [1.0, mock.Mock(spec=str)]),
        (complex, [1, 1.5], ["1"]),
        (bytes, [bytearray(), memoryview(b"")], ["a"]),
        (list[float], [[1, 2.5], mock.MagicMock(spec=list)], [["a"], (1,)]),
        (dict[str, int], [collections.defaultdict(int, a=1)], [{"a": "b"}]),
        (Sequence[int], [(1,), Noisy(), range(10**12)], [["a"], collections.deque("a")]),
        (Options, [{"depth": 1, "more": 2}], [{}, {"depth": "a"}]),
        (Closes | None, [None, sys.stdout], [1]),
        (Annotated[float, field(ge=0)], [0, 1.5], [-1]),
        (Literal["a", 1], ["a", 1], ["b", True]),
        (Callable[[int], int], [len], [1]),
        ("list[Nowhere] | int", [[1, "a"], 1], ["a"]),
        ("no good", [1], []),
        (ClassVar[int], ["a"], []),
        (typing.TextIO, [object()], []),
    ],
)
def test_values_are_judged_as_a_type_checker_would_and_kept_as_they_are(hint, good, bad):
    obj = holder(hint)
    for value in good:
        obj.value = value
        assert obj.value is value
    for value in bad:
        with pytest.raises(ValidationError):
            obj.value = value
        assert obj.value is good[-1]


def test_the_class_is_untouched():
    @dataclass
    class Job:
        tags: list[str] = dataclasses.field(default_factory=list)
        retries: int = 3
        token: str = dataclasses.field(default="", repr=False)

    before, declared = dict(vars(Job)), dataclasses.fields(Job)
    assert checked(Job) is checked(Job) is Job
    assert {name: it for name, it in vars(Job).items() if name != "__setattr__"} == before
    assert dataclasses.fields(Job) == declared
    with pytest.raises(TypeMismatch, match="hidden"):
        Job(token=b"secret")


def test_descriptors_and_hooks_go_on_working():
    calls = []

    class Logged:
        def __setattr__(self, name, value):
            calls.append(name)
            super().__setattr__(name, value)

    @checked
    class Gauge:
        level: int
        text: int = property(lambda self: 1, lambda self, value: calls.append(value))
        cached: int = functools.cached_property(lambda self: 5)

    class Both(Gauge, Logged):
        pass

    class Widened(Gauge):
        level: str

    Gauge().level = 1
    both = Both()
    both.level, both.text = 1, "any"
    Widened().level = "high"
    with pytest.raises(TypeMismatch):
        both.level = "high"
    del both.level
    assert (calls, both.cached) == (["level", "text", "any"], 5)


def test_what_an_attrs_converter_makes_is_what_is_checked():
    @checked
    @attrs.define
    class Port:
        number: int = attrs.field(converter=lambda it: int(it) if it else it)

    port = Port("80")
    port.number = "81"
    with pytest.raises(TypeMismatch):
        port.number = ""
    assert port.number == 81


def test_inherited_annotations_and_type_arguments_apply():
    @dataclass
    class Box(Generic[T]):
        item: T

    @checked
    class IntBox(Box[int]):
        pass

    assert Box("a").item == "a"
    with pytest.raises(TypeMismatch):
        IntBox("a")


def test_a_subclass_of_two_checked_classes_keeps_the_checks_of_both():
    @checked
    class Base:
        code: int

    @checked
    class Left(Base):
        left: int

    @checked
    class Right(Base):
        right: int
        code: str

    class Both(Left, Right):
        pass

    both = Both()
    for _ in range(2):
        both.left, both.right, both.code = 1, 2, "a"
        for name in ("left", "right", "code"):
            with pytest.raises(TypeMismatch):
                setattr(both, name, None)


def test_the_type_argument_of_an_attrs_field_counts_as_an_annotation():
    with pytest.raises(TypeMismatch):
        checked(attrs.make_class("Job", {"size": attrs.field(type=int)}))("a")


def test_what_stands_for_a_class_is_taken_for_one():
    class Box(Generic[T]):
        pass

    @checked
    class Entry:
        kind: type[Box] | type[list]

    entry = Entry()
    for good in (Box[int], list[int], mock.create_autospec(Box), proxy(Box)):
        entry.kind = good
    for bad in (dict[int, int], mock.create_autospec(Ordinary), mock.create_autospec(Box, instance=True), int):
        with pytest.raises(TypeMismatch):
            entry.kind = bad


@pytest.mark.parametrize(
    ("hint", "grow", "make"),
    [
        (lambda item: list[item], operator.iadd, list),
        (lambda item: Sequence[item], operator.iadd, list),
        (lambda item: collections.deque[item], operator.iadd, collections.deque),
        (lambda item: set[item], operator.ior, set),
        (lambda item: dict[item, None], operator.ior, dict.fromkeys),
    ],
)
def test_each_item_is_checked_when_a_container_grows_in_place(hint, grow, make):
    log = checked(dataclasses.make_dataclass("Log", [("rows", hint(int))]))(make(range(100)))
    with pytest.raises(TypeMismatch):
        log.rows = grow(log.rows, make(["a", *range(100, 200)]))


def test_a_mapped_column():
    orm = require("sqlalchemy.orm")

    class Base(orm.DeclarativeBase):
        pass

    @checked
    class Row(Base):
        __tablename__ = "row"
        id: orm.Mapped[int] = orm.mapped_column(primary_key=True)

    Row(id=1).id = Row.id + 1
    with pytest.raises(TypeMismatch):
        Row(id="one")


def test_a_module_for_type_checkers_is_imported_only_to_confirm_a_mismatch(tmp_path, monkeypatch):
    (tmp_path / "heavy.py").write_text("class Frame: ...\n")
    (tmp_path / "light.py").write_text(
        "import typing, attrium\n"
        "if typing.TYPE_CHECKING:\n    from heavy import Frame\n"
        "@attrium.checked\nclass Table:\n    data: 'Frame | None'\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    table = importlib.import_module("light").Table()
    table.data = None
    assert "heavy" not in sys.modules
    with pytest.raises(TypeMismatch, match="Frame"):
        table.data = 1
    table.data = sys.modules["heavy"].Frame()


@pytest.mark.parametrize("cls", [Options, Closes, enum.Enum("Colour", "red"), int, type("Own", (Model,), {}), len])
def test_what_cannot_be_checked_is_refused(cls):
    with pytest.raises(DefinitionError, match="@checked"):
        checked(cls)


def test_it_keeps_neither_the_class_nor_the_frame_that_made_it():
    kept = []

    def make_local():
        class Part:
            pass

        @checked
        class Machine:
            part: "Part"

        kept.append(Machine)
        local = Ordinary()
        return local  # noqa: RET504 - the frame has to hold it

    assert is_collected(make_local)
    with pytest.raises(TypeMismatch):
        kept[0]().part = 1
    assert is_collected(kept.pop)
