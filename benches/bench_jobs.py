"""Whole jobs, beside the peers that do the same checks."""

import copy
import gc
import pickle
import time
from collections.abc import Callable, Iterator
from typing import Any

import attrs
import pydantic
from atom import api as atom
from attrs import validators as v

import attrium
from harness import Probe, Row, timed


class Line(attrium.Model):
    name: str = attrium.field(min_len=1)
    qty: int = attrium.field(ge=0)
    price: float = attrium.field(gt=0)


class Order(attrium.Model):
    id: int
    lines: list[Line]


class Key(Line, frozen=True):
    pass


@attrs.define
class AttrsLine:
    name: str = attrs.field(validator=[v.instance_of(str), v.min_len(1)])
    qty: int = attrs.field(validator=[v.instance_of(int), v.ge(0)])
    price: float = attrs.field(validator=[v.instance_of(float), v.gt(0)])


@attrs.define
class AttrsOrder:
    id: int = attrs.field(validator=v.instance_of(int))
    lines: list[AttrsLine] = attrs.field(validator=v.deep_iterable(v.instance_of(AttrsLine), v.instance_of(list)))


@attrs.frozen
class AttrsKey:
    name: str
    qty: int
    price: float


class PydanticLine(pydantic.BaseModel, validate_assignment=True):
    name: str = pydantic.Field(min_length=1)
    qty: int = pydantic.Field(ge=0)
    price: float = pydantic.Field(gt=0)


class PydanticOrder(pydantic.BaseModel, validate_assignment=True):
    id: int
    lines: list[PydanticLine]


class PydanticKey(PydanticLine, frozen=True):
    pass


class AtomLine(atom.Atom):
    name = atom.Str()
    qty = atom.Range(low=0)
    price = atom.FloatRange(low=5e-324)


class AtomOrder(atom.Atom):
    id = atom.Int()
    lines = atom.List(AtomLine)


CLASSES: dict[str, tuple[Any, Any]] = {
    "attrium": (Order, Line),
    "attrs": (AttrsOrder, AttrsLine),
    "pydantic": (PydanticOrder, PydanticLine),
    "atom": (AtomOrder, AtomLine),
}


def line(library: str) -> Any:
    # Equal values that are other objects, so that no library can compare by identity.
    return CLASSES[library][1](name="".join("pear"), qty=int("1000"), price=float("2.5"))


def order(library: str) -> Any:
    return CLASSES[library][0](id=1, lines=[line(library) for _ in range(3)])


def build(library: str) -> Probe:
    order, line = CLASSES[library]

    def probe() -> float:
        gc.collect()
        start = time.perf_counter()
        orders = [order(id=n, lines=[line(name="pear", qty=n, price=2.5) for _ in range(3)]) for n in range(100_000)]
        elapsed = time.perf_counter() - start
        del orders
        return elapsed

    return probe


def collect(library: str) -> Probe:
    def probe() -> float:
        gc.disable()
        live = [CLASSES[library][1](name="pear", qty=n, price=2.5) for n in range(1_000_000)]
        gc.enable()
        gc.collect()
        start = time.perf_counter()
        gc.collect()
        elapsed = time.perf_counter() - start
        del live
        return elapsed

    return probe


def row(work: str, probe: Callable[[str], Probe], peers: tuple[str, ...], rounds: int = 21) -> Row:
    return Row(work, probe("attrium"), {peer: probe(peer) for peer in peers}, dict.fromkeys(peers, 1.0), rounds)


def rows() -> Iterator[Row]:
    # atom has no `==`, hash by value, `replace` or `asdict`.
    everyone, by_value = ("attrs", "pydantic", "atom"), ("attrs", "pydantic")
    keys = {"attrium": Key, "attrs": AttrsKey, "pydantic": PydanticKey}
    replace = {
        "attrium": "attrium.replace(it, qty=5)",
        "attrs": "attrs.evolve(it, qty=5)",
        "pydantic": "it.model_copy(update={'qty': 5})",
    }
    as_dict = {"attrium": attrium.asdict, "attrs": attrs.asdict, "pydantic": pydantic.BaseModel.model_dump}
    yield row("build 100,000 orders of 3 lines", build, everyone, 5)
    yield row("full collection, a million live objects", collect, everyone, 5)
    yield row("==", lambda it: timed("a == b", a=line(it), b=line(it)), by_value)
    yield row("hash", lambda it: timed("hash(it)", it=keys[it](name="pear", qty=1000, price=2.5)), by_value)
    yield row("replace", lambda it: timed(replace[it], it=line(it), attrium=attrium, attrs=attrs), by_value)
    yield row("asdict of an order", lambda it: timed("f(it)", f=as_dict[it], it=order(it)), by_value)
    yield row("copy.copy", lambda it: timed("f(it)", f=copy.copy, it=line(it)), everyone)
    yield row("copy.deepcopy of an order", lambda it: timed("f(it)", f=copy.deepcopy, it=order(it)), everyone)
    round_trip = "pickle.loads(pickle.dumps(orders))"
    yield row(
        "pickle and load 100 orders",
        lambda it: timed(round_trip, unroll=1, pickle=pickle, orders=[order(it) for _ in range(100)]),
        everyone,
    )
