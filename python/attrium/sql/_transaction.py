"""One thread's or task's open transaction."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import sqlalchemy as sa

from attrium._errors import ReentryError
from attrium.sql._connections import Connections, is_mid_transaction

T = TypeVar("T")
# Takes whether the writes that it would tell of were committed.
Notifications = Callable[[bool], None]


class Transaction:
    """It reaches the database at its first statement."""

    def __init__(self, connections: Connections) -> None:
        self.connections = connections
        self.connection: sa.Connection | None = None
        self.is_borrowed = self.is_committing = self.has_turn = False
        # For each inner `transaction()`, its savepoint once it has one.
        self.levels: dict[object, sa.NestedTransaction | None] = {}
        # How many of the levels, and of the transaction itself, were opened by batches.
        self.batches = 0
        # PostgreSQL answers COMMIT after a failed statement with a silent rollback.
        self.failure: BaseException | None = None
        self.locked_rows: set[object] = set()
        self.held: list[Notifications] = []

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
            return work(connection)
        except sa.exc.DBAPIError as error:
            self.failure = error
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
            self.connection.commit()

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
            # SQLite has no row locks, and its driver would begin only at the first write.
            if self.connections.is_sqlite and not is_mid_transaction(connection.connection):
                connection.exec_driver_sql("BEGIN IMMEDIATE")
        except BaseException:
            self.end()
            raise
        return connection

    @contextmanager
    def nested(self) -> Iterator[None]:
        level, held = object(), len(self.held)
        self.levels[level] = None
        try:
            yield
        except BaseException:
            savepoint = self.levels.pop(level)
            is_lost = isinstance(self.failure, ReentryError)
            if savepoint and savepoint.is_active and not savepoint.connection.invalidated and not is_lost:
                savepoint.rollback()
                self.failure = None
            self.notify(False, held)
            raise
        savepoint = self.levels.pop(level)
        if savepoint and savepoint.is_active and not self.failure:
            savepoint.commit()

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


def _commits_each_statement(connection: sa.Connection) -> bool:
    driver = connection.connection.dbapi_connection
    ask = getattr(driver, "get_autocommit", None)
    return (ask() if ask else getattr(driver, "autocommit", False)) is True
