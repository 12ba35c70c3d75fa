"""`@managed` and `Model` on classes that were not written for attrium."""

import collections
import dataclasses
import enum
import gc
import importlib
import json
import multiprocessing
import pickle
import sys
import threading
import types
import typing
from dataclasses import dataclass

import attrs
import pytest

from attrium import (
    DefinitionError,
    Model,
    ReadOnlyError,
    TypeMismatch,
    ValidationError,
    asdict,
    batch,
    checked,
    computed,
    field,
    fields,
    invariant,
    managed,
    observe,
    replace,
    transaction,
)
from support import each_copier, is_collected, make_module, require


class Shape:
    pass


@managed
@dataclass(slots=True)
class BelowOrdinary(Shape):
    size: int = field(default=1, ge=0)


@managed
@dataclass(slots=True)
class Slotted:
    size: int = field(default=1, ge=0)


@managed
@dataclass(slots=True, frozen=True)
class SlottedFrozen:
    size: int = field(default=1, ge=0)


@managed
@attrs.define
class Defined:
    size: int = field(default=1, ge=0)


@managed
@attrs.frozen(slots=False)
class FrozenAttrs:
    size: int = field(default=1, ge=0)


@managed
@attrs.frozen
class FrozenSlottedAttrs:
    size: int = field(default=1, ge=0)


@managed
class ByHand:
    __slots__ = ("size",)
    size: typing.Annotated[int, field(ge=0)]

    def __init__(self, size=1):
        self.size = size


@managed
@dataclass(slots=True)
class SlottedChild(Slotted):
    name: str = ""


@managed
class FillsItsDict:
    size: int = field(ge=0)

    def __init__(self, size=1):
        self.__dict__.update(size=size)


KINDS = [
    BelowOrdinary,
    Slotted,
    SlottedFrozen,
    Defined,
    FrozenAttrs,
    FrozenSlottedAttrs,
    ByHand,
    SlottedChild,
    FillsItsDict,
]


@pytest.mark.parametrize("cls", KINDS)
def test_each_kind_of_class_is_checked(cls):
    assert (cls().size, cls(2).size, asdict(cls(2))["size"], replace(cls(2), size=3).size) == (1, 2, 2, 3)
    for bad in ("wide", -1):
        with pytest.raises(ValidationError):
            cls(bad)
        with pytest.raises((ValidationError, AttributeError)):
            cls().size = bad


@each_copier
@pytest.mark.parametrize("cls", KINDS)
def test_each_kind_of_class_is_copied(cls, copier):
    try:
        assert copier(cls(2)).size == 2
    except TypeError as error:
        # Python's own limit, under the first two protocols.
        assert "__slots__" in str(error)


@managed
@dataclass(slots=True, weakref_slot=True)
class Crate:
    first: object = None
    items: list[int] = dataclasses.field(default_factory=list)

    @computed
    def total(self):
        return sum(self.items)


def test_an_object_with_no_dict_reacts():
    crate, heard = Crate("a"), []
    observe(crate, "total", lambda change: heard.append(change.new))
    crate.items.append(2)
    with pytest.raises(ZeroDivisionError), batch(crate):
        crate.first = "b"
        1 / 0
    assert (heard, crate, pickle.loads(pickle.dumps(crate))) == ([2], Crate("a", [2]), crate)
    del crate.first
    assert not hasattr(crate, "first")


def test_a_cycle_through_the_slot_that_holds_the_state_is_collected():
    def make():
        crate = Crate()
        crate.total
        crate.first = crate
        return crate

    assert is_collected(make)


def test_what_needs_weak_references_says_so():
    @managed
    @dataclass(slots=True)
    class Bag:
        items: list[int]

    with pytest.raises(TypeMismatch):
        Bag([1]).items.append("x")
    with pytest.raises(DefinitionError, match="weakref_slot"):
        observe(Bag([]), "items", print)
    with pytest.raises(DefinitionError, match="weakref_slot"):

        @managed
        @dataclass(slots=True)
        class Short:
            items: list[int] = field(check=lambda items: len(items) < 3)


def test_managed_below_a_decorator_that_adds_slots_is_refused():
    @dataclass(slots=True)
    @managed
    class Spot:
        x: int = 0

        def __init__(self):
            pass

    with pytest.raises(DefinitionError, match="above"):
        fields(Spot)


def test_classes_that_cannot_be_managed_are_refused():
    pydantic, orm = require("pydantic"), require("sqlalchemy.orm")

    class Base(orm.DeclarativeBase):
        pass

    class Row(Base):
        __tablename__ = "row"
        id: orm.Mapped[int] = orm.mapped_column(primary_key=True)

    class Named(typing.NamedTuple):
        x: int

    model = pydantic.create_model("Circle", radius=(int, 1))
    for cls in (Row, Named, model, pydantic.dataclasses.dataclass(type("Point", (), {})), enum.Enum("Colour", "red")):
        with pytest.raises(DefinitionError, match=cls.__name__):
            managed(cls)


def test_an_annotated_signal_stays_a_signal():
    core = require("PySide6.QtCore")

    @managed
    class Dial(core.QObject):
        moved: core.Signal = core.Signal(int)
        level: int = 0

    dial, heard = Dial(), []
    dial.moved.connect(heard.append)
    dial.moved.emit(3)
    assert (heard, list(fields(Dial))) == ([3], ["level"])


def test_names_for_type_checkers_are_found_at_first_use(tmp_path, monkeypatch):
    package = tmp_path / "circular"
    package.mkdir()
    (package / "__init__.py").write_text("")
    (package / "owners.py").write_text("from circular.pets import Pet\nclass Owner: ...\n")
    (package / "pets.py").write_text(
        "from __future__ import annotations\n"
        "import typing, attrium\n"
        "if typing.TYPE_CHECKING:\n"
        "    import xml.dom.minidom\n"
        "    from .owners import Owner as Keeper\n"
        "    from _typeshed import StrPath\n"
        "    Names = list[str]\n"
        "class Pet(attrium.Model):\n"
        "    keeper: Keeper | None = None\n"
        "    names: Names = []\n"
        "    page: xml.dom.minidom.Document | None = None\n"
        "class Lost(attrium.Model):\n"
        "    path: StrPath\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    pets = importlib.import_module("circular.pets")
    assert "circular.owners" not in sys.modules
    assert pets.Pet().keeper is None
    pets.Pet(sys.modules["circular.owners"].Owner(), ["Rex"])
    for bad in ({"keeper": 1}, {"names": [1]}, {"page": 1}):
        with pytest.raises(TypeMismatch):
            pets.Pet(**bad)
    with pytest.raises(DefinitionError, match=r"only there for type checkers.*field\(type="):
        pets.Lost("a")


def test_functions_that_type_checkers_take_for_classes(monkeypatch):
    module = make_module(
        "locks",
        """
        from __future__ import annotations
        import attrium, csv, multiprocessing, threading
        class Guard(attrium.Model):
            inner: threading.RLock | None = None
            plain: threading.Lock | None = None
            jobs: multiprocessing.Queue[int] | None = None
            rows: list[csv.Sniffer[str]] = []
        """,
        monkeypatch,
    )
    module.Guard(threading.RLock(), threading.Lock(), multiprocessing.Queue())
    for name in ("inner", "plain", "jobs"):
        with pytest.raises(TypeMismatch):
            module.Guard(**{name: 1})


@managed
@dataclass
class Packet:
    body: object = field(repr=False)
    size: int
    tags: list[str] = field(default=[])
    ttl: int = field(default=8, gt=0)


def test_a_dataclass_subclass_narrows_a_field_and_changes_a_default():
    @managed
    @dataclass
    class Text(Packet):
        body: str
        ttl: int = 4

    @dataclass
    class Undecorated(Packet):
        ttl: int = dataclasses.field(default=2)

    assert (Text("hi", 2).ttl, Undecorated("hi", 2).ttl) == (4, 2)
    for make in (lambda: Text(1, 2), lambda: Text("hi", 2, ttl=0), lambda: Undecorated("hi", 2, ttl=0)):
        with pytest.raises(ValidationError):
            make()
    assert [it.default for it in dataclasses.fields(Text)] == [*[dataclasses.MISSING] * 3, 4]
    assert dataclasses.fields(Text)[2].default_factory() == []


def test_a_required_field_may_still_follow_a_default():
    @managed
    @dataclass
    class Late:
        first: int = 0
        second: int = field(ge=0)

    @managed
    @dataclass
    class Later(Late):
        third: int = 0

    assert Later(second=1).second == 1
    with pytest.raises(TypeError, match="missing the argument 'second'"):
        Later()


def test_init_true_makes_a_private_field_a_keyword():
    class Row(Model):
        _position: int = field(default=0, init=True)
        name: str

    assert (Row("a", _position=2)._position, repr(Row("a")).endswith("Row(name='a')")) == (2, True)


def test_an_unknown_class_keyword_is_named():
    with pytest.raises(DefinitionError, match="'slots'"):

        class Spot(Model, slots=True):
            x: int


class Tally(Model):
    counts: dict[str, int] = {}
    groups: dict[str, list[int]] = {}


@each_copier
def test_a_defaultdict_or_a_counter_still_answers_for_missing_keys(copier):
    tally, heard = copier(Tally(collections.Counter("aa"), collections.defaultdict(list))), []
    observe(tally, "groups", heard.append)
    tally.groups["odd"].append(1)
    assert (tally.counts["b"], tally.counts, tally.groups, len(heard)) == (0, {"a": 2}, {"odd": [1]}, 2)
    with pytest.raises(TypeMismatch):
        tally.groups["odd"].append("x")
    with pytest.raises(KeyError):
        Tally().counts["b"]


def test_a_factory_that_cannot_be_pickled_is_left_behind():
    tally = Tally(collections.defaultdict(lambda: 7, a=1))
    assert (pickle.loads(pickle.dumps(tally)).counts, replace(tally).counts["b"]) == ({"a": 1}, 7)


@pytest.mark.parametrize("frozen", [False, True])
def test_an_idle_object_holds_only_its_fields(frozen):
    @managed
    @dataclass(frozen=frozen)
    class Span:
        low: int
        high: int = 9

        @invariant
        def ordered(self):
            return self.low <= self.high

    span = Span(1)
    if not frozen:
        span.low = 2
        with transaction():
            span.low = 1
    assert json.dumps(vars(span)) == '{"low": 1, "high": 9}'
    with pytest.raises(AttributeError if frozen else ValidationError):
        span.low = 10


def test_an_object_is_fresh_until_its_init_whatever_new_has_set():
    @managed(sealed=True)
    class Once:
        first: int = field(readonly=True)
        second: int = 0

        def __new__(cls):
            self = super().__new__(cls)
            self.second = 1
            return self

        def __init__(self):
            self.first = self.extra = 2

    for once in (Once(), Once()):
        gc.collect()
        assert vars(once) == {"first": 2, "second": 1, "extra": 2}
        with pytest.raises(ReadOnlyError):
            once.first = 3


class Updates:
    def __init__(self, **values):
        self.__dict__.update(values)


class UpdatesInAMethod:
    def __init__(self, **values):
        self.fill(values)

    def fill(self, values):
        vars(self).update(values)


@pytest.mark.parametrize("decorate", [managed, checked])
@pytest.mark.parametrize("base", [Updates, UpdatesInAMethod, types.SimpleNamespace])
def test_a_base_that_fills_the_dict_is_checked(decorate, base):
    @decorate
    class Inherits(base):
        size: int

    @decorate
    class Calls(base):
        size: int

        def __init__(self, size):
            super().__init__(size=size)

    for cls in (Inherits, Calls):
        assert cls(size=1).size == 1
        with pytest.raises(TypeMismatch):
            cls(size="a")


class Empty(type):
    def __len__(cls):
        return 0


@pytest.mark.parametrize("decorate", [managed, checked])
@pytest.mark.parametrize("base", [collections.OrderedDict, collections.deque, Empty("Falsy", (), {})])
def test_a_class_below_a_static_or_falsy_one_is_checked(decorate, base):
    @decorate
    class Sized(base):
        size: int = 0
        parent: "Sized | None" = None

    sized = Sized()
    sized.parent = Sized()
    for name in ("size", "parent"):
        with pytest.raises(TypeMismatch):
            setattr(sized, name, "a")


def test_the_type_argument_of_an_attrs_field_makes_a_field():
    job = managed(attrs.make_class("Job", {"size": attrs.field(type=int, default=1)}))
    assert job().size == 1
    with pytest.raises(TypeMismatch):
        job("a")


Password = typing.Annotated[str, field(repr=False, min_len=10)]


@pytest.mark.parametrize("decorate", [managed, checked])
@pytest.mark.parametrize("hint", [Password, Password | None, "Password"])
def test_repr_false_inside_annotated_keeps_the_value_out_of_errors(decorate, hint):
    @decorate
    @dataclass
    class Login:
        password: hint

    with pytest.raises(ValidationError) as caught:
        Login("hunter2")
    assert "hunter2" not in f"{caught.value}{vars(caught.value)}"
