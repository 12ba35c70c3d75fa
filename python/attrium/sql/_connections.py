"""Finds a connection for this thread, and never waits for one that only this thread could free."""

import threading
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import sqlalchemy as sa

from attrium._errors import ReentryError
from attrium.sql._actors import this_thread
from attrium.sql._urls import is_in_memory, is_mysql, location
from attrium.sql._watchdog import run_watched

T = TypeVar("T")
# By location, then by the pool's record: the thread that has the connection, and the connection.
_CHECKED_OUT: dict[object, dict[int, tuple[int, "weakref.ref[Any]"]]] = {}
_WATCHED: "weakref.WeakSet[Any]" = weakref.WeakSet()


class SinglePool(sa.QueuePool):
    """For a database in memory. One connection is all of it, so threads take turns."""

    def connect(self) -> Any:
        if _held(id(self)):
            raise ReentryError(
                "a database in memory has one connection, which this thread is using: "
                "end the transaction or close the connection first"
            )
        return super().connect()


def _held(place: object) -> list[Any]:
    entries = _CHECKED_OUT.get(place)
    found = (proxy() for thread, proxy in list(entries.values()) if thread == this_thread()) if entries else ()
    return [proxy for proxy in found if proxy is not None and proxy.dbapi_connection is not None]


def _watch(engine: sa.Engine, place: object) -> None:
    def checkout(_driver: object, record: object, proxy: object) -> None:
        _CHECKED_OUT.setdefault(place, {})[id(record)] = this_thread(), weakref.ref(proxy)

    def checkin(_driver: object, record: object) -> None:
        _CHECKED_OUT.get(place, {}).pop(id(record), None)

    if engine.pool not in _WATCHED:
        _WATCHED.add(engine.pool)
        sa.event.listen(engine, "checkout", checkout)
        sa.event.listen(engine, "checkin", checkin)
        if isinstance(place, int):
            weakref.finalize(engine.pool, _CHECKED_OUT.pop, place, None)


def is_mid_transaction(proxy: Any) -> bool:
    return bool(getattr(proxy.dbapi_connection, "in_transaction", False))


class Connections:
    def __init__(self, engine: sa.Engine) -> None:
        self.engine = engine
        self.place = location(engine)
        self.is_sqlite, self.is_postgres = (engine.dialect.name == it for it in ("sqlite", "postgresql"))
        self.is_mysql = is_mysql(engine.dialect)
        # Whether each `connect()` gives the same connection, so that anyone's commit or rollback ends our transaction.
        self.is_shared = isinstance(engine.pool, sa.StaticPool | sa.pool.SingletonThreadPool)
        # Threads take turns at a connection that they all get.
        self.turn = threading.Lock() if isinstance(engine.pool, sa.StaticPool) else None
        _watch(engine, self.place)

    def forget(self) -> None:
        """In the child of a fork, the open connections are the parent's."""
        _CHECKED_OUT.pop(self.place, None)

    def run(self, work: Callable[[sa.Connection], T], connection: sa.Connection) -> T:
        """Runs `work` so that it cannot wait for ever for another connection of this thread."""
        if self.is_postgres and len(held := _held(self.place)) > 1:
            return run_watched(work, connection, [it for it in held if it is not connection.connection])
        return work(connection)

    def take(self, writes: bool) -> tuple[sa.Connection, bool]:
        """A connection, and whether it is borrowed from code that has it open and will close it."""
        held = _held(self.place)
        if held and self.is_sqlite:
            if writes and any(map(is_mid_transaction, held)):
                raise ReentryError(
                    "SQLite takes one writer, and this thread has a transaction open in another task or on a "
                    "connection of its own: end that first, and do not await inside a batch"
                )
            # A query that is still being read keeps every other connection from committing.
            if writes or self.is_shared or is_in_memory(self.engine.url):
                return sa.Connection(self.engine, held[0]), True
        pool: Any = self.engine.pool
        if held and isinstance(pool, sa.QueuePool) and 0 <= pool._max_overflow <= len(held) - pool.size():
            raise ReentryError("this thread has every connection of the engine's pool in use, so none can come free")
        return self.engine.connect(), False
