"""Who is running: a thread, and within it perhaps an asyncio task."""

import os
import threading
import weakref
from collections.abc import Callable

from attrium._core import current_task

Actor = tuple[int, object]
# Each is told when a thread ends.
at_thread_end: list[Callable[[int], None]] = []
_local = threading.local()


class _Thread:
    """Stands for a thread until it ends. Its id would be given to the next one."""

    def __init__(self) -> None:
        weakref.finalize(self, _end, id(self), os.getpid()).atexit = False


def _end(thread: int, process: int) -> None:
    for listener in at_thread_end if process == os.getpid() else ():
        listener(thread)


def this_thread() -> int:
    if not hasattr(_local, "thread"):
        _local.thread = _Thread()
    return id(_local.thread)


def this_actor() -> Actor:
    return this_thread(), current_task()
