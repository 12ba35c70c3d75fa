"""`dump` and `dump_json`, and round trips over random types."""

import dataclasses
import enum
import itertools
import json
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from pathlib import PurePosixPath
from typing import Literal
from uuid import UUID

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from attrium import Model, ValidationError, dump, dump_json, field, load, load_json, proxy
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
    (PurePosixPath, st.text("ab/.").map(PurePosixPath)),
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
