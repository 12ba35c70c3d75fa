"""`SqlStore`, on SQLite and on PostgreSQL."""

import enum
import gc
import pickle
import signal
import subprocess
import sys
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal
from typing import Any, Literal, TypedDict
from uuid import UUID
from zoneinfo import ZoneInfo

import pytest

from attrium import (
    DefinitionError,
    Model,
    ReadOnlyError,
    RecordExists,
    RecordMissing,
    TypeMismatch,
    ValidationError,
    attach,
    batch,
    field,
    invariant,
    observe,
    remove,
    update,
)
from support import require, run_threads

sa = require("sqlalchemy")
SqlStore = require("attrium.sql").SqlStore


@pytest.fixture(autouse=True)
def close_connections():
    yield
    gc.collect()


def accounts(url, table="accounts"):
    store = SqlStore(url, table)

    class Account(Model, store=store):
        id: int = field(key=True)
        cash: int = field(default=10, ge=0)
        debt: int = 0
        tags: list[str] = []

        @invariant
        def solvent(self):
            return self.debt <= self.cash

    store.create_table(Account)
    return Account, store


def sql(store, text):
    with store.engine.begin() as connection:
        result = connection.exec_driver_sql(text)
        return result.all() if result.returns_rows else None


def record_statements(store):
    seen = []
    sa.event.listen(store.engine, "before_cursor_execute", lambda *call: seen.append(call[2].split()[0]))
    sa.event.listen(store.engine, "commit", lambda _: seen.append("COMMIT"))
    return seen


class Colour(enum.Enum):
    RED = (1, 0)


class Access(enum.Flag):
    READ = 1
    WRITE = 2


class Stamp(TypedDict):
    on: date


VALUES = [
    (int, [0, 2**63 - 1, -(2**63)]),
    (float, [0.1, 1e308, 5e-324, float("inf"), float("nan")]),
    (bool, [True, False]),
    (str, ["", "007", "'; DROP TABLE t; --", "日本 %s :x"]),
    (bytes, [b"", bytes(range(256))]),
    (Decimal, [Decimal("1.10"), Decimal("0." + "123456789" * 5), Decimal("NaN")]),
    (date, [date.min, date.max]),
    (
        datetime,
        [
            datetime(2020, 1, 2, 3, 4, 5, 6),
            datetime(2020, 1, 2, tzinfo=timezone(timedelta(hours=5, minutes=30))),
            datetime(2021, 10, 31, 2, 30, tzinfo=ZoneInfo("Europe/Paris"), fold=1),
        ],
    ),
    (UUID, [UUID(int=1), UUID(int=2**128 - 1)]),
    (Colour, [Colour.RED]),
    (Access, [Access.READ | Access.WRITE, Access(0)]),
    (Literal["a", "b"], ["b"]),
    (int | None, [None, 1]),
    (int | str, [1, "1"]),
    (list[int] | None, [None, [], [10**30]]),
    (list[float], [[1.0, float("inf")]]),
    (dict[int, list[Decimal]], [{2: [Decimal("1.50")], 1: []}]),
    (dict[tuple[int, int], Colour], [{(1, 2): Colour.RED}]),
    (dict[str, Any], [{"b": [1, 1.0, True, None], "a": {"1": "x"}}]),
    (set[bytes], [{b"\0"}]),
    (tuple[UUID, ...], [(UUID(int=5),)]),
    (Stamp, [{"on": date(2020, 1, 1)}]),
]


def test_values_come_back_unchanged(url):
    for index, (kind, values) in enumerate(VALUES):
        store = SqlStore(url, f"t{index}")

        class Row(Model, store=store):
            id: int = field(key=True)
            value: object = field(type=kind)

        store.create_table(Row)
        row = Row(-1, values[0])
        for number, value in enumerate(values):
            row.value = value
            assert repr(row.value) == repr(Row(number, value).value) == repr(value)


@pytest.mark.parametrize(
    ("kind", "good", "bad"),
    [(int, 1, 2**63), (date, date.min, datetime.max), (dict, {}, {1: 2}), (list, [], [(1,)]), (Any, 1, object())],
)
def test_a_value_that_would_change_is_refused(url, kind, good, bad):
    store = SqlStore(url, "t")

    class Row(Model, store=store):
        id: int = field(key=True)
        value: kind

    store.create_table(Row)
    row = Row(1, good)
    with pytest.raises(ValidationError, match="Row.value cannot be stored without loss"):
        row.value = bad
    assert row.value == good


def test_awkward_names_and_composite_keys(url):
    store = SqlStore(url, 'my "table"; %s')
    annotations = {"select": str, "order": date, "größe": int, "Group": int}
    body = {"__annotations__": annotations, "select": field(key=True), "order": field(key=True)}
    Row = type(Model)("Row", (Model,), body, store=store)
    store.create_table(Row)
    first, second = Row("x'", date.min, 1, 2), Row("x'", date.max, 3, 4)
    update(first, größe=7, Group=8)
    assert [(getattr(row, "größe"), row.Group) for row in (first, second)] == [(7, 8), (3, 4)]
    with pytest.raises(ReadOnlyError):
        first.select = "y"


def test_an_existing_table_is_used_as_it_is(url):
    store = SqlStore(url, "sales")
    sql(store, "CREATE TABLE sales (id INTEGER PRIMARY KEY, price NUMERIC(8, 2), at TIMESTAMP, note TEXT, other INT)")
    sql(store, "INSERT INTO sales VALUES (1, 9.99, '2020-01-02 03:04:05', NULL, 5)")

    class Sale(Model, store=store):
        id: int = field(key=True)
        price: Decimal
        at: datetime
        note: str
        absent: int

    sale = attach(Sale, id=1)
    assert (sale.price, sale.at) == (Decimal("9.99"), datetime(2020, 1, 2, 3, 4, 5))
    with pytest.raises(ValidationError, match="2 decimal places"):
        sale.price = Decimal("1.001")
    with pytest.raises(TypeMismatch, match="Sale.note from SqlStore"):
        sale.note
    with pytest.raises(DefinitionError, match="no column 'absent'"):
        sale.absent
    if url.startswith("postgres"):
        with pytest.raises(ValidationError, match="naive"):
            sale.at = datetime.now(UTC)


def test_mistakes_in_set_up_name_the_fix(url):
    store = SqlStore(url, "t")

    class Row(Model, store=store):
        id: int = field(key=True)
        value: complex = 0j

    with pytest.raises(DefinitionError, match="create_table"):
        Row(1)
    with pytest.raises(DefinitionError, match="Row.value is complex"):
        store.create_table(Row)


def test_duplicate_and_vanished_rows(url):
    Account, store = accounts(url)
    account = Account(1, cash=5)
    with batch(account):
        account.cash += 1
        with pytest.raises(RecordExists):
            Account(1)
    assert account.cash == 6
    sql(store, "DELETE FROM accounts")
    for attempt in (lambda: account.cash, lambda: update(account, cash=1, debt=0), lambda: remove(account)):
        with pytest.raises(RecordMissing):
            attempt()


def test_a_write_is_one_statement_and_a_refused_one_none(url):
    store = SqlStore(url, "t")

    class Row(Model, store=store):
        id: int = field(key=True)
        size: int = field(ge=0)

    store.create_table(Row)
    row = Row(1, 1)
    seen = record_statements(store)
    with pytest.raises(ValidationError):
        row.size = -1
    row.size = 2
    assert seen == ["UPDATE", "COMMIT"]


def test_a_batch_over_two_tables_is_one_transaction(url):
    (Account, store), (Other, _) = accounts(url), accounts(url, "others")
    first, second = Account(1), Other(1)
    heard = []
    observe(first, "cash", heard.append)
    seen = record_statements(store)
    with batch(first, second):
        first.cash, second.cash = 1, 2
    assert (seen.count("COMMIT"), len(heard)) == (1, 1)
    remove(second)
    with pytest.raises(RecordMissing), batch(first, second):
        first.cash = 50
        second.cash, second.debt = 3, 0
    assert (first.cash, len(heard)) == (1, 1)


def test_an_inner_failure_spares_the_outer_batch(url):
    Account, _ = accounts(url)
    first, second = Account(1), Account(2)
    with batch(first):
        first.cash += 1
        with pytest.raises(ValidationError):
            second.debt = 99
    assert (first.cash, second.debt) == (11, 0)


def test_a_stored_list_refuses_changes_in_place(url):
    account = accounts(url)[0](1, tags=["a"])
    with pytest.raises(ReadOnlyError):
        account.tags.append("b")
    assert account.tags == ["a"]


@pytest.mark.parametrize("in_memory", [False, True])
def test_threads_lose_no_update(url, in_memory):
    Account, _ = accounts("sqlite://" if in_memory else url)
    account = Account(1, cash=0)

    def deposit():
        own = attach(Account, id=1)
        for _ in range(20):
            with batch(own):
                own.cash += 1

    assert run_threads(*[deposit] * 4) == [None] * 4
    assert account.cash == 80


PROGRAM = """
import os, signal, sys, time
from attrium import *
from attrium.sql import SqlStore
class Store(SqlStore):
    def write(self, *arguments):
        super().write(*arguments)
        if sys.argv[2] == "die":
            os.kill(os.getpid(), signal.SIGKILL)
class Account(Model, store=Store(sys.argv[1], "accounts")):
    id: int = field(key=True)
    cash: int
    debt: int
    @invariant
    def solvent(self):
        holds = self.debt <= self.cash
        time.sleep(0.3)
        return holds
account = attach(Account, id=1)
if sys.argv[2] == "die":
    other = attach(Account, id=2)
    with batch(account, other):
        account.cash, other.cash = 5, 15
print(flush=True)
input()
try:
    setattr(account, sys.argv[2], int(sys.argv[3]))
except ValidationError:
    sys.exit(3)
"""


def start(*arguments):
    return subprocess.Popen([sys.executable, "-c", PROGRAM, *arguments], stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def test_two_processes_cannot_together_break_an_invariant(url):
    account = accounts(url)[0](1)
    with start(url, "cash", "2") as first, start(url, "debt", "8") as second:
        for process in (first, second):
            process.stdout.readline()
        for process in (first, second):
            process.stdin.write(b"\n")
            process.stdin.flush()
    assert sorted([first.returncode, second.returncode]) == [0, 3]
    assert account.debt <= account.cash


def test_a_process_killed_in_mid_batch_writes_nothing(url):
    Account, _ = accounts(url)
    first, second = Account(1), Account(2)
    with start(url, "die") as process:
        assert process.wait() == -signal.SIGKILL
    assert (first.cash, second.cash) == (10, 10)


def test_a_dropped_connection_fails_one_batch_only(postgres, postgres_url):
    Account, store = accounts(postgres_url)
    account = Account(1)
    with pytest.raises(sa.exc.DBAPIError), batch(account):
        account.cash += 5
        with postgres.connect() as admin:
            victims = f"FROM pg_stat_activity WHERE datname = '{store.engine.url.database}'"
            admin.exec_driver_sql(f"SELECT pg_terminate_backend(pid, 5000) {victims}")
    account.cash += 1
    assert account.cash == 11


def test_an_autocommit_engine_still_rolls_back(url):
    engine = sa.create_engine(url, isolation_level="AUTOCOMMIT")
    Account, store = accounts(engine)
    account = Account(1)
    with pytest.raises(KeyError), store.transaction():
        account.cash = 1
        raise KeyError
    assert account.cash == 10
    engine.dispose()


def test_a_pickled_store_reaches_the_same_rows(url):
    Account, store = accounts(url)
    Account(1, cash=4)
    assert attach(Account, pickle.loads(pickle.dumps(store)), id=1).cash == 4
