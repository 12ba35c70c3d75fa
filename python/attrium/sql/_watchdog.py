"""Ends a wait for a lock that the waiting thread holds itself. PostgreSQL sees two clients, and would wait for ever."""

import threading
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any, TypeVar

import sqlalchemy as sa

from attrium._errors import ReentryError

T = TypeVar("T")
_PATIENCE_SECONDS = 0.2
_CANCEL_IF_STUCK = """
WITH RECURSIVE blockers(pid) AS (
    SELECT unnest(pg_blocking_pids({waiter})) UNION SELECT unnest(pg_blocking_pids(pid)) FROM blockers
) SELECT pg_cancel_backend({waiter}) WHERE EXISTS (SELECT FROM blockers WHERE pid IN ({holders}))
"""


def _backend(proxy: Any) -> int | None:
    """The server's process, where the driver tells."""
    return getattr(getattr(proxy.dbapi_connection, "info", None), "backend_pid", None)


def run_watched(work: Callable[[sa.Connection], T], connection: sa.Connection, others: list[Any]) -> T:
    """`others` are the thread's other connections to the database."""
    waiter, holders = _backend(connection.connection), [str(it) for it in map(_backend, others) if it]
    if not waiter or not holders:
        return work(connection)
    query = _CANCEL_IF_STUCK.format(waiter=waiter, holders=", ".join(holders))
    is_done = threading.Event()
    cancelled: list[object] = []

    def watch() -> None:
        while not cancelled and not is_done.wait(_PATIENCE_SECONDS):
            # The engine's own pool may have no connection to spare.
            pool = connection.engine.pool.recreate()
            with suppress(Exception), closing(pool.connect()) as observer:
                cursor = observer.cursor()
                cursor.execute(query)
                cancelled.extend(cursor.fetchall())
            pool.dispose()

    watcher = threading.Thread(target=watch, name="attrium lock watchdog", daemon=True)
    watcher.start()
    try:
        try:
            return work(connection)
        finally:
            is_done.set()
            watcher.join()
    except sa.exc.DBAPIError:
        if not cancelled:
            raise
    raise ReentryError(
        "this would wait for a lock that its own thread holds, in another task or on another connection: "
        "end that transaction first, and do not await inside a batch"
    )
