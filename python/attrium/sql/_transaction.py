"""One thread's or task's open transaction."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import sqlalchemy as sa

from attrium._errors import ReentryError
from attrium.sql._connections import Connections, is_mid_transaction
from attrium.sql._secrets import without_secrets

T = TypeVar("T")
# Takes whether the writes that it would tell of were committed.
Notifications = Callable[[bool], None]


class Transaction:
    """It reaches the database at its first statement."""

    def __init__(self, connections: Connections, is_one_write: bool) -> None:
        self.connections = connections
        self.is_one_write = is_one_write
        self.connection: sa.Connection | None = None
        self.is_borrowed = self.is_committing = self.has_turn = False
        # For each inner `transaction()`, its savepoint once it has one.
        self.levels: dict[object, sa.NestedTransaction | None] = {}
        # How many of the levels, and of the transaction itself, were opened by batches.
        self.batches = 0
        # PostgreSQL answers COMMIT after a failed statement with a silent rollback.
        self.failure: BaseException | None = None
        self.locked_rows: set[object] = set()
        # The primary keys of rows that were reached by another key.
        self.primary_keys: dict[object, Any] = {}
        self.held: list[Notifications] = []
        # What takes back each write to a table that cannot roll back.
        self.repairs: list[Callable[[sa.Connection], object]] = []
        # The values to hide in an error at the end. `None` if no class with secrets has written.
        self.secrets: list[object] | None = None

    def is_only_batches(self) -> bool:
        return self.batches > len(self.levels)

    def run(self, work: Callable[[sa.Connection], T]) -> T:
        self._require_intact()
        is_first = self.connection is None
        try:
            return self._run(work)
        except sa.exc.DBAPIError as error:
            # The server has dropped an idle connection, and nothing is lost by starting again.
            if not (is_first and error.connection_invalidated):
                raise
        self.end()
        self.failure, self.levels = None, dict.fromkeys(self.levels)
        return self._run(work)

    def _run(self, work: Callable[[sa.Connection], T]) -> T:
        connection = self.connection or self._begin()
        try:
            for level, savepoint in self.levels.items():
                self.levels[level] = savepoint or connection.begin_nested()
            return self.connections.run(work, connection)
        except sa.exc.DBAPIError as error:
            self.failure = error
            raise
        except ReentryError as error:
            # There it stands for a statement that was cancelled.
            self.failure = error if self.connections.is_postgres else None
            raise

    def _require_intact(self) -> None:
        connection = self.connection
        if (
            not self.failure
            and connection
            and self.connections.is_sqlite
            and not is_mid_transaction(connection.connection)
        ):
            self.failure = ReentryError(
                "the transaction was rolled back by other code that got the same connection from the engine: "
                "query before or after it, or use a database in a file"
            )
        if self.failure:
            raise self.failure

    def commit(self) -> None:
        self._require_intact()
        self.is_committing = True
        if self.connection:
            self._say_if_driver_will_not("COMMIT")
            self._finish(sa.Connection.commit)

    def check_deferred_constraints(self) -> None:
        if self.connection and self.connections.is_postgres:
            self._require_intact()
            self._finish(lambda connection: connection.exec_driver_sql("SET CONSTRAINTS ALL IMMEDIATE"))

    def _finish(self, work: Callable[[sa.Connection], object]) -> None:
        """Runs a step at which a deferred constraint may fail, and quote a row."""
        try:
            if self.connection:
                self.connections.run(work, self.connection)
            return
        except sa.exc.StatementError as error:
            if self.secrets is None:
                raise
            self.failure = without_secrets(error, self.secrets)
        raise self.failure

    def repair(self, first: int = 0) -> None:
        while len(self.repairs) > first:
            undo = self.repairs.pop()
            # The error that has led here is the one to report.
            with suppress(sa.exc.SQLAlchemyError):
                if self.connection:
                    undo(self.connection)

    def end(self, reason: BaseException | None = None) -> None:
        self.failure = reason or self.failure
        connection = self.connection
        try:
            self._say_if_driver_will_not("ROLLBACK")
        finally:
            self.connection = None
            try:
                if connection:
                    connection.rollback() if self.is_borrowed else connection.close()
            finally:
                if self.has_turn and self.connections.turn:
                    self.has_turn = False
                    self.connections.turn.release()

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
        if self.connections.turn:
            self.has_turn = self.connections.turn.acquire()
        try:
            connection, self.is_borrowed = self.connections.take(writes=True)
            self.connection = connection
            if not self.connections.is_sqlite and _commits_each_statement(connection):
                connection.execution_options(isolation_level="READ COMMITTED")
            connection.begin()
            # By default MySQL locks the gap where a row is missing, so that two who then add it deadlock.
            if self.connections.is_mysql and not self.is_one_write and not _has_isolation_level(connection):
                connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL READ COMMITTED")
            # SQLite has no row locks, and its driver would begin only at the first write.
            if self.connections.is_sqlite and not is_mid_transaction(connection.connection):
                connection.exec_driver_sql("BEGIN IMMEDIATE")
        except BaseException:
            self.end()
            raise
        return connection

    @contextmanager
    def nested(self) -> Iterator[None]:
        level, held, repairs = object(), len(self.held), len(self.repairs)
        self.levels[level] = None
        try:
            yield
        except BaseException:
            is_lost = self.connections.is_sqlite and isinstance(self.failure, ReentryError)
            self.primary_keys.clear()
            self.repair(repairs)
            for savepoint in self._leave(level):
                if not savepoint.connection.invalidated and not is_lost:
                    savepoint.rollback()
                    self.failure = None
            self.notify(False, held)
            raise
        for savepoint in self._leave(level):
            if not self.failure:
                savepoint.commit()

    def _leave(self, level: object) -> list[sa.NestedTransaction]:
        """The savepoints that end with a level, innermost first. A younger level that stays open gets a new one."""
        levels = list(self.levels)
        ending = [self.levels[it] for it in reversed(levels[levels.index(level) :])]
        self.levels.update(dict.fromkeys(levels[levels.index(level) :]))
        del self.levels[level]
        return [savepoint for savepoint in ending if savepoint and savepoint.is_active]

    def notify(self, is_committed: bool, first: int = 0) -> None:
        """Lets go of what was held back. One observer's error does not silence the others."""
        due, self.held[first:] = self.held[first:], []
        errors = []
        for notifications in due:
            try:
                notifications(is_committed)
            except Exception as error:
                errors.append(error)
        if errors:
            raise errors[0] if len(errors) == 1 else ExceptionGroup("several observers failed", errors)


def _has_isolation_level(connection: sa.Connection) -> bool:
    chosen = getattr(connection.dialect, "_on_connect_isolation_level", None)
    return bool(chosen or connection.get_execution_options().get("isolation_level"))


def _commits_each_statement(connection: sa.Connection) -> bool:
    driver = connection.connection.dbapi_connection
    ask = getattr(driver, "get_autocommit", None)
    return (ask() if ask else getattr(driver, "autocommit", False)) is True
