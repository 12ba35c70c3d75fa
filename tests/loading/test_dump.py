"""`dump` and `dump_json`, and round trips over random types."""

import dataclasses
import enum
import itertools
import json
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from pathlib import PurePosixPath
from typing import Annotated, Literal
from uuid import UUID, uuid4

import attrs
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from attrium import Model, ValidationError, dump, dump_json, field, load, load_json, managed, proxy
from support import require


class Level(enum.IntEnum):
    LOW = 1


class Node(Model):
    children: list["Node"] = []
    value: object = None
    token: object = field(default="", repr=False, alias="key")
    _private: int = 0


def test_the_data_is_plain():
    node = Node([Node()], {Level.LOW: (Level.LOW, proxy({"b", "a"}), timedelta(hours=25))}, "secret")
    assert require("yaml").safe_load(require("yaml").safe_dump(dump(node))) == {
        "children": [{"children": [], "value": None, "key": ""}],
        "value": {"1": [1, ["a", "b"], "P1DT1H"]},
        "key": "secret",
    }


def test_defaults_can_be_left_out():
    counter = itertools.count()

    class Job(Model):
        kind: Literal["job"] = "job"
        id: int = field(default_factory=lambda: next(counter))
        retries: int | bool = 1
        tags: list[str] = field(default_factory=list)
        name: str = field(derive=lambda self: f"job {self.id}")

    assert (dump(Job(), defaults=False), dump_json(Job(retries=True), defaults=False)) == (
        {"kind": "job", "id": 0},
        b'{"kind":"job","id":1,"retries":true}',
    )


def comes_back(value, hint=None, **options):
    hint = hint or type(value)
    return load(hint, dump(value, **options)) == load_json(hint, dump_json(value, **options)) == value


@pytest.mark.parametrize("record", [dataclasses.dataclass, attrs.define, attrs.define(slots=False)])
def test_fields_of_a_plain_base_or_subclass_are_dumped_with_the_managed_ones(record):
    @record
    class Owned:
        owner: str = ""

    @managed
    @record
    class Job(Owned):
        size: Annotated[int, field(alias="bytes")] = 0

    @record
    class Nightly(Job):
        hour: int = 0

    assert dump(Job("ann", 2)) == {"owner": "ann", "bytes": 2}
    assert dump(Nightly("ann", 0, 3), defaults=False) == {"owner": "ann", "hour": 3}
    assert comes_back(Nightly("ann", 2, 3))


def test_a_private_field_is_dumped_if_the_constructor_needs_it():
    @managed
    @attrs.define
    class Client:
        _url: str
        _socket: object = attrs.field(init=False, factory=object, eq=False)

    class Session(Model):
        _token: str = field(init=True)
        _clock: object = field(default=datetime.now, init=True)

    assert (dump(Client("a")), comes_back(Client("a"))) == ({"_url": "a"}, True)
    assert (dump_json(Session(_token="t")), load(Session, dump(Session(_token="t")))._token) == (b'{"_token":"t"}', "t")


@pytest.mark.parametrize("decorate", [lambda cls: cls, managed])
def test_a_field_outside_the_constructor_comes_back_unless_it_is_worked_out(decorate):
    @decorate
    @dataclasses.dataclass
    class Event:
        name: str
        id: UUID = dataclasses.field(init=False, default_factory=uuid4)
        size: int = dataclasses.field(init=False)

        def __post_init__(self):
            self.size = len(self.name)

    assert comes_back(Event("a"))
    assert load(Event, {"name": "a", "size": 9}).size == 1


@pytest.mark.parametrize("kind", ["model", "dataclass"])
def test_a_tag_is_kept_at_its_default_and_a_choice_is_not(kind):
    def make(name, hint):
        body = {"__annotations__": {"op": hint, "size": int}, "op": name, "size": 0}
        return type(Model)(name, (Model,), body) if kind == "model" else dataclasses.dataclass(type(name, (), body))

    move, say = make("move", Literal["move"]), make("say", Literal["say"])
    assert (dump(say(), defaults=False), comes_back(say(), move | say, defaults=False)) == ({"op": "say"}, True)
    assert dump(make("low", Literal["low", "high"])(), defaults=False) == {}


def test_a_dataclass_is_dumped_whatever_its_annotations():
    assert dump(dataclasses.make_dataclass("Odd", [("size", "Undefined")])(1)) == {"size": 1}


def test_the_spaces_in_a_key_are_kept():
    assert comes_back({PurePosixPath("notes "): 1, PurePosixPath(" "): 2, None: 3}, dict[PurePosixPath | None, int])


@dataclasses.dataclass
class Vault:
    keys: object = dataclasses.field(repr=False)


def cycle():
    node = Node()
    node.children.append(Node([node]))
    return node


@pytest.mark.parametrize("write", [dump, dump_json])
@pytest.mark.parametrize(
    ("make", "path", "cause"),
    [
        (lambda: Node(value=[float("nan")]), ("value", 0), "NaN"),
        (lambda: Node(value={"a": object()}), ("value", "a"), "object has no form"),
        (lambda: Node(token={"hunter2": object()}), ("key",), "no form"),
        (lambda: Vault({"hunter2": object()}), ("keys",), "no form"),
        (lambda: {1: 0, "1": 0}, ("1",), "repeated key"),
        (lambda: {(1,): 0}, ((1,),), "as a key"),
        (cycle, ("children", 0, "children", 0), "cycle"),
    ],
)
def test_what_would_be_lost_is_an_error_with_its_path(write, make, path, cause):
    with pytest.raises(ValidationError, match=cause) as caught:
        write(make())
    assert (caught.value.path, "hunter2" in str(caught.value)) == (path, False)


ZONES = st.sampled_from([None, UTC, timezone(timedelta(hours=-3, minutes=-30)), timezone(timedelta(seconds=75))])
KEYS = [
    (int, st.integers()),
    (str, st.text()),
    (bool, st.booleans()),
    (float, st.floats(allow_nan=False, allow_infinity=False)),
    (bytes, st.binary()),
    (Decimal, st.decimals(allow_nan=False)),
    (date, st.dates()),
    (datetime, st.datetimes(timezones=ZONES)),
    (time, st.times(timezones=ZONES)),
    (timedelta, st.timedeltas()),
    (UUID, st.uuids()),
    (PurePosixPath, st.text("ab/. ").map(PurePosixPath)),
    (Level, st.sampled_from(Level)),
    (Literal["a", 2], st.sampled_from(["a", 2])),
]


def record(parts, kind):
    names = {f"f{index}": hint for index, (hint, _) in enumerate(parts)}
    if kind == "model":
        cls = type(Model)("Made", (Model,), {"__annotations__": names})
    else:
        cls = dataclasses.make_dataclass("Made", names.items())
    return cls, st.builds(cls, *(values for _, values in parts))


def compound(inner):
    keys = st.sampled_from(KEYS)
    return st.one_of(
        inner.map(lambda it: (list[it[0]], st.lists(it[1], max_size=3))),
        inner.map(lambda it: (it[0] | None, st.none() | it[1])),
        keys.map(lambda it: (set[it[0]], st.sets(it[1], max_size=2))),
        st.tuples(inner, inner).map(lambda it: (tuple[it[0][0], it[1][0]], st.tuples(it[0][1], it[1][1]))),
        st.tuples(keys, inner).map(
            lambda it: (dict[it[0][0], it[1][0]], st.dictionaries(it[0][1], it[1][1], max_size=2))
        ),
        st.builds(record, st.lists(inner, max_size=3), st.sampled_from(["model", "dataclass"])),
    )


TYPES = st.recursive(st.sampled_from(KEYS), compound, max_leaves=6)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text("a1"),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["f0", "f1", "1"]), inner),
    max_leaves=5,
)


def outcome(read):
    try:
        return read()
    except ValidationError as error:
        return [it.path for it in error.errors]


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(TYPES, st.data())
def test_round_trips_and_agreement(typed, data):
    hint, values = typed
    value = data.draw(values)
    plain = dump(value)
    assert load(hint, plain) == load_json(hint, dump_json(value)) == value
    assert dump_json(value).decode() == json.dumps(plain, ensure_ascii=False, separators=(",", ":"))
    assert dump_json(value, indent=2).decode() == json.dumps(plain, ensure_ascii=False, indent=2)
    text = json.dumps(data.draw(JSON))
    assert outcome(lambda: load_json(hint, text)) == outcome(lambda: load(hint, json.loads(text)))
