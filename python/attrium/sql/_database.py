"""Connections and transactions, shared by all the stores of one database."""

import os
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import sqlalchemy as sa

from attrium._errors import ReentryError
from attrium.sql import _urls
from attrium.sql._actors import Actor, at_thread_end, this_actor, this_thread
from attrium.sql._connections import Connections, SinglePool, is_mid_transaction
from attrium.sql._engines import are_interchangeable
from attrium.sql._transaction import Transaction

T = TypeVar("T")
_SQLITE_PATIENCE_SECONDS = 30
# The transactions on one database, by who has each open and through which engine.
Open = dict[tuple[Actor, int], Transaction]
# By URL and by the engine's id.
_KNOWN: weakref.WeakValueDictionary[object, "Database"] = weakref.WeakValueDictionary()


class Database:
    def __init__(self, engine: sa.Engine, is_foreign: bool = True) -> None:
        self.engine = engine
        # Whether the user made the engine, so that its URL may not be all there is to it.
        self.is_foreign = is_foreign
        self.connections = Connections(engine)
        self.place = self.connections.place
        same_place = [it for it in list(_KNOWN.values()) if it.place == self.place]
        self.open: Open = same_place[0].open if same_place else {}
        # Two engines on one file would wait for each other's lock, so they always share their transactions.
        self._lane = 0 if self.connections.is_sqlite else id(engine)
        self._schemas = engine.get_execution_options().get("schema_translate_map")
        _KNOWN[id(engine)] = self
        if self.connections.is_shared:
            sa.event.listen(engine, "commit", _guard_against_commits(self.open))

    @classmethod
    def of(cls, given: str | sa.URL | sa.Engine) -> "Database":
        if isinstance(given, sa.Engine):
            return _KNOWN.get(id(given)) or cls(given)
        url = _urls.parse(given)
        if _urls.is_in_memory(url):
            pool = {"poolclass": SinglePool, "pool_size": 1, "max_overflow": 0}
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
        database = cls(sa.create_engine(url, hide_parameters=True, **options), is_foreign=False)
        weakref.finalize(database, database.engine.dispose)
        return database

    def current(self) -> Transaction | None:
        """The transaction that this thread or task has open, through this engine or one that can stand in for it."""
        if not self.open:
            return None
        actor = this_actor()
        if own := self.open.get((actor, self._lane)):
            return own
        others = (it for (owner, _), it in list(self.open.items()) if owner == actor)
        return next((it for it in others if are_interchangeable(it.connections.engine, self.engine)), None)

    def _with_own_schemas(self, work: Callable[[sa.Connection], T]) -> Callable[[sa.Connection], T]:
        """For the connection of another engine."""

        def run(connection: sa.Connection) -> T:
            theirs = connection.get_execution_options().get("schema_translate_map")
            try:
                return work(connection.execution_options(schema_translate_map=self._schemas))
            finally:
                connection.execution_options(schema_translate_map=theirs)

        return run

    def run(self, work: Callable[[sa.Connection], T], *, writes: bool = False) -> T:
        """Runs `work` in the open transaction, or else on its own. It may run again if the connection was dead."""
        if transaction := self.current():
            return transaction.run(
                work if transaction.connections is self.connections else self._with_own_schemas(work)
            )
        if self.connections.is_shared:
            with self.transaction() as transaction:
                return transaction.run(work)
        for is_last in (False, True):
            connection, is_borrowed = self.connections.take(writes)
            try:
                try:
                    result = self.connections.run(work, connection) if writes else work(connection)
                except sa.exc.DBAPIError as error:
                    if is_last or not error.connection_invalidated:
                        raise
                    continue
                if writes:
                    connection.commit()
                return result
            finally:
                if not is_borrowed:
                    connection.close()
                elif writes and is_mid_transaction(connection.connection):
                    connection.rollback()
        raise AssertionError("the last attempt returns or raises")

    def on_rollback(self, undo: Callable[[sa.Connection], object]) -> None:
        """For a write, in the open transaction, to a table that cannot roll back."""
        if transaction := self.current():
            transaction.repairs.append(self._with_own_schemas(undo))

    def claim(self, row: object) -> None:
        """Takes note of a row that is about to be locked. Another task of this thread could never let go of it."""
        if self.connections.is_sqlite or not self.open:
            return
        own, thread = self.current(), this_thread()
        for (actor, _), other in list(self.open.items()):
            if actor[0] == thread and other is not own and row in other.locked_rows:
                raise ReentryError(
                    "the row is locked by a transaction that this thread has open in another task or through "
                    "another engine: do not await inside a batch"
                )
        if own:
            own.locked_rows.add(row)

    @contextmanager
    def transaction(self, is_one_write: bool = False) -> Iterator[Transaction]:
        if outer := self.current():
            with outer.nested():
                yield outer
            return
        slot, is_committed = (this_actor(), self._lane), False
        if self.connections.is_shared and any(
            actor[0] == this_thread() and it.connection for (actor, _), it in self.open.items()
        ):
            raise ReentryError("the engine has one connection, which another task is using: do not await in a batch")
        transaction = self.open[slot] = Transaction(self.connections, is_one_write)
        try:
            yield transaction
            transaction.commit()
            is_committed = True
        finally:
            if self.open.get(slot) is transaction:
                del self.open[slot]
            if not is_committed:
                transaction.repair()
            transaction.end()
            transaction.notify(is_committed)


def _guard_against_commits(transactions: Open) -> Callable[[sa.Connection], None]:
    def guard(connection: sa.Connection) -> None:
        driver = connection.connection.dbapi_connection
        for it in list(transactions.values()):
            if it.connection and not it.is_committing and it.connection.connection.dbapi_connection is driver:
                raise ReentryError("this commit would end a store's transaction, since the engine has one connection")

    return guard


def _abandon(thread: int) -> None:
    """Rolls back what a thread has left open, which also frees its locks."""
    for database in set(_KNOWN.values()):
        for slot in [slot for slot in list(database.open) if slot[0][0] == thread]:
            database.open.pop(slot).end(RuntimeError("the thread that began this transaction has ended"))


def _leave_connections_to_parent() -> None:
    for database in set(_KNOWN.values()):
        if not _urls.is_in_memory(database.engine.url):
            for transaction in database.open.values():
                transaction.leave_to_parent()
            database.open.clear()
            database.connections.forget()
            database.engine.dispose(close=False)


at_thread_end.append(_abandon)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_connections_to_parent)
