"""One row, table or database that is reached through several classes, stores or engines."""

import asyncio
import gc
import pickle
import threading

import pytest

from attrium import Model, ReentryError, attach, batch, field, observe, transaction
from storing.sql_support import SqlStore, created, move, rows, sa, sql

pytestmark = pytest.mark.timeout(60)


@pytest.fixture
def engines():
    """Makes engines, and closes their connections afterwards."""
    made = []

    def make(url, **options):
        made.append(sa.create_engine(url, **options))
        return made[-1]

    yield make
    for engine in made:
        engine.dispose()
    gc.collect()


def test_one_field_name_on_two_columns_keeps_both_writes(lite):
    sql(lite, "CREATE TABLE t (id INT PRIMARY KEY, eur INT, usd INT)", "INSERT INTO t VALUES (1, 100, 500)")
    move(*(attach(rows(SqlStore(lite, "t", columns={"v": it})), id=1) for it in ("eur", "usd")))
    assert sql(lite, "SELECT eur, usd FROM t") == [(70, 530)]


def test_two_field_names_on_one_column_see_each_others_writes(lite):
    row = created(lite)[1](1, 100)

    class Account(Model, store=SqlStore(lite, "t", columns={"cash": "v"})):
        id: int = field(key=True)
        cash: int

    with batch(row, account := attach(Account, id=1)):
        row.v -= 30
        account.cash += 31
    assert row.v == 101


def test_a_row_is_one_record_by_any_of_its_keys(url):
    sql(url, "CREATE TABLE t (id INT PRIMARY KEY, no INT UNIQUE, v INT)", "INSERT INTO t VALUES (1, 2, 100), (2, 1, 0)")
    by_id, ByNumber = attach(rows(SqlStore(url, "t")), id=1), rows(SqlStore(url, "t", columns={"id": "no"}))
    same, other = attach(ByNumber, id=2), attach(ByNumber, id=1)
    move(by_id, same), move(same, by_id), move(by_id, other)
    with transaction():
        same.v = 5
        by_id.v += 1
    assert sql(url, "SELECT v FROM t ORDER BY id") == [(6,), (30,)]


def test_a_row_is_one_record_with_and_without_its_schema(url):
    row = created(url)[1](1, 100)
    move(row, attach(rows(SqlStore(url, "t", schema="main" if "sqlite" in url else "public")), id=1))
    assert row.v == 100


def test_a_store_and_its_pickle_reach_one_record(url, engines):
    store, Row = created(engines(url))
    move(row := Row(1, 100), attach(Row, pickle.loads(pickle.dumps(store)), id=1))
    assert row.v == 100


def test_equal_engines_share_a_transaction(url, engines):
    (store, Row), Other = created(url), rows(SqlStore(engines(url), "t"))
    with pytest.raises(KeyError), store.transaction():
        Row(1, 1), Other(2, 2)
        raise KeyError
    assert sql(url, "SELECT * FROM t") == []


@pytest.mark.parametrize("how", ["argument", "listener"])
def test_an_engine_with_settings_of_its_own_keeps_its_connection(postgres_url, engines, how):
    store, _ = created(postgres_url)
    sql(postgres_url, "ALTER TABLE t ADD who text DEFAULT current_setting('app.tenant', true)")
    engine = engines(postgres_url, connect_args={"options": "-capp.tenant=a"} if how == "argument" else {})
    if how == "listener":
        sa.event.listen(engine, "checkout", lambda driver, *_: driver.execute("SET app.tenant = a"))
    with store.transaction():
        rows(SqlStore(engine, "t"))(1, 1)
    assert sql(postgres_url, "SELECT who FROM t") == [("a",)]


@pytest.mark.parametrize("arguments", [{}, {"application_name": "other"}])
@pytest.mark.parametrize("order", [1, -1])
def test_a_deferred_constraint_undoes_a_batch_over_two_engines(postgres_url, engines, arguments, order):
    tables = (f"CREATE TABLE {it} (id INT PRIMARY KEY, v INT UNIQUE DEFERRABLE INITIALLY DEFERRED)" for it in "ab")
    sql(postgres_url, *tables, "INSERT INTO a VALUES (1, 100), (2, 70)", "INSERT INTO b VALUES (1, 100)")
    stores = SqlStore(postgres_url, "a"), SqlStore(engines(postgres_url, connect_args=arguments), "b")
    first, second = (attach(rows(store), id=1) for store in stores)
    with pytest.raises(sa.exc.IntegrityError), batch(*[first, second][::order]):
        first.v, second.v = 70, 130
    assert (first.v, second.v) == (100, 100)


def test_tenants_of_one_engine_have_their_own_rows(postgres_url, engines):
    sql(postgres_url, "CREATE SCHEMA a", "CREATE SCHEMA b")
    engine = engines(postgres_url)
    move(*(created(engine.execution_options(schema_translate_map={None: it}))[1](1, 100) for it in "ab"))
    assert sql(postgres_url, "SELECT a.t.v, b.t.v FROM a.t, b.t") == [(70, 130)]


def test_another_task_can_refer_to_a_row_that_a_batch_has_locked(postgres_url):
    parent = created(postgres_url)[1](1, 0)
    sql(postgres_url, "CREATE TABLE children (id INT PRIMARY KEY, v INT REFERENCES t)")

    async def count():
        with batch(parent):
            parent.v += 1
            await asyncio.sleep(0)

    async def add():
        return rows(SqlStore(postgres_url, "children"))(1, 1).v

    async def main():
        return await asyncio.gather(count(), add())

    assert (asyncio.run(main()), parent.v) == ([None, 1], 1)


def test_a_write_that_waits_for_its_own_thread_fails(url):
    store, Row = created(url)
    row = Row(1, 1)
    with store.engine.begin() as connection:
        connection.exec_driver_sql("UPDATE t SET v = 2")
        for attempt in (lambda: setattr(row, "v", 3), lambda: move(row, row)):
            with pytest.raises(ReentryError, match="thread"):
                attempt()
    assert row.v == 2


def test_a_write_still_waits_for_another_client(postgres_url, engines):
    store, Row = created(postgres_url)
    row = Row(1, 1)
    with store.engine.connect() as own, engines(postgres_url).connect() as other:
        own.exec_driver_sql("SELECT 1")
        other.exec_driver_sql("UPDATE t SET v = 2")
        (later := threading.Timer(0.6, other.commit)).start()
        row.v = 3
        later.join()
    assert row.v == 3


@pytest.mark.parametrize("is_named", [True, False])
def test_a_stores_transaction_nests_in_a_batch(url, is_named):
    store, Row = created(url)
    row, other, heard = Row(1, 0), attach(rows(SqlStore(url, "t")), id=Row(2, 0).id), []
    observe(row, "v", lambda change: heard.append(change.new))
    with batch(row) if is_named else transaction():
        with pytest.raises(KeyError), store.transaction():
            row.v, other.v = 4, 4
            Row(3, 3)
            raise KeyError
        with store.transaction():
            row.v += 2
            other.v += 1
    with pytest.raises(KeyError), batch(row) if is_named else transaction():
        with store.transaction():
            row.v, other.v = 9, 9
            Row(4, 4)
        raise KeyError
    assert (sql(url, "SELECT * FROM t ORDER BY id"), heard) == ([(1, 2), (2, 1)], [2])


def test_a_subclass_may_use_and_override_transaction(lite):
    class Careful(SqlStore):
        def transaction(self):
            return super().transaction()

        def write(self, *arguments):
            with self.transaction():
                super().write(*arguments)

    (store := Careful(lite, "t")).create_table(Row := rows(store))
    move(first := Row(1, 100), Row(2, 100))
    first.v += 1
    assert sql(lite, "SELECT v FROM t ORDER BY id") == [(71,), (130,)]
