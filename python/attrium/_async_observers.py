"""Runs an `async def` observer as a task."""

import asyncio
from collections.abc import Coroutine
from typing import Any

# A loop holds its tasks weakly, so one that nobody else holds can vanish in mid-run.
_running: set[asyncio.Task[Any]] = set()


def start_task(coroutine: Coroutine[Any, Any, Any], subscribed_on: asyncio.AbstractEventLoop | None) -> None:
    """On the loop of the subscription while that is open, or else on the one that runs now."""
    try:
        running = asyncio.get_running_loop()
    except RuntimeError:
        running = None
    loop = subscribed_on if subscribed_on and not subscribed_on.is_closed() else running
    if loop is None:
        coroutine.close()
        raise RuntimeError(
            f"the async observer {getattr(coroutine, '__qualname__', '')} has no event loop to run on: "
            "subscribe it, or write, while one is running"
        )
    if loop is running:
        _create(loop, coroutine)
    else:
        loop.call_soon_threadsafe(_create, loop, coroutine)


def _create(loop: asyncio.AbstractEventLoop, coroutine: Coroutine[Any, Any, Any]) -> None:
    task = loop.create_task(coroutine)
    _running.add(task)
    task.add_done_callback(_finish)


def _finish(task: asyncio.Task[Any]) -> None:
    _running.discard(task)
    if not task.cancelled() and (error := task.exception()) is not None:
        task.get_loop().call_exception_handler(
            {"message": "an async observer failed", "exception": error, "task": task}
        )
