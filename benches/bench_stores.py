"""Fields on ordinary classes, and in SQL."""

from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa

from attrium import Model, asdict, field, managed
from attrium.sql import SqlStore
from harness import Row, timed


class NonNegative:
    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, obj: object, owner: type | None = None) -> Any:
        return self if obj is None else obj.__dict__[self.name]

    def __set__(self, obj: object, value: int) -> None:
        if not isinstance(value, int) or value < 0:
            raise ValueError(value)
        obj.__dict__[self.name] = value


class ByHand:
    qty = NonNegative()


class Ordinary:
    qty: int = field(ge=0)


@managed
class Managed:
    qty: int = field(ge=0)


def sql_write() -> Row:
    store = SqlStore("sqlite://", "items")

    class Item(Model, store=store):
        id: int = field(key=True)
        qty: int = field(ge=0)

    store.create_table(Item)
    item = Item(1, 0)
    table = sa.Table("items", sa.MetaData(), autoload_with=store.engine)
    statement = table.update().where(table.c.id == sa.bindparam("key"))

    def core(qty: int) -> None:
        with store.engine.begin() as connection:
            connection.execute(statement, {"key": 1, "qty": qty})

    ours = timed("item.qty = 1001; item.qty = 1002", per=2, unroll=1, item=item)
    theirs = timed("core(1001); core(1002)", per=2, unroll=1, core=core)
    return Row("SQL write, SQLite in memory", ours, {"SQLAlchemy Core": theirs}, {"SQLAlchemy Core": 1.3})


def sql_asdict() -> Row:
    store = SqlStore("sqlite://", "wide")
    names = {"id": int} | {f"f{index}": (int, str)[index % 2] for index in range(9)}
    cls = type(Model)("Wide", (Model,), {"__annotations__": names, "id": field(key=True)}, store=store)
    store.create_table(cls)
    wide = cls(*(kind(1) for kind in names.values()))
    table = sa.Table("wide", sa.MetaData(), autoload_with=store.engine)
    statement = table.select().where(table.c.id == sa.bindparam("key"))

    def core() -> object:
        with store.engine.connect() as connection:
            return connection.execute(statement, {"key": 1}).one()

    ours, theirs = timed("asdict(wide)", unroll=1, asdict=asdict, wide=wide), timed("core()", unroll=1, core=core)
    return Row("asdict of ten SQL columns", ours, {"one SELECT": theirs}, {"one SELECT": 1.5})


def rows() -> Iterator[Row]:
    for cls in (Ordinary, Managed):
        for work, statement, per, target in (
            ("write", "item.qty = 1001; item.qty = 1002", 2, 1 / 3),
            ("read", "item.qty", 1, 1 / 2),
        ):
            ours, theirs = (timed(statement, "item.qty = 1", per=per, item=it()) for it in (cls, ByHand))
            peer = "a Python descriptor"
            yield Row(f"{work}, {cls.__name__.lower()} class", ours, {peer: theirs}, {peer: target})
    yield sql_write()
    yield sql_asdict()
