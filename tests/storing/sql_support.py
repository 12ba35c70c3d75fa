"""Small tables and classes for the tests of `SqlStore`."""

import enum
from datetime import datetime
from zoneinfo import ZoneInfo

from attrium import Model, batch, field
from support import require

sa = require("sqlalchemy")
SqlStore = require("attrium.sql").SqlStore
PARIS = datetime(2024, 6, 1, 12, tzinfo=ZoneInfo("Europe/Paris"))


class Status(enum.StrEnum):
    DRAFT = "d"
    LIVE = "l"


def sql(url, *statements):
    with sa.create_engine(url, poolclass=sa.NullPool).begin() as connection:
        results = [connection.exec_driver_sql(statement) for statement in statements]
        return [tuple(row) for row in results[-1]] if results[-1].returns_rows else None


def rows(store, hint=int, key=int, **options):
    class Row(Model, store=store):
        id: key = field(key=True)
        v: hint = field(**options)

    return Row


def existing(url, column, hint):
    sql(url, f"CREATE TABLE t (id INTEGER PRIMARY KEY, v {column})")
    return rows(SqlStore(url, "t"), hint)


def created(url, hint=int, key=int):
    store = SqlStore(url, "t")
    store.create_table(Row := rows(store, hint, key))
    return store, Row


def move(source, target):
    with batch(source, target):
        source.v -= 30
        target.v += 30
