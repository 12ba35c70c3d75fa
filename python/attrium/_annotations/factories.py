"""Names that are classes to a type checker, and functions at run time."""

import importlib
import sys
from typing import Any

_MULTIPROCESSING = {
    "synchronize": ("Barrier", "BoundedSemaphore", "Condition", "Event", "Lock", "RLock", "Semaphore"),
    "queues": ("JoinableQueue", "Queue", "SimpleQueue"),
    "pool": ("Pool",),
}


def classes_made_by(function: Any) -> tuple[type, ...]:
    threading: Any = sys.modules.get("threading")
    if threading and function is threading.RLock:
        return type(function()), threading._PyRLock
    if threading and function is threading.Lock:
        return (type(function()),)
    if getattr(function, "__module__", None) == "multiprocessing.context":
        for module, names in _MULTIPROCESSING.items():
            if function.__name__ in names:
                return (getattr(importlib.import_module(f"multiprocessing.{module}"), function.__name__),)
    return ()
