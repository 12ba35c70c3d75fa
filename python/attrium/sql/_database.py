"""Connections and transactions, shared by all the stores of one database."""

import os
import threading
import weakref
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

import sqlalchemy as sa

from attrium._core import current_task

_SQLITE_PATIENCE_SECONDS = 30
# By URL and by the engine's id.
_KNOWN: weakref.WeakValueDictionary[object, "Database"] = weakref.WeakValueDictionary()


class _Thread:
    """Stands for a thread until it ends. Its id would be given to the next one."""

    def __init__(self) -> None:
        weakref.finalize(self, _abandon, id(self), os.getpid()).atexit = False


_local = threading.local()


def _actor() -> tuple[int, object]:
    if not hasattr(_local, "thread"):
        _local.thread = _Thread()
    return id(_local.thread), current_task()


def _abandon(thread: int, process: int) -> None:
    """Rolls back what a thread has left open, which also frees its locks."""
    for database in set(_KNOWN.values()) if process == os.getpid() else ():
        for actor in [actor for actor in list(database.open) if actor[0] == thread]:
            database.open.pop(actor).end(RuntimeError("the thread that began this transaction has ended"))


def is_in_memory(url: sa.URL) -> bool:
    in_memory = url.database in (None, "", ":memory:") or url.query.get("mode") == "memory"
    return url.get_backend_name() == "sqlite" and in_memory


class Transaction:
    """One thread's or task's open transaction. It reaches the database at its first statement."""

    def __init__(self, engine: sa.Engine) -> None:
        self.engine = engine
        self.connection: sa.Connection | None = None
        # For each inner `transaction()`, its savepoint once it has one.
        self.levels: dict[object, sa.NestedTransaction | None] = {}
        # PostgreSQL answers COMMIT after a failed statement with a silent rollback.
        self.failure: BaseException | None = None

    @contextmanager
    def connected(self) -> Iterator[sa.Connection]:
        if self.failure:
            raise self.failure
        if self.connection is None:
            self.connection = self._begin()
        for level, savepoint in self.levels.items():
            self.levels[level] = savepoint or self.connection.begin_nested()
        try:
            yield self.connection
        except sa.exc.DBAPIError as error:
            self.failure = error
            raise

    def commit(self) -> None:
        if self.failure:
            raise self.failure
        if self.connection:
            self._say_if_driver_will_not("COMMIT")
            self.connection.commit()

    def end(self, reason: BaseException | None = None) -> None:
        self.failure = reason or self.failure
        if self.connection:
            try:
                self._say_if_driver_will_not("ROLLBACK")
            finally:
                self.connection.close()
                self.connection = None

    def _say_if_driver_will_not(self, statement: str) -> None:
        """With `autocommit=True`, sqlite3's own `commit()` and `rollback()` do nothing."""
        if self.connection and not self.connection.invalidated:
            driver = self.connection.connection.dbapi_connection
            if getattr(driver, "autocommit", False) is True and getattr(driver, "in_transaction", False):
                self.connection.exec_driver_sql(statement)

    def leave_to_parent(self) -> None:
        import ctypes

        # Never freed, not even at exit: closing the connection would undo the parent's work.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(self.connection))
        self.connection, self.levels = None, dict.fromkeys(self.levels)
        self.failure = RuntimeError("this transaction belongs to the parent process")

    def _begin(self) -> sa.Connection:
        connection = self.engine.connect()
        try:
            driver = connection.connection.dbapi_connection
            is_sqlite = self.engine.dialect.name == "sqlite"
            if getattr(driver, "autocommit", False) is True and not is_sqlite:
                connection.execution_options(isolation_level="READ COMMITTED")
            connection.begin()
            # SQLite has no row locks, and its driver would begin only at the first write.
            if is_sqlite and not getattr(driver, "in_transaction", False):
                connection.exec_driver_sql("BEGIN IMMEDIATE")
        except BaseException:
            connection.close()
            raise
        return connection

    @contextmanager
    def nested(self) -> Iterator[None]:
        level = object()
        self.levels[level] = None
        try:
            yield
        except BaseException:
            savepoint = self.levels.pop(level)
            if savepoint and savepoint.is_active and not savepoint.connection.invalidated:
                savepoint.rollback()
                self.failure = None
            raise
        savepoint = self.levels.pop(level)
        if savepoint and savepoint.is_active and not self.failure:
            savepoint.commit()


class Database:
    def __init__(self, engine: sa.Engine) -> None:
        self.engine = engine
        self.open: dict[tuple[int, object], Transaction] = {}
        _KNOWN[id(engine)] = self

    @classmethod
    def of(cls, given: str | sa.URL | sa.Engine) -> "Database":
        if isinstance(given, sa.Engine):
            return _KNOWN.get(id(given)) or cls(given)
        url = sa.make_url(given)
        if is_in_memory(url):
            # One connection is the whole database, so threads take turns at it.
            pool = {"poolclass": sa.QueuePool, "pool_size": 1, "max_overflow": 0}
            return cls._owning(url, connect_args={"check_same_thread": False}, **pool)
        if url.get_backend_name() != "sqlite":
            return _KNOWN.get(url) or _KNOWN.setdefault(url, cls._owning(url))
        if "uri" not in url.query:
            url = url.set(database=os.path.abspath(url.database or ""))
        patience = {} if "timeout" in url.query else {"timeout": _SQLITE_PATIENCE_SECONDS}
        return _KNOWN.get(url) or _KNOWN.setdefault(url, cls._owning(url, connect_args=patience))

    @classmethod
    def _owning(cls, url: sa.URL, **options: object) -> "Database":
        # Parameters are hidden because a `repr=False` value may appear in no error.
        database = cls(sa.create_engine(url, hide_parameters=True, **options))
        weakref.finalize(database, database.engine.dispose)
        return database

    def current(self) -> Transaction | None:
        return self.open.get(_actor()) if self.open else None

    def connected(self) -> AbstractContextManager[sa.Connection]:
        """The open transaction's connection, or one that commits on its own."""
        transaction = self.current()
        return transaction.connected() if transaction else self.engine.begin()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        if outer := self.current():
            with outer.nested():
                yield
            return
        actor = _actor()
        transaction = self.open[actor] = Transaction(self.engine)
        try:
            yield
            transaction.commit()
        finally:
            if self.open.get(actor) is transaction:
                del self.open[actor]
            transaction.end()


def _leave_connections_to_parent() -> None:
    for database in set(_KNOWN.values()):
        if not is_in_memory(database.engine.url):
            for transaction in database.open.values():
                transaction.leave_to_parent()
            database.open.clear()
            database.engine.dispose(close=False)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_connections_to_parent)
