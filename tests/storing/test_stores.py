"""Mapping stores, call stores, stores of one's own, and `Namespace`."""

import copy
import inspect
import pickle
import shelve

import pytest

from attrium import (
    CallStore,
    DefinitionError,
    MappingStore,
    Model,
    Namespace,
    ReadOnlyError,
    RecordExists,
    RecordMissing,
    Store,
    TypeMismatch,
    ValidationError,
    attach,
    batch,
    computed,
    field,
    managed,
    observe,
    remove,
    replace,
    update,
    use_store,
)
from support import each_copier

ROWS = {}


class Film(Model, store=MappingStore(ROWS)):
    title: str = field(key=True)
    year: int = field(ge=1888)
    cast: list[str] = []
    is_selected: bool = field(default=False, store=None)

    @computed
    def decade(self):
        return self.year // 10 * 10


@pytest.fixture(autouse=True)
def empty_rows():
    ROWS.clear()


class Failing(MappingStore):
    def write(self, cls, key, changes):
        if changes.get("year") == 2000:
            raise ConnectionError
        super().write(cls, key, changes)


def test_each_key_has_its_own_record_and_each_read_asks():
    alien, _ = Film("alien", 1979), Film("heat", 1995)
    assert alien.decade == 1970
    ROWS["alien"]["year"] = 1986
    assert (alien.year, alien.decade) == (1986, 1980)
    assert ROWS["heat"] == {"year": 1995, "cast": []}


def test_life_of_a_record():
    alien = Film("alien", 1979)
    with pytest.raises(RecordExists):
        Film("alien", 1980)
    with pytest.raises(RecordExists, match="new key"):
        replace(alien, year=1980)
    assert replace(alien, title="aliens").year == attach(Film, title="alien").year == 1979
    remove(alien)
    with pytest.raises(RecordMissing):
        alien.year
    with pytest.raises(RecordMissing):
        alien.year = 1990
    assert list(ROWS) == ["aliens"]


@each_copier
def test_copies_attach_to_the_same_record(copier):
    alien = Film("alien", 1979)
    copier(alien).year = 1980
    assert alien.year == 1980


def test_refused_values_never_reach_the_store():
    with pytest.raises(ValidationError):
        Film("early", 1700)
    alien = Film("alien", 1979, ["Weaver"])
    for attempt in (
        lambda: update(alien, cast=[], year=0),
        lambda: alien.cast.clear(),
        lambda: update(alien, title="x"),
    ):
        with pytest.raises((ValidationError, ReadOnlyError)):
            attempt()
    assert ROWS == {"alien": {"year": 1979, "cast": ["Weaver"]}}


def test_a_wrong_type_from_the_store_names_store_and_field():
    ROWS["odd"] = {"year": "1979"}
    with pytest.raises(TypeMismatch, match="Film.year from MappingStore"):
        attach(Film, title="odd").year


def test_a_failing_store_fires_no_observer_and_is_restored():
    with use_store(Film, Failing(ROWS)):
        first, second, heard = Film("a", 1990), Film("b", 1991), []
        observe(first, "*", heard.append)
        with pytest.raises(ConnectionError):
            first.year = 2000
        with pytest.raises(ConnectionError), batch(first, second):
            first.year, first.is_selected, second.year = 1999, True, 2000
        assert (first.year, first.is_selected, heard) == (1990, False, [])
        first.year = 1992
        assert [(change.old, change.new) for change in heard] == [(1990, 1992)]


def test_attach_takes_another_store():
    elsewhere = {"alien": {"year": 1979}}
    film = attach(Film, MappingStore(elsewhere), title="alien")
    copy.deepcopy(film).year = 1980
    assert (elsewhere["alien"]["year"], ROWS) == (1980, {})


def test_a_shelf_sees_each_write(tmp_path):
    with shelve.open(str(tmp_path / "films")) as shelf, use_store(Film, MappingStore(shelf)):
        Film("alien", 1979).year = 1980
        assert shelf["alien"]["year"] == 1980


@pytest.mark.parametrize("kind", ["model", "managed", "plain"])
def test_a_call_store_gets_only_what_is_given(kind):
    calls = []
    scene = CallStore(get=lambda key, name: 2, set=lambda *call: calls.append(call))

    class Node(Model if kind == "model" else object):
        name: str = field(key=True)
        x: float = field(default=0.0, store=scene)
        y: float = field(default=0.0, store=scene)

        def __init__(self, name, x):
            self.name, self.x = name, x

    node = (managed(Node) if kind == "managed" else Node)("cube", 1)
    node.y += 1
    assert calls == [("cube", "x", 1.0), ("cube", "y", 3.0)]


def test_only_a_store_is_a_store():
    assert isinstance(CallStore(print), Store)
    with pytest.raises(DefinitionError, match="MappingStore"):
        field(store={})


def test_a_namespace_sends_no_probe():
    asked = []
    space = Namespace(CallStore(get=lambda key, name: asked.append(name) or 1))
    copy.copy(space), copy.deepcopy(space), inspect.unwrap(space), repr(space), dir(space)
    assert (space.speed, asked) == (1, ["speed"])


def test_a_namespace_over_a_mapping():
    space = Namespace(MappingStore({}))
    space.a = space.b = 1
    del space.a
    assert (hasattr(space, "a"), pickle.loads(pickle.dumps(space)).b, dir(space)) == (False, 1, ["b"])
