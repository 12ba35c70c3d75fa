"""`SqlStore` on tables, engines and connections that it did not make."""

import asyncio
import enum
import gc
import pickle
import random
import subprocess
import sys
import time
import traceback
from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path
from uuid import UUID

import pytest

from attrium import (
    DefinitionError,
    Model,
    RecordExists,
    ReentryError,
    ValidationError,
    asdict,
    attach,
    attach_all,
    batch,
    dump,
    ensure,
    field,
    observe,
    remove,
    update,
)
from storing.sql_support import PARIS, SqlStore, Status, created, existing, rows, sa, sql
from support import require, run_threads


@pytest.fixture(autouse=True)
def close_connections():
    yield
    gc.collect()


Level = enum.IntEnum("Level", "LOW HIGH")


@pytest.mark.parametrize(
    ("server", "column", "hint", "value", "text"),
    [
        ("lite", "VARCHAR(10)", Status, Status.LIVE, "l"),
        ("lite", "VARCHAR(5)", Status, Status.LIVE, "LIVE"),
        ("lite", "DATETIME", datetime, PARIS, "2024-06-01 10:00:00+00:00"),
        ("lite", "BIGINT", timedelta, timedelta(seconds=1), "1000000"),
        ("lite", "DATETIME", timedelta, timedelta(1), "1970-01-02 00:00:00.000000"),
        ("lite", "TEXT", Path, Path("a/b"), "a/b"),
        ("postgres_url", "text[]", list[str], ["a", "b,"], '{a,"b,"}'),
        ("postgres_url", "numeric[][]", list[list[Decimal]], [[Decimal("1.5")]], "{{1.5}}"),
        ("postgres_url", "mood", Status, Status.LIVE, "l"),
        ("postgres_url", "mood[]", set[Status], {Status.LIVE}, "{l}"),
        ("postgres_url", "interval", timedelta, timedelta(1), "1 day"),
        ("lite", "NUMERIC", Level, Level.HIGH, "2"),
        ("lite", "JSON", str, "a", '"a"'),
        ("lite", 'TEXT CHECK (JSON_VALID("v"))', str, "1", '"1"'),
        ("lite", "JSON", list[Status], [Status.LIVE], '["l"]'),
        ("postgres_url", "numeric", Level, Level.HIGH, "2"),
        ("postgres_url", "inet", str, "10.0.0.0/8", "10.0.0.0/8"),
        ("postgres_url", "jsonb", dict[str, int], {"bb": 1, "a": 2}, '{"a": 2, "bb": 1}'),
    ],
)
def test_a_column_keeps_the_form_that_others_expect(request, server, column, hint, value, text):
    url = request.getfixturevalue(server)
    if "mood" in column:
        sql(url, "CREATE TYPE mood AS ENUM ('d', 'l')")
    assert existing(url, column, hint)(1, value).v == value
    assert sql(url, "SELECT CAST(v AS TEXT) FROM t") == [(text,)]


@pytest.mark.parametrize(("held", "written"), [("l", "d"), ("LIVE", "DRAFT")])
def test_the_rows_show_the_form_of_an_enum(url, held, written):
    Row = existing(url, "TEXT", Status)
    assert attach_all(Row) == []
    sql(url, f"INSERT INTO t VALUES (1, '{held}')")
    Row(2, Status.DRAFT)
    assert (attach(Row, id=1).v, sql(url, "SELECT v FROM t WHERE id = 2")) == (Status.LIVE, [(written,)])


@pytest.mark.parametrize(
    ("server", "column", "hint", "good", "bad"),
    [
        ("lite", "INTEGER", str, "a", "007"),
        ("lite", "REAL", int | float, 1.5, 2**53 + 1),
        ("lite", "NUMERIC", str, "a", "1e3"),
        ("postgres_url", "numeric(10,2)", float, 1.25, 1.234),
        ("postgres_url", "integer", Decimal, Decimal(1), Decimal("1.5")),
        ("postgres_url", "timestamp(0)", datetime, datetime(2024, 1, 2), datetime(2024, 1, 2, microsecond=5)),
        ("postgres_url", "varchar(2)", str, "ab", "abc"),
        ("postgres_url", "text", str, "a", "a\0"),
        ("postgres_url", "integer", int, 2**31 - 1, 2**31),
        ("postgres_url", "inet", str, "10.0.0.1", "nowhere"),
        ("postgres_url", "char(2)", str, "ab", "a"),
        ("postgres_url", "varchar(2)", str, "ab", "ab "),
    ],
)
def test_a_value_that_its_column_changes_is_refused(request, server, column, hint, good, bad):
    Row = existing(request.getfixturevalue(server), column, hint)
    row = Row(1, good)
    for attempt in (lambda: Row(2, bad), lambda: setattr(row, "v", bad)):
        with pytest.raises(ValidationError, match="without loss"):
            attempt()
    assert [it.v for it in attach_all(Row)] == [good]


def test_paths_and_durations_in_a_new_table(url):
    value = (Path("a"), timedelta(days=-400, microseconds=1))
    for index, (hint, it) in enumerate([(Path, value[0]), (timedelta, value[1]), (tuple[Path, timedelta], value)]):
        store = SqlStore(url, f"t{index}")
        store.create_table(Row := rows(store, hint))
        assert Row(1, it).v == it


def test_a_key_that_matches_several_rows_changes_nothing(url):
    sql(url, "CREATE TABLE t (id INTEGER, v INTEGER)", "INSERT INTO t VALUES (1, 1)")
    Row = rows(SqlStore(url, "t"))
    row = attach(Row, id=1)
    with pytest.raises(RecordExists):
        Row(1, 5)
    sql(url, "INSERT INTO t VALUES (1, 2)")
    for attempt in (lambda: remove(row), lambda: setattr(row, "v", 9), lambda: row.v):
        with pytest.raises(DefinitionError, match="several rows"):
            attempt()
    assert sql(url, "SELECT v FROM t ORDER BY v") == [(1,), (2,)]


def test_only_keys_renamed_columns_and_made_keys(url):
    store = SqlStore(url, "links", columns={"left": "left_id"})

    class Link(Model, store=store):
        left: int = field(key=True)
        right: int = field(key=True)

    store.create_table(Link)
    Link(1, 2), remove(Link(3, 4))
    assert (attach_all(Link, pickle.loads(pickle.dumps(store))), sql(url, "SELECT left_id FROM links")) == (
        [attach(Link, left=1, right=2)],
        [(1,)],
    )
    _, Row = created(url, key=int | None)
    assert [(row.id, row.v) for row in (Row(None, 7), Row(None, 8))] == [(1, 7), (2, 8)]


def test_a_table_that_makes_no_key_gets_no_row(lite):
    sql(lite, "CREATE TABLE t (id TEXT PRIMARY KEY, v INTEGER)")
    with pytest.raises(ValidationError, match="does not make one"):
        rows(SqlStore(lite, "t"), key=str | None)(None, 1)
    assert sql(lite, "SELECT * FROM t") == []


def test_ensure_is_safe_against_a_race(url):
    _, Row = created(url)
    assert len(set(run_threads(*(lambda v=v: ensure(Row, id=1, v=v).v for v in range(6))))) == 1


def test_a_row_is_read_with_one_statement(url):
    store = SqlStore(url, "t")

    class Pair(Model, store=store):
        id: int = field(key=True)
        a: int = 0
        b: int = 0

    store.create_table(Pair)
    first, second, seen = Pair(1), attach(Pair, id=1), []
    sa.event.listen(store.engine, "before_cursor_execute", lambda *call: seen.append(call[2]))
    repr(first), asdict(first), dump(first), first == second
    assert len(seen) == 5


def test_observers_hear_only_what_is_committed(url):
    store, Row = created(url)
    row, other, heard = Row(1, 0), Row(2, 0), []
    observe(row, "v", lambda change: heard.append(change.new))
    for enclosing in (store.transaction, lambda: batch(other)):
        with pytest.raises(KeyError), enclosing():
            row.v = -1
            raise KeyError
        with enclosing():
            row.v += 1
            with pytest.raises(KeyError), store.transaction():
                row.v = -2
                raise KeyError
            count = len(heard)
        assert len(heard) == count + 1
    assert heard == [1, 2]


@pytest.mark.parametrize("pool", ["StaticPool", "SingletonThreadPool"])
@pytest.mark.parametrize("opening", ["connect", "begin"])
def test_an_engine_with_one_connection_never_keeps_half_a_transaction(pool, opening):
    store, Row = created(sa.create_engine("sqlite://", poolclass=getattr(sa.pool, pool)))
    first, second = Row(1, 100), Row(2, 100)
    try:
        with store.transaction():
            first.v -= 30
            with getattr(store.engine, opening)() as connection:
                connection.exec_driver_sql("SELECT 1")
            second.v += 30
    except ReentryError:
        pass
    assert first.v + second.v == 200
    store.engine.dispose()


@pytest.mark.timeout(20)
@pytest.mark.parametrize("where", ["memory", "file"])
def test_rows_can_be_read_and_written_while_they_are_listed(where, lite):
    store, Row = created(lite if where == "file" else "sqlite://")
    for key in range(3):
        Row(key, 0)
    with store.engine.connect() as connection:
        for (key,) in connection.exec_driver_sql("SELECT id FROM t"):
            row = attach(Row, id=key)
            row.v += 1
            with batch(row):
                row.v += 1
        connection.exec_driver_sql("UPDATE t SET v = v + 1")
        with pytest.raises(ReentryError, match="one writer"):
            row.v = 0
    assert [row.v for row in attach_all(Row)] == [2, 2, 2]


@pytest.mark.timeout(20)
def test_two_engines_on_one_file_share_a_transaction(lite):
    _, Row = created(lite)
    engine = sa.create_engine(lite)
    first, second = Row(1, 0), rows(SqlStore(engine, "t"))(2, 0)
    with batch(first, second):
        first.v += 1
        second.v += 1
    assert sql(lite, "SELECT sum(v) FROM t") == [(2,)]
    engine.dispose()


@pytest.mark.timeout(20)
def test_an_await_inside_a_batch_does_not_freeze_the_loop(url):
    _, Row = created(url)
    Row(1, 0)

    async def add():
        with batch(row := attach(Row, id=1)):
            row.v += 1
            await asyncio.sleep(0)

    async def main():
        return await asyncio.gather(add(), add(), return_exceptions=True)

    assert [type(outcome) for outcome in asyncio.run(main())] == [type(None), ReentryError]


def test_a_batch_locks_only_its_own_rows(postgres_url):
    store, Row = created(postgres_url)
    row, other = Row(1, 1), Row(2, 2)
    sql(postgres_url, "CREATE VIEW totals AS SELECT id, max(v) AS v FROM t GROUP BY id")
    total = attach(rows(SqlStore(postgres_url, "totals")), id=2)
    with batch(row):
        row.v += other.v + total.v
        assert sql(postgres_url, "SELECT id FROM t FOR UPDATE SKIP LOCKED") == [(2,)]
    with store.transaction():
        assert (total.v, other.v, sql(postgres_url, "SELECT id FROM t FOR UPDATE SKIP LOCKED")) == (2, 2, [(1,)])


def test_a_dropped_idle_connection_is_replaced(postgres_url):
    row = created(postgres_url)[1](1, 1)
    others = "datname = current_database() AND pid <> pg_backend_pid()"
    drop = f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE {others}"
    sql(postgres_url, drop)
    row.v += 1
    sql(postgres_url, drop)
    with batch(row):
        row.v += 1
    assert row.v == 3


def test_a_column_that_is_added_later_is_seen(url):
    sql(url, "CREATE TABLE t (id INTEGER PRIMARY KEY, a INTEGER)", "INSERT INTO t VALUES (1, 1)")

    class Row(Model, store=SqlStore(url, "t")):
        id: int = field(key=True)
        a: int
        b: int = 0

    row = attach(Row, id=1)
    sql(url, "ALTER TABLE t ADD COLUMN b INTEGER DEFAULT 7")
    assert asdict(row) == {"id": 1, "a": 1, "b": 7}


def test_a_pickled_store_keeps_its_schema(postgres_url):
    sql(postgres_url, "CREATE SCHEMA tenant")
    engine = sa.create_engine(postgres_url, connect_args={"options": "-csearch_path=tenant"})
    (_, Public), (store, Tenant) = created(postgres_url), created(engine)
    public, tenant = Public(1, 0), Tenant(1, 0)
    attach(Tenant, pickle.loads(pickle.dumps(store)), id=1).v = 5
    assert (public.v, tenant.v) == (0, 5)
    engine.dispose()


def test_secrets_are_in_no_error(url):
    sql(url, "CREATE TABLE t (id TEXT PRIMARY KEY, token TEXT UNIQUE, age INTEGER CHECK (age < 200))")
    engine, secret = sa.create_engine(url), "hunter" + "2"

    class User(Model, store=SqlStore(engine, "t")):
        id: str = field(key=True, repr=False)
        age: int
        token: str = field(repr=False)

    user = User(secret, 1, secret)
    for attempt in (lambda: User(secret, 1, ""), lambda: User("a", 1, secret), lambda: setattr(user, "age", 500)):
        with pytest.raises((sa.exc.IntegrityError, RecordExists)) as caught:
            attempt()
        assert secret not in "".join(traceback.format_exception(caught.value)) + repr(vars(caught.value))
    engine.dispose()


def test_a_password_is_in_no_repr_or_error():
    require("psycopg")
    assert "hunter2" not in repr(SqlStore("postgresql+psycopg://u:hunter2@127.0.0.1/db?sslpassword=hunter2", "t"))
    for url in (
        "postgresql+psycopg//u:hunter2@h",
        *(f"postgresql+psycopg://u:a@{it}hunter2@127.0.0.1/db" for it in ("", "b/")),
    ):
        try:
            shown = repr(SqlStore(url, "t"))
        except sa.exc.ArgumentError as error:
            shown = f"{error} {error.__context__}"
        assert "hunter2" not in shown


TRANSFERS = """
import random, sys, sqlalchemy
from attrium import *
from attrium.sql import SqlStore
class Account(Model, store=SqlStore(sys.argv[1], "t")):
    id: int = field(key=True)
    v: int = field(ge=0)
chance = random.Random(sys.argv[2])
accounts = attach_all(Account) + attach_all(Account)
while True:
    source, target = chance.sample(accounts, 2)
    amount = chance.randrange(60)
    try:
        with batch(source, target) if amount % 2 else transaction():
            source.v -= amount
            target.v += amount
        print(flush=True)
    except (ValidationError, sqlalchemy.exc.OperationalError):
        pass
"""


def test_random_transfers_by_processes_that_get_killed_keep_the_total(url):
    _, Row = created(url)
    accounts, chance = [Row(key, 100) for key in range(4)], random.Random(17)
    for turn in range(2):
        command = [sys.executable, "-c", TRANSFERS, url]
        workers = [subprocess.Popen([*command, f"{turn}{it}"], stdout=subprocess.PIPE) for it in range(3)]
        for worker in workers:
            with worker:
                assert all(worker.stdout.readline() for _ in range(chance.randrange(3, 15)))
                time.sleep(chance.random() / 50)
                worker.kill()
            assert sql(url, "SELECT sum(v) FROM t") == [(400,)]
    assert [account.v for account in accounts] != [100] * 4


def test_a_key_that_ignores_case_names_one_record(lite):
    sql(lite, "CREATE TABLE t (id TEXT COLLATE NOCASE PRIMARY KEY, v INTEGER)", "INSERT INTO t VALUES ('ann', 100)")
    Row = rows(SqlStore(lite, "t"), key=str)
    lower, upper = attach(Row, id="ann"), attach(Row, id="ANN")
    with batch(lower, upper):
        lower.v -= 30
        upper.v += 30
    assert (upper.id, sql(lite, "SELECT v FROM t")) == ("ann", [(100,)])


@pytest.mark.parametrize("form", ["2024-01-0{} 12:00:00", "2024-01-0{} 12:00:00.000000", "2024-01-0{}T12:00:00"])
def test_datetimes_are_spelled_as_the_rows_spell_them(lite, form):
    sql(lite, "CREATE TABLE t (id DATETIME PRIMARY KEY, v INTEGER)", f"INSERT INTO t VALUES ('{form.format(1)}', 7)")
    Row = rows(SqlStore(lite, "t"), key=datetime)
    assert [ensure(Row, id=datetime(2024, 1, day, 12), v=0).v for day in (1, 2)] == [7, 0]
    assert sql(lite, "SELECT id FROM t ORDER BY id") == [(form.format(1),), (form.format(2),)]


@pytest.mark.parametrize(
    ("column", "value"),
    [*(("DECIMAL(5, 2)", Decimal(text)) for text in ("1000", "1e30", "Infinity", "999.999")), ("TEXT", "\ud800")],
    ids=ascii,
)
def test_a_value_that_the_column_has_no_room_for_is_refused(lite, column, value):
    with pytest.raises(ValidationError, match="without loss"):
        existing(lite, column, type(value))(1, value)


def test_a_secret_that_the_server_cuts_short_is_hidden():
    secret = "correct horse battery staple " * 5
    refusal = Exception(1062, f"Duplicate entry '{secret[:61]}...' for key 'token'")
    error = require("attrium.sql._secrets").without_secrets(sa.exc.IntegrityError("INSERT", None, refusal), [secret])
    assert "horse" not in str(error)
    assert "Duplicate entry" in str(error)


@pytest.mark.parametrize(
    ("hint", "held", "value", "written"),
    [
        (Status, "l", Status.DRAFT, "d"),
        (Status, "LIVE", Status.DRAFT, "DRAFT"),
        (list[Status], '["l"]', [Status.DRAFT], '["d"]'),
        (list[Status], '["LIVE"]', [Status.DRAFT], '["DRAFT"]'),
        (dict[str, Level], '{"HIGH": 1}', {"a": Level.HIGH}, '{"a": 2}'),
        (datetime, "2024-01-01T00:00:00", PARIS, "2024-06-01T10:00:00+00:00"),
        (UUID, "A" * 32, UUID("b" * 32), "B" * 32),
    ],
)
@pytest.mark.parametrize("key", ["INTEGER", "BIGINT NOT NULL"])
def test_the_rows_decide_even_in_a_table_that_looks_like_ours(url, key, hint, held, value, written):
    sql(url, f"CREATE TABLE t (id {key} PRIMARY KEY, v TEXT NOT NULL)", f"INSERT INTO t VALUES (1, '{held}')")
    row = attach(rows(SqlStore(url, "t"), hint), id=1)
    row.v = value
    assert (row.v, sql(url, "SELECT v FROM t")) == (value, [(written,)])


def test_an_empty_table_of_djangos_gets_the_values_of_an_enum(postgres_url):
    sql(postgres_url, "CREATE TABLE t (id bigint GENERATED BY DEFAULT AS IDENTITY PRIMARY KEY, v text NOT NULL)")
    assert rows(SqlStore(postgres_url, "t"), Status, int | None)(None, Status.LIVE).id == 1
    assert sql(postgres_url, "SELECT v FROM t") == [("l",)]


def test_our_table_keeps_its_form_when_a_column_is_added(url):
    store, _ = created(url, datetime)
    sql(url, "ALTER TABLE t ADD COLUMN n INTEGER DEFAULT 7")

    class Row(Model, store=store):
        id: int = field(key=True)
        v: datetime
        n: int = 7

    assert Row(1, PARIS).v.tzinfo == PARIS.tzinfo


def test_a_write_of_an_enum_to_our_table_is_one_statement(url):
    store, Row = created(url, Status)
    row, seen = Row(1, Status.LIVE), []
    sa.event.listen(store.engine, "before_cursor_execute", lambda *call: seen.append(call[2].split()[0]))
    row.v = Status.DRAFT
    assert (seen, sql(url, "SELECT v FROM t")) == (["UPDATE"], [("DRAFT",)])


@pytest.mark.parametrize("column", ["INTEGER", "DATETIME"])
def test_a_column_of_unix_times_is_not_given_text(lite, column):
    Row = existing(lite, column, datetime)
    sql(lite, "INSERT INTO t VALUES (1, 1700000000)")
    with pytest.raises(ValidationError, match="holds numbers"):
        Row(2, PARIS)


def test_a_uuid_key_is_spelled_as_the_rows_spell_it(lite):
    sql(lite, "CREATE TABLE t (id TEXT PRIMARY KEY, v INTEGER)")
    Row = rows(SqlStore(lite, "t"), key=UUID)
    assert attach_all(Row) == []
    sql(lite, f"INSERT INTO t VALUES ('{'a' * 32}', 1)")
    assert attach(Row, id=UUID("a" * 32)).v == ensure(Row, id=UUID("a" * 32), v=2).v == 1


@pytest.mark.parametrize(("first", "second"), [("1.0", "1.00"), ("1E+2", "100.0"), ("0.00", "-0")])
def test_equal_decimal_keys_are_one_row(url, first, second):
    _, Row = created(url, key=Decimal)
    row = Row(Decimal(first), 1)
    with pytest.raises(RecordExists):
        Row(Decimal(second), 2)
    attach(Row, id=Decimal(second)).v = 3
    assert (row.v, len(attach_all(Row))) == (3, 1)


@pytest.mark.parametrize("policy", ["REPLACE", "IGNORE"])
def test_a_tables_conflict_policy_loses_no_row_and_no_write(lite, policy):
    sql(lite, f"CREATE TABLE t (id INTEGER PRIMARY KEY ON CONFLICT {policy}, v INTEGER UNIQUE ON CONFLICT {policy})")
    Row = rows(SqlStore(lite, "t"))
    first, _ = Row(1, 1), Row(2, 2)
    with pytest.raises(RecordExists):
        Row(1, 0)
    with pytest.raises(sa.exc.IntegrityError):
        first.v = 2
    assert sql(lite, "SELECT * FROM t ORDER BY id") == [(1, 1), (2, 2)]


@pytest.mark.parametrize("attempt", [lambda row: setattr(row, "v", 1.234), lambda row: type(row)(2, 1.234)])
def test_a_column_that_is_narrowed_later_does_not_round(postgres_url, attempt):
    row = existing(postgres_url, "double precision", float)(1, 1.0)
    sql(postgres_url, "ALTER TABLE t ALTER v TYPE numeric(10, 2)")
    with pytest.raises(ValidationError, match="without loss"):
        attempt(row)
    row.v += 0.25
    assert sql(postgres_url, "SELECT * FROM t") == [(1, 1.25)]


def test_a_label_that_is_added_to_an_enum_later_is_seen(postgres_url):
    sql(postgres_url, "CREATE TYPE mood AS ENUM ('d')")
    row = existing(postgres_url, "mood", Status)(1, Status.DRAFT)
    sql(postgres_url, "ALTER TYPE mood ADD VALUE 'l'")
    sql(postgres_url, "UPDATE t SET v = 'l'")
    assert row.v is Status.LIVE


@pytest.mark.parametrize(
    ("server", "column", "held", "good"),
    [
        ("postgres_url", "timestamp", "'infinity'", datetime(2024, 1, 1)),
        ("postgres_url", "time", "'24:00'", PARIS.time()),
        ("lite", "TEXT", "CAST(x'e9' AS TEXT)", "a"),
        ("lite", "DATETIME", "CAST(x'e9' AS TEXT)", datetime(2024, 1, 1)),
    ],
)
def test_a_value_that_the_driver_cannot_decode_can_be_printed_and_overwritten(request, server, column, held, good):
    Row = existing(url := request.getfixturevalue(server), column, type(good))
    sql(url, f"INSERT INTO t VALUES (1, {held})")
    row = attach(Row, id=1)
    with pytest.raises(ValidationError):
        row.v
    with batch(row):
        assert repr(row).startswith("Row(id=1, v=<invalid b'")
        row.v = good
    assert row.v == good


def test_a_pickled_store_keeps_a_schema_that_a_listener_sets(postgres_url):
    sql(postgres_url, "CREATE SCHEMA tenant")
    store = SqlStore(postgres_url, "t")

    @sa.event.listens_for(store.engine, "connect", insert=True)
    def choose(connection, _record):
        connection.execute("SET search_path = tenant")
        connection.commit()

    assert store.__getstate__()["schema"] == "tenant"


def test_a_secret_is_in_no_error_at_the_commit(postgres_url):
    sql(postgres_url, "CREATE TABLE t (id integer PRIMARY KEY, v text UNIQUE DEFERRABLE INITIALLY DEFERRED)")
    Row, secret = rows(SqlStore(postgres_url, "t"), str, repr=False), "hunter" + "2"
    _, row = Row(1, secret), Row(2, "")
    for attempt in (lambda: Row(3, secret), lambda: setattr(row, "v", secret), lambda: update(row, v=secret)):
        with pytest.raises(sa.exc.IntegrityError) as caught:
            attempt()
        assert secret not in "".join(traceback.format_exception(caught.value))
