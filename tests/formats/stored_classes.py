"""The classes that the files in fixtures/ name, with the values that those hold.

The files were written by version 0.1.0 and are never written again. A later format gets files of its own.
"""

import datetime
import decimal
import enum
import uuid
import zoneinfo
from typing import Any

from attrium import MappingStore, Model, Proxy, ValidationError, attach, computed, field, lazy_proxy, managed, readonly


class Line(Model, frozen=True):
    sku: str
    qty: int = field(default=1, ge=0)


class Order(Model, dict=True):
    lines: list[Line]
    table: dict[str, set[int]] = {}
    note: str = ""
    itself: Any = field(default=None, compare=False, repr=False)
    _revision: int = 0

    @computed(depends_on="lines.qty")
    def total(self):
        return sum(line.qty for line in self.lines)


@managed
class Gauge:
    readings: list[float] = []


class Tagged(Proxy):
    tag: str = field(default="")


class Setting(Model, store=MappingStore({})):
    name: str = field(key=True)
    value: int


class Kind(enum.Enum):
    FEATURE = 1


class Rights(enum.Flag):
    SHOW = 1
    COPY = 2


class Film(Model, store=MappingStore({})):
    title: str = field(key=True)
    year: int = field(key=True)
    rating: float
    unrated: float
    is_silent: bool
    poster: bytes
    budget: decimal.Decimal
    released: datetime.date
    premiere: datetime.datetime
    starts: datetime.time
    id: uuid.UUID
    kind: Kind
    rights: Rights
    genres: list[str]
    scores: dict[str, int]
    remark: str | None


FILM = {
    "rating": 8.25,
    "unrated": float("nan"),
    "is_silent": True,
    "poster": b"\x00\xff",
    "budget": decimal.Decimal("5100000.10"),
    "released": datetime.date(1927, 1, 10),
    "premiere": datetime.datetime(2010, 2, 12, 20, 15, 0, 5, zoneinfo.ZoneInfo("Europe/Berlin")),
    "starts": datetime.time(20, 15),
    "id": uuid.UUID(int=1927),
    "kind": Kind.FEATURE,
    "rights": Rights.SHOW | Rights.COPY,
    "genres": ["drama", "größer"],
    "scores": {"a": 1},
    "remark": None,
}


def samples():
    order = Order([Line("A", 2), Line("B")], {"x": {1}})
    order.itself, order.extra, order._revision = order, "undeclared", 3
    del order.note
    gauge, tagged = Gauge(), Tagged([1])
    gauge.readings, tagged.tag = [1.5], "red"
    return {
        "order": order,
        "gauge": gauge,
        "tagged": tagged,
        "guarded": readonly({1: 2}),
        "lazy": lazy_proxy(list, cache=False),
        "setting": attach(Setting, MappingStore({"width": {"value": 4}}), name="width"),
        "error": ValidationError("Line.qty must be >= 0, got -1", Line, "qty", (), -1, ">= 0"),
    }
