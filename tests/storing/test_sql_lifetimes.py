"""A transaction whose thread or process goes away, or whose driver does not commit."""

import contextlib
import sqlite3
import sys

import pytest

from attrium import Model, batch, field
from support import require, run_python

sa = require("sqlalchemy")
SqlStore = require("attrium.sql").SqlStore

PRELUDE = """
import os, sqlite3, sys, threading
from attrium import Model, batch, field
from attrium.sql import SqlStore
store = SqlStore("sqlite:///" + sys.argv[1], "rows")
class Row(Model, store=store):
    id: int = field(key=True)
    value: int = 0
store.create_table(Row)
row = Row(1)
def on_disk():
    return sqlite3.connect(sys.argv[1]).execute("select value from rows").fetchone()[0]
"""


def test_the_next_thread_does_not_inherit_an_abandoned_transaction(tmp_path):
    program = """
left_open = batch(row)
for work in (lambda: (left_open.__enter__(), row.value), lambda: setattr(row, "value", 5)):
    thread = threading.Thread(target=work)
    thread.start()
    thread.join()
print(on_disk())
"""
    assert run_python(PRELUDE + program, tmp_path / "rows.db") == "5"


def test_a_child_that_exits_leaves_the_parents_transaction_alone(tmp_path):
    program = """
with store.transaction():
    row.value = 5
    if os.fork() == 0:
        sys.exit(0)
    os.wait()
print(on_disk())
"""
    assert run_python(PRELUDE + program, tmp_path / "rows.db") == "5"


@pytest.mark.skipif(sys.version_info < (3, 12), reason="the option is new in 3.12")
def test_a_driver_in_autocommit_mode(tmp_path):
    engine = sa.create_engine(f"sqlite:///{tmp_path}/rows.db", connect_args={"autocommit": True})
    store = SqlStore(engine, "rows")

    class Row(Model, store=store):
        id: int = field(key=True)
        value: int = 0

    store.create_table(Row)
    row = Row(1)
    with batch(row):
        row.value = 5
    with pytest.raises(KeyError), store.transaction():
        row.value = 6
        raise KeyError
    with contextlib.closing(sqlite3.connect(tmp_path / "rows.db")) as reader:
        assert (reader.execute("select value from rows").fetchone(), row.value) == ((5,), 5)
    engine.dispose()
